"""Step sizes."""

import math

from byzopt.core.arrays import real
from byzopt.core.kinds import Kind, param


class Step(Kind):
    """The step size α(t) of the subgradient update."""

    family = "step"
    home = __name__
    default_kind = "power"

    def size(self, tick: int, ticks: int) -> float:
        """α(tick) in a run of `ticks` updates."""
        raise NotImplementedError(f"{type(self).__name__} must define size(tick, ticks)")

    def _byzopt_size(self, tick: int, ticks: int) -> float:
        """`size`, checked. The engines call this."""
        size = self.size(tick, ticks)
        return size if type(size) is float else real(size, "size() returned")


class Power(Step):
    """α(t) = scale / (t + 1)^power. The main theorem needs 0.5 < power ≤ 1."""

    kind = "power"
    scale: float = param(1.0, doc="The first step.", gt=0)
    power: float = param(0.6, doc="How fast the steps shrink.", ge=0, le=10)

    def size(self, tick: int, ticks: int) -> float:
        return float(self.scale / (tick + 1) ** self.power)


class Constant(Step):
    """α(t) = scale. The theorems do not cover it."""

    kind = "constant"
    scale: float = param(0.1, doc="The step.", gt=0)

    def size(self, tick: int, ticks: int) -> float:
        return self.scale


class Horizon(Step):
    """α(t) = scale / √T for a run of T ticks: the step of the paper's rate theorem."""

    kind = "horizon"
    scale: float = param(1.0, doc="The paper has 1.", gt=0)
    ticks: int | None = param(None, doc="T, where it is not the run's own length.", ge=1)

    def size(self, tick: int, ticks: int) -> float:
        return self.scale / math.sqrt(self.ticks or ticks)
