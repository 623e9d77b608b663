"""A run's errors at sampled ticks, and the steps that were taken between them.

A run is read in *windows*, each twice as long as the one before. A window's *level* is its mean error.
A stored run and a trial sample the same ticks, so they get the same verdict.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.measures.geometry import diameter, diameters, mean_states
from byzopt.objectives.geometry import by_columns, lengths
from byzopt.optimum import Optimum
from byzopt.runs.convergence import Convergence
from byzopt.runs.history import Snapshot

# The most that a scenario may ask for.
MAX_TICKS = 10**9
SAMPLES_PER_WINDOW = 16
# Of more agents than twice this, a curve follows only some of them.
_MEASURED = 64
# Samples are measured together up to this many numbers, which a processor's cache holds.
_STACKED_NUMBERS = 2**14
_GOLDEN = (math.sqrt(5) - 1) / 2
# Up to this many steps are added one by one. More are summed in stretches that each grow by this factor.
_FEW_STEPS, _STRETCH = 8, 1.1

# The size of the step at a tick.
StepSize: TypeAlias = Callable[[int], float]


@dataclass(frozen=True)
class Curves:
    """The honest agents at some ticks. NaN is unknown, and infinity an overflow."""

    ticks: NDArray[np.intp]
    consensus: Array
    # From the farthest agent to the X* of the nodes that are present at the end.
    distance: Array
    # Their mean state at each tick. It has no columns where the log does not hold it.
    means: Array

    @classmethod
    @np.errstate(over="ignore")
    def of(cls, samples: Sequence[Snapshot], optimum: Optimum | None) -> "Curves":
        """Measure some snapshots, of which there is at least one."""
        honest: list[Array] = []
        means = np.full((len(samples), samples[0].states.shape[1]), math.nan)
        consensus = np.full(len(samples), math.nan)
        for states in _stacked(samples):
            first = len(honest)
            honest += list(states)
            consensus[first : len(honest)] = math.inf if states.size else math.nan
            if states.size and len(usable := np.flatnonzero(np.isfinite(states).all(axis=(1, 2)))):
                states, places = states.take(usable, axis=0), usable + first
                means[places] = mean_states(states)
                if states.shape[1] <= 2 * _MEASURED:
                    consensus[places] = diameters(states)
                    continue
                for place, chosen in zip(places, _outermost(states, means[places], optimum), strict=True):
                    honest[place], consensus[place] = chosen, diameter(chosen)
        distance = np.full(len(samples), math.nan)
        finite = np.flatnonzero(np.isfinite(consensus))
        if optimum is not None:
            distance[np.isinf(consensus)] = math.inf
            if len(finite):
                starts = np.cumsum([0, *(len(honest[index]) for index in finite[:-1])])
                distances = optimum.distances(np.concatenate([honest[index] for index in finite]))
                distance[finite] = np.maximum.reduceat(distances, starts)
        return cls(np.array([sample.tick for sample in samples], np.intp), consensus, distance, means)

    @classmethod
    def joined(cls, parts: Sequence["Curves"]) -> "Curves":
        """The parts, one after another."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def ending_as(self, end: Convergence) -> "Curves":
        """Put in the last errors as they were measured over all the agents, and return the curves."""
        self.consensus[-1] = math.nan if end.consensus_error is None else end.consensus_error
        if end.distance_to_optimum is not None:
            self.distance[-1] = end.distance_to_optimum
        return self

    def at(self, ticks: Sequence[int]) -> "Curves":
        """The samples at those of these ticks that have one."""
        kept = np.isin(self.ticks, ticks)
        return Curves(*(column[kept] for column in vars(self).values()))

    @property
    def error(self) -> Array:
        """The larger of the two errors, or the consensus error where X* is unknown."""
        larger: Array = np.fmax(self.consensus, self.distance)
        return larger

    @property
    def halfway(self) -> int:
        """The place of the last sample in the first half of the run, or else of the first sample."""
        return int(np.flatnonzero(self.ticks <= self.ticks[-1] / 2).max(initial=0))

    def level(self, tick: float) -> float:
        """The mean error in the window that ends at a tick. Infinity if it is not known."""
        error = self.error[window(self.ticks, tick)]
        if not len(error):
            return math.inf
        return float(np.where(np.isnan(error), math.inf, error / len(error)).sum())


