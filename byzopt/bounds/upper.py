"""The upper bound for one placement of the liars: the least that any method proves, at each tick."""

import math
from collections.abc import Iterator

import numpy as np

from byzopt.bounds import linear
from byzopt.bounds.inboxes import NoBoundError
from byzopt.bounds.model import BoundModel, uncovered
from byzopt.bounds.shapes import Balls, Boxes, Polygons
from byzopt.bounds.target import Target
from byzopt.core.arrays import Array
from byzopt.objectives.geometry import lengths
from byzopt.scenario.schema import Scenario

# The slower methods are left out where they would take more than about this many seconds. Their cost is a
# formula, so that the result is the same on every machine that has the time.
_MOST_SECONDS = 8.0
# A polygon's most and fewest sides, and about how many seconds a side takes for an arc in a tick.
_MOST_SIDES, _FEWEST_SIDES, _SIDE_SECONDS = 512, 32, 1e-7


class UpperBound:
    """Proven bounds on the errors at each tick from 0, whatever the liars send. Infinity is no bound.

    Making one takes only the quick methods. `tighten` adds the others.
    """

    @np.errstate(all="ignore")
    def __init__(self, scenario: Scenario, deadline: float = math.inf) -> None:
        # A phrase for each part of the scenario that is not covered. If there are any, there is no bound.
        self.uncovered = uncovered(scenario)
        # Why a method stopped before the last tick, as a phrase, if one did.
        self.stopped = ""
        self.is_tight = bool(self.uncovered)
        # The greatest distance from an honest agent to X*, and that between two of them.
        self.curves = np.full((2, scenario.ticks + 1), np.inf)
        self.model = None if self.uncovered else BoundModel(scenario, deadline)
        # Boxes around the last states, as `Boxes` keeps them.
        self.top: Array | None = None
        if self.model:
            self.target = Target(self.model)
            self._boxes = Boxes(self.model, self.target)
            if self._take(self._boxes.follow()):
                self.top = self._boxes.top

    def corner(self) -> Array | None:
        """The signs of the corner that lies farthest from X*, of all the last boxes."""
        if self.top is None:
            return None
        lower, upper = (end - self.target.point for end in self._boxes.box(self.top))
        return np.asarray(np.where(lower + upper < 0, -1.0, 1.0)[lengths(np.maximum(-lower, upper)).argmax()])

    @np.errstate(all="ignore")
    def tighten(self, deadline: float = math.inf) -> "UpperBound":
        """Add the slower methods that apply, as far as they get by `deadline`."""
        model = self.model
        if self.is_tight or model is None or not model.scenario.ticks:
            return self
        self.is_tight, model.deadline = True, deadline
        try:
            groups, dimension = model.inboxes[0], model.scenario.dimension
            if dimension > 1 and model.holds_in_any_direction():
                work = sum(group.heard.size for group in groups) * model.scenario.ticks * _SIDE_SECONDS
                sides = min(_MOST_SIDES, int(_MOST_SECONDS / 4 / work) // 4 * 4)
                if dimension == 2 and sides >= _FEWEST_SIDES:
                    self._take(Polygons(model, self.target, sides).follow())
                elif self.target.is_known:
                    self._take(Balls(model, self.target).follow())
            if linear.seconds_needed(model) <= _MOST_SECONDS:
                lines = linear.LinearBounds(model, self.target, _MOST_SECONDS / 2)
                if self._take(lines.follow()):
                    self.top = lines.top
        except NoBoundError as error:
            self.stopped = str(error)
        return self

    @np.errstate(all="ignore")
    def for_ever(self) -> tuple[float, float]:
        """The two bounds for every tick from the last on, were the run to continue."""
        try:
            if self.top is not None:
                self._boxes.top = self.top
                distance, consensus = self._reported(np.array(self._boxes.for_ever())).tolist()
                return distance, consensus
        except NoBoundError:
            pass
        return math.inf, math.inf

    def _take(self, method: Iterator[tuple[float, float]]) -> bool:
        """Keep a method's bounds where they are the least so far. Returns whether it reached the end."""
        found: list[tuple[float, float]] = []
        try:
            found.extend(method)
        except NoBoundError as error:
            self.stopped = str(error)
        reached = self.curves[:, : len(found)]
        np.fmin(reached, self._reported(np.array(found).reshape(-1, 2)).T, out=reached)
        return len(found) == self.curves.shape[1]

    def _reported(self, errors: Array) -> Array:
        """Pairs of bounds, widened by the error in X* and by the rounding of the distances themselves."""
        assert self.model is not None
        in_target = (self.target.error or 0.0) + self.model.allowance(self.target.point)
        return errors * (1 + self.model.rounding) + [in_target if self.target.is_known else np.inf, 0.0]
