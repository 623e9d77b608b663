"""Rules that treat each coordinate alone. They stay in the honest values' bounding box, not in their hull."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules import Kernel, Rule, compiled
from byzopt.rules.arithmetic import average, shrink, stack, within
from byzopt.rules.ranks import RankBound, mean_of_ranks

_LEAVES_HULL = "treats each coordinate alone, so above one dimension it can leave the honest hull"


class _Coordinatewise(Rule):
    """Each has a kernel. Unless it says otherwise, it needs the liars to be a minority."""

    def needs(self, dimension: int, beta: int) -> int:
        return max(2 * beta, 1)

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return compiled(self, neighbours, dimension, beta)


class TrimmedMean(_Coordinatewise):
    """The coordinate-wise trimmed mean of BRIDGE.

    In each coordinate, drop the β largest and the β smallest of the m received values, and take
    v = (own + Σ the rest) / (m − 2β + 1). It needs 2β + 1 in-neighbours.

    Source: BRIDGE-T in Fang, Yang and Bajwa, "BRIDGE: Byzantine-resilient decentralized gradient
    descent" (2022). As in that paper, the agent's own value is never trimmed. BRIDGE's own code trims it
    with the rest, which is `trimmed-mean-all`. The rule that REDGRAF calls CWTM is `w-msr`.
    """

    kind = "trimmed-mean"
    caveat = f"the theorem does not cover trimmed-mean, which {_LEAVES_HULL}"

    def needs(self, dimension: int, beta: int) -> int:
        return 2 * beta + 1

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return average(stack(own, np.sort(received, axis=0)[beta : len(received) - beta]))

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> list[RankBound]:
        return [mean_of_ranks(beta, neighbours - beta, neighbours)]


class TrimmedMeanAll(_Coordinatewise):
    """The coordinate-wise trimmed mean, with the agent's own value trimmed like any other.

    In each coordinate, drop the β largest and the β smallest of the n = m + 1 values, and average the other
    n − 2β. It needs 2β in-neighbours.

    Source: Yin, Chen, Ramchandran and Bartlett, "Byzantine-robust distributed learning: towards optimal
    statistical rates" (2018). It is what ByzFL and BRIDGE's own code compute.
    """

    kind = "trimmed-mean-all"
    caveat = f"the theorem does not cover trimmed-mean-all, which {_LEAVES_HULL}"

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return average(sorted_columns(stack(own, received))[beta : len(received) + 1 - beta])

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> list[RankBound]:
        return [mean_of_ranks(beta, neighbours + 1 - beta, neighbours, ranks_own=True)]


class WMSR(_Coordinatewise):
    """The weighted mean-subsequence-reduced rule, in each coordinate.

    Drop the β largest of the values strictly above the agent's own, or all of them if there are fewer,
    and likewise the β smallest of those strictly below. v is the mean of the rest and `own`. It needs
    β + 1 in-neighbours to keep any value.

    Source: LeBlanc, Zhang, Koutsoukos and Sundaram, "Resilient asymptotic consensus in robust networks"
    (2013). That paper is about scalars, and allows any weights bounded away from zero. Here they are equal.
    REDGRAF calls this rule CWTM, and draws its weights at random.
    """

    kind = "w-msr"
    caveat = f"the theorem does not cover w-msr, which {_LEAVES_HULL}"

    def needs(self, dimension: int, beta: int) -> int:
        return beta + 1

    @np.errstate(over="ignore")
    def mix(self, own: Array, received: Array, beta: int) -> Array:
        ordered = np.sort(received, axis=0)
        rank = np.arange(len(ordered))[:, None]
        dropped = ((rank < beta) & (ordered < own)) | ((rank >= len(ordered) - beta) & (ordered > own))
        count = len(ordered) + 1 - dropped.sum(axis=0)
        mean = own / count + (np.where(dropped, 0.0, ordered) / count).sum(axis=0)
        return within(mean, stack(own, np.where(dropped, own, ordered)))

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> list[RankBound]:
        """It keeps the middle ranks, and up to β more at one end. Any more at the top are not above `own`."""
        m = neighbours
        lower = [mean_of_ranks(first, m - beta, m) for first in range(min(beta, m - beta) + 1)]
        return lower + [
            mean_of_ranks(beta, stop, m, capped=True) for stop in range(max(m - beta + 1, beta), m + 1)
        ]


class Median(_Coordinatewise):
    """The coordinate-wise median of the agent's own value and all that it received.

    With an even count, it is midway between the two middle values. It needs 2β in-neighbours, so that
    the liars are a minority.

    Source: Yin, Chen, Ramchandran and Bartlett, "Byzantine-robust distributed learning: towards optimal
    statistical rates" (2018). The agent's own value counts once, as in BRIDGE-M (Fang, Yang and Bajwa, 2022).
    """

    kind = "median"
    caveat = f"the theorem does not cover median, which {_LEAVES_HULL}"

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return coordinate_median(stack(own, received))

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> list[RankBound]:
        return [mean_of_ranks(neighbours // 2, (neighbours + 1) // 2 + 1, neighbours, ranks_own=True)]


class MeaMed(_Coordinatewise):
    """The mean around the median, in each coordinate.

    Of the n = m + 1 values, average the n − β that are nearest to their median. Of two equally near, the
    lower is taken. It needs 2β in-neighbours, so that the liars are a minority.

    Source: Xie, Koyejo and Gupta, "Generalized Byzantine-tolerant SGD" (2018).
    """

    kind = "meamed"
    caveat = f"the theorem does not cover meamed, which {_LEAVES_HULL}"

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return mean_around_median(stack(own, received), len(received) + 1 - beta)


def sorted_columns(rows: Array) -> Array:
    """Each column in ascending order. Adding zero turns -0 into 0, as processors sort the two differently."""
    ordered = rows + 0.0
    ordered.sort(axis=0)
    return ordered


def mean_around_median(rows: Array, count: int) -> Array:
    """In each column, the mean of the `count` values nearest to the median."""
    ordered = sorted_columns(rows)
    points, _ = shrink(ordered)
    median = average(points[(len(rows) - 1) // 2 : len(rows) // 2 + 1])
    # They are consecutive. The window moves up for as long as that swaps a value for a nearer one.
    first = (median - points[: len(rows) - count] > points[count:] - median).sum(axis=0)
    return average(np.take_along_axis(ordered, first + np.arange(count)[:, None], 0))


def coordinate_median(rows: Array) -> Array:
    """The median of each column. NumPy's own overflows when it averages two large values."""
    return average(np.sort(rows, axis=0)[(len(rows) - 1) // 2 : len(rows) // 2 + 1])
