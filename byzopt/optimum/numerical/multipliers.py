"""Minimise a sum of terms to the last digits.

A general solver returns one point to six or eight digits, which is too few to tell a point from a segment.
This is the method of multipliers with semismooth Newton steps (Li, Sun and Toh, 2018). It repeats:

1. Round off every kink over some *width*, shifted by the kink's multiplier. The sum is then smooth.
2. Minimise that by damped Newton steps, each with an exact line search.
3. Take the slope that each kink has there as its new multiplier.

Smoothing alone would leave an error as large as the width. The shift removes it: once the multipliers stop
moving, the smooth minimiser is a true one, whatever the width. So the width never has to reach zero, where
the Newton systems would lose every digit. `optimal_set` then reads the whole of X* off the multipliers.

Every length is a share of `Search.scale`, so the unit does not matter. The origin is first moved close to
the answer, so the offset does not either. A search that cannot finish raises `OutOfReach`.
"""

from dataclasses import dataclass, replace

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length
from byzopt.optimum.numerical.model import OutOfReach, SumOfTerms
from byzopt.optimum.numerical.terms import Smoothed

# Work is counted, not timed, so that the answer does not depend on the load. This is a few seconds.
BUDGET = 5e6
# The relative error of a sum of a few rounded numbers.
_ROUNDING = 8 * 2.0**-52
# Newton steps for one set of multipliers, and moves of the multipliers. Both usually take under twenty.
_MAX_NEWTON_STEPS, _MAX_ROUNDS = 100, 300
# A point this many typical lengths away is running down a slope that never ends.
_RUNAWAY = 1e12
# The least damping, as a share of the greatest curvature: enough to keep a singular Hessian solvable.
_LEAST_DAMPING = 100 * 2.0**-52
# A line search ends when the slope has fallen to this share. Newton's next step mends the rest.
_FLAT_SLOPE = 1e-6
# Multipliers whose move shifts the point by less than this share of the scale are at rest: fifty roundings.
_AT_REST = 1e-14
# Widths, as shares of the scale. The first smooths most kinks together. A multiplier's error is rounding
# over the width, so the last gives twelve digits, and the narrowest still six to steer by.
_FIRST_WIDTH, _LAST_WIDTH, _NARROWEST = 0.3, 1e-2, 1e-10
# After the origin moves, the scale is at least this share of the move. The terms were rounded at that
# distance, so shorter lengths have under ten good digits.
_LEAST_REACH = 1e-6
# The typical length is at most this many times the shortest that is more than rounding.
_MAX_SPREAD = 1e4


class Runaway(OutOfReach):
    """The search ran down a slope that seems never to end."""


class NotSettled(OutOfReach):
    """Rounding kept the multipliers from coming to rest."""


