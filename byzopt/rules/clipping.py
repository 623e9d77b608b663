"""Rules that limit how far each value can pull."""

import math
import struct

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules import Kernel, Rule, compiled
from byzopt.rules.arithmetic import Gaps, average, lengths, stack


class ClippedGossip(Rule):
    """Average the values after pulling each to within a radius τ of the agent's own.

    v = own + Σ min(1, τ / ‖x_j − own‖) (x_j − own) / (m + 1).

    Source: He, Karimireddy and Jaggi, "Byzantine-robust decentralized learning via ClippedGossip" (2022),
    where momentum is a setting of the algorithm. For equal weights, the radius of its analysis is
    τ² = Σ ‖x_j − own‖² / β over the honest in-neighbours. An agent cannot know which they are, so by default
    the m − β nearest stand for them. That needs β + 1 in-neighbours, and clips nothing if β = 0.

    With `weights`, w_j takes the place of 1 / (m + 1), and τ² = Σ w_j ‖x_j − own‖² / δ, where δ is the weight
    of the β farthest.
    """

    kind = "clipped-gossip"
    caveat = "the theorem does not cover clipped-gossip, in which every lie keeps some pull"
    radius: float | None = param(None, doc="A fixed τ, in place of the adaptive one.", gt=0)

    def needs(self, dimension: int, beta: int) -> int:
        return beta + 1 if self.radius is None else 1

    @np.errstate(over="ignore")
    def mix(self, own: Array, received: Array, beta: int) -> Array:
        # The agent's own value counts too, with a gap of zero.
        gaps = Gaps(stack(own, received))
        if self.radius is not None:
            radius = self.radius / gaps.unit
        elif beta:
            radius = float(lengths(np.sort(np.append(0.0, gaps.lengths))[:-beta])) / math.sqrt(beta)
        else:
            radius = math.inf
        return gaps.centre_moved_by(average(stack(np.zeros_like(own), gaps.clip(radius))))

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return compiled(
            self, neighbours, dimension, beta, struct.pack("d", self.radius or 0.0), summed=dimension
        )

    @np.errstate(over="ignore")
    def mix_weighted(self, own: Array, received: Array, weights: Array, beta: int) -> Array:
        gaps = Gaps(stack(own, received))
        near, farthest = np.split(gaps.lengths.argsort(kind="stable"), [max(len(received) - beta, 0)])
        if self.radius is not None:
            radius = self.radius / gaps.unit
        elif doubted := weights[farthest].sum():
            radius = float(lengths(gaps.lengths[near] * np.sqrt(weights[near]))) / math.sqrt(doubted)
        else:
            radius = math.inf
        return gaps.centre_moved_by((gaps.clip(radius) * weights[:, None]).sum(axis=0))


class CenteredClipping(Rule):
    """Average the values after pulling each to within a radius τ of the last result.

    c⁺ = c + Σ min(1, τ / ‖x_j − c‖) (x_j − c) / n, over the n = m + 1 values, the agent's own included.
    v is c after `iterations` such steps. c is kept from one tick to the next. It starts at the agent's own
    value, and does so again when the agent restarts. Each liar can move v by τ / n a step, whatever β is.

    Source: Karimireddy, He and Jaggi, "Learning from history for Byzantine robust optimization" (2021).
    There the values are gradients, and c starts at zero.
    """

    kind = "centered-clipping"
    caveat = "the theorem does not cover centered-clipping, in which every lie keeps some pull"
    remembers = True
    radius: float = param(1.0, doc="τ, in the units of the state.", gt=0)
    iterations: int = param(1, doc="How many steps to take each tick.", ge=1, le=1000)

    _centre: Array | None = None

    @np.errstate(over="ignore")
    def mix(self, own: Array, received: Array, beta: int) -> Array:
        centre = own if self._centre is None else self._centre
        for _ in range(self.iterations):
            gaps = Gaps(np.concatenate(([centre, own], received)))
            centre = gaps.centre_moved_by(average(gaps.clip(self.radius / gaps.unit)))
        self._centre = centre
        return centre.copy()
