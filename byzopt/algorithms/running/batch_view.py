"""The `agent` that a batched algorithm is given. It stands for many agents, with a row for each.

`AgentView` is the definition. Whatever cannot be done for all rows at once with the same bits is handed to
that, one agent at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from byzopt.algorithms.running.agent_view import AgentView, Moment, Neighbourhood, doubles, given
from byzopt.algorithms.running.batch import Batch
from byzopt.core.arrays import Array
from byzopt.core.errors import RunError
from byzopt.objectives import Objective

# The methods of a generator whose first argument is the size.
_SIZE_FIRST = ("random", "standard_normal", "standard_exponential", "standard_cauchy")


class BatchView:
    """All that the agents of a batch know in one call of `start` or `update`."""

    def __init__(
        self,
        batch: Batch,
        tick: int,
        came: NDArray[np.bool_] | None = None,
        *,
        drops: bool = False,
        starting: bool = False,
        sending: bool = False,
        moment: Moment | None = None,
        ticks: Array | None = None,
        steps: Array | None = None,
    ) -> None:
        """`came` says whose values came, unless all did. With `drops`, as many did for each agent.

        On their own clocks, a built-in algorithm's agents may each have their own `ticks`, and then `steps`.
        """
        self._batch, self._came, self._starting = batch, came, starting
        self._drops = drops and came is not None
        self._first = first = batch.first
        self._shape = batch.size, first.context.dimension
        self._views: dict[int, AgentView] = {}
        self._weights = batch.weights
        if came is not None and drops and batch.weights is not None:
            self._weights = kept_weights(batch.weights, came)
        # The x and the heard x that the log wants the mix of, that mix, and the last result of `project`.
        self._watched: tuple[Array, Array] | None = None
        self._mixed: Array | None = None
        self._projected: Array | None = None
        # The row that was last worked on alone, which is the one at fault if a plug-in raises.
        self._row = 0
        self.tick = tick
        self._moment, self._ticks = moment, ticks
        self.dimension, self.beta, self.seed = first.context.dimension, first.context.beta, first.context.seed
        self._sending = sending
        if not sending:
            self.step = self._sizes("step", 0) if steps is None else steps

    @cached_property
    def step(self) -> float | Array:
        """A number, or a column with one for each agent."""
        return self._sizes("step", 0)

    @property
    def name(self) -> NDArray[np.str_]:
        """The agents' names."""
        return np.array([self._batch.parts(row).name for row in range(self._batch.size)])

    @property
    def objective(self) -> list[Objective]:
        """The agents' objectives."""
        return [self._batch.parts(row).objective for row in range(self._batch.size)]

    @property
    def neighbours(self) -> NDArray[np.str_]:
        """For each agent, the in-neighbours that have a row in `heard`, in that order."""
        return self._heard(self._batch.sender_names)

    @property
    def receivers(self) -> NDArray[np.str_]:
        """For each agent, its out-neighbours in the graph, whether or not they listen."""
        return self._batch.receiver_names

    @property
    def missing(self) -> NDArray[np.bool_]:
        """For each of `neighbours`, whether the agent's own value stands in for one that did not come."""
        return np.zeros(self._rows, np.bool_) if self._came is None or self._drops else ~self._came

    @property
    def weights(self) -> Array:
        """A weight for each of `neighbours`. An agent's own is what they leave of 1."""
        return np.full(self._rows, 1 / (self._rows[1] + 1)) if self._weights is None else self._weights.copy()

    @property
    def time(self) -> Any:
        """The emulated milliseconds since the run began. With `[clock]`, a column with one for each agent."""
        if self._moment:
            return self._moment.time.copy()
        return (self.tick + (not self._starting)) * self._first.deadline

    @property
    def ages(self) -> Array | None:
        """For each of `neighbours`, the milliseconds since its value was sent. None without `[clock]`."""
        return self._moment and self._heard(self._moment.ages).copy()

    @property
    def next_step(self) -> float | Array:
        """As `step`, for the next tick."""
        return self._sizes("next_step", 1)

    def gradient(self, x: ArrayLike) -> Array:
        """A subgradient of each agent's objective at its row of `x`."""
        points, stacked = given(x, self._shape, "gradient"), self._batch.subgradients
        slopes = stacked(points) if stacked else np.full(self._shape, math.nan)
        if not math.isfinite(np.vdot(slopes, slopes)):
            for row in np.flatnonzero(~np.isfinite(slopes).all(axis=1)).tolist():
                slopes[row] = self._one(row).gradient(points[row])
        return slopes

    def mix(self, own: ArrayLike, received: ArrayLike) -> Array:
        """The scenario's rule for each agent, on `own`, shape (agents, d), and `received`, (agents, m, d)."""
        if self._first.mixer is None:
            raise RunError("agent.mix() cannot be called by an algorithm that has uses_rule = False")
        states, weights = given(own, self._shape, "mix"), self._weights
        rows = np.ascontiguousarray(doubles(received, "mix"))
        if rows.ndim != 3 or rows.shape[::2] != self._shape:
            shape = f"({self._shape[0]}, m, {self.dimension})"
            raise RunError(f"in this batch, agent.mix() takes rows of shape {shape}, not {rows.shape}")

        def one(row: int) -> Array:
            return self._one(row).mix(states[row], rows[row])

        mixer = self._first.mixer(0)
        if mixer.is_shared and (weights is None or weights.shape[1] == rows.shape[1]):
            mixed = mixer.mix_batch(states, rows, weights, one)
        else:
            mixed = np.array([one(row) for row in range(len(states))])
        if self._watched:
            self._note_mix(states, rows, mixed)
        return mixed

    def project(self, x: ArrayLike) -> Array:
        """For each row, the nearest point of the scenario's `[constraint]`, if it has one."""
        points, constraint = given(x, self._shape, "project"), self._first.constraint
        if constraint is None:
            return points.copy()
        if self._projected is None or self._projected.tobytes() != points.tobytes():
            before, self._projected = self._projected, constraint.project_rows(points)
            if before is not None:
                # Projecting again could change the last bits.
                np.copyto(self._projected, points, where=same_rows(points, before)[:, None])
        return self._projected.copy()

    def prox(self, x: ArrayLike, weight: float) -> Array:
        """For each agent, the point that minimises its objective plus `weight` · ‖· − its row of x‖² / 2."""
        return self._batch.proximal_maps(float(weight))(given(x, self._shape, "prox"))

    def compress(self, value: ArrayLike, part: str) -> Array:
        """What a receiver gets if each agent sends its row of `value` as that part in this tick."""
        rows = doubles(value, "compress").copy()
        if self._first.compressor is None:
            return rows
        return np.array([self._one(row).compress(rows[row], part) for row in range(self._batch.size)])

    def rng(self, *purpose: object) -> "Generators":
        """Draws for each agent what `AgentView.rng` would, and stacks them."""
        return Generators([self._one(row).rng(*purpose) for row in range(self._batch.size)])

    def _watch(self, x: Array, heard: Array, *, copies: bool) -> None:
        self._watched = (x.copy(), heard.copy()) if copies else (x, heard)

    def _with_dropped(self, heard: Array | Sequence[Array]) -> Array | Sequence[Array]:
        """Undo `missing = "drop"`. The rows that it left out are zero."""
        if not self._drops:
            return heard
        self._drops, self._weights = False, self._batch.weights
        parts = [np.zeros((*self._rows, part.shape[-1])) for part in heard]
        for whole, part in zip(parts, heard, strict=True):
            whole[self._came] = part.reshape(-1, part.shape[-1])
        return parts

    def _note_mix(self, own: Array, received: Array, mixed: Array) -> None:
        """Keep each agent's first mix of the watched values."""
        assert self._watched
        x, heard = self._watched
        if own is x and received is heard:
            self._mixed, self._watched = mixed, None
        elif self._mixed is None and own.tobytes() == x.tobytes() and received.tobytes() == heard.tobytes():
            self._mixed, self._watched = mixed.copy(), None
        elif received.shape == heard.shape and (same := same_rows(own, x)).any():
            self._mixed = np.full(self._shape, math.nan) if self._mixed is None else self._mixed
            same &= same_rows(received, heard) & np.isnan(self._mixed).all(axis=1)
            self._mixed[same] = mixed[same]

    @property
    def _rows(self) -> tuple[int, int]:
        came = self._came
        return self._batch.size, int(
            came[0].sum()
        ) if came is not None and self._drops else self._batch.degree

    def _heard(self, of_senders: NDArray[Any]) -> NDArray[Any]:
        return of_senders[self._came].reshape(len(of_senders), -1) if self._drops else of_senders

    def _sizes(self, name: str, ahead: int) -> float | Array:
        """A plug-in's step has an instance for each agent."""
        first, ticks = self._first, self._ticks
        if self._batch.shares_step and ticks is None:
            return first.step.size(self.tick + ahead, first.ticks)
        if self._batch.shares_step and ticks is not None:
            return np.array([[first.step.size(int(tick) + ahead, first.ticks)] for tick in ticks.tolist()])
        sizes = [getattr(self._one(row), name) for row in range(self._batch.size)]
        return np.array(sizes, np.float64).reshape(len(sizes), -1)

    def _one(self, row: int) -> AgentView:
        self._row = row
        if row not in self._views:
            heard = Neighbourhood((), None if self._weights is None else self._weights[row])
            tick = self.tick if self._ticks is None else int(self._ticks[row])
            self._views[row] = AgentView(
                self._batch.parts(row), tick, heard, self._starting, sending=self._sending
            )
        return self._views[row]


