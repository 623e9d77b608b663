"""Rules: how an honest agent mixes its own state with what its in-neighbours sent."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np

from byzopt import kernels
from byzopt.core.arrays import Array
from byzopt.core.kinds import Kind, accept_one
from byzopt.kernels import probes
from byzopt.rules.ranks import RankBound

_DOUBLE = np.dtype(np.float64)
_Buffer: TypeAlias = Array | bytes | bytearray


class Kernel(Protocol):
    """`Rule.mix`, compiled for one number of values, dimension and β."""

    def __call__(self, own: bytes | memoryview, received: bytes | memoryview, /) -> bytes | None:
        """From bytes to bytes, which spares an agent making arrays. None leaves these values to `mix`."""

    def batch(self, own: _Buffer, received: _Buffer, weights: _Buffer, mixed: _Buffer, /) -> list[int]:
        """Fill `mixed` for many agents, and list those that are left. No weights are equal weights."""

    def nested(self) -> bytes:
        """This kernel, as a part of the plan of another that calls it."""


class Rule(Kind):
    """Mixes an agent's own state with its in-neighbours' values. Each agent has its own instance."""

    family = "rule"
    home = __name__
    default_kind = "hull"

    # Whether `mix` depends on earlier calls.
    remembers: ClassVar[bool] = False
    # Why the paper's theorem does not cover the rule. Empty where it does.
    caveat: ClassVar[str] = "the theorem covers only hull and hull-cover"
    # Whether `mix` takes many agents at once: `own` is then (agents, d), and `received` is (agents, m, d).
    batched: ClassVar[bool] = False

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        for name, other in (("admit", "check_cost"), ("check_cost", "admit")):
            if name in vars(cls) and other not in vars(cls):
                setattr(cls, other, vars(cls)[name])
        accept_one(cls, "mix", _as_batch)
        accept_one(cls, "mix_weighted", _as_batch)

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        """The mixed value, shape (d,), from `own` (d,) and `received` (m, d).

        Every value is finite: a missing or non-finite one has been replaced by `own`, or left out if the
        scenario has `missing = "drop"`. Rows keep the graph's order of in-neighbours, and there are at least
        `needs(d, beta)`. Neither array may be changed.
        """
        raise NotImplementedError(f"{type(self).__name__} must define mix(own, received, beta)")

    def needs(self, dimension: int, beta: int) -> int:
        """The fewest in-neighbours that the rule can mix. With fewer, an agent keeps its own state."""
        return 1

    def check_cost(self, neighbours: int, dimension: int, beta: int) -> None:
        """Raise InputError, quickly, if mixing this many in-neighbours is hopelessly costly."""

    def admit(self, neighbours: int, dimension: int, beta: int) -> None:
        """The earlier name of `check_cost`. A rule may define either."""

    def warm(self, neighbours: int, dimension: int, beta: int) -> None:
        """Do slow one-off work, such as building tables, before mixing this many values.

        It runs many times, so cache the work outside the instance. It runs for each in-degree before local
        agents are forked, so they share that cache, and then in each agent whenever its number of values
        changes. That is outside a tick's deadline, unless `missing = "drop"` changed the number.
        """

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> Sequence[RankBound]:
        """For `byzopt.bound`: means of the sorted values, the greatest of which the result never exceeds."""
        return ()

    def distance_from_mean(self, honest: int, liars: int, beta: int) -> float | None:
        """For `byzopt.bound`, with no `rank_bounds`: how far the result can be from the honest values' mean.

        It is in units of their largest distance from that mean. `honest` counts the agent's own value too.
        """
        return None

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        """Only built-in rules have one. The name keeps clear of plug-ins' own."""
        return None


def _as_batch(own: Array, *others: Any) -> tuple[Any, ...] | None:
    """One agent's arguments as those of a batch of one, or None if they are a batch's already."""
    *arrays, beta = others
    return (*(np.asarray(each)[None] for each in (own, *arrays)), beta) if np.ndim(own) == 1 else None


def compiled(
    rule: Rule, neighbours: int, dimension: int, beta: int, plan: bytes = b"", summed: int = 0
) -> Kernel | None:
    """The kernel named as the rule's kind. `summed` is the longest run of numbers that it adds up."""
    if not is_compiled_as_written(rule) or not probes.sums_pairwise(max(neighbours + 1, summed)):
        return None
    return kernels.mixer(rule.kind, neighbours, dimension, beta, plan)


def is_compiled_as_written(rule: Rule) -> bool:
    """Whether a kernel may stand for the rule. A user's subclass may have a `mix` of its own."""
    return kernels.AVAILABLE and type(rule).__module__.startswith(f"{__name__}.")


def run_kernel(kernel: Kernel | None, own: Array, received: Array) -> Array | None:
    """What the kernel makes of these arrays, or None to leave them to the Python."""
    if kernel is None or own.dtype != _DOUBLE or received.dtype != _DOUBLE:
        return None
    # NumPy adds in another order where the rows are not laid out one after another.
    if not (own.flags.c_contiguous and received.flags.c_contiguous):
        return None
    mixed = kernel(own.data, received.data)
    return None if mixed is None else np.frombuffer(bytearray(mixed))


def run_batch(
    kernel: Kernel | None, own: Array, received: Array, weights: Array | None, one: Callable[[int], Array]
) -> Array:
    """What the kernel makes of each agent's contiguous arrays. `one(row)` does those that it leaves."""
    mixed = np.empty(own.shape)
    for row in (
        kernel.batch(own, received, b"" if weights is None else weights, mixed) if kernel else range(len(own))
    ):
        mixed[row] = one(row)
    return mixed
