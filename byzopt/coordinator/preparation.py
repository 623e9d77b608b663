"""Set up the runner of a new run, or of one that is to go on."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path

from byzopt.coordinator.engines.base import Engine
from byzopt.coordinator.runner import Runner
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError, in_file, suggest
from byzopt.core.kinds import Kind
from byzopt.runs.folder import Writer, is_live
from byzopt.runs.history import History
from byzopt.scenario.schema import Scenario

ENGINES = ("process", "inline")


def check_options(scenario: Scenario, engine: str, pace: float | None) -> None:
    """Refuse what cannot run, before anything is made."""
    if engine not in ENGINES:
        raise InputError(f"unknown engine {engine!r}; {suggest(engine, ENGINES)}", key="engine")
    if pace is not None and not 0 < pace < math.inf:
        raise InputError(f"must be a positive number of ticks a second, not {pace}", key="pace")
    if engine == "process":
        from byzopt.coordinator.engines.launcher import make_room

        graph = scenario.graph
        with in_file(scenario.name):
            make_room(len(graph), graph.number_of_edges(), max(degree for _, degree in graph.degree))


def local_engine(name: str, scenario: Scenario, folder: Path) -> Engine:
    if name == "inline":
        from byzopt.coordinator.engines.inline import InlineEngine

        return InlineEngine(folder)
    from byzopt.coordinator.engines.launcher import LocalLauncher
    from byzopt.coordinator.engines.process import ProcessEngine

    return ProcessEngine(LocalLauncher(folder), scenario.dimension)


MakeEngine = Callable[[str, Scenario, Path], Engine]


def new_run(scenario: Scenario, folder: Path, engine: str, make: MakeEngine = local_engine) -> Runner:
    writer = Writer.create(folder, scenario, engine)
    runner = _runner(scenario, writer, engine, make)
    try:
        writer.append(runner.stepper.opening())
    except OSError as error:
        runner.stepper.engine.close()
        writer.release()
        raise writer.failure(error) from None
    return runner


def _runner(scenario: Scenario, writer: Writer, engine: str, make: MakeEngine) -> Runner:
    try:
        return Runner(scenario, writer, make(engine, scenario, writer.path))
    except BaseException:
        writer.release()
        raise


def resumed_run(
    folder: Path,
    engine: str | None,
    plugins: bool,
    make: MakeEngine = local_engine,
    pace: float | None = None,
) -> Runner:
    """Go on from the log's last tick, to the same result as if the run had never ended."""
    history = History(folder)
    if is_live(folder):
        raise InputError("is still running", file=folder)
    scenario, last = history.scenario(plugins=plugins), history.last
    engine = engine or (history.manifest.engine if history.manifest.engine in ENGINES else "process")
    check_options(scenario, engine if make is local_engine else "inline", pace)
    writer = Writer(folder, 0, history.manifest)
    runner = _runner(scenario, writer, engine, make)
    writer.manifest.engine = engine
    writer.cut(last.end)
    writer.event(history.ticks, "resumed")
    runner.logged, runner.pace = history.ticks, pace
    if _remembers(scenario) and history.ticks < scenario.ticks:
        runner.stepper.opening()
        runner.past = itertools.islice(history.frames(), 1, None)
    else:
        runner.stepper.jump(last)
    return runner


def _remembers(scenario: Scenario) -> bool:
    """Whether anything but the states carries over from tick to tick. With a plug-in, it may."""
    kinds = [scenario.rule, scenario.step, *scenario.liars.values(), *scenario.objectives.values()]
    return scenario.network.max_age > 0 or any(map(_kind_remembers, [*kinds, *scenario.faults]))


def _kind_remembers(kind: Kind) -> bool:
    nested = [value for value in vars(kind).values() if isinstance(value, Kind)]
    return (
        getattr(kind, "remembers", False) or not is_built_in(type(kind)) or any(map(_kind_remembers, nested))
    )