def _stacked(samples: Sequence[Snapshot]) -> Iterator[Array]:
    """The samples' states[tick, honest agent, :], a few at a time that have the same roles."""
    for roles, same in itertools.groupby(samples, lambda sample: sample.roles.tobytes()):
        states = [sample.states for sample in same]
        honest = np.frombuffer(roles, np.uint8) == int(Role.HONEST)
        count = max(_STACKED_NUMBERS // states[0].size, 1)
        for start in range(0, len(states), count):
            yield np.array(states[start : start + count]).compress(honest, axis=1)


def _outermost(states: Array, means: Array, optimum: Optimum | None) -> list[Array]:
    """For each tick, a sample of many agents: the farthest from their mean and from X*, and some others."""
    ticks, agents, dimension = states.shape
    chosen = np.zeros((ticks, agents), np.bool_)
    chosen[:, np.linspace(0, agents - 1, _MEASURED // 2).astype(np.intp)] = True
    halves = by_columns(states.reshape(-1, dimension)).reshape(states.shape) / 2
    for centre in (means[:, None], optimum.point) if optimum else (means[:, None],):
        away = lengths((halves - centre / 2).reshape(-1, dimension)).reshape(ticks, agents)
        np.put_along_axis(chosen, np.argpartition(away, -_MEASURED)[:, -_MEASURED:], True, axis=1)
    return [each.compress(kept, axis=0) for each, kept in zip(states, chosen, strict=True)]


def within_from(ticks: NDArray[np.intp], errors: Array, radius: float) -> int | None:
    """The first of the ticks from which the errors stay within a radius, or None if they end outside."""
    outside = np.flatnonzero(~(errors <= radius))
    first = int(outside[-1]) + 1 if len(outside) else 0
    return int(ticks[first]) if first < len(ticks) else None


def window(ticks: NDArray[np.intp], end: float) -> NDArray[np.bool_]:
    """Which of the ticks lie in the last half of a run that ends at `end`."""
    return np.asarray(((ticks > end / 2) | (ticks == end)) & (ticks <= math.ceil(end)))


def sample_ticks(ticks: int) -> list[int]:
    """The ticks at which a run of this length is judged. Those of a run twice as long include them.

    They are unevenly spaced, so that no period hides between them.
    """
    places = [(index + index * _GOLDEN % 1) / SAMPLES_PER_WINDOW for index in range(SAMPLES_PER_WINDOW)]
    windows = range(ticks.bit_length() + 1)
    return sorted(
        {0, *(math.ceil(ticks / 2**back * (1 - place / 2)) for back in windows for place in places)}
    )


def step_sum(step: StepSize, start: int, end: int) -> float:
    """The sum of the steps from one tick up to another. Over many ticks it is Simpson's rule."""
    total = 0.0
    while start < end:
        half = min(int(start * (_STRETCH - 1)), end - start) // 2
        if 2 * half <= _FEW_STEPS:
            total, start = total + step(start), start + 1
            continue
        first, middle, last = step(start), step(start + half), step(start + 2 * half)
        total, start = total + half * (first + 4 * middle + last) / 3 + (first - last) / 2, start + 2 * half
    return total


def travel(step: StepSize, ticks: NDArray[np.intp]) -> Array:
    """The sum of the steps from the first of some ticks up to each. Descent keeps time by this clock."""
    return np.cumsum([0.0, *(step_sum(step, *pair) for pair in itertools.pairwise(ticks.tolist()))])
