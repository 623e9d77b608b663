"""Choose the fastest inline engine that can run a scenario, and the stepper that drives an engine."""

from collections.abc import Callable
from pathlib import Path

from byzopt import kernels
from byzopt.coordinator.clocks.stepper import ClockedStepper
from byzopt.coordinator.compiled_stepper import CompiledStepper
from byzopt.coordinator.engines.base import Engine
from byzopt.coordinator.engines.compiled.engine import CompiledEngine
from byzopt.coordinator.engines.inline import InlineEngine
from byzopt.coordinator.stepper import Stepper
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario


def inline_engine(scenario: Scenario, folder: Path) -> CompiledEngine | InlineEngine:
    """Both give the same bits. `folder` is where the scenario's relative paths start."""
    compiled = kernels.AVAILABLE and not scenario.network.realtime
    return CompiledEngine(folder) if compiled else InlineEngine(folder)


def stepper_for(
    cluster: ClusterState, engine: Engine, folder: Path, event: Callable[..., None] | None = None
) -> Stepper:
    """`folder` is that of the engine. `event(tick, name, **fields)` journals what happens."""
    event = event or (lambda *_, **__: None)
    if isinstance(engine, CompiledEngine):
        return CompiledStepper(cluster, engine, event)
    if cluster.scenario.is_timed:
        return ClockedStepper(cluster, engine, event, folder)
    return Stepper(cluster, engine, event)