class Generators:
    """Has the methods of a NumPy generator. A `size` that is a tuple begins with the number of agents."""

    def __init__(self, generators: Sequence["np.random.Generator"]) -> None:
        self._generators = generators

    def __getattr__(self, name: str) -> Callable[..., NDArray[Any]]:
        def draw(*arguments: Any, **named: Any) -> NDArray[Any]:
            if arguments and name in _SIZE_FIRST:
                named["size"], arguments = arguments[0], arguments[1:]
            if isinstance(named.get("size"), tuple):
                named["size"] = named["size"][1:]
            return np.array([getattr(each, name)(*arguments, **named) for each in self._generators])

        return draw


def kept_weights(weights: Array, came: NDArray[np.bool_]) -> Array:
    """The weights of the values that came. With each agent's own, they keep their proportions."""
    kept = weights[came].reshape(len(weights), -1)
    totals = kept.sum(axis=1) + np.maximum(1 - weights.sum(axis=1), 0.0)
    return np.asarray(kept / np.where(totals == 0, 1.0, totals)[:, None])


def same_rows(one: Array, other: Array) -> NDArray[np.bool_]:
    """Which rows of two contiguous arrays have the same bits."""
    return np.asarray((one.view(np.int64) == other.view(np.int64)).all(axis=tuple(range(1, one.ndim))))
