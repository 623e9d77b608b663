"""The `agent` that an algorithm is given."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from byzopt.algorithms.compression import Compressor
from byzopt.algorithms.minimiser import ProximalMaps
from byzopt.algorithms.running.mixer import Mixer
from byzopt.algorithms.steps import Step
from byzopt.core import randomness
from byzopt.core.arrays import Array, as_shaped, real
from byzopt.core.errors import RunError
from byzopt.core.kinds import Context
from byzopt.core.message import is_finite
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint

_DOUBLE = np.dtype(np.float64)


class AgentParts(NamedTuple):
    """What an agent has for all its life."""

    name: str
    context: Context
    ticks: int
    step: Step
    objective: Objective
    constraint: Constraint | None
    # Gives the mixer for the first, second, … call of `mix` in a tick. None where the rule is not used.
    mixer: Callable[[int], Mixer] | None
    # A tick's length, in emulated milliseconds.
    deadline: float = 100.0
    compressor: Compressor | None = None
    # The objective's compiled subgradient: it fills its second argument, unless it returns something.
    slope: Callable[[Array, Array], object] | None = None


class Moment(NamedTuple):
    """An update on the agent's own clock. In a batch, each field has a row for each agent."""

    time: Any
    # That of each in-neighbour's value, or infinity where there is none.
    ages: Any


class Neighbourhood(NamedTuple):
    """Whom an agent hears in one tick."""

    neighbours: Sequence[str]
    # One for each neighbour. None for equal weights.
    weights: Array | None = None
    missing: Sequence[str] = ()
    # Every in-neighbour, where some of them are not among `neighbours`.
    senders: Sequence[str] = ()
    receivers: tuple[str, ...] = ()


