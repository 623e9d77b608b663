"""Compute a run again from its folder, and compare."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from byzopt.algorithms.steps import Constant, Horizon, Power
from byzopt.coordinator.changes import start_record
from byzopt.coordinator.choosing import inline_engine, stepper_for
from byzopt.coordinator.wrong_results import known_mistake, may_be_wrong, unreadable_data
from byzopt.core.errors import InputError
from byzopt.core.objects.stored import has_only_own_code
from byzopt.core.shell import command_line
from byzopt.node.links import Network
from byzopt.runs.checks.comparison import Difference, compare
from byzopt.runs.checks.integrity import Mishaps, require_same_settings, require_whole
from byzopt.runs.folder import SCENARIO, versions, write_scenario
from byzopt.runs.history import History
from byzopt.runs.results import RunOrFolder, folder_of
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario


@dataclass(frozen=True)
class Replay:
    """What came of computing a run again."""

    identical: bool
    # How many updates were found identical.
    ticks: int
    difference: Difference | None
    # The libraries whose version differs from the run's, each as (then, now). They can change the last bits.
    changed: dict[str, tuple[str, str]]
    # Where the difference is a known mistake of the byzopt that made the run: what it did wrong.
    mistake: str | None = None


def replay(folder: RunOrFolder, *, allow_plugins: bool = False) -> Replay:
    """Compute a run again, with its injections, deaths and time-outs, and compare it bit for bit.

    Give a `Run` or its folder. A log that is not whole, or files that contradict one another, are an error.
    Plug-ins in the folder are code, and run only with `allow_plugins`, unless they are objects that were
    given to this very interpreter.
    """
    history = History(folder_of(folder))
    require_whole(history)
    scenario = stored_scenario(history, allow_plugins)
    require_same_settings(history, scenario)
    return _repeat(history, scenario)


def scenario_to_resume(history: History, allow_plugins: bool) -> Scenario:
    """A stored run's scenario, unless the ticks so far are known to be wrong."""
    scenario = stored_scenario(history, allow_plugins)
    if may_be_wrong(history, scenario):
        # The replay has a scenario of its own, since running one may leave state in its kinds.
        mistake = _repeat(history, stored_scenario(history, allow_plugins)).mistake
        if mistake:
            cause = f"cannot be resumed, as its result is wrong: {mistake}. {run_again(history.folder)}"
            raise InputError(cause, file=history.folder)
    return scenario


def run_again(folder: Path) -> str:
    """The remedy for a wrong result."""
    return f"Run it anew: {command_line('byzopt', 'run', folder / SCENARIO)}"


def stored_scenario(history: History, allow_plugins: bool) -> Scenario:
    """The scenario that reproduces a run. Its plug-ins are refused unless they are allowed."""
    try:
        # The objects that this interpreter was given are the user's own.
        trusted = allow_plugins or has_only_own_code(history.table, history.folder)
        return history.scenario(plugins=trusted)
    except InputError as error:
        if mistake := unreadable_data(history, str(error)):
            cause = f"its result is wrong: {mistake}. Read whole, the data is refused: {error}"
            raise InputError(cause, file=history.folder) from None
        raise


def _repeat(history: History, scenario: Scenario) -> Replay:
    """Compute the log's ticks inline, up to the first that differs."""
    scenario.network = Network(**{**vars(scenario.network), "realtime": False})
    then = history.manifest.versions
    changed = {name: (then[name], now) for name, now in versions().items() if then.get(name, now) != now}
    mishaps = Mishaps(history)
    cluster = ClusterState(scenario, lambda file: _name_in(history.folder, file))
    engine = inline_engine(scenario, history.folder)
    try:
        stepper = stepper_for(cluster, engine)
        frames = history.frames()
        stepper.begin()
        difference = compare(next(frames), start_record(cluster), lost=(), unforeseen=())
        while not difference and (frame := next(frames, None)):
            mishaps.require_journalled(frame)
            stepper.apply_faults()
            difference = compare(frame, stepper.update(), mishaps.lost(frame), mishaps.unforeseen(frame))
            if not difference:
                stepper.advance()
    finally:
        engine.close()
    mistake = known_mistake(history, scenario, difference) if difference else None
    return Replay(difference is None, stepper.tick, difference, changed, mistake)


def _name_in(folder: Path, file: Path) -> str:
    """A file's name as the log has it, which is relative to the run's folder."""
    for base in (folder.absolute(), folder.resolve()):
        if file.is_relative_to(base):
            return file.relative_to(base).as_posix()
    return str(file)


def write_reproduction(folder: Path, path: Path, *, allow_plugins: bool = False) -> None:
    """Write the run as a scenario that gives the same states, with its graph and files beside it."""
    history = History(folder)
    scenario = stored_scenario(history, allow_plugins)
    graph = f"{path.stem}.graph.json"
    for taken in (path, path.with_name(graph)):
        if os.path.lexists(taken):
            raise InputError("already exists", file=taken)
    if isinstance(scenario.step, Horizon):
        scenario.step.ticks = scenario.step.ticks or max(scenario.ticks, 1)
    # Another kind of step may depend on the length that was planned.
    if isinstance(scenario.step, Constant | Horizon | Power):
        scenario = replace(scenario, ticks=history.ticks)
    write_scenario(scenario, path, graph, f"{path.stem}.files")
