"""The paper's v: the average of an agent's own state and one deep point from each subset."""

import functools
import math

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules.tverberg import plane, radon, simplex, small
from byzopt.rules.tverberg.frame import AGREED, HUGE, SHRINK, grow, homogeneous
from byzopt.rules.tverberg.subsets import Subsets

# About how many numbers the largest array holds. It bounds memory, and fits a processor's cache.
_ROOM = 2**16


@np.errstate(under="ignore")
def average(own: Array, received: Array, beta: int, subsets: Subsets) -> Array:
    """v, shape (d,), for `own` (d,) and `received` (m, d), with d > 1 and β > 0."""
    if is_small(subsets, beta) and (mixed := small.average(own, received, subsets)) is not None:
        return mixed
    values = received.T.copy()
    ordered = values.copy()
    ordered.sort()
    centre = _middle(ordered.T)
    magnitude = max(map(abs, centre.tolist()))
    if max(magnitude, *map(abs, own.tolist())) > HUGE:
        return grow(average(own * SHRINK, received * SHRINK, beta, subsets))
    values -= centre[:, None]
    reach = np.maximum.reduce(np.abs(values))
    radius = sorted(reach.tolist())[-1 - beta]
    if radius > HUGE:
        return grow(average(own * SHRINK, received * SHRINK, beta, subsets))
    share = 1 / (1 + subsets.count)
    shift = (own - centre) * share
    if radius > AGREED * magnitude:
        shift += _sum_of_picks(homogeneous(values, reach, radius, beta), beta, subsets) * share * radius
    return centre + shift


@np.errstate(under="ignore")
def average_blocks(own: Array, received: Array, beta: int, subsets: Subsets) -> Array:
    """`average` of many blocks at once: `own` is (blocks, d) and `received` is (m, blocks, d)."""
    mixed = np.empty_like(own)
    step = blocks_at_once(subsets, own.shape[1])
    for start in range(0, len(own), step):
        state = own[start : start + step].T
        values = received[:, start : start + step].transpose(2, 0, 1).copy()
        extent = np.sort(np.abs(values).max(axis=0), axis=0)[-1 - beta]
        scale = np.where(np.maximum(extent, np.abs(state).max(axis=0)) > HUGE, SHRINK, 1.0)
        values *= scale
        centre = _middle(np.sort(values, axis=1).swapaxes(0, 1))
        values -= centre[:, None]
        reach = np.abs(values).max(axis=0)
        radius = np.sort(reach, axis=0)[-1 - beta]
        shift = (state * scale - centre) / (1 + subsets.count)
        apart = radius > AGREED * np.abs(centre).max(axis=0)
        if apart.any():
            points = homogeneous(values.compress(apart, 2), reach.compress(apart, 1), radius[apart], beta)
            shift[:, apart] += _sum_of_picks(points, beta, subsets) / (1 + subsets.count) * radius[apart]
        mixed[start : start + step] = grow(centre + shift, scale).T
    return mixed


@np.errstate(under="ignore")
def average_coordinates(own: Array, received: Array, beta: int) -> Array:
    """v for each coordinate alone, where the pick is the median of 2β+1 values.

    With β = 0 that is v in any dimension.
    """
    m = len(received)
    kept = np.sort(received, axis=0)[beta : m - beta]
    huge = np.abs(np.concatenate((kept[0], kept[-1], own))) > HUGE
    share, weights = median_weights(m, beta)
    scale = None
    if np.count_nonzero(huge):
        scale = np.where(huge.reshape(3, -1).any(axis=0), SHRINK, 1.0)
        own, kept = own * scale, kept * scale
    centre = _middle(kept)
    mixed: Array = centre + ((own - centre) * share + np.add.reduce((kept - centre) * weights))
    return mixed if scale is None else grow(mixed, scale)


@functools.lru_cache(maxsize=256)
def median_weights(m: int, beta: int) -> tuple[float, Array]:
    """The weight in v of the agent's own value, and a column of those of all but the β extremes at each end.

    The k-th smallest value, from 0, is the median of C(k, β) C(m-1-k, β) subsets.
    """
    terms = 1 + math.comb(m, 2 * beta + 1)
    ways = [1]
    for k in range(beta + 1, m - beta):
        ways.append(ways[-1] * k // (k - beta))
    return 1 / terms, np.array([[a * b / terms] for a, b in zip(ways, reversed(ways), strict=True)])


def build_tables(subsets: Subsets, beta: int) -> None:
    """Do the one-off work of `average`."""
    if is_small(subsets, beta):
        small.tables(subsets)
    elif beta == 1:
        radon.expansion(subsets)


def blocks_at_once(subsets: Subsets, width: int) -> int:
    """How many blocks are mixed side by side. Like `batch_sizes`, it fixes the order of sums, and so bits."""
    return max(1, _ROOM // (subsets.count * subsets.size * (width + 1)))


def batch_sizes(subsets: Subsets) -> tuple[int, int]:
    """How many subsets are listed at a time, and how many of those are solved side by side."""
    lanes = max(1, _ROOM // (subsets.size * subsets.size))
    return max(lanes, 1024), lanes


def is_planar(subsets: Subsets, dimension: int, beta: int) -> bool:
    return beta > 1 and dimension == 2 and subsets.neighbours <= plane.MOST_NEIGHBOURS


def _middle(ordered: Array) -> Array:
    """The median row. Adding zero turns -0 into 0, because processors sort the two differently."""
    middle: Array = ordered[len(ordered) // 2] + 0.0
    return middle


def is_small(subsets: Subsets, beta: int) -> bool:
    return beta == 1 and subsets.size == 4 and subsets.neighbours <= small.MOST_NEIGHBOURS


def _sum_of_picks(points: Array, beta: int, subsets: Subsets) -> Array:
    """Σ_j y_j in the frame, shape (d, ...), for homogeneous `points` (d+1, m, ...)."""
    if beta == 1 and (tables := radon.expansion(subsets)):
        shared: Array = np.add.reduce(radon.by_determinants(points, tables), 1)
        return shared
    axes, _, *blocks = points.shape
    size = subsets.size
    total: Array = np.zeros((axes - 1, *blocks))
    planar = is_planar(subsets, axes - 1, beta) and not blocks
    lines = plane.Arrangement(points) if planar else None
    piece, lanes = batch_sizes(subsets)
    for members in subsets.pieces(piece):
        if lines and lines.usable:
            matched, members = lines.match(members, beta)
            total += matched
        for start in range(0, members.shape[1], lanes):
            gathered = points.take(members[:, start : start + lanes], 1).reshape(axes, size, -1)
            picks = radon.by_reflection(gathered) if beta == 1 else simplex.tverberg_points(gathered, beta)
            total += np.add.reduce(picks.reshape(axes - 1, -1, *blocks), 1)
    return total
