"""Did the honest agents agree on a point of X*? Every verdict, summary and table takes its answer from here.

A distance counts as none if it is within the tolerance. Unless the scenario sets one, that is made only of
lengths of the run itself, so that a change of unit or of origin changes no answer.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.node.protocol import Role
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.checks.conformance import Conformance, check_conformance, may_have_foreign_nodes
from byzopt.runs.history import History
from byzopt.runs.measures.errors import (
    diameter,
    farthest,
    logged_objectives,
    logged_optimum,
    objectives_present,
)
from byzopt.runs.measures.gap import mean_states, worst_gap

# The agents must close all but this share of the distance that they began with. For the default starts,
# that is about 0.002.
OF_START = 1e-4
# However far off they began, a miss that would show in a picture of X* is a miss.
OF_WIDTH = 1e-2
# A few units in the last place of the states. Nothing finer can be asked of doubles.
OF_MAGNITUDE = 2.0**-50
# The worst gap takes every objective at every agent's state. This many agents² × coordinates take seconds.
MAX_GAP_WORK = 2 * 10**8


class Tolerance(NamedTuple):
    """The largest distance that counts as none."""

    distance: float
    # Where it comes from, in words.
    reason: str


class Convergence:
    """The end of a run, measured. The agents judged are those that are honest after the last tick."""

    def __init__(self, history: History) -> None:
        self.history = history

    @cached_property
    def honest(self) -> NDArray[np.intp]:
        """The numbers of the agents that are judged."""
        return np.flatnonzero(self.history.last.final_roles == Role.HONEST)

    @cached_property
    def states(self) -> Array:
        """Their final states."""
        states: Array = self.history.last.after[self.honest]
        return states

    @cached_property
    def objectives(self) -> list[Objective]:
        """Those of all the nodes that are present at the end. There are none if one is a plug-in file."""
        last = self.history.last
        return logged_objectives(objectives_present(last, last.final_roles), last.dimension) or []

    @cached_property
    def optimum(self) -> Optimum | None:
        """X* of all the nodes that are present at the end."""
        last, goal = self.history.last, self.history.goal
        present = objectives_present(last, last.final_roles)
        as_started = goal.stated is not None and present == self.history.first.objectives
        return logged_optimum(goal, self.objectives, last.dimension, as_started=as_started)

    @cached_property
    def consensus_error(self) -> float | None:
        """The largest distance between two of them."""
        return diameter(self.states)

    @cached_property
    def distance_to_optimum(self) -> float | None:
        """The largest distance from one of them to X*."""
        return farthest(self.optimum, self.states)

    @cached_property
    def distance_to_honest_optimum(self) -> float | None:
        """The same, with X* of their own objectives alone."""
        last = self.history.last
        present = np.flatnonzero(last.final_roles != Role.ABSENT)
        if len(present) == len(self.honest):
            return self.distance_to_optimum
        if self.objectives:
            objectives = [self.objectives[place] for place in np.searchsorted(present, self.honest)]
        else:
            objectives = (
                logged_objectives([last.objectives[node] for node in self.honest], last.dimension) or []
            )
        optimum = logged_optimum(self.history.goal, objectives, last.dimension, as_started=False)
        return farthest(optimum, self.states)

    @cached_property
    def objective_gap(self) -> float | None:
        """The largest amount by which the mean objective at one of their states exceeds its least value."""
        if self.states.shape[1] > 2 and len(self.objectives) * self.states.size > MAX_GAP_WORK:
            return None
        return worst_gap(self.states, self.objectives, self.optimum)

    @cached_property
    def distance_at_mean(self) -> float | None:
        """The distance from their mean state to X*."""
        return farthest(self.optimum, self._mean)

    @cached_property
    def gap_at_mean(self) -> float | None:
        """The objective gap at their mean state."""
        return worst_gap(self._mean, self.objectives, self.optimum)

    @cached_property
    def test_accuracy(self) -> float | None:
        """The mean of their accuracies on the held-out rows, if there are any."""
        return self.history.goal.accuracy(self.states)

    @cached_property
    def _mean(self) -> Array:
        """Their mean state as one row, or no row if nobody is left."""
        with np.errstate(all="ignore"):
            return mean_states(self.states[None]) if len(self.states) else self.states

    @cached_property
    def starts(self) -> Array:
        """The first states of the agents that began honest."""
        first = self.history.first
        starts: Array = first.after[first.roles == Role.HONEST]
        return starts

    @cached_property
    def start_spread(self) -> float:
        """The largest distance between two of those."""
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
        """None if nobody honest is left."""
        return self._is_none(self.consensus_error)

    @property
    def arrived(self) -> bool | None:
        """Whether all are in X*. None where that is unknown."""
        return self._is_none(self.distance_to_optimum)

    @property
    def converged(self) -> bool | None:
        """Both of those. A run in which a node ignored its faults shows nothing either way."""
        return None if self.conformance.ignored else self.agreed and self.arrived

    def _is_none(self, distance: float | None) -> bool | None:
        return None if distance is None else distance <= self.tolerance.distance

    def _share_of_start(self) -> Tolerance | None:
        """A share of the first of these lengths that is more than rounding."""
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