class AgentView:
    """All that an honest agent knows in one call of `start`, `update` or `send`."""

    def __init__(
        self,
        parts: AgentParts,
        tick: int,
        heard: Neighbourhood,
        starting: bool,
        moment: Moment | None = None,
        *,
        sending: bool = False,
    ) -> None:
        context = parts.context
        self.name = parts.name
        self.dimension = context.dimension
        self._shape = (context.dimension,)
        self.beta = context.beta
        self.seed = context.seed
        self.objective = parts.objective
        # In `start`, these are of the update that is about to come.
        self.tick = tick
        # A plug-in's step may count its calls, so each update asks it once, and `send` only if it looks.
        if not sending:
            self.step = parts.step._byzopt_size(tick, parts.ticks)
        # The in-neighbours that have a row in `heard`, in that order.
        self.neighbours = tuple(heard.neighbours)
        # The in-neighbours from which no value came in this tick.
        self.missing = tuple(heard.missing)
        # Its out-neighbours in the graph, whether or not they listen.
        self.receivers = heard.receivers
        self._senders = heard.senders or heard.neighbours
        self._parts = parts
        self._moment = moment
        self._weights = heard.weights
        self._starting = starting
        # The bytes of each call of `mix`: own, rows and result. Then those of the last result of `project`.
        self._mixes: list[tuple[bytes, bytes, bytes]] = []
        self._projected = b""

    @cached_property
    def step(self) -> float:
        """The step size α of this tick."""
        return self._parts.step._byzopt_size(self.tick, self._parts.ticks)

    @property
    def weights(self) -> Array:
        """A weight for each of `neighbours`. The agent's own is what they leave of 1."""
        count = len(self.neighbours)
        return np.full(count, 1 / (count + 1)) if self._weights is None else self._weights.copy()

    @property
    def time(self) -> float:
        """The emulated milliseconds since the run began. In lockstep, an update comes as its tick ends."""
        if self._moment:
            return float(self._moment.time)
        return (self.tick + (not self._starting)) * self._parts.deadline

    @property
    def ages(self) -> Array | None:
        """For each of `neighbours`, the milliseconds since its value was sent. None without `[clock]`.

        It is infinite where the agent's own value stands in.
        """
        if self._moment is None:
            return None
        ages = np.array(self._moment.ages, np.float64)
        return ages if len(ages) == len(self.neighbours) else ages[ages < np.inf]

    @property
    def next_step(self) -> float:
        """The step size of the next tick, for a vector that is made now and sent then."""
        return self._parts.step._byzopt_size(self.tick + 1, self._parts.ticks)

    def gradient(self, x: ArrayLike) -> Array:
        """A subgradient of the agent's objective at `x`. With minibatches, each tick has one batch."""
        point = given(x, self._shape, "gradient")
        if self._parts.slope and not self._parts.slope(point, found := np.empty(self._shape)):
            return found
        point = point.copy()
        if not is_finite(point.tobytes()):
            return np.full(self.dimension, np.nan)
        # `start` has a batch of its own.
        batch = self.tick - 1 if self._starting else self.tick
        slope = self.objective._byzopt_gradient(point, self.name, batch)
        return as_shaped(slope, (self.dimension,), "subgradient").copy()

    def mix(self, own: ArrayLike, received: ArrayLike) -> Array:
        """The scenario's rule, on `own`, shape (d,), and `received`, shape (m, d).

        With fewer rows than the rule needs, the result is `own`. A row that is not finite stands for `own`.
        A rule that keeps state keeps it apart for the first call in a tick, the second, and so on.
        """
        if self._parts.mixer is None:
            raise RunError("agent.mix() cannot be called by an algorithm that has uses_rule = False")
        state, rows = given(own, self._shape, "mix"), doubles(received, "mix")
        if rows.size and rows.shape[1:] != state.shape:
            raise RunError(f"agent.mix() takes rows of shape (m, {self.dimension}), not {rows.shape}")
        if rows.size and self._weights is not None and len(rows) != len(self._weights):
            raise RunError(
                f"agent.mix() was given {len(rows)} rows, but has weights for {len(self._weights)} neighbours"
            )
        mixer = self._parts.mixer(len(self._mixes))
        mixed = value = state.tobytes()
        joined = rows.tobytes()
        if rows.size and is_finite(value):
            if not is_finite(joined):
                joined = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, state).tobytes()
            mixed = mixer.mix(value, joined, self._weights)
        self._mixes.append((value, joined, mixed))
        return np.frombuffer(bytearray(mixed))

    def project(self, x: ArrayLike) -> Array:
        """The point of the scenario's `[constraint]` that is nearest to `x`, or `x` if it has none."""
        point = self._vector(x, "project")
        constraint = self._parts.constraint
        # Projecting again could change the last bits.
        if constraint and point.tobytes() != self._projected and np.isfinite(point).all():
            point = constraint.project(point)
            self._projected = point.tobytes()
        return point

    def prox(self, x: ArrayLike, weight: float) -> Array:
        """The point that minimises the agent's objective plus `weight` · ‖· − x‖² / 2, on all its rows."""
        point: Array = ProximalMaps([self.objective], self.dimension, weight)(self._vector(x, "prox")[None])[
            0
        ]
        return point

    def compress(self, value: ArrayLike, part: str) -> Array:
        """What a receiver gets if the agent sends `value` as that part in this tick."""
        vector, compressor = doubles(value, "compress").copy(), self._parts.compressor
        if compressor is None:
            return vector
        return compressor._byzopt_decode(
            compressor._byzopt_encode(vector, self.seed, self.name, self.tick, part), len(vector)
        )

    def rng(self, *purpose: object) -> "np.random.Generator":
        """A generator that depends only on the seed, this agent, this tick and `purpose`."""
        stage = "start" if self._starting else "update"
        return randomness.generator(self.seed, "algorithm", stage, self.name, self.tick, *purpose)

    def _vector(self, value: ArrayLike, method: str) -> Array:
        """A copy of an argument, as d doubles."""
        return given(value, self._shape, method).copy()


def given(value: ArrayLike, shape: tuple[int, ...], method: str) -> Array:
    """An argument of one of the agent's methods, as contiguous doubles of this shape."""
    if type(value) is not np.ndarray or value.dtype is not _DOUBLE:
        value = doubles(value, method)
    if value.shape != shape:
        raise RunError(f"agent.{method}() takes shape {shape}, not {value.shape}")
    return np.ascontiguousarray(value)


def doubles(value: ArrayLike, method: str) -> Array:
    """An argument of one of the agent's methods, of any shape."""
    if type(value) is np.ndarray and value.dtype is _DOUBLE:
        return value
    return np.asarray(real(value, f"agent.{method}() was given"), np.float64)
