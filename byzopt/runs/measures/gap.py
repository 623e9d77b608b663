"""The objective gap: the mean of all agents' objectives at a state, less its least value."""

import math
from collections.abc import Sequence

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.optimum import Optimum, mean_value

# With no more agents than this, evaluating them all is quicker than finding their convex hull.
_FEW_AGENTS = 32
# A data objective makes an array of points × rows, so it is given only so many points at a time.
_POINTS_AT_ONCE = 1024


def worst_gaps(states: Array, objectives: Sequence[Objective], optimum: Optimum) -> Array:
    """The largest gap of any agent at each tick, from finite states[tick, agent, :]. NaN if unknown."""
    candidates = [_extreme_points(points) for points in states]
    gaps = gaps_at(np.concatenate(candidates), objectives, optimum)
    starts = np.cumsum([0, *map(len, candidates[:-1])])
    return np.maximum.reduceat(gaps, starts)


def worst_gap(states: Array, objectives: Sequence[Objective], optimum: Optimum | None) -> float | None:
    """The same for one tick's states[agent, :]: None if unknown, and infinity if a state is not finite."""
    if optimum is None or math.isnan(optimum.value) or not len(states):
        return None
    if not np.isfinite(states).all():
        return math.inf
    gap = float(worst_gaps(states[None], objectives, optimum)[0])
    return None if math.isnan(gap) else gap


def mean_states(states: Array) -> Array:
    """The agents' mean state at each tick. It can be in X* while every agent is far from it."""
    means = (states / states.shape[1]).sum(axis=1)
    # Rounding must not carry the mean of equal states out of X*.
    clipped: Array = np.clip(means, states.min(axis=1), states.max(axis=1))
    return clipped


def gaps_at(points: Array, objectives: Sequence[Objective], optimum: Optimum) -> Array:
    """The gap at each row. Outside a constraint the objective can be less than on X*, which counts as 0."""
    starts = range(0, len(points), _POINTS_AT_ONCE)
    values = [mean_value(objectives, points[start : start + _POINTS_AT_ONCE]) for start in starts]
    gaps: Array = np.maximum(np.concatenate(values) - optimum.value, 0)
    return gaps


def _extreme_points(points: Array) -> Array:
    """Some rows among which any convex function takes its largest value over all rows."""
    count, dimension = points.shape
    if count <= _FEW_AGENTS:
        return points
    if dimension == 1:
        return np.array([points.min(axis=0), points.max(axis=0)])
    if dimension == 2:
        from scipy.spatial import ConvexHull, QhullError

        # Halved, so that the difference cannot overflow.
        offsets = points / 2 - points[0] / 2
        try:
            corners: Array = points[ConvexHull(offsets / (np.abs(offsets).max() or 1)).vertices]
            return corners
        except QhullError:
            pass  # They lie on a line.
    return np.unique(points, axis=0)
