"""Distances between the values of a neighbourhood, for the rules that choose by them.

The overflow-safe `lengths` defines every choice, and is slow on wide states. There, one matrix product gives
each squared distance to within a proven bound. That settles every choice but a near tie, and only those are
left to `lengths`. The product's own rounding differs between machines, and never reaches a result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules.arithmetic import lengths, pairwise_gaps, shrink, shrinking_unit

# From this dimension on, the bounds cost less than they save.
WIDE = 128
# How many numbers are centred and multiplied at a time, so that they stay in the processor's cache.
_BLOCK = 2**15
# Twice the relative error of one operation.
_ROUNDING = 2.0**-52
# Above all that underflow can add to a squared distance, in either calculation.
_UNDERFLOW = 1e-280
# The product may overflow for a value whose squared distance from the agent's own exceeds _FAR. All that is
# then known is that its squared distance from any value within _NEAR exceeds _FAR / 2.
_FAR = 1e280
_NEAR = 1e270


class SquaredBounds(NamedTuple):
    """Limits on the squared distances, each (n, n), which also allow for the rounding of `lengths`."""

    low: Array
    high: Array


def distance_matrix(values: Array) -> Array:
    """All distances, (n, n), in one unit that cannot overflow. It is exactly symmetric."""
    if values.shape[1] < WIDE:
        return np.concatenate([lengths(gaps) for gaps in pairwise_gaps(values)])
    points, _ = shrink(values)
    upper = np.zeros((len(points), len(points)))
    for row in range(len(points) - 1):
        upper[row, row + 1 :] = lengths(points[row + 1 :] - points[row])
    return upper + upper.T


@np.errstate(all="ignore")
def squared_bounds(own: Array, received: Array) -> SquaredBounds:
    """Bounds for `own` and the rows of `received`, in that order."""
    m, d = received.shape
    width = max(_BLOCK // m, WIDE)
    products = np.zeros((m + 1, m + 1))
    room = np.empty((m, width))
    for start in range(0, d, width):
        # Centring keeps the bounds tight when the agents nearly agree, far from the origin.
        columns = slice(start, start + width)
        centred = np.subtract(received[:, columns], own[columns], out=room[:, : min(width, d - start)])
        products[1:, 1:] += centred @ centred.T
    squares = products.diagonal()
    sums = squares + squares[:, None]
    # ‖a − b‖² = ‖a‖² + ‖b‖² − 2 a·b. In any order of addition, a sum of k terms is off by at most k roundings
    # of the sum of their sizes. The longest sum that `lengths` is given has (m + 1) d terms.
    slack = sums * (4 * _ROUNDING * ((m + 1) * d + 16)) + _UNDERFLOW
    low, high = sums - 2 * products - slack, sums - 2 * products + slack
    far, near = ~(squares <= _FAR), squares <= _NEAR
    unknown = far | far[:, None]
    low[unknown], high[unknown] = 0.0, np.inf
    low[(far & near[:, None]) | (near & far[:, None])] = _FAR / 2
    return SquaredBounds(low, high)


def nearest_sets(rows: Sequence[Array], bounds: SquaredBounds, count: int) -> list[tuple[int, ...]]:
    """For each row, the places of the `count` rows nearest to it, ascending. Ties go to the earlier row."""
    if count == len(rows):
        return [tuple(range(count))] * count
    sets = []
    unit = None
    for row, low, high in zip(rows, bounds.low, bounds.high, strict=True):
        inside = high < np.sort(low)[count]
        chosen = inside.nonzero()[0].tolist()
        if len(chosen) < count:
            unit = unit or shrinking_unit(rows)
            doubtful = (~inside & (low <= np.sort(high)[count - 1])).nonzero()[0]
            distances = [lengths(rows[other] / unit - row / unit) for other in doubtful]
            chosen += doubtful[np.argsort(distances, kind="stable")[: count - len(chosen)]].tolist()
        sets.append(tuple(sorted(chosen)))
    return sets
