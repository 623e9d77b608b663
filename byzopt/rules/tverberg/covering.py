"""Covering designs: few subsets, such that every t neighbours lie together in at least one."""

import functools
import itertools
import math

import numpy as np

from byzopt.rules.tverberg.subsets import Indices, Subsets, binomials, unrank

# How many table look-ups go into choosing one subset.
_EFFORT = 30_000


def fewest(neighbours: int, size: int, t: int) -> int:
    """Schönheim's lower bound on the size of any covering."""
    bound = 1
    for step in reversed(range(t)):
        bound = -(-bound * (neighbours - step) // (size - step))
    return bound


def is_practical(neighbours: int, size: int, t: int, most: float) -> bool:
    """Whether `covering` is likely to take under about ten seconds, and to return at most `most` subsets."""
    # The greedy choice exceeds the bound by a factor of about size - t.
    likely = fewest(neighbours, size, t) * (size - t)
    if likely > most or math.comb(neighbours, t) > 10**7:
        return False
    nanoseconds = 50_000 + 10_000 * t + 10 * _effort(neighbours, size, t)
    return likely * nanoseconds <= 6 * 10**9 and math.comb(size, t) <= 10**5


def _effort(neighbours: int, size: int, t: int) -> int:
    """About how many look-ups `covering` spends on each subset that it chooses."""
    each = math.comb(size, t) * t
    return each * max(1, min(math.comb(neighbours - t, size - t), _EFFORT // each))


@functools.lru_cache(maxsize=256)
def covering(neighbours: int, size: int, t: int) -> Subsets:
    """A greedy covering: extend the first uncovered t-set to the subset that covers the most new ones.

    It is chosen in integers, with ties going to the first, so it is the same on every machine.
    """
    ranks = binomials(neighbours, t)
    # Where each t-set of a subset finds the terms of its rank, in the subset's flattened columns of `ranks`.
    terms = np.array(list(itertools.combinations(range(size), t))).T + size * np.arange(t)[:, None]
    ways = math.comb(neighbours - t, size - t)
    tried = _effort(neighbours, size, t) // terms.size
    spread = np.arange(tried) * ways // tried
    extensions = unrank(spread, neighbours - t, size - t)
    uncovered = np.ones(math.comb(neighbours, t), dtype=bool)
    candidates = np.empty((size, tried), dtype=np.intp)
    chosen: list[Indices] = []
    first = 0
    while uncovered[first]:
        seed = unrank(np.array([first]), neighbours, t)
        outside = np.ones(neighbours, dtype=bool)
        outside[seed] = False
        if tried < ways:
            # A different sample each time, so that no neighbour is favoured.
            extensions = unrank((spread + len(chosen) * 7919) % ways, neighbours - t, size - t)
        candidates[:t] = seed
        candidates[t:] = outside.nonzero()[0].take(extensions)
        candidates.sort(axis=0)
        inside = np.add.reduce(ranks.take(candidates, 1).reshape(-1, tried).take(terms, 0))
        best = np.add.reduce(uncovered.take(inside), dtype=np.intp).argmax()
        uncovered[inside[:, best]] = False
        chosen.append(candidates[:, best].copy())
        first += int(uncovered[first:].argmax())
    table = np.array(chosen).T.copy()
    if not covers(table, neighbours, t):
        raise AssertionError(f"the ({neighbours}, {size}, {t}) covering leaves a set uncovered")
    return Subsets(neighbours, size, table)


def covers(table: Indices, neighbours: int, t: int) -> bool:
    """Whether every t of range(neighbours) lie together in some column of `table`."""
    if table.min() < 0 or table.max() >= neighbours or (np.diff(table, axis=0) <= 0).any():
        return False
    ranks = binomials(neighbours, t)
    seen = np.zeros(math.comb(neighbours, t), dtype=bool)
    places = np.arange(t)[:, None]
    for rows in itertools.combinations(range(len(table)), t):
        seen[ranks[places, table[list(rows)]].sum(axis=0)] = True
    return bool(seen.all())
