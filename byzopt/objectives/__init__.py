"""Objectives: the private convex function of each agent."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from byzopt.core.arrays import Array, real
from byzopt.core.errors import RunError
from byzopt.core.kinds import Context, Kind, accept_one
from byzopt.kernels import Plan
from byzopt.objectives.forms import Bands, Distance, Fit, GradientForm, Zeros


class Stackable(NamedTuple):
    """The arrays that set an objective apart from others of its form. Those of one form can be stacked."""

    form: Hashable
    arrays: tuple[Array, ...]


class Objective(Kind):
    """An agent's convex function. Each agent has its own instance."""

    family = "objective"
    home = __name__

    # Whether `subgradient` takes a row for each of many agents, and returns a row for each.
    batched: ClassVar[bool] = False

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        accept_one(cls, "subgradient", _as_batch)

    def value(self, x: Array) -> float:
        """f(x)."""
        raise NotImplementedError(f"{type(self).__name__} must define value(x)")

    def subgradient(self, x: Array) -> Array:
        """A subgradient of f at x, shape (d,). `x` may not be changed."""
        raise NotImplementedError(f"{type(self).__name__} must define subgradient(x)")

    def bound(self) -> float | None:
        """A bound on the subgradients' norm: infinity if there is none, None if that is not known."""
        return None

    def gradient_form(self) -> GradientForm | None:
        """Its subgradient in a form that `byzopt.bound` can enclose, or None to be left uncovered."""
        return None

    def share(self, agents: Sequence[str], context: Context) -> "list[Objective]":
        """One objective for each of the agents that have this one in common.

        It runs in the coordinator, which sends each agent only its own part. Calling `share` on such a part
        returns it.
        """
        return [self] * len(agents)

    def wants_redundancy(self) -> bool:
        """Whether the coordinator should call `with_redundancy(n − κ)` before it calls `share`."""
        return False

    def with_redundancy(self, k: int) -> "Objective":
        """This objective, set to share itself out k-redundantly."""
        return self

    def _byzopt_gradient(self, x: Array, agent: str, tick: int) -> Array:
        """What an agent steps along at a tick: a subgradient, or its estimate from that tick's minibatch."""
        return self.subgradient(x)

    def _byzopt_kernel(self) -> Plan | None:
        """Its subgradient in `kernels/objectives`. None if that is left to Python."""
        return None

    def _byzopt_stackable(self) -> Stackable | None:
        """None if its subgradients are taken one agent at a time."""
        return None

    def _byzopt_subgradients(self, points: Array, *arrays: Array) -> Array:
        """The bits of `subgradient` at each row, for objectives of this form. A row of NaN is left to that.

        Each of `Stackable.arrays` has a leading axis, with an item for each point or one for all.
        """
        raise NotImplementedError

    def _byzopt_minimiser(self) -> Array | None:
        """A point at which it is least, where one can be had without the central solver."""
        return None

    def _byzopt_values(self, points: Array) -> Array:
        """f at each row. A plug-in needs only a subgradient to run, so it is NaN where one gives none."""
        values = np.full(len(points), np.nan)
        for row, x in enumerate(points):
            try:
                values[row] = float(real(self.value(x.copy()), "value() returned"))
            except RunError:
                raise
            except Exception:
                continue
        return values

    # What follows is how a built-in objective describes itself to `optimum`.

    _byzopt_is_zero: ClassVar[bool] = False

    def _byzopt_whole(self) -> "Objective":
        """The objective that it stands for when X* is sought."""
        return self

    def _byzopt_simplest(self) -> "Objective":
        """The same function, as the simplest kind that can express it."""
        return self

    def _byzopt_zeros(self) -> Zeros | None:
        """Where it is zero, if it is never negative and that set may have an interior."""
        return None

    def _byzopt_bands(self) -> Bands | None:
        """Itself as a sum over bands, less any ridge."""
        return None

    def _byzopt_distance(self) -> Distance | None:
        """Itself as the distance to a set."""
        return None

    def _byzopt_fit(self) -> Fit | None:
        """Itself as a loss on rows of data, less any ridge."""
        return None

    def _byzopt_quadratic(self) -> tuple[Array, Array] | None:
        """Q, or its diagonal, and b, if it is x·Qx / 2 + b·x and a constant."""
        return None

    def _byzopt_ridge(self) -> float:
        """The weight of the ‖x‖² / 2 that it adds."""
        return 0.0

    def _byzopt_is_curved(self) -> bool:
        """Whether it is strictly convex along some line through every point. No sum with it is ever level."""
        return False

    def _byzopt_entries(self) -> int:
        """About how many numbers its rows or half-spaces have."""
        return 0

    def _byzopt_lengths(self, point: Array) -> Array:
        """How far its sides and kinks lie from a point, with either sign."""
        return np.zeros(0)


def _as_batch(x: Array) -> tuple[Array] | None:
    return (np.asarray(x)[None],) if np.ndim(x) == 1 else None


class Vectorised(Objective):
    """An objective that can be evaluated at many points at once."""

    def values(self, points: Array) -> Array:
        """f at each row of `points`. The caller silences overflow."""
        raise NotImplementedError

    def value(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self.values(x[None])[0])

    def _byzopt_values(self, points: Array) -> Array:
        return self.values(points)
