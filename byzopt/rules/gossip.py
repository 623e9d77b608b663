"""Robust gossip: a move by a weighted sum of the gaps to the neighbours, with the longest cut back."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules import Rule
from byzopt.rules.arithmetic import Gaps, stack

# Sums of weights that differ by less than this share are equal.
_TIE = 1e-9


class RobustGossip(Rule):
    """v = own + Σ w_j s_j (x_j − own), where a subclass gives the shares s_j."""

    caveat = "the theorem does not cover robust gossip, in which a lie can keep some pull"
    liar_weight: float | None = param(
        None,
        doc="With `weights`: b, the weight that liars may have. By default, β times the largest.",
        ge=0,
        le=1,
    )

    def shares(self, distances: Array, weights: Array, doubted: float) -> Array:
        """The s_j for gaps of these lengths, from the longest down. Liars may weigh `doubted` in all."""
        raise NotImplementedError

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        count = len(received)
        return self._moved(own, received, np.full(count, 1 / (count + 1)), beta / (count + 1))

    def mix_weighted(self, own: Array, received: Array, weights: Array, beta: int) -> Array:
        doubted = beta * weights.max(initial=0.0) if self.liar_weight is None else self.liar_weight
        return self._moved(own, received, weights, doubted)

    @np.errstate(all="ignore")
    def _moved(self, own: Array, received: Array, weights: Array, doubted: float) -> Array:
        gaps = Gaps(stack(own, received))
        order = np.argsort(-gaps.lengths, kind="stable")
        pulls = weights[order] * self.shares(gaps.lengths[order], weights[order], doubted)
        return gaps.centre_moved_by((gaps.vectors[order] * pulls[:, None]).sum(axis=0))


class CSPlus(RobustGossip):
    """Clipped summation: shorten every gap to the length of the (2β + 1)-th longest.

    v = own + Σ clip(x_j − own, τ) / (m + 1). With `weights`, τ is the longest gap such that it and the longer
    ones weigh more than 2b.

    Source: CS+ in Gaucher, Dieuleveut and Hendrikx, "Unified breakdown analysis for Byzantine robust gossip"
    (2025).
    """

    kind = "cs-plus"

    def needs(self, dimension: int, beta: int) -> int:
        return 2 * beta + 1

    def shares(self, distances: Array, weights: Array, doubted: float) -> Array:
        radius = distances[weights.cumsum() > 2 * doubted * (1 + _TIE)].max(initial=0.0)
        return np.where(distances > radius, radius / distances, 1.0)


class GTS(RobustGossip):
    """Geometric trimmed summation: leave out the β longest gaps.

    v = own + Σ (x_j − own) / (m + 1), over the rest. With `weights`, the longest gaps lose a weight of b in
    all. Of gaps equally long, the first in the graph's order goes.

    Source: Gaucher, Dieuleveut and Hendrikx, "Unified breakdown analysis for Byzantine robust gossip" (2025).
    """

    kind = "gts"

    def needs(self, dimension: int, beta: int) -> int:
        return beta + 1

    def shares(self, distances: Array, weights: Array, doubted: float) -> Array:
        left = weights.cumsum() - doubted
        return np.where(left > _TIE * doubted, np.minimum(left / weights, 1.0), 0.0)
