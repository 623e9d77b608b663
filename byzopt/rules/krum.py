"""Rules that choose the values lying closest to the others."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules import Rule
from byzopt.rules.arithmetic import average, lengths, pairwise_gaps, stack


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
        best: Array = _ranked(stack(own, received), beta)[0]
        return best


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
        ranked = _ranked(stack(own, received), beta)
        return average(ranked[: len(ranked) - beta][: self.keep])


def _ranked(values: Array, beta: int) -> Array:
    """The values, from the least score to the greatest."""
    scores: list[float] = []
    for gaps in pairwise_gaps(values):
        # One more than the paper's count, since each value is nearest to itself.
        nearest = np.argsort(lengths(gaps), axis=1, kind="stable")[:, : len(values) - beta - 1]
        near = gaps[np.arange(len(gaps))[:, None], nearest]
        scores += lengths(near.reshape(len(gaps), -1)).tolist()
    return values[sorted(range(len(values)), key=lambda row: (scores[row], values[row].tolist()))]
