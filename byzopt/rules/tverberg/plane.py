"""d = 2: one list of candidate points, and one of half-planes, serves every subset.

A point has depth β+1 in a subset if it is not beyond any line, through two of the values, that has at most
β of the subset beyond it. In general position one of the values, or a crossing of two segments between
them, is such a point. So each subset is a bit set of the half-planes that bind it, each candidate is a bit
set of those that it breaks, and they match if the two share no bit.

A sign that rounding leaves in doubt always counts against the match. A subset may so be left without a
point, but never gets a wrong one.
"""

import functools
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.rules.tverberg.simplex import Mask
from byzopt.rules.tverberg.subsets import Indices

Bits: TypeAlias = NDArray[np.uint64]

# With more neighbours, there are so many candidates that the simplex method is quicker.
MOST_NEIGHBOURS = 24

# Above the rounding error of a determinant of points in the frame, and of a sum of two products of such.
DOUBT = 1e-13
# A crossing with less mass than this is not located to 1e-7.
LEAST_MASS = 2.0**-22


class Arrangement:
    """The lines through homogeneous `points`, shape (3, m), and the candidates.

    The values come first, then the crossings in order of distance from the origin.
    """

    def __init__(self, points: Array) -> None:
        m = points.shape[1]
        self._bit, ends = _tables(m)
        original = np.logical_and.reduce(points[:, None] == points[:, :, None]).argmax(0)
        distinct = original == np.arange(m)
        if np.count_nonzero(distinct) < m:
            ends = ends.compress(distinct.take(ends).all(axis=0), 1)
        twice = np.concatenate((points, points)).take(ends, 1)
        normals = twice[1:4, 0] * twice[2:5, 1] - twice[2:5, 0] * twice[1:4, 1]
        self._heights = heights = np.add.reduce(points[:, :, None] * normals[:, None])
        above, below = heights > DOUBT, heights < -DOUBT
        # With fewer points, or a line whose two points nearly coincide, depth is not decided by these lines.
        self.usable = ends.shape[1] >= 6 and bool(np.logical_or.reduce(above | below).all())
        if not self.usable:
            return
        self._beyond = np.add.reduce(np.concatenate((above, below), 1) * self._bit[:, None], dtype=np.uint32)

        side = (above.view(np.int8) - below.view(np.int8)).take(ends, 0)
        splits = side[0] * side[1] < 0
        one, other = (splits & splits.T & _upper(len(splits))).nonzero()
        pair = ends.take(one, 1)
        weights = np.abs(heights.take(pair[::-1] * len(splits) + other))
        crossings = np.add.reduce(points.take(pair, 1) * weights, 1)
        places = crossings[1:] / crossings[0]
        located = (crossings[0] > LEAST_MASS).nonzero()[0]
        self._order = located.take(np.add.reduce(places * places).take(located).argsort(kind="stable"))
        self._lines, self._pair, self._weights, self._places = np.array((one, other)), pair, weights, places

        on = np.logical_or.reduce(original[:, None] == ends[:, None])
        self._listed = 0
        places, later = self._next_crossings()
        places = np.concatenate((points[1:] / points[0], places), 1)
        self._stages = [(places, _broken(np.concatenate((np.where(on, np.nan, heights), later))))]

    def match(self, members: Indices, beta: int) -> tuple[Array, Indices]:
        """The sum of the points found for these subsets, and the subsets left without one."""
        masks = np.add.reduce(self._bit.take(members), dtype=np.uint32)
        binding = _pack(np.bitwise_count(masks[:, None] & self._beyond) <= beta)
        total = np.zeros(2)
        for places, broken in self._candidates():
            clash = binding[0, :, None] & broken[0]
            for word in range(1, len(binding)):
                clash |= binding[word, :, None] & broken[word]
            fits = clash == 0
            first = fits.argmax(1)
            matched = fits[np.arange(len(first)), first]
            total += np.add.reduce(places.take(first[matched], 1), 1)
            waiting = (~matched).nonzero()[0]
            members, binding = members.take(waiting, 1), binding.take(waiting, 1)
            if not len(waiting):
                break
        return total, members

    def _candidates(self) -> Iterator[tuple[Array, Bits]]:
        """Stages of candidates and what they break. Most subsets match early, so later ones are made late."""
        yield from self._stages
        while self._listed < len(self._order):
            places, heights = self._next_crossings()
            self._stages.append((places, _broken(heights)))
            yield self._stages[-1]

    def _next_crossings(self) -> tuple[Array, Array]:
        """The places of one more stage of crossings, and their heights above every line."""
        chosen = self._order[self._listed : self._listed + min(max(self._listed, 96), 256)]
        self._listed += len(chosen)
        terms = self._heights.take(self._pair.take(chosen, 1), 0) * self._weights.take(chosen, 1)[:, :, None]
        heights = terms[0] + terms[1]
        heights[np.arange(len(chosen)), self._lines.take(chosen, 1)] = np.nan
        return self._places.take(chosen, 1), heights


@functools.cache
def _tables(m: int) -> tuple[NDArray[np.uint32], Indices]:
    """Each neighbour's bit, and every pair of neighbours."""
    return (1 << np.arange(m)).astype(np.uint32), np.array(_upper(m).nonzero())


@functools.cache
def _upper(size: int) -> Mask:
    return np.arange(size)[:, None] < np.arange(size)


def _broken(heights: Array) -> Bits:
    """The half-planes that each candidate may break. NaN marks a line that it is on by construction."""
    return _pack(np.concatenate((heights > -DOUBT, heights < DOUBT), 1))


def _pack(flags: Mask) -> Bits:
    """Rows of flags as bit sets, shape (words, rows)."""
    rows, width = flags.shape
    padded = np.zeros((rows, -(-width // 64) * 64), dtype=bool)
    padded[:, :width] = flags
    return np.packbits(padded).view(np.uint64).reshape(rows, -1).T.copy()
