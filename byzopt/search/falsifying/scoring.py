"""In a worker: how much harm one adversary does, and where a long run under it is heading.

The *harm* at a tick is the error: the larger of the consensus error and the distance to X*. Where X* is not
known, a lower bound stands in for that distance, so that an attack which drags all the agents off together
still shows.
"""

import math
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.coordinator.trials import Errors, Trial, Trials
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import ByzoptError
from byzopt.objectives import Objective
from byzopt.objectives.geometry import length
from byzopt.optimum import Optimum
from byzopt.runs.history import Snapshot
from byzopt.search.falsifying.adversary import Adversary, scenario_under
from byzopt.search.lengthening import LongRun, errors_at, last_change
from byzopt.search.trend import WINDOWS, Outcome, Trend

# The shares of a run at which it is measured.
_MEASURED_AT = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
# A run's pace is trusted once it has used this share of its time. Before that, it may only be warming up.
_WARMED_UP = 0.15
# A run that has not converged is followed to this many times its length, and further if it is unclear.
FOLLOWED = 16
# A run shorter than this counts as this long, since little has settled before.
SHORTEST = 128
# A run need not be followed once its error, not falling, is this many times the largest with no adversary.
# The error at the start would not do: first steps that are too large throw any run far off, for a while.
_RUNAWAY = 1e12

# X* for each set of nodes that are present. No adversary changes it.
_optima: "weakref.WeakKeyDictionary[Trials, dict[bytes, Optimum | None]]" = weakref.WeakKeyDictionary()


class Score(NamedTuple):
    """One run under one adversary."""

    # At its last tick. They differ only where X* is not known.
    harm: float
    error: float
    # The harm half way through, and its mean over the run, which tells apart runs that all converge.
    halfway: float
    mean: float


class Failure(NamedTuple):
    """A run that gave no result."""

    # Empty if it would have taken too long.
    cause: str


