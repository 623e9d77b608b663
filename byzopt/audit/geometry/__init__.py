"""Is a point within the safety tolerance of a convex hull?

No solver is trusted. A solver only proposes, and an answer needs a certificate that holds
with room for all rounding:

- inside: convex weights give a point of the hull that is near enough;
- outside: along some direction, every value is too far.

What neither settles is decided in rational arithmetic.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.audit.geometry import exact, weights
from byzopt.core.arrays import Array

OF_DIAMETER = float(exact.OF_DIAMETER)
# A distance is reported only once its two bounds agree this well.
_ACCURACY = 1e-4
# More than underflow can take from a length, once the largest coordinate is about 1.
_UNDERFLOW = 1e-140


class Escapes(NamedTuple):
    """The points that are outside, by index, with how far each is and how far it was allowed to be."""

    which: NDArray[np.intp]
    distance: Array
    tolerance: Array


def of_magnitude(count: int) -> float:
    """The share of their magnitude that is allowed for rounding among so many values."""
    return float(exact.of_magnitude(count))


def escapes(points: Array, values: Array) -> Escapes:
    """Judge each of `points`, shape (count, d), against its own finite `values`, shape (count, m, d)."""
    with np.errstate(all="ignore"):
        finite = np.isfinite(points).all(axis=1)
        doubtful = np.flatnonzero(finite)
        doubtful = doubtful[~_plainly_inside(points[doubtful], values[doubtful])]
        distance = np.where(finite, 0.0, np.inf)
        outside = np.asarray(~finite)
        if len(doubtful):
            outside[doubtful], distance[doubtful] = _decide(points[doubtful], values[doubtful])
        which = np.flatnonzero(outside)
        unit = _exponent(values[which])
        tolerance = _tolerance(np.ldexp(values[which], -unit[:, None, None]))
        return Escapes(which, distance[which], np.ldexp(tolerance, unit))


def _plainly_inside(points: Array, values: Array) -> NDArray[np.bool_]:
    """The quick certificates, which settle nearly every step of a safe run."""
    if points.shape[1] == 1:
        return np.asarray((values.min(axis=1) <= points) & (points <= values.max(axis=1)))[:, 0]
    scaled, offsets, _ = _rescale(points, values)
    lengths = _length(offsets)
    # The distance from any one value is a lower bound on the diameter.
    allowed = OF_DIAMETER * _length(scaled - scaled[:, :1]).max(axis=1)
    allowed += of_magnitude(scaled.shape[1]) * _length(scaled[:, 0])
    allowed -= _rounding(offsets, lengths.max(axis=1) + allowed)
    inside: NDArray[np.bool_] = lengths.min(axis=1) <= allowed
    rest = np.flatnonzero(~inside)
    if len(rest):
        offsets, allowed = offsets[rest], allowed[rest]
        inside[rest] = _length(_combine(weights.interior(offsets, allowed), offsets)) <= allowed
    return inside


def _decide(points: Array, values: Array) -> tuple[NDArray[np.bool_], Array]:
    """Whether each point is outside, and if so how far."""
    scaled, offsets, unit = _rescale(points, values)
    tolerance = _tolerance(scaled)
    rounding = _rounding(offsets, _length(offsets).max(axis=1) + tolerance)
    proposed = weights.nearest(offsets)
    nearest = _combine(proposed, offsets)
    most, away = _length(nearest), weights.normal(nearest, offsets, proposed)
    # Scaled first, so that its length is not spoilt by underflow.
    away = away / np.abs(away).max(axis=1, keepdims=True)
    least = np.einsum("kmd,kd->km", offsets, away).min(axis=1) / _length(away) - rounding
    inside = most + rounding <= tolerance
    outside = (least > tolerance) & (most - least <= _ACCURACY * most)
    distance = np.ldexp(most, unit)
    for index in np.flatnonzero(~inside & ~outside):
        outside[index], distance[index] = exact.decide(points[index], values[index])
    return outside, distance


def _rescale(points: Array, values: Array) -> tuple[Array, Array, NDArray[np.intc]]:
    """The values, and their offsets from the point, in a unit 2**k in which nothing overflows; and k."""
    unit = _exponent(np.concatenate([values, points[:, None]], axis=1))
    scaled = np.ldexp(values, -unit[:, None, None])
    return scaled, scaled - np.ldexp(points, -unit[:, None])[:, None], unit


def _exponent(values: Array) -> NDArray[np.intc]:
    """The binary exponent of each set's largest coordinate."""
    exponent: NDArray[np.intc] = np.frexp(np.abs(values).max(axis=(1, 2)))[1]
    return exponent


def _tolerance(scaled: Array) -> Array:
    """How far from each set's hull a point may be."""
    diameter = np.zeros(len(scaled))
    for index in range(1, scaled.shape[1]):
        diameter = np.maximum(diameter, _length(scaled[:, :index] - scaled[:, index, None]).max(axis=1))
    tolerance: Array = OF_DIAMETER * diameter + of_magnitude(scaled.shape[1]) * _length(scaled).max(axis=1)
    return tolerance


def _rounding(offsets: Array, size: Array) -> Array:
    """A bound on the error of sums over m values and d coordinates, of vectors no longer than `size`."""
    _, m, d = offsets.shape
    bound: Array = 4 * (m + d + 8) * 2.0**-53 * size + _UNDERFLOW
    return bound


def _combine(proposed: Array, offsets: Array) -> Array:
    """A point of the hull, whatever was proposed, or NaN, which certifies nothing."""
    convex = np.maximum(proposed, 0)
    convex /= convex.max(axis=1, keepdims=True)
    point: Array = np.einsum("km,kmd->kd", convex / convex.sum(axis=1, keepdims=True), offsets)
    return point


def _length(vectors: Array) -> Array:
    length: Array = np.sqrt(np.einsum("...d,...d->...", vectors, vectors))
    return length