@dataclass
class Search:
    """The point and multipliers so far."""

    model: SumOfTerms
    z: Array
    multipliers: list[Array]
    # The problem's typical length.
    reach: float
    budget: float = BUDGET

    @property
    def scale(self) -> float:
        """The length that tolerances are shares of."""
        return max(self.reach, length(self.z))

    def evaluate(self, z: Array, width: float, hessian: bool = False) -> list[Smoothed]:
        """Each term, smoothed, at z. It is paid for from the budget."""
        self.budget -= sum(term.cost() for term in self.model.terms) * (2 + len(z) / 100 if hessian else 1)
        if self.budget < 0:
            raise OutOfReach
        if not length(z) < _RUNAWAY * self.reach:
            raise Runaway
        pairs = zip(self.model.terms, self.multipliers, strict=True)
        return [term.smooth(z, multiplier, width, hessian) for term, multiplier in pairs]

    def advance(self, width: float) -> float:
        """Minimise the smoothed sum and move the multipliers. The result says how far from rest they were."""
        width *= self.scale
        for _ in range(_MAX_NEWTON_STEPS):
            parts = self.evaluate(self.z, width, hessian=True)
            gradient = np.sum([part.gradient for part in parts], axis=0)
            hessian = np.sum([part.hessian for part in parts if part.hessian is not None], axis=0)
            stiffness = float(np.abs(hessian).sum(axis=1).max())
            rounding = _ROUNDING * (sum(part.size for part in parts) + stiffness * self.scale)
            if settled := length(gradient) <= rounding:
                break
            # Damping by the gradient keeps a step within the scale, where the Hessian is zero.
            damping = length(gradient) / self.scale + _LEAST_DAMPING * stiffness
            self.budget -= len(self.z) ** 3 / 2e4
            step = -np.linalg.solve(hessian + damping * np.eye(len(self.z)), gradient)
            self.z = self.z + self._step_length(step, float(gradient @ step), width, rounding) * step
        moved = [part.multiplier for part in parts]
        change = max(np.abs(a - b).max(initial=0.0) for a, b in zip(moved, self.multipliers, strict=True))
        self.multipliers = moved
        return float(change * width / self.scale) if settled else np.inf

    def _step_length(self, step: Array, first_slope: float, width: float, rounding: float) -> float:
        """Where the slope along `step` is zero. Slopes keep their digits near a minimum; values do not."""
        from scipy.optimize import brentq

        flat = max(-_FLAT_SLOPE * first_slope, rounding * length(step) / 4)

        def slope(size: float) -> float:
            if not size:
                return first_slope
            found = sum(float(part.gradient @ step) for part in self.evaluate(self.z + size * step, width))
            return 0.0 if abs(found) <= flat else found

        low, high = 0.0, 1.0
        while (last := slope(high)) < 0:
            low, high = high, 4 * high
        if not first_slope < 0 or not np.isfinite(last):
            raise OutOfReach
        return high if last == 0 else float(brentq(slope, low, high, xtol=1e-300, maxiter=200, disp=False))

    def converge(self, origin: Array) -> None:
        """Narrow widths move the multipliers fast but amplify rounding, so a wide one has the last word."""
        width, before = _FIRST_WIDTH, np.inf
        for _ in range(_MAX_ROUNDS):
            unrest = self.advance(width)
            if unrest <= _AT_REST + _ROUNDING * length(origin) / self.scale:
                if width >= _LAST_WIDTH:
                    return
                width, unrest = min(30 * width, _LAST_WIDTH), np.inf
            elif unrest >= before / 10:
                # The last round gained less than a digit.
                width = max(width / 4, _NARROWEST)
            before = unrest
        raise NotSettled

    def recenter(self) -> Array:
        """Move the origin to a first estimate, since a small problem far away would lose its digits."""
        origin = np.zeros(len(self.z))
        for _ in range(3):
            self.advance(1.0)
            model = replace(self.model, terms=[term.seen_from(self.z) for term in self.model.terms])
            reach = max(_typical_length(model), _LEAST_REACH * length(origin + self.z))
            if length(self.z) < 10 * reach:
                break
            origin, self.z, self.model, self.reach = origin + self.z, np.zeros(len(self.z)), model, reach
        return origin


def minimise(model: SumOfTerms) -> tuple[Array, Search]:
    """A minimiser in x, and the search as it ended there."""
    origin = np.zeros(len(model.to_z))
    search = Search(model, origin, [term.start() for term in model.terms], _typical_length(model))
    if len(origin):
        origin = search.recenter()
        search.converge(origin)
    return model.to_x @ (origin + search.z), search


def _typical_length(model: SumOfTerms) -> float:
    """How far the terms' kinks typically lie from the origin."""
    reaches = np.concatenate([np.zeros(0), *(term.reach() for term in model.terms)])
    reaches = np.sort(reaches[np.isfinite(reaches) & (reaches > 0)])
    if not len(reaches):
        return 1.0
    # Tolerances follow this length, so far-off sets and outliers must not set it, even if they are most.
    median = float(reaches[(len(reaches) - 1) // 2])
    return min(median, _MAX_SPREAD * float(reaches[reaches > _ROUNDING * median][0]))
