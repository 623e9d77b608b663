"""A minimiser of one agent's own objective.

Most built-in objectives have one in closed form. For the rest this is limited-memory BFGS with a weak Wolfe
line search, which also gets near the minimum of a function with corners. SciPy's would double an agent's
memory, and a new release of it could change a stored run's bits.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array, as_shaped, real
from byzopt.core.catalog import is_built_in
from byzopt.objectives import Objective

_MAX_STEPS = 200
# Enough doublings or halvings of a step to span the digits of a double.
_MAX_TRIALS = 60
_MEMORY = 10
# The usual constants: a step must gain this share of what the slope promises, and flatten it to this share.
_DECREASE = 1e-4
_CURVATURE = 0.9


class _Point(NamedTuple):
    x: Array
    value: float
    slope: Array


def minimiser(objective: Objective, start: Array) -> Array:
    """A point at which the objective is least, or the best that a search from `start` finds."""
    # A plug-in may inherit the formula of a function that it has changed.
    known = objective._byzopt_minimiser() if is_built_in(type(objective)) else None
    if known is not None:
        return known
    point = _evaluate(objective, start)
    # The last few steps, each with the change in the subgradient.
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    for _ in range(_MAX_STEPS):
        better = _line_search(objective, point, _direction(point.slope, pairs))
        if better is None:
            break
        pairs.append((better.x - point.x, better.slope - point.slope))
        point = better
    return point.x


class ProximalMaps:
    """For each of some objectives: from a centre to where it plus weight · ‖x − centre‖² / 2 is least."""

    def __init__(self, objectives: Sequence[Objective], dimension: int, weight: float) -> None:
        self._objectives, self.weight = objectives, weight
        quadratics = [_quadratic(each, dimension) for each in objectives]
        self._searched = [row for row, each in enumerate(quadratics) if each is None]
        self._closed = [row for row, each in enumerate(quadratics) if each]
        if self._closed:
            curvatures, pulls = zip(*filter(None, quadratics), strict=True)
            self._inverses = np.linalg.inv(np.array(curvatures) + weight * np.eye(dimension))
            self._pulls = np.array(pulls)

    def __call__(self, centres: Array) -> Array:
        points, closed = np.full(centres.shape, math.nan), self._closed if self._searched else slice(None)
        if self._closed:
            points[closed] = np.einsum(
                "aij,aj->ai", self._inverses, self.weight * centres[closed] + self._pulls
            )
        for row in self._searched:
            if np.isfinite(centre := centres[row].copy()).all():
                points[row] = minimiser(_Pulled(self._objectives[row], centre, self.weight), centre)
        return points


def _quadratic(objective: Objective, dimension: int) -> tuple[Array, Array] | None:
    """A and b, if its gradient is Ax − b."""
    form = objective.gradient_form() if is_built_in(type(objective)) else None
    if form is None or form.rest or (form.rows is not None and form.curve != "line"):
        return None
    curvature, pull = (
        form.q if np.ndim(form.q) == 2 else np.eye(dimension) * form.q,
        np.zeros(dimension) - form.b,
    )
    if (rows := form.rows) is not None:
        curvature = curvature + form.weight * rows.T @ rows
        pull = pull + form.weight * rows.T @ (np.zeros(len(rows)) + form.offsets)
    return np.asarray(curvature), pull


class _Pulled(Objective):
    def __init__(self, objective: Objective, centre: Array, weight: float) -> None:
        self._objective, self._centre, self._weight = objective, centre, weight

    def value(self, x: Array) -> float:
        return self._objective.value(x.copy()) + self._weight * float(((x - self._centre) ** 2).sum()) / 2

    def subgradient(self, x: Array) -> Array:
        return self._objective.subgradient(x.copy()) + self._weight * (x - self._centre)


def _evaluate(objective: Objective, x: Array) -> _Point:
    slope = as_shaped(objective.subgradient(x.copy()), (len(x),), "subgradient").copy()
    return _Point(x, float(real(objective.value(x.copy()), "value() returned")), slope)


def _direction(slope: Array, pairs: deque[tuple[Array, Array]]) -> Array:
    """The quasi-Newton direction, by the two-loop recursion."""
    direction = -slope
    shares = []
    for step, change in reversed(pairs):
        shares.append(np.dot(step, direction) / np.dot(step, change))
        direction = direction - shares[-1] * change
    if pairs:
        step, change = pairs[-1]
        direction = direction * (np.dot(step, change) / np.dot(change, change))
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - np.dot(change, direction) / np.dot(step, change)) * step
    return direction


def _line_search(objective: Objective, point: _Point, direction: Array) -> _Point | None:
    """A point along the direction that meets both Wolfe conditions, found by doubling and bisection."""
    rate = float(np.dot(point.slope, direction))
    low, high, size = 0.0, math.inf, 1.0
    for _ in range(_MAX_TRIALS if rate < 0 else 0):
        trial = _evaluate(objective, point.x + size * direction)
        if not trial.value < point.value + _DECREASE * size * rate:
            high = size
        elif np.dot(trial.slope, direction) < _CURVATURE * rate:
            low = size
        else:
            return trial
        size = 2 * low if high == math.inf else (low + high) / 2
    return None
