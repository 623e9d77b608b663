"""Gossip with each neighbour's pull limited."""

import math

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules import Rule
from byzopt.rules.arithmetic import average, lengths, shrink, stack, within


class ClippedGossip(Rule):
    """Average the values after pulling each to within a radius τ of the agent's own.

    v = own + Σ min(1, τ / ‖x_j − own‖) (x_j − own) / (m + 1).

    Source: He, Karimireddy and Jaggi, "Byzantine-robust decentralized learning via ClippedGossip" (2022),
    with equal gossip weights and no momentum. For those weights, the radius of its analysis is
    τ² = Σ ‖x_j − own‖² / β over the honest in-neighbours. An agent cannot know which they are, so by default
    the m − β nearest stand for them. That needs β + 1 in-neighbours, and clips nothing if β = 0.
    """

    kind = "clipped-gossip"
    caveat = "the theorem does not cover clipped-gossip, in which every lie keeps some pull"
    radius: float | None = param(None, doc="A fixed τ, in place of the adaptive one.", gt=0)

    def needs(self, dimension: int, beta: int) -> int:
        return beta + 1 if self.radius is None else 1

    @np.errstate(over="ignore")
    def mix(self, own: Array, received: Array, beta: int) -> Array:
        values = stack(own, received)
        points, unit = shrink(values)
        gaps = points - points[0]
        distances = lengths(gaps)
        if self.radius is not None:
            radius = self.radius / unit
        elif beta:
            radius = float(lengths(np.sort(distances)[:-beta])) / math.sqrt(beta)
        else:
            radius = math.inf
        far = distances > radius
        gaps[far] = gaps[far] / distances[far, None] * radius
        return within((points[0] + average(gaps)) * unit, values)
