"""Families of subsets of an agent's neighbours, handed out in pieces of bounded size."""

import functools
import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Indices: TypeAlias = NDArray[np.intp]

# A family with at most this many entries is kept as a table. A larger one is listed afresh at each use.
KEPT_ENTRIES = 2**16


class Subsets:
    """Subsets of range(neighbours), all of one size. Each is an ascending column of an index array."""

    def __init__(self, neighbours: int, size: int, table: Indices | None = None) -> None:
        """With no `table`, the family is every subset."""
        self.neighbours = neighbours
        self.size = size
        self.count = math.comb(neighbours, size) if table is None else table.shape[1]
        if table is None and self.count * size <= KEPT_ENTRIES:
            table = unrank(np.arange(self.count), neighbours, size)
        self.table = table

    def pieces(self, most: int) -> Iterator[Indices]:
        """The whole family, as arrays of shape (size, at most `most`)."""
        for start in range(0, self.count, most):
            stop = min(start + most, self.count)
            if self.table is None:
                yield unrank(np.arange(start, stop), self.neighbours, self.size)
            else:
                yield self.table[:, start:stop]


@functools.lru_cache(maxsize=256)
def every_subset(neighbours: int, size: int) -> Subsets:
    """The paper's family."""
    return Subsets(neighbours, size)


@functools.lru_cache(maxsize=256)
def binomials(neighbours: int, size: int) -> Indices:
    """C(a, j+1) at [j, a]. The colexicographic rank of a subset a_0 < a_1 < … is the sum of its entries."""
    table = np.zeros((size, neighbours), dtype=np.intp)
    spare = neighbours - size
    for j in range(size):
        # No subset has a larger member at place j, and there the count could overflow.
        table[j, j : j + spare + 1] = [math.comb(a, j + 1) for a in range(j, j + spare + 1)]
        table[j, j + spare + 1 :] = np.iinfo(np.intp).max
    return table


def unrank(ranks: Indices, neighbours: int, size: int) -> Indices:
    """The subsets with these colexicographic ranks, shape (size, len(ranks))."""
    table = binomials(neighbours, size)
    members = np.empty((size, len(ranks)), dtype=np.intp)
    for j in reversed(range(size)):
        members[j] = table[j].searchsorted(ranks, side="right") - 1
        ranks = ranks - table[j].take(members[j])
    return members
