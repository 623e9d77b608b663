"""Rules that discard β whole values and average the rest."""

from collections.abc import Iterator

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.rules import Kernel, Rule, compiled
from byzopt.rules.arithmetic import average, lengths, shrink, stack, within
from byzopt.rules.distances import distance_matrix

# mda looks at 2^(β+1) tables of n² distances. This many entries take about a second, if each table is charged
# _OVERHEAD more. It is a formula, so that a scenario is accepted on every machine or on none.
_MOST_ENTRIES = 2 * 10**8
_OVERHEAD = 3000


class _Discarding(Rule):
    """Each has a kernel, and needs the liars to be a minority."""

    def needs(self, dimension: int, beta: int) -> int:
        return max(2 * beta, 1)

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return compiled(self, neighbours, dimension, beta, summed=dimension)


class IOS(_Discarding):
    """The iterative outlier scissor: β times over, discard the value farthest from the mean.

    The mean is that of `own` and the values still kept, and is taken afresh each time. `own` is never
    discarded. v is the mean of what is left. It needs 2β in-neighbours, so that the liars are a minority.

    Source: Wu, Chen and Ling, "Byzantine-resilient decentralized stochastic optimization with robust
    aggregation rules" (2023). Its means are weighted, as they are here with `weights`.
    Of values equally far, the first in the graph's order goes.
    """

    kind = "ios"
    caveat = "the theorem does not cover ios, which can keep a lie from outside the honest hull"

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        kept = stack(own, received)
        for _ in range(beta):
            points, _ = shrink(kept)
            # Scaling the gaps by the count avoids a division, whose rounding would break ties.
            gaps = points - points[0]
            farthest = lengths(len(gaps) * gaps[1:] - gaps.sum(axis=0)).argmax()
            kept = np.delete(kept, 1 + farthest, axis=0)
        return average(kept)

    def distance_from_mean(self, honest: int, liars: int, beta: int) -> float | None:
        """A lie is kept only if some honest value is as far from the mean of all."""
        return (1 + liars) / (honest - 1) if beta == 1 and liars <= 1 < honest else None

    @np.errstate(over="ignore")
    def mix_weighted(self, own: Array, received: Array, weights: Array, beta: int) -> Array:
        kept = stack(own, received)
        weights = np.append(max(1 - weights.sum(), 0.0), weights)
        for _ in range(beta):
            points, _ = shrink(kept)
            farthest = 1 + lengths(points[1:] - _weighted_mean(points, weights)).argmax()
            kept, weights = np.delete(kept, farthest, axis=0), np.delete(weights, farthest)
        return _weighted_mean(kept, weights)


def _weighted_mean(rows: Array, weights: Array) -> Array:
    """With no weight left, it is the first row, which is the agent's own."""
    total = weights.sum()
    return within((rows * (weights / total)[:, None]).sum(axis=0), rows) if total else rows[0]


class MoNNA(_Discarding):
    """The mean of the n − β values nearest to the agent's own, of n = m + 1.

    The agent's own is one of them. Of values equally near, the first in the graph's order is taken. It needs
    2β in-neighbours, so that the liars are a minority.

    Source: the nearest-neighbour averaging of Farhadkhani, Guerraoui, Gupta, Hoang, Pinot and Stephan,
    "Robust collaborative learning with linear gradient overhead" (2023). Their method also has momentum,
    which here is a setting of the algorithm.
    """

    kind = "monna"
    caveat = "the theorem does not cover monna, which can average in a lie from outside the honest hull"

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        values = stack(own, received)
        points, _ = shrink(values)
        nearest = np.argsort(lengths(points - points[0]), kind="stable")[: len(values) - beta]
        return average(values[np.sort(nearest)])


class MDA(_Discarding):
    """Minimum-diameter averaging: the mean of the n − β values with the least diameter, of n = m + 1.

    Several subsets often share the least diameter. The one that keeps the earliest values is taken, with the
    agent's own first and the rest in the graph's order. It needs 2β in-neighbours, so that the liars are a
    minority. The search is exact and its time doubles with each liar, so β can be at most 14, and less with
    over 54 in-neighbours.

    Source: El Mhamdi, Guerraoui and Rouault, "The hidden vulnerability of distributed learning in Byzantium"
    (2018), where it is called Brute.
    """

    kind = "mda"
    caveat = "the theorem does not cover mda, which can average in a lie from outside the honest hull"

    def check_cost(self, neighbours: int, dimension: int, beta: int) -> None:
        most = (_MOST_ENTRIES // ((neighbours + 1) ** 2 + _OVERHEAD)).bit_length() - 2
        if beta > max(most, 0):
            raise InputError(
                f"mda takes β of at most {max(most, 0)} with {neighbours:,} in-neighbours, not {beta}; "
                "monna and ios have no such limit"
            )

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        values = stack(own, received)
        if not beta:
            return average(values)
        _, kept = min(_subsets(distance_matrix(values), list(range(len(values))), beta))
        return average(values[kept])


def _subsets(distances: Array, kept: list[int], spare: int) -> Iterator[tuple[float, list[int]]]:
    """Ways to discard `spare` more of `kept`, each with a bound on its diameter that is exact for the best.

    The diameter falls only if one end of the longest pair goes. If it need not fall, the last values go.
    """
    ends = divmod(int(distances.argmax()), len(distances))
    yield float(distances[ends]), kept[: len(kept) - spare]
    if spare and distances[ends] > 0:
        for end in ends:
            rest = distances.copy()
            rest[end] = rest[:, end] = 0.0
            yield from _subsets(rest, [row for row in kept if row != end], spare - 1)