class Course(NamedTuple):
    """A run that was lengthened."""

    trend: Trend
    # At the scenario's own last tick.
    harm: float
    error: float
    tolerance: float
    ticks: NDArray[np.intp]
    harms: Array
    # Whether it is not converging, and is further off than any doubt about that could matter.
    has_run_away: bool

    def level(self, tick: float) -> float:
        """The mean harm from half of that tick up to it, or up to the end if that is sooner."""
        tick = min(tick, self.trend.ticks)
        inside = self.harms[(self.ticks >= tick // 2) & (self.ticks <= tick)]
        return float((inside / len(inside)).sum()) if len(inside) else math.nan

    @property
    def arrival(self) -> float | None:
        """About the tick from which it stays within the tolerance, if it has come or is on course to."""
        if self.trend.outcome == Outcome.CONVERGED:
            outside = np.flatnonzero(self.harms > self.tolerance)
            return float(self.ticks[outside[-1] + 1]) if len(outside) else 0.0
        return None if self.trend.more_ticks is None else self.trend.ticks + self.trend.more_ticks


@dataclass(frozen=True)
class ScoreRun:
    """A task: run the first `ticks` ticks under an adversary, unless that would take over `seconds`."""

    adversary: Adversary
    ticks: int
    # Where X* is not known: a mean objective that some point is known to reach.
    reached: float | None
    seconds: float = math.inf

    def __call__(self, trials: Trials) -> Score | Failure:
        began = time.monotonic()
        try:
            trial = Trial(scenario_under(self.adversary, trials), until=0)
            samples = []
            for stop in sorted({math.ceil(share * self.ticks) for share in _MEASURED_AT}):
                before, ticks = time.monotonic(), stop - trial.ticks
                trial.extend(stop)
                samples.append(Snapshot(stop, trial.roles, trial.states))
                if not np.isfinite(trial.states[trial.roles == Role.HONEST]).all():
                    return Score(math.inf, math.inf, math.inf, math.inf)
                now = time.monotonic()
                expected = now - began + (now - before) * (self.ticks - stop) / max(ticks, 1)
                if stop < self.ticks and now - began > _WARMED_UP * self.seconds and expected > self.seconds:
                    return Failure("")
            return score_of(samples, trial, trials, self.reached)
        except ByzoptError as error:
            return Failure(str(error))


@dataclass(frozen=True)
class FollowRun:
    """A task: lengthen the run under an adversary until it is plain where it is heading."""

    adversary: Adversary
    reached: float | None
    # The largest harm in the scenario's own ticks with no adversary.
    peak: float
    seconds: float = math.inf

    def __call__(self, trials: Trials) -> Course | Failure:
        began, objectives = time.monotonic(), list(trials.scenario.objectives.values())
        wanted = FOLLOWED * max(trials.scenario.ticks, SHORTEST)

        def enough(trend: Trend) -> bool:
            if trend.outcome == Outcome.CONVERGED:
                return trend.ticks >= trials.scenario.ticks
            return self._has_run_away(run, trend) or (trend.settled and trend.ticks >= wanted)

        try:
            run = LongRun(
                scenario_under(self.adversary, trials),
                lambda samples, optimum: harms_at(samples, optimum, objectives, self.reached),
            )
            error = run.trial.error
            trend = run.lengthen(seconds=self.seconds - (time.monotonic() - began), enough=enough)
        except ByzoptError as failure:
            return Failure(str(failure))
        ticks, harms = run.errors.ticks, run.errors.error
        return Course(trend, run.error, error, run.tolerance, ticks, harms, self._has_run_away(run, trend))

    def _has_run_away(self, run: LongRun, trend: Trend) -> bool:
        """It may yet come back from an attack that has only just ended."""
        recent = trend.ticks < 2**WINDOWS * last_change(run.scenario, trend.ticks)
        return trend.fails and not recent and 0 < _RUNAWAY * self.peak < trend.level


def score_of(samples: Sequence[Snapshot], trial: Trial, trials: Trials, reached: float | None) -> Score:
    """The score of a trial that ended at the last of the samples."""
    optima, present = _optima.setdefault(trials, {}), (trial.roles != Role.ABSENT).tobytes()
    if present not in optima:
        optima[present] = trial.end.optimum
    errors = harms_at(samples, optima[present], list(trials.scenario.objectives.values()), reached)
    # NaN is a run with no honest agent, to which no harm is done.
    harms, last = np.where(np.isnan(errors.error), 0.0, errors.error), int(errors.ticks[-1])
    error = harms[-1] if reached is None else errors.consensus[-1]
    weights = np.diff(errors.ticks, prepend=0) / last if last else np.ones(1)
    halfway = harms[np.searchsorted(errors.ticks, last // 2)]
    return Score(float(harms[-1]), float(error), float(halfway), float((harms * weights)[weights > 0].sum()))


def harms_at(
    samples: Sequence[Snapshot], optimum: Optimum | None, objectives: list[Objective], reached: float | None
) -> Errors:
    """The errors, with a lower bound for the distance if there is a value `reached`."""
    errors = errors_at(samples, optimum)
    for index, sample in enumerate(samples if reached is not None else ()):
        if reached is not None and math.isfinite(errors.consensus[index]):
            errors.distance[index] = _distance_bound(honest_mean(sample), objectives, reached)
    return errors


def honest_mean(sample: Snapshot) -> Array:
    """The mean of the honest states."""
    states = sample.states[sample.roles == Role.HONEST]
    mean: Array = (states / max(len(states), 1)).sum(axis=0)
    return mean


@np.errstate(all="ignore")
def mean_objective(point: Array, objectives: list[Objective]) -> float:
    return sum(float(objective.value(point.copy())) / len(objectives) for objective in objectives)


@np.errstate(all="ignore")
def _distance_bound(point: Array, objectives: list[Objective], reached: float) -> float:
    """By convexity, f(x) − f(y) ≤ |g(x)|·|x − y| for a subgradient g, and on X* f is at most `reached`."""
    excess = mean_objective(point, objectives) - reached
    if excess <= 0:
        return 0.0
    slope = length(np.mean([objective.subgradient(point.copy()) for objective in objectives], axis=0))
    if not math.isfinite(excess) or not math.isfinite(slope):
        # The objective overflowed, so far off that the point's own length is as good as its distance.
        return length(point)
    return excess / slope if slope else 0.0
