"""Rules that choose the values lying closest to the others."""

import functools
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.core.kinds import param
from byzopt.rules import Kernel, Rule, compiled
from byzopt.rules.arithmetic import average, average_wide, lengths, pairwise_gaps, shrink, stack
from byzopt.rules.coordinatewise import mean_around_median
from byzopt.rules.distances import WIDE, distance_matrix, squared_bounds

# bulyan sorts n tables of n² distances, which at this size takes about a second.
_MOST_NEIGHBOURS = 500


class Krum(Rule):
    """The one value that lies closest to the others.

    Of the n = m + 1 values, the agent's own included, each is scored by the sum of its squared distances
    to the n − β − 2 nearest others. v is the one with the least score. It needs n > 2β + 2, that is,
    2β + 2 in-neighbours.

    Source: Blanchard, El Mhamdi, Guerraoui and Stainer, "Machine learning with adversaries: Byzantine
    tolerant gradient descent" (2017). The count n − β − 2 is that paper's; some later work uses n − β − 1.
    It breaks ties by the sender's number. Here the lexicographically least value wins, so that agents
    which hold the same values choose alike.
    """

    kind = "krum"
    caveat = "the theorem does not cover krum, which can choose a lie from outside the honest hull"

    def needs(self, dimension: int, beta: int) -> int:
        return 2 * beta + 2

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        if len(own) >= WIDE:
            (row,) = _best_wide(own, received, beta, 1)
            return np.array(received[row - 1] if row else own)
        best: Array = _ranked(stack(own, received), beta)[0]
        return best

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return _narrow_kernel(self, neighbours, dimension, beta, b"")


class MultiKrum(Krum):
    """The mean of the values with the best Krum scores.

    The n = m + 1 values are scored once, as in `krum`, and v is the mean of the `keep` best. It needs
    2β + 2 in-neighbours.

    Source: Blanchard, El Mhamdi, Guerraoui and Stainer (2017), as published at NeurIPS, with its
    keep = n − β. The variant that scores the rest afresh after each choice gives other numbers.
    """

    kind = "multi-krum"
    caveat = "the theorem does not cover multi-krum, which can average in a lie from outside the honest hull"
    keep: int | None = param(
        None, doc="How many values to average: at most n − β, which is the default.", ge=1
    )

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        if len(own) >= WIDE:
            most = len(received) + 1 - beta
            return average_wide(own, received, _best_wide(own, received, beta, min(self.keep or most, most)))
        ranked = _ranked(stack(own, received), beta)
        return average(ranked[: len(ranked) - beta][: self.keep])

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        most = neighbours + 1 - beta
        return _narrow_kernel(
            self, neighbours, dimension, beta, struct.pack("i", min(self.keep or most, most))
        )


class Bulyan(Rule):
    """Choose values by repeated Krum, then average those around their median in each coordinate.

    n − 2β times over, Krum's choice is moved out of the n = m + 1 values. Among r values that are left, a
    score counts the r − β − 2 nearest others, or one if that is less. In each coordinate, v is the mean of
    the n − 4β chosen values that are nearest to their median. It needs 4β + 2 in-neighbours, and takes up
    to 500. Ties are broken as in `krum` and `meamed`.

    Source: El Mhamdi, Guerraoui and Rouault, "The hidden vulnerability of distributed learning in Byzantium"
    (2018).
    """

    kind = "bulyan"
    caveat = "the theorem does not cover bulyan, whose last step treats each coordinate alone"

    def needs(self, dimension: int, beta: int) -> int:
        return 4 * beta + 2

    def check_cost(self, neighbours: int, dimension: int, beta: int) -> None:
        if neighbours > _MOST_NEIGHBOURS:
            raise InputError(
                f"bulyan takes at most {_MOST_NEIGHBOURS} in-neighbours, not {neighbours:,}; "
                "use a sparser graph, or multi-krum"
            )

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        values = stack(own, received)
        distances = distance_matrix(values)
        left, chosen = list(range(len(values))), []
        while len(left) > 2 * beta:
            # Each value is nearest to itself, and that adds nothing.
            nearest = np.sort(distances[np.ix_(left, left)], axis=1)[:, : max(len(left) - beta - 1, 2)]
            scores = lengths(nearest)
            tied = [left[place] for place in (scores == scores.min()).nonzero()[0]]
            chosen.append(min(tied, key=_lexicographic(values)))
            left.remove(chosen[-1])
        return mean_around_median(values[chosen], len(values) - 4 * beta)

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return compiled(self, neighbours, dimension, beta, summed=dimension)


def _narrow_kernel(rule: Krum, neighbours: int, dimension: int, beta: int, plan: bytes) -> Kernel | None:
    """On wide states the bounds are quicker than any kernel."""
    if dimension >= WIDE:
        return None
    return compiled(rule, neighbours, dimension, beta, plan, summed=neighbours * dimension)


def _ranked(values: Array, beta: int) -> Array:
    """The values, from the least score to the greatest."""
    scores = [score for gaps in pairwise_gaps(values) for score in _scores(gaps, beta)]
    return values[sorted(range(len(values)), key=lambda row: (scores[row], values[row].tolist()))]


def _scores(gaps: Array, beta: int) -> list[float]:
    """The square roots of some values' scores, from their gaps to all n values, shape (some, n, d)."""
    # One more than the paper's count, since each value is nearest to itself.
    nearest = np.argsort(lengths(gaps), axis=1, kind="stable")[:, : gaps.shape[1] - beta - 1]
    near = gaps[np.arange(len(gaps))[:, None], nearest]
    scores: list[float] = lengths(near.reshape(len(gaps), -1)).tolist()
    return scores


def _best_wide(own: Array, received: Array, beta: int, count: int) -> list[int]:
    """The places of the first `count` values of `_ranked`, scoring only those that bounds leave in doubt."""
    rows = [own, *received]
    low, high = (
        np.sort(bound, axis=1)[:, : len(rows) - beta - 1].sum(axis=1)
        for bound in squared_bounds(own, received)
    )
    waiting = np.argsort(low, kind="stable").tolist()
    best: list[int] = []
    while len(best) < count:
        # The next run of values whose intervals overlap. All later values certainly score more.
        group = [waiting.pop(0)]
        while waiting and low[waiting[0]] <= high[group].max():
            group.append(waiting.pop(0))
        group.sort()
        if any(_compare(rows[group[0]], rows[other]) for other in group[1:]):
            group = _by_score(stack(own, received), group, beta)
        best += group
    return best[:count]


def _by_score(values: Array, group: list[int], beta: int) -> list[int]:
    """Some rows' numbers, in the order of `_ranked`."""
    points, _ = shrink(values)
    scores = {row: _scores((points - points[row])[None], beta)[0] for row in group}
    by_value = sorted(group, key=_lexicographic(values))
    return sorted(by_value, key=scores.__getitem__)


def _lexicographic(values: Array) -> Callable[[int], Any]:
    """A key that sorts rows' numbers as their lists would, without making the lists."""
    return functools.cmp_to_key(lambda one, other: _compare(values[one], values[other]))


def _compare(one: Array, other: Array) -> int:
    """-1, 0 or 1, as `one` is lexicographically less than, equal to or greater than `other`."""
    first = (one != other).argmax()
    if one[first] == other[first]:
        return 0
    return -1 if one[first] < other[first] else 1
