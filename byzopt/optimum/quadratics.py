"""A sum of quadratics, rewritten as a sum of squares and a slope that no square holds back."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import INPUT_ROUNDING, length
from byzopt.objectives.quadratic import MAX_DIMENSION
from byzopt.optimum.groups import Counted
from byzopt.optimum.regions import BoxRegion, Region
from byzopt.optimum.regions.intersection import Intersection
from byzopt.optimum.regions.placed import Embedded

# Eigenvalues of Q with its diagonal scaled to ones, as shares of the largest. Below the first, one is the
# rounding of zero. Above the second, at least five digits of the answer survive.
_FLAT, _CURVED = 2e-15, 1e-11
# A slope along the flat directions is real if it is this many times what rounding could leave there.
_CLEAR_SLOPE = 1e3

# The Q and b of each, with the number of agents that have it.
Quadratics: TypeAlias = Sequence[tuple[Array, Array, int]]


class Squares(NamedTuple):
    """‖rows @ x − targets‖² / 2 + slope·x, up to a constant. The rows are independent."""

    rows: Array
    targets: Array
    # Zero unless the sum falls for ever.
    slope: Array
    # Where the squares are all zero.
    point: Array


def quadratics_among(counted: Counted) -> Quadratics:
    """Those of the objectives that are quadratics."""
    return [(*found, count) for each, count in counted if (found := each._byzopt_quadratic())]


def _summed(parts: Quadratics) -> tuple[Array, Array, Array]:
    """The sum's Q, which is only a diagonal if all are; its b; and the summed sizes of b's parts."""
    full = any(q.ndim == 2 for q, _, _ in parts)
    q = np.sum([count * (np.diag(q) if full and q.ndim == 1 else q) for q, _, count in parts], axis=0)
    slopes = np.array([count * b for _, b, count in parts])
    return q, slopes.sum(axis=0), np.abs(slopes).sum(axis=0)


def _linear_part(diagonal: Array, b: Array, sizes: Array) -> Array:
    """b in the coordinates that Q does not see. Slopes that cancel but for rounding were meant to."""
    return np.where((diagonal == 0) & (np.abs(b) > INPUT_ROUNDING * sizes), b, 0.0)


def squares_of(counted: Quadratics) -> Squares:
    """Σ count · quadratic. It raises ArithmeticError where rounding would decide the sum's shape."""
    q, b, sizes = _summed(counted)
    if len(b) > MAX_DIMENSION:
        raise ArithmeticError("too many dimensions")
    q = np.diag(q) if q.ndim == 1 else q
    slope, seen = _linear_part(q.diagonal(), b, sizes), q.diagonal() > 0
    scales = np.sqrt(q.diagonal()[seen])
    strengths, axes = np.linalg.eigh(q[np.ix_(seen, seen)] / np.outer(scales, scales))
    shares = strengths / strengths.max(initial=1.0)
    curved = shares > _FLAT * len(shares)
    if (shares[curved] < _CURVED).any():
        raise ArithmeticError("rounding decides whether the sum is flat in some direction")
    along = (b[seen] / scales) @ axes
    left = axes[:, ~curved] @ along[~curved]
    # The flat directions are themselves known only to rounding over the gap to the curved ones.
    newton = along[curved] / strengths[curved]
    noise = _FLAT * len(shares) * (length(sizes[seen] / scales) + strengths.max(initial=0.0) * length(newton))
    if length(left) > noise:
        if length(left) < _CLEAR_SLOPE * noise:
            raise ArithmeticError("rounding decides whether the sum has a minimiser")
        slope[seen] = left * scales
    roots = np.sqrt(strengths[curved])
    rows, point = np.zeros((len(roots), len(b))), np.zeros(len(b))
    rows[:, seen] = roots[:, None] * axes[:, curved].T * scales
    point[seen] = -(axes[:, curved] @ newton) / scales
    return Squares(rows, -along[curved] / roots, slope, point)


def separable(counted: Quadratics, within: BoxRegion) -> tuple[Array, Region] | None:
    """X* in a box, of quadratics whose Q are all diagonal. None if there is no minimiser."""
    q, b, sizes = _summed(counted)
    slope = _linear_part(q, b, sizes)
    best = np.where(q > 0, -b / np.where(q > 0, q, 1.0), np.where(slope > 0, -np.inf, np.inf))
    best, free = np.clip(best, within.lower, within.upper), (q == 0) & (slope == 0)
    if not np.isfinite(best[~free]).all():
        return None
    box = BoxRegion(np.where(free, within.lower, best), np.where(free, within.upper, best))
    return box.middle(), box


def affine_set(squares: Squares) -> tuple[Array, Region] | None:
    """X* with no constraint: a point, a line, a plane and so on. None if there is no minimiser."""
    if squares.slope.any():
        return None
    basis = np.linalg.qr(squares.rows.T, mode="complete").Q.T[len(squares.rows) :]
    nothing = np.zeros((0, len(basis)))
    everywhere = Intersection(nothing, np.zeros(0), nothing, np.zeros(0), length(squares.point))
    return squares.point, Embedded(squares.point, basis, everywhere)
