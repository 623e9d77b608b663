"""One run with no folder."""

import itertools
import math
import time
import weakref
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.steps import Horizon
from byzopt.coordinator.changes import frame_of
from byzopt.coordinator.inline_engines import inline_engine, stepper_for
from byzopt.coordinator.trials.unstored import Nodes, UnstoredConvergence, UnstoredHistory
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.measures.built_in import bits_sent
from byzopt.measures.declaration import Measure
from byzopt.node.links import Network
from byzopt.runs.convergence import Convergence
from byzopt.runs.history import Frame, Snapshot
from byzopt.runs.log.ticklog import Record
from byzopt.runs.measures.curves import BATCH_NUMBERS, joined
from byzopt.runs.measures.problems import ClusterProblems
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario


class Trial:
    """A scenario, run to its last tick as it is made. A plug-in that raises gives a `RunError`."""

    # The final measures, the tolerance, X* and whether it converged.
    end: Convergence

    def __init__(
        self,
        scenario: Scenario,
        sample: Iterable[int] = (),
        until: int | None = None,
        deadline: float = math.inf,
        watch: Iterable[str] = (),
    ) -> None:
        """`sample` lists the ticks whose states are kept, from 0 to the number of ticks.

        With `until` it stops at that tick, part of the way through the same run, and can be extended.
        The measures that `watch` names are taken at every tick, with no states kept.
        At a sampled tick after `deadline`, on the monotonic clock, it raises `TimeoutError` and is of no use.
        """
        self.deadline = deadline
        # A scenario that gives the same states, however far the trial has been extended.
        self.scenario = scenario
        self.samples: list[Snapshot] = []
        self._sampled_nodes: list[Nodes] = []
        # The bits sent by each sampled tick, where the agents count them.
        self._sampled_bits: dict[int, int | None] = {}
        self._watched = [each.name for each in scenario.goal.named(watch)]
        # The watched measures so far, stretch by stretch, and the ticks that wait to be measured.
        self._watched_parts: list[dict[str, Array]] = []
        self._unmeasured: list[Snapshot] = []
        if scenario.network.realtime:
            scenario = replace(scenario, network=Network(**{**vars(scenario.network), "realtime": False}))
        cluster = ClusterState(scenario)
        self._problems = ClusterProblems(cluster)
        self._engine = inline_engine(scenario, scenario.context.folder)
        weakref.finalize(self, self._engine.close)
        self._stepper = stepper_for(cluster, self._engine, scenario.context.folder)
        self._stepper.begin_unlogged()
        self._first = self._last = self._frame([])
        self._nodes = self._nodes_now(self.roles)
        self._run_to(scenario.ticks if until is None else until, sample)

    def extend(self, ticks: int, sample: Iterable[int] = ()) -> "Trial":
        """Go on until `ticks` updates have been made in all. A `horizon` step keeps its size."""
        if ticks < self.ticks:
            raise InputError(f"the run has already made {self.ticks:,} updates", key="ticks")
        step = self.scenario.step
        if type(step) is Horizon and step.ticks is None:
            step = Horizon(scale=step.scale, ticks=max(self.scenario.ticks, 1))
        self.scenario = replace(self.scenario, ticks=ticks, step=step)
        self._run_to(ticks, sample)
        return self

    @property
    def ticks(self) -> int:
        """The number of updates made."""
        return self._last.tick + 1

    @property
    def nodes(self) -> list[str]:
        """The names, in the order of the rows of `states`."""
        return self._last.nodes

    @property
    def states(self) -> Array:
        """Every node's final state."""
        return self._last.after

    @property
    def roles(self) -> NDArray[np.uint8]:
        """Every node's final `Role`."""
        return self._last.final_roles

    @property
    def error(self) -> float:
        """The larger of the final consensus error and distance to X*, of those known. NaN if neither is."""
        return math.nan if (error := self.end.value("error")) is None else error

    def curves(self, names: Iterable[str], at: Container[int] | None = None) -> dict[str, NDArray[Any]]:
        """A column `tick`, and one for each named measure, with the values that a stored run has.

        The ticks are all if every measure is watched, and otherwise those sampled. `at` picks some of those.
        """
        measures = self._problems.goal.named(names)
        if at is None and measures and all(each.name in self._watched for each in measures):
            if any(each.read for each in measures):
                return {"tick": np.arange(self.ticks + 1), **self.end.curves(each.name for each in measures)}
            last = self._nodes.measure(measures, self.end.states[None], [self.ticks])
            return {"tick": np.arange(self.ticks + 1), **joined([*self._watched_parts, last], measures)}
        sampled = zip(self._sampled_nodes, self.samples, strict=True)
        picked = [pair for pair in sampled if at is None or pair[1].tick in at]
        ticks = np.array([sample.tick for _, sample in picked], np.intp)
        of_log = [each.name for each in measures if each.read]
        of_states = [each for each in measures if each.name not in of_log]
        stretches = itertools.groupby(picked, lambda x: x[0])
        parts = [_measure(nodes, of_states, [sample for _, sample in some]) for nodes, some in stretches]
        logged = {}
        if bits_sent.__name__ in of_log and self._stepper.bits is not None:
            of_log.remove(bits_sent.__name__)
            logged[bits_sent.__name__] = np.array([self._sampled_bits[tick] for tick in ticks], np.float64)
        logged |= {name: values[ticks] for name, values in self.end.curves(of_log).items()} if of_log else {}
        return {"tick": ticks, **joined(parts, of_states), **logged}

    def measure(self, names: Iterable[str], states: Array, ticks: Sequence[int]) -> dict[str, Array]:
        """The named measures of any states[tick, agent, :] of the agents that are honest at the end."""
        return self._nodes.measure(self._problems.goal.named(names), states, ticks)

    def _run_to(self, ticks: int, sample: Iterable[int]) -> None:
        stepper = self._stepper
        wanted = {tick for tick in sample if stepper.tick <= tick <= ticks}
        if self.samples and self.samples[-1].tick == stepper.tick:
            # It was taken before that tick's faults.
            wanted.add(self.samples.pop().tick)
            self._sampled_nodes.pop()
        began = stepper.tick
        try:
            for stop in range(began, ticks + 1) if self._watched else sorted({*wanted, ticks}):
                if time.monotonic() > self.deadline:
                    raise TimeoutError
                while stepper.tick < stop:
                    self._apply_faults()
                    stepper.run(stop, None)
                if stop < ticks:
                    self._apply_faults()
                    states = np.frombuffer(stepper.points()).reshape(-1, self.scenario.dimension)
                    self._keep(Snapshot(stop, self._nodes.roles, states), stop in wanted)
        finally:
            self._engine.threads.release()
        self._measure_watched()
        if ticks > began:
            self._last = self._frame(stepper.dying(ticks - 1))
        if not np.array_equal(self.roles, self._nodes.roles):
            self._nodes = self._nodes_now(self.roles)
        if ticks in wanted:
            self.samples.append(Snapshot(ticks, self.roles, self.states))
            self._sampled_nodes.append(self._nodes)
            self._sampled_bits[ticks] = stepper.bits
        self.end = UnstoredConvergence(UnstoredHistory(self.scenario, self._first, self._last), self._nodes)

    def _apply_faults(self) -> None:
        stepper, nodes = self._stepper, self._nodes
        if stepper.apply_faults() and (
            stepper.roles != nodes.roles.tobytes() or stepper.cluster.members != nodes.members
        ):
            self._measure_watched()
            self._nodes = self._nodes_now(np.frombuffer(stepper.roles, np.uint8))

    def _nodes_now(self, roles: NDArray[np.uint8]) -> Nodes:
        return Nodes(self.scenario, self._problems, [*self._stepper.cluster.members], roles)

    def _keep(self, now: Snapshot, is_sampled: bool) -> None:
        if is_sampled:
            self.samples.append(now)
            self._sampled_nodes.append(self._nodes)
            self._sampled_bits[now.tick] = self._stepper.bits
        if self._watched:
            self._unmeasured.append(now)
            if len(self._unmeasured) * now.states.size > BATCH_NUMBERS:
                self._measure_watched()

    def _measure_watched(self) -> None:
        if self._unmeasured:
            measures = [each for each in self._problems.goal.named(self._watched) if not each.read]
            self._watched_parts.append(_measure(self._nodes, measures, self._unmeasured))
            self._unmeasured = []

    def _frame(self, dying: list[int]) -> Frame:
        """The roles and states as they are now. It does not tell of the update that led to them."""
        stepper = self._stepper
        record = Record(
            stepper.tick - 1,
            stepper.roles,
            stepper.points(),
            dying=dying,
            times=stepper.times,
            bits=stepper.bits,
        )
        return frame_of(stepper.cluster, record, record.states)


def _measure(nodes: Nodes, measures: Sequence[Measure], snapshots: list[Snapshot]) -> dict[str, Array]:
    states = np.array([snapshot.states for snapshot in snapshots])[:, nodes.roles == Role.HONEST]
    return nodes.measure(measures, states, [snapshot.tick for snapshot in snapshots])
