"""Rules that treat each coordinate alone. They stay in the honest values' bounding box, not in their hull."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules import Rule
from byzopt.rules.arithmetic import average, stack, within

_LEAVES_HULL = "treats each coordinate alone, so above one dimension it can leave the honest hull"


class TrimmedMean(Rule):
    """The coordinate-wise trimmed mean of BRIDGE.

    In each coordinate, drop the β largest and the β smallest of the m received values, and take
    v = (own + Σ the rest) / (m − 2β + 1). It needs 2β + 1 in-neighbours.

    Source: BRIDGE-T in Fang, Yang and Bajwa, "BRIDGE: Byzantine-resilient decentralized gradient
    descent" (2022). As in that paper, the agent's own value is never trimmed. Some implementations trim
    it with the rest. As with every rule here, the subgradient is then taken at v, not at the old state.
    """

    kind = "trimmed-mean"
    caveat = f"the theorem does not cover trimmed-mean, which {_LEAVES_HULL}"

    def needs(self, dimension: int, beta: int) -> int:
        return 2 * beta + 1

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return average(stack(own, np.sort(received, axis=0)[beta : len(received) - beta]))


class WMSR(Rule):
    """The weighted mean-subsequence-reduced rule, in each coordinate.

    Drop the β largest of the values strictly above the agent's own, or all of them if there are fewer,
    and likewise the β smallest of those strictly below. v is the mean of the rest and `own`. It needs
    β + 1 in-neighbours to keep any value.

    Source: LeBlanc, Zhang, Koutsoukos and Sundaram, "Resilient asymptotic consensus in robust networks"
    (2013). That paper is about scalars, and allows any weights bounded away from zero. Here they are equal.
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


class Median(Rule):
    """The coordinate-wise median of the agent's own value and all that it received.

    With an even count, it is midway between the two middle values. It needs 2β in-neighbours, so that
    the liars are a minority.

    Source: Yin, Chen, Ramchandran and Bartlett, "Byzantine-robust distributed learning: towards optimal
    statistical rates" (2018). The agent's own value counts once, as in BRIDGE-M (Fang, Yang and Bajwa, 2022).
    """

    kind = "median"
    caveat = f"the theorem does not cover median, which {_LEAVES_HULL}"

    def needs(self, dimension: int, beta: int) -> int:
        return max(2 * beta, 1)

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return coordinate_median(stack(own, received))


def coordinate_median(rows: Array) -> Array:
    """The median of each column. NumPy's own overflows when it averages two large values."""
    return average(np.sort(rows, axis=0)[(len(rows) - 1) // 2 : len(rows) // 2 + 1])
