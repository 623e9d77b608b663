"""Set up the runner of a new run, or of one that is to go on."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path

from byzopt.coordinator.changes import start_record
from byzopt.coordinator.engines.base import Engine
from byzopt.coordinator.inline_engines import inline_engine
from byzopt.coordinator.recomputing import open_history
from byzopt.coordinator.replaying import scenario_to_resume
from byzopt.coordinator.runner import Resumption, Runner, RunOptions
from byzopt.coordinator.stateful_kinds import remembers
from byzopt.core.errors import InputError, in_file, suggest
from byzopt.core.files.pinned_folder import PinnedFolder
from byzopt.core.processes import require_agent_processes
from byzopt.runs.folder import SCENARIO, fresh_name, holds_only_its_start, is_live
from byzopt.runs.writer import Writer
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import read_table
from byzopt.topologies.construction import collector_paused

ENGINES = ("process", "inline")


def check_options(scenario: Scenario, engine: str, pace: float | None, *, here: bool = True) -> None:
    """Refuse what cannot run, before anything is made. It is to run on this machine if `here`."""
    if engine not in ENGINES:
        raise InputError(f"unknown engine {engine!r}; {suggest(engine, ENGINES)}", key="engine")
    if pace is not None and not 0 < pace < math.inf:
        raise InputError(f"must be a positive number of ticks a second, not {pace}", key="pace")
    if engine == "process":
        if here:
            require_agent_processes('Add `--engine inline` (in Python, engine="inline") for the same results')
        from byzopt.coordinator.engines.launcher import check_size

        graph = scenario.graph
        with in_file(scenario.name):
            check_size(len(graph), graph.number_of_edges(), max(degree for _, degree in graph.degree))


def local_engine(name: str, scenario: Scenario, folder: PinnedFolder) -> Engine:
    """An engine on this machine. The process engine is imported only if it is used."""
    if name == "inline":
        return inline_engine(scenario, folder.anchor)
    from byzopt.coordinator.engines.launcher import LocalLauncher
    from byzopt.coordinator.engines.process import ProcessEngine

    return ProcessEngine(
        LocalLauncher(folder.anchor, scenario.network.timeout), max(scenario.layout.width, scenario.dimension)
    )


# Makes an engine from its name, the scenario and the run's folder.
MakeEngine = Callable[[str, Scenario, PinnedFolder], Engine]
_DEFAULTS = RunOptions()


@collector_paused()
def new_run(
    scenario: Scenario,
    folder: Path | None,
    engine: str,
    options: RunOptions = _DEFAULTS,
    make: MakeEngine = local_engine,
) -> Runner:
    """Make a run's folder, whole or not at all, and its runner. With no `folder`, it goes in `runs`."""
    with contextlib.ExitStack() as on_failure:
        if folder is None:
            folder = fresh_name(Path("runs"), scenario.name)
            on_failure.callback(_remove_if_empty, folder)
        with Writer.creating(folder, scenario, engine) as writer:
            cluster = ClusterState(scenario, writer.store)
            start = start_record(cluster)
            writer.append(start)
        on_failure.callback(writer.end, 0, "failed", "its engine could not be started")
        made = make(engine, scenario, writer.folder)
        on_failure.callback(made.close)
        runner = Runner(cluster, writer, made, options, start=start)
        on_failure.pop_all()
    return runner


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def resumed_run(
    folder: Path, engine: str | None, options: RunOptions, *, plugins: bool, make: MakeEngine = local_engine
) -> Runner:
    """Go on from the log's last tick, to the same result as if the run had never ended.

    With no `engine`, it is the run's own. Plug-ins in the folder are refused unless `plugins` allows them.
    """

    if holds_only_its_start(folder):
        path = folder / SCENARIO
        scenario = from_table(read_table(path)[0], folder.absolute(), str(path), plugins=plugins)
        engine = engine or "process"
        _check_resumed(scenario, engine, options, make)
        return new_run(scenario, folder, engine, options, make)
    history = open_history(folder, plugins=plugins)
    if is_live(folder):
        raise InputError("is still running", file=folder)
    scenario = scenario_to_resume(history, plugins)
    engine = engine or (history.manifest.engine if history.manifest.engine in ENGINES else "process")
    _check_resumed(scenario, engine, options, make)
    updates = None
    if remembers(scenario) and history.ticks < scenario.ticks:
        updates = history.stored()
        # Skipping the start also opens the log, which can then be read wherever the folder goes.
        next(updates)
    resumption = Resumption(history.last_stored if updates else history.last, updates)
    with contextlib.ExitStack() as on_failure:
        writer = Writer(folder, history.manifest)
        on_failure.callback(writer.release)
        made = make(engine, scenario, writer.folder)
        on_failure.callback(made.close)
        try:
            with writer.folder.named_in_errors():
                runner = Runner(ClusterState(scenario, writer.store), writer, made, options, resumption)
                writer.resume(history.ticks, history.last_stored.end, engine)
        except OSError as error:
            raise writer.failure(error) from None
        on_failure.pop_all()
    return runner


def _check_resumed(scenario: Scenario, engine: str, options: RunOptions, make: MakeEngine) -> None:
    """The limits on processes are this machine's, and do not hold for an engine made elsewhere."""
    check_options(scenario, engine if make is local_engine else "inline", options.pace)
