"""Attacks built on the mean and spread of the honest values that each receiver holds."""

from statistics import NormalDist

import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.attacks.neighbourhood import honest_values, lying_rows
from byzopt.core import randomness
from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules.arithmetic import average


class ALIE(Attack):
    """A little is enough: a small, steady shift that hides in the honest spread.

    The lie is μ − z·σ in each coordinate, from the mean and standard deviation of the receiver's own state
    and its honest in-neighbours'. If it holds n such values and lies together, f of them lies, then
    s = ⌊n/2 + 1⌋ − f and z = Φ⁻¹((n − f − s) / (n − f)). With few liars, that z is near 0 or below it,
    and the attack is weak: set `z` for a stronger one.

    Source: Baruch, Baruch and Goldberg, "A little is enough: circumventing defenses for distributed learning"
    (2019). The minus sign and ddof = 0 are those of its authors' code; other versions add z·σ or use
    ddof = 1. Applying it to each receiver's neighbourhood follows He, Karimireddy and Jaggi (2022). Where
    the quantile would be infinite, the argument of Φ⁻¹ is kept 1 / 2(n − f) away from 0 and 1.
    """

    kind = "alie"
    z: float | None = param(None, doc="The shift in standard deviations, in place of the paper's formula.")

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        values = honest_values(view, receiver)
        z = quantile(len(values), len(lying_rows(view, receiver))) if self.z is None else self.z
        mean = average(values)
        shifted: Array = mean - z * np.sqrt(average((values - mean) ** 2))
        return shifted


def quantile(honest: int, liars: int) -> float:
    """ALIE's own z, for a receiver that holds so many honest values and so many lies."""
    supporters = (honest + liars) // 2 + 1 - liars
    return NormalDist().inv_cdf(min(max(honest - supporters, 0.5), honest - 0.5) / honest)


class IPM(Attack):
    """Inner-product manipulation: send the honest mean, reversed and scaled.

    The lie is −epsilon·μ, where μ is the mean of the receiver's own state and its honest in-neighbours'.

    Source: Xie, Koyejo and Gupta, "Fall of empires: breaking Byzantine-tolerant SGD by inner product
    manipulation" (2019), which reverses gradients. Agents here exchange states, so it reverses those, as in
    He, Karimireddy and Jaggi (2022), whose epsilon is the default. It therefore pulls towards the origin.
    """

    kind = "ipm"
    epsilon: float = param(0.1, doc="The size of the lie, as a multiple of the honest mean.", ge=0)

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        return -self.epsilon * average(honest_values(view, receiver))


class InRange(Attack):
    """REDGRAF's attack: random values about the range of each receiver's honest ones.

    Each coordinate is uniform on the range of the receiver's own state and its honest in-neighbours',
    widened about its middle. Most such lies are no outliers, so filters keep them.

    Source: the REDGRAF code of Kuwaranancharoen and Sundaram, whose widening is the default.
    """

    kind = "in-range"
    widen: float = param(1.2, doc="The width of the lies' range, as a multiple of the honest one.", ge=0)

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        halves = honest_values(view, receiver) / 2
        low, high = halves.min(axis=0), halves.max(axis=0)
        shares = randomness.uniform(len(low), view.seed, self.kind, view.me, view.tick, view.vector, receiver)
        lie: Array = low + high + self.widen * (high - low) * (2 * shares - 1)
        return lie
