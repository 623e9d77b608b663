"""A trial in the shape of a stored run, so that one piece of code measures and judges both."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.coordinator.preparation import new_run
from byzopt.core.arrays import Array
from byzopt.core.specs import Spec
from byzopt.faults.links import LinkFault
from byzopt.measures.declaration import HonestAgents, Measure, Stretch
from byzopt.runs.convergence import Convergence
from byzopt.runs.folder import Manifest, described
from byzopt.runs.history import Frame, History
from byzopt.runs.measures.problems import ClusterProblems
from byzopt.runs.measures.recorded import recorded_measures, running_agents
from byzopt.scenario.cluster_state import Member
from byzopt.scenario.schema import Scenario


class UnstoredHistory(History):
    """Holds the start and the last update. Asking for more runs the scenario again, in a temporary folder."""

    def __init__(self, scenario: Scenario, first: Frame, last: Frame) -> None:
        self._scenario = scenario
        self._first = first
        self.last_stored = last
        self.plugins = True
        self.events: list[dict[str, Any]] = []
        self.manifest = Manifest(
            **described(scenario),
            state="finished",
            scenario=os.path.basename(scenario.name),
            engine="inline",
            created="",
            seed=scenario.seed,
            ticks=scenario.ticks,
            dimension=scenario.dimension,
            beta=scenario.beta,
            tolerance=scenario.tolerance,
            versions={},
        )
        self.layout = scenario.layout
        self.goal = scenario.goal
        self.deadline = scenario.network.deadline
        self.is_steady = all(isinstance(fault, LinkFault) for fault in scenario.faults)
        self._size = last.end

    @cached_property
    def folder(self) -> Path:  # type: ignore[override]
        self._scratch = tempfile.TemporaryDirectory(prefix="byzopt-run-")
        folder = Path(self._scratch.name)
        new_run(replace(self._scenario, keep_every=1), folder, "inline").run()
        return folder

    def stored(self, *, skim: bool = False) -> Iterator[Frame]:
        yield self._first
        frames = History(self.folder).stored()
        next(frames)
        yield from frames

    def table(self, *, timeouts: bool = True) -> Spec:
        return self._scenario.table() | {"topology": self._scenario.graph}

    def scenario(self, *, plugins: bool) -> Scenario:
        return self._scenario


@dataclass(frozen=True, eq=False)
class Nodes:
    """A trial's nodes and roles at some ticks, and the measures of any states that the honest ones have."""

    scenario: Scenario
    problems: ClusterProblems
    members: Sequence[Member]
    roles: NDArray[np.uint8]

    @cached_property
    def agents(self) -> HonestAgents:
        """The honest ones, as a reader of a stored run would have them."""
        return self.problems.at(self.members, self.roles)

    @cached_property
    def recorded(self) -> set[str]:
        """The measures that a stored run's coordinator would record, with the run's plug-ins."""
        return {each.name for each in recorded_measures(self.scenario)}

    def measure(self, measures: Sequence[Measure], states: Array, ticks: Sequence[int]) -> dict[str, Array]:
        """The measures of states[tick, honest agent, :]."""
        goal = self.problems.goal
        coded = [each for each in measures if goal.may_take_code(each) and each.name in self.recorded]
        found = Stretch(self._running, states, ticks).measure(coded) if coded else {}
        rest = [each for each in measures if each.name not in found]
        return found | (Stretch(self.agents, states, ticks).measure(rest) if rest else {})

    @cached_property
    def _running(self) -> HonestAgents:
        return running_agents(self.scenario, self.members, self.roles)


class UnstoredConvergence(Convergence):
    """Measures with the trial's own objectives and plug-ins, and so needs no folder."""

    def __init__(self, history: History, nodes: Nodes) -> None:
        super().__init__(history)
        self._nodes = nodes

    @cached_property
    def agents(self) -> HonestAgents:
        return self._nodes.agents

    def _recorded(self, measure: Measure) -> float | None:
        if not self.history.goal.may_take_code(measure) or measure.name not in self._nodes.recorded:
            return None
        return float(self._nodes.measure([measure], self.states[None], [self.history.ticks])[measure.name][0])
