"""Distances among the agents' states and to X*, and the largest value of a convex function over them."""

import math
from collections.abc import Sequence

import numpy as np

from byzopt.core import catalog
from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.geometry import by_columns
from byzopt.optimum import Optimum, mean_value

# Up to this many agents² × coordinates, all pairs are compared for all ticks at once.
_MAX_PAIR_NUMBERS = 2**13
# Squared distances between these have neither underflowed nor overflowed.
_LEAST_SQUARE, _LARGEST_SQUARE = 1e-280, 1e280
# A computed distance is off by far less than this factor.
_SURELY_LESS = 1 - 1e-9
# With no more agents than this, evaluating them all is quicker than finding their convex hull.
_FEW_AGENTS = 32
# A data objective makes an array of points × rows, so it is given only so many points at a time.
_POINTS_AT_ONCE = 1024


def diameter(points: Array) -> float | None:
    """The largest distance between two rows: None if there are none, infinity if one is not finite."""
    if not len(points):
        return None
    if not np.isfinite(points).all():
        return math.inf
    # Halved, so that the difference cannot overflow, then scaled by a power of two, so that squares cannot.
    offsets = by_columns(points) / 2 - points[0] / 2
    exponent = math.frexp(float(np.abs(offsets).max()))[1]
    offsets = np.ldexp(offsets, -exponent)
    radii = _norms(offsets - offsets.sum(axis=0) / len(offsets))
    # No two points are further apart than the sum of their radii, so most can be set aside at once.
    best = float(_norms(offsets - offsets[outermost := radii.argmax()]).max())
    order = np.flatnonzero(radii > best * _SURELY_LESS - radii[outermost])
    order = order[np.argsort(-radii[order], kind="stable")]
    outer, radii, batch = by_columns(offsets[order]), radii[order], max(1, 2**16 // offsets.size)
    for start in range(1, len(outer), batch):
        if start > 1 and 2 * radii[start] <= best:
            break
        best = max(best, float(_norms(outer[start : start + batch, None] - outer[start:]).max()))
    return math.ldexp(best, exponent + 1) if best < math.ldexp(1, min(1023 - exponent, 1023)) else math.inf


def _norms(vectors: Array) -> Array:
    norms: Array = np.sqrt((vectors * vectors).sum(axis=-1))
    return norms


def diameters(states: Array) -> Array:
    """`diameter` at each tick. A few agents of ordinary size are done for all ticks at once."""
    agents, squares = states.shape[1], np.zeros(len(states))
    for agent in range(agents - 1 if agents**2 * states.shape[2] <= _MAX_PAIR_NUMBERS else 0):
        offsets = states[:, agent + 1 :] - states[:, agent, None]
        squares = np.maximum(squares, np.einsum("tad,tad->ta", offsets, offsets).max(axis=1))
    result = np.sqrt(squares)
    equal = (states == states[:, :1]).all(axis=(1, 2))
    for tick in np.flatnonzero(~equal & ~((squares > _LEAST_SQUARE) & (squares < _LARGEST_SQUARE))):
        result[tick] = diameter(states[tick])
    return result


def farthest(optimum: Optimum | None, points: Array) -> float | None:
    """The largest distance from a row to X*, or None where that is not known."""
    if optimum is None or not len(points):
        return None
    if not np.isfinite(points).all():
        return math.inf
    distance = float(optimum.distances(points).max())
    return None if math.isnan(distance) else distance


def mean_states(states: Array) -> Array:
    """The agents' mean state at each tick. It can be in X* while every agent is far from it."""
    shares = states / states.shape[1]
    # Both add the agents one by one where there are several coordinates, but `sum` is slow along short rows.
    means = np.einsum("tad->td", shares) if 1 < states.shape[2] < 8 else shares.sum(axis=1)
    # Rounding must not carry the mean of equal states out of X*.
    columns = np.ascontiguousarray(states.swapaxes(1, 2)) if states.shape[2] < 8 else states.swapaxes(1, 2)
    clipped: Array = np.clip(means, columns.min(axis=2), columns.max(axis=2))
    return clipped


def values_at(points: Array, objectives: Sequence[Objective]) -> Array:
    """The mean of the objectives at each row."""
    starts = range(0, len(points), _POINTS_AT_ONCE)
    return np.concatenate([mean_value(objectives, points[at : at + _POINTS_AT_ONCE]) for at in starts])


def worst_values(states: Array, objectives: Sequence[Objective]) -> Array:
    """The largest of `values_at` any agent's state at each tick, from finite states[tick, agent, :]."""
    # A plug-in need not be convex.
    convex = all(map(catalog.is_built_in, set(map(type, objectives))))
    candidates = [_extreme_points(points) if convex else points for points in states]
    values = values_at(np.concatenate(candidates), objectives)
    return np.maximum.reduceat(values, np.cumsum([0, *map(len, candidates[:-1])]))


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
