"""The iterative outlier scissor."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules import Rule
from byzopt.rules.arithmetic import average, lengths, shrink, stack


class IOS(Rule):
    """The iterative outlier scissor: β times over, discard the value farthest from the mean.

    The mean is that of `own` and the values still kept, and is taken afresh each time. `own` is never
    discarded. v is the mean of what is left. It needs 2β in-neighbours, so that the liars are a minority.

    Source: Wu, Chen and Ling, "Byzantine-resilient decentralized stochastic optimization with robust
    aggregation rules" (2023). The weights here are equal: Metropolis weights would need the neighbours'
    degrees. Of values equally far, the first in the graph's order goes.
    """

    kind = "ios"
    caveat = "the theorem does not cover ios, which can keep a lie from outside the honest hull"

    def needs(self, dimension: int, beta: int) -> int:
        return max(2 * beta, 1)

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        kept = stack(own, received)
        for _ in range(beta):
            points, _unit = shrink(kept)
            # Scaling the gaps by the count avoids a division, whose rounding would break ties.
            gaps = points - points[0]
            farthest = lengths(len(gaps) * gaps[1:] - gaps.sum(axis=0)).argmax()
            kept = np.delete(kept, 1 + farthest, axis=0)
        return average(kept)
