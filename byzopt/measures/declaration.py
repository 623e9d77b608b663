"""What a measure is, and what it is computed from."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.classification import Labelled
from byzopt.optimum import Optimum

# A longer run has its costly measures at evenly spaced ticks.
MAX_COSTLY_TICKS = 500
# A log's `runs.log.frames.Frame`s: that of the start, and then that of each update.
Frames: TypeAlias = Iterable[Any]


@dataclass(frozen=True, eq=False)
class Problem:
    """Some objectives, and their X*, which is solved for on first use."""

    # Empty where they cannot be built, as a plug-in cannot by the reader of a stored run.
    objectives: Sequence[Objective] = ()
    solve: Callable[[], Optimum | None] = lambda: None

    @cached_property
    def optimum(self) -> Optimum | None:
        """X*, or None where it is not known."""
        return self.solve()


@dataclass(frozen=True, eq=False)
class HonestAgents:
    """The agents that are honest for some ticks, and what they are measured against."""

    names: Sequence[str]
    # A row for each: its first state. A reader of a stored run has NaN for an agent that joined.
    start: Array
    # What they are to solve: the problem of all the nodes present or, with `[optimum] of = "honest"`, theirs.
    problem: Problem
    # The problem of their own objectives alone.
    own_problem: Problem
    # The objective that has held-out rows, if any.
    classifier: Labelled | None = None


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some ticks at which the same agents are honest."""

    agents: HonestAgents
    # states[tick, agent, :], with a row for each of `agents`.
    states: Array
    ticks: Sequence[int]
    # Whether it is the run's last tick alone, for the summary.
    is_end: bool = False

    def measure(self, measures: Iterable["Measure"]) -> dict[str, Array]:
        """Each measure at each tick. NaN is unknown, as all are where no agent is honest."""
        if not self.states.size:
            return {each.name: self.unknown() for each in measures}
        with np.errstate(all="ignore"):
            return {each.name: each.compute(self) for each in measures}

    def unknown(self) -> Array:
        """NaN at each tick."""
        return np.full(len(self.states), np.nan)

    def where_finite(self, compute: Callable[[Array], Array]) -> Array:
        """`compute(states)` for the ticks at which every state is finite, and infinity for the others."""
        finite = np.isfinite(self.states).all(axis=(1, 2))
        if finite.all():
            return compute(self.states)
        values = np.full(len(self.states), np.inf)
        if finite.any():
            values[finite] = compute(self.states[finite])
        return values


@dataclass(frozen=True)
class Measure:
    """One number for each tick of a run. All that byzopt shows of a measure follows from this declaration."""

    # Its key in a summary, its column in a table, and its name in `[expect]`.
    name: str
    # Its name for `plot --show`, and in the pages' data.
    short: str
    # The title of its axis.
    label: str
    # What it is, for the reference.
    doc: str
    compute: Callable[[Stretch], Array]
    # What it is unknown without.
    needs: Literal["", "optimum", "values", "held-out rows"] = ""
    # Whether it is a share from 0 to 1, of which more is better. Any other is better when it is smaller.
    is_share: bool = False
    # Whether it can be negative, and so may need a linear axis.
    is_signed: bool = False
    # Whether `Run.summary()` has it, and whether `Run.errors()`, exports and pages have it unasked.
    in_summary: bool = True
    in_errors: bool = True
    # Whether it takes a pass over data for each agent. A long run then has it at evenly spaced ticks.
    is_costly: bool = False
    # In place of `compute`, for one that is read from the log: its value at every tick.
    read: Callable[[Frames], Array] | None = None


def costly_period(ticks: int) -> int:
    """A run of this length has its costly measures at every multiple of this tick, and at its last."""
    return max(math.ceil(ticks / MAX_COSTLY_TICKS), 1)


def spaced_ticks(ticks: int) -> list[int]:
    """About 50 evenly spaced ticks of a run, with its first and last. Each has the costly measures too."""
    every = costly_period(ticks)
    return [*range(0, ticks, every * max(ticks // every // 50, 1)), ticks]
