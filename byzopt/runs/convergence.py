"""Did the honest agents agree on a point of X*? Every verdict, summary and table takes its answer from here.

A distance counts as none if it is within the tolerance. Unless the scenario sets one, that is made only of
lengths of the run itself, so that a change of unit or of origin changes no answer.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.measures.built_in import bits_sent
from byzopt.measures.declaration import HonestAgents, Measure, Stretch
from byzopt.measures.geometry import diameter, farthest
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.checks.conformance import Conformance, check_conformance, may_have_foreign_nodes
from byzopt.runs.history import History
from byzopt.runs.measures.curves import curves, steady_bits
from byzopt.runs.measures.problems import Problems
from byzopt.runs.measures.recorded import read_recorded

# The agents must close all but this share of the distance that they began with. For the default starts,
# that is about 0.002.
OF_START = 1e-4
# However far off they began, a miss that would show in a picture of X* is a miss.
OF_WIDTH = 1e-2
# A few units in the last place of the states. Nothing finer can be asked of doubles.
OF_MAGNITUDE = 2.0**-50


class Tolerance(NamedTuple):
    """The largest distance that counts as none."""

    distance: float
    # Where it comes from, in words.
    reason: str


class Convergence:
    """The end of a run, measured. The agents judged are those that are honest after the last tick."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._values: dict[str, float | None] = {}

    @cached_property
    def honest(self) -> NDArray[np.intp]:
        """The numbers of the agents that are judged."""
        return np.flatnonzero(self.history.last.final_roles == Role.HONEST)

    @cached_property
    def states(self) -> Array:
        """The final states of the agents that are judged."""
        states: Array = self.history.last.after[self.honest]
        return states

    @cached_property
    def problems(self) -> Problems:
        """What the run's agents are measured against, at any tick."""
        return Problems(self.history)

    @cached_property
    def agents(self) -> HonestAgents:
        """The agents that are judged, with their problem."""
        return self.problems.final

    @property
    def objectives(self) -> Sequence[Objective]:
        """The objectives that X* minimises. There are none if one is a plug-in file."""
        return self.agents.problem.objectives

    @property
    def optimum(self) -> Optimum | None:
        """X* at the end, as `[optimum]` chooses it: by default, that of all the nodes that are present."""
        return self.agents.problem.optimum

    def value(self, name: str) -> float | None:
        """Any measure after the last tick, or None where it is unknown."""
        if name not in self._values:
            [measure] = self.history.goal.named([name])
            value: float | None
            last = self.history.last_stored
            if measure.read is bits_sent and last.record.bits is not None:
                value = last.record.bits
            elif measure.read is bits_sent and (each := steady_bits(self.history)) is not None:
                value = each * self.history.ticks
            elif measure.read:
                value = self.curves([name])[name][-1]
            elif (value := self._recorded(measure)) is None:
                at_end = Stretch(self.agents, self.states[None], [self.history.ticks], is_end=True)
                value = at_end.measure([measure])[name][0]
            self._values[name] = None if value is None or math.isnan(value) else float(value)
        return self._values[name]

    def curves(self, names: Iterable[str] | None = None) -> dict[str, Array]:
        """Measures at every tick, as `measures.curves.curves` gives them, with X* solved for only once."""
        return curves(self.history, names, self.problems)

    @property
    def consensus_error(self) -> float | None:
        return self.value("consensus_error")

    @property
    def distance_to_optimum(self) -> float | None:
        return self.value("distance_to_optimum")

    @property
    def distance_to_honest_optimum(self) -> float | None:
        return self.value("distance_to_honest_optimum")

    @property
    def distance_at_mean(self) -> float | None:
        return self.value("distance_at_mean")

    @property
    def test_accuracy(self) -> float | None:
        return self.value("test_accuracy")

    def _recorded(self, measure: Measure) -> float | None:
        """The final value of a measure that takes the user's code, if the coordinator recorded it."""
        history = self.history
        if not history.goal.may_take_code(measure):
            return None
        found = read_recorded(history.folder, [measure.name], history.ticks)
        return found[measure.name][-1] if found else None

    @cached_property
    def starts(self) -> Array:
        """The first states of the agents that began honest."""
        first = self.history.first
        starts: Array = first.after[first.roles == Role.HONEST]
        return starts

    @cached_property
    def start_spread(self) -> float:
        """The largest distance between two of the `starts`."""
        return diameter(self.starts) or 0.0

    @cached_property
    def tolerance(self) -> Tolerance:
        """The scenario's own, or else the least that the start and X* call for, but not below rounding."""
        if (given := self.history.manifest.tolerance) is not None:
            return Tolerance(given, "the scenario's tolerance")
        bounds = [self._share_of_start()]
        if self.optimum and (width := self.optimum.width) and width > _rounding(self.optimum.point):
            bounds.append(Tolerance(OF_WIDTH * width, "a hundredth of the optimal set's width"))
        least = min((bound for bound in bounds if bound and bound.distance < math.inf), default=None)
        floor = Tolerance(_rounding(self.states), "the rounding of the states")
        return max(least, floor) if least else floor

    @cached_property
    def conformance(self) -> Conformance:
        """Whether the nodes applied their faults. byzopt's own always do."""
        return check_conformance(self.history) if may_have_foreign_nodes(self.history) else Conformance()

    @property
    def agreed(self) -> bool | None:
        """Whether the consensus error is within the tolerance. None if nobody honest is left."""
        return self._within_tolerance(self.consensus_error)

    @property
    def arrived(self) -> bool | None:
        """Whether all are in X*. None where that is unknown."""
        return self._within_tolerance(self.distance_to_optimum)

    @property
    def converged(self) -> bool | None:
        """Whether they both `agreed` and `arrived`. None too if a node ignored its faults."""
        return None if self.conformance.ignored else self.agreed and self.arrived

    def _within_tolerance(self, distance: float | None) -> bool | None:
        return None if distance is None else distance <= self.tolerance.distance

    def _share_of_start(self) -> Tolerance | None:
        """A share of the starts' spread, or else of their distance from X*, or else of the first move."""
        rounding = _rounding(self.starts)
        if self.start_spread > rounding:
            return Tolerance(OF_START * self.start_spread, "a ten-thousandth of the spread of the starts")
        if (away := farthest(self.optimum, self.starts) or 0.0) > rounding:
            return Tolerance(OF_START * away, "a ten-thousandth of the start's distance from the optimal set")
        # They began together, and in X* for all that is known. Later lengths would grow with a failure,
        # so only the first move is taken.
        for snapshot in self.history.snapshots():
            honest = snapshot.states[snapshot.roles == Role.HONEST]
            if (moved := diameter(np.vstack([self.starts[:1], honest])) or 0.0) > rounding:
                return Tolerance(OF_START * moved, "a ten-thousandth of the agents' first move")
        return None


def _rounding(points: Array) -> float:
    """The distance that rounding alone can put between points of this size."""
    largest = float(np.abs(points[np.isfinite(points)]).max(initial=0.0))
    return OF_MAGNITUDE * largest * math.sqrt(points.shape[-1])
