"""Rules that limit how far each value can pull."""

import math
import struct

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules import Kernel, Rule, compiled
from byzopt.rules.arithmetic import average, lengths, shrink, stack, within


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

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return compiled(
            self, neighbours, dimension, beta, struct.pack("d", self.radius or 0.0), summed=dimension
        )

    @np.errstate(over="ignore")
    def mix_weighted(self, own: Array, received: Array, weights: Array, beta: int) -> Array:
        values = stack(own, received)
        points, unit = shrink(values)
        gaps = points[1:] - points[0]
        distances = lengths(gaps)
        near, farthest = np.split(distances.argsort(kind="stable"), [max(len(gaps) - beta, 0)])
        if self.radius is not None:
            radius = self.radius / unit
        elif doubted := weights[farthest].sum():
            radius = float(lengths(distances[near] * np.sqrt(weights[near]))) / math.sqrt(doubted)
        else:
            radius = math.inf
        far = distances > radius
        gaps[far] = gaps[far] / distances[far, None] * radius
        return within((points[0] + (gaps * weights[:, None]).sum(axis=0)) * unit, values)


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
            values = np.concatenate(([centre, own], received))
            points, unit = shrink(values)
            gaps = points[1:] - points[0]
            distances = lengths(gaps)
            far = distances > self.radius / unit
            gaps[far] = gaps[far] / distances[far, None] * (self.radius / unit)
            centre = within((points[0] + average(gaps)) * unit, values)
        self._centre = centre
        return centre.copy()
