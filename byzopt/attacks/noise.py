"""Attacks that send random values."""

import math
import sys

import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.core.arrays import Vector
from byzopt.core.kinds import param

# Where sums overflow, squares overflow, units are lost to rounding, squares vanish, and floats end.
_FINITE_SIZES = (sys.float_info.max, 1e300, 1e155, 1e18, 1e-165, 1e-300, 5e-324, 0.0)


class Gaussian(Attack):
    """Send Gaussian noise, drawn afresh for each receiver and tick.

    The lie is mean + sigma·z, where z is standard normal in each coordinate.

    Source: Blanchard, El Mhamdi, Guerraoui and Stainer, "Machine learning with adversaries: Byzantine
    tolerant gradient descent" (2017), whose mean of 0 and deviation of 200 are the defaults.
    """

    kind = "gaussian"
    mean: Vector = param(0.0, doc="The centre of the noise.")
    sigma: float = param(200.0, doc="The standard deviation in each coordinate.", ge=0)
    relative: bool = param(False, doc="Add the receiver's own state, so that the noise follows it.")

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        noise = self.mean + self.sigma * view.rng(receiver).standard_normal(len(view.own))
        return view.states[receiver] + noise if self.relative else noise

    def _byzopt_is_blind(self) -> bool:
        return not self.relative


class Extreme(Attack):
    """Send values from the ends of the floating-point range, to test a rule's arithmetic.

    For each receiver and tick, one size is drawn from the largest float, 1e300, 1e155, 1e18, 1e-165,
    1e-300, 5e-324, 0, `inf` and `nan`. Every coordinate has that size and a random sign.
    """

    kind = "extreme"
    finite: bool = param(False, doc="Leave out `inf` and `nan`, which never reach a receiver's rule.")

    def lie(self, view: View, receiver: str) -> Lie:
        rng = view.rng(receiver)
        sizes = _FINITE_SIZES if self.finite else (*_FINITE_SIZES, math.inf, math.nan)
        return np.copysign(sizes[rng.integers(len(sizes))], rng.random(len(view.own)) - 0.5)

    def _byzopt_is_blind(self) -> bool:
        return True
