"""Compute a run again from its folder, and compare."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from byzopt.algorithms.steps import Constant, Horizon, Power
from byzopt.coordinator.engines.inline import InlineEngine
from byzopt.coordinator.stepper import Stepper
from byzopt.core.errors import InputError
from byzopt.node.links import Network
from byzopt.runs.comparison import Difference, compare
from byzopt.runs.folder import versions, write_scenario
from byzopt.runs.history import History
from byzopt.scenario.cluster_state import ClusterState


@dataclass(frozen=True)
class Replay:
    identical: bool
    # How many updates were found identical.
    ticks: int
    difference: Difference | None
    # The libraries whose version differs from the run's, each as (then, now). They can change the last bits.
    changed: dict[str, tuple[str, str]]


def replay(folder: str | os.PathLike[str], *, allow_plugins: bool = False) -> Replay:
    """Compute a run again, with its injections, deaths and time-outs, and compare it bit for bit.

    Plug-ins in the folder are code, and run only with `allow_plugins`.
    """
    history = History(Path(folder))
    scenario = history.scenario(plugins=allow_plugins)
    scenario.network = Network(**{**vars(scenario.network), "realtime": False})
    then = history.manifest.versions
    changed = {name: (then[name], now) for name, now in versions().items() if then.get(name, now) != now}
    engine = InlineEngine(history.folder)
    try:
        stepper, frames = Stepper(ClusterState(scenario), engine, lambda *_, **__: None), history.frames()
        difference = compare(next(frames), stepper.opening())
        for frame in frames:
            if difference:
                break
            stepper.settle()
            difference = compare(frame, stepper.update())
            stepper.tick += difference is None
    finally:
        engine.close()
    return Replay(difference is None, stepper.tick, difference, changed)


def write_reproduction(folder: Path, path: Path, *, allow_plugins: bool = False) -> None:
    """Write the run as a scenario that gives the same states, with its graph and files beside it."""
    history = History(folder)
    scenario, graph = history.scenario(plugins=allow_plugins), f"{path.stem}.graph.json"
    for taken in (path, path.with_name(graph)):
        if os.path.lexists(taken):
            raise InputError("already exists", file=taken)
    if isinstance(scenario.step, Horizon):
        scenario.step.ticks = scenario.step.ticks or max(scenario.ticks, 1)
    # Another kind of step may depend on the length that was planned.
    if isinstance(scenario.step, Constant | Horizon | Power):
        scenario = replace(scenario, ticks=history.ticks)
    write_scenario(scenario, path, graph, f"{path.stem}.files")
