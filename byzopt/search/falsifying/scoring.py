"""In a worker: how much harm one adversary does, and the judge's verdict on the run under it.

The *harm* is what the search makes greatest. It is the error: the larger of the consensus error and the
distance to X*. Where X* is not known, a lower bound stands in for that distance, so that an attack which
drags all the agents off together still shows. With `[expect]`, it is 1 plus how far the worst line is
exceeded, as a share of the room that the run with no adversary leaves it. So a line fails above 1.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from byzopt.coordinator.trials import JudgedTrial, Trial, Trials
from byzopt.coordinator.trials.judged import SHORTEST
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import ByzoptError
from byzopt.objectives import Objective
from byzopt.objectives.geometry import length
from byzopt.runs.history import Snapshot
from byzopt.runs.judging import Curves, Outcome, Verdict
from byzopt.search.falsifying.adversary import Adversary, scenario_under

# The shares of a run at which it is measured.
_MEASURED_AT = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
# A run's pace is trusted once it has used this share of its time. Before that, it may only be warming up.
_WARMED_UP = 0.15
# A run that has not converged is followed to this many times its length, and to the second if it is unclear.
_FOLLOWED, _LONGEST = 16, 64
# Lengthening is given this share of a job's seconds. It needs a moment more than its own estimate, which is
# as long as all the run so far.
_LENGTHENING_SHARE = 0.85


class Yardstick(NamedTuple):
    """How harm is measured in one scenario, as found from its run with no adversary."""

    # Where X* is not known: a mean objective that some point is known to reach.
    reached: float | None = None
    # For each line of `[expect]`: how far that run is from failing it.
    rooms: tuple[float, ...] = ()
    # Whether the run only settles near X*, or X* is unknown. An adversary is then judged by its damage alone.
    by_damage: bool = False


class Score(NamedTuple):
    """One run under one adversary."""

    # At its last tick.
    harm: float
    error: float
    # The harm half way through, and its mean over the run, which tells apart runs that all converge.
    halfway: float
    mean: float


class FailedRun(NamedTuple):
    """A run that gave no result."""

    # Empty if it would have taken too long.
    cause: str


class Course(NamedTuple):
    """A run that was judged, and lengthened if need be."""

    # `JudgedTrial.standing`, and the verdict at the length that it reached.
    verdict: Verdict
    latest: Verdict
    curves: Curves

    @property
    def outcome(self) -> Outcome:
        """Where it is heading. It has converged if it was seen to, if only after its last tick."""
        return Outcome.CONVERGED if self.latest.converged_at is not None else self.verdict.outcome

    @property
    def arrival(self) -> float | None:
        """About the tick from which it stays within the tolerance, if it has come or is on course to."""
        if self.outcome != Outcome.CONVERGING or not self.verdict.more_ticks:
            return self.latest.converged_at
        return self.verdict.ticks + self.verdict.more_ticks


def score_run(
    ticks: int, yardstick: Yardstick, adversary: Adversary, seconds: float, trials: Trials
) -> Score | FailedRun:
    """A job: run the first `ticks` ticks under an adversary, unless that would take over `seconds`."""
    began = time.monotonic()
    try:
        trial = Trial(scenario_under(adversary, trials), until=0, watch=trials.scenario.goal.always)
        for stop in sorted({math.ceil(share * ticks) for share in _MEASURED_AT}):
            before, count = time.monotonic(), stop - trial.ticks
            trial.extend(stop, [stop])
            if not np.isfinite(trial.states[trial.roles == Role.HONEST]).all():
                return Score(math.inf, math.inf, math.inf, math.inf)
            now = time.monotonic()
            expected = now - began + (now - before) * (ticks - stop) / max(count, 1)
            if stop < ticks and now - began > _WARMED_UP * seconds and expected > seconds:
                return FailedRun("")
        return score_of(trial, yardstick)
    except ByzoptError as error:
        return FailedRun(str(error))


def follow_run(
    yardstick: Yardstick, adversary: Adversary, seconds: float, trials: Trials
) -> Course | FailedRun:
    """A job: judge the run under an adversary, and lengthen it until it is plain where it is heading."""
    began, length = time.monotonic(), max(trials.scenario.ticks, SHORTEST)

    def enough(verdict: Verdict) -> bool:
        is_sure = yardstick.by_damage or verdict.outcome == Outcome.CONVERGED
        return verdict.decided and (is_sure or verdict.ticks >= _FOLLOWED * length)

    try:
        run = JudgedTrial(scenario_under(adversary, trials))
        if not yardstick.rooms:
            run.lengthen(
                at_most=(_FOLLOWED if yardstick.by_damage else _LONGEST) * length,
                seconds=_LENGTHENING_SHARE * seconds - (time.monotonic() - began),
                enough=enough,
            )
        latest = run.exact_verdict((seconds - (time.monotonic() - began)) / 2)
        return Course(run.standing, latest, run.curves)
    except ByzoptError as failure:
        return FailedRun(str(failure))


def score_of(trial: Trial, yardstick: Yardstick) -> Score:
    """The score of a trial that ended at the last of its samples."""
    curves = Curves.of(trial.samples, trial.end.optimum)
    harms = (
        _used_room(trial, curves, yardstick.rooms)
        if yardstick.rooms
        else harms_at(trial, curves, yardstick.reached)
    )
    # NaN is a run with no honest agent, to which no harm is done.
    harms, last = np.where(np.isnan(harms), 0.0, harms), int(curves.ticks[-1])
    weights = np.diff(curves.ticks, prepend=0) / last if last else np.ones(1)
    halfway, mean = harms[np.searchsorted(curves.ticks, last // 2)], (harms * weights)[weights > 0].sum()
    return Score(float(harms[-1]), float(np.fmax(curves.error[-1], 0.0)), float(halfway), float(mean))


def harms_at(trial: Trial, curves: Curves, reached: float | None) -> Array:
    """The errors, with a lower bound for the distance if there is a value `reached`."""
    if reached is None:
        return curves.error
    objectives = trial.scenario.judged_objectives
    bounds = [
        0.0 if np.isnan(mean).any() else _distance_bound(mean, objectives, reached) for mean in curves.means
    ]
    return np.asarray(np.maximum(curves.consensus, bounds))


def _used_room(trial: Trial, curves: Curves, rooms: Sequence[float]) -> Array:
    """At each sample: the harm to `[expect]`."""
    used = []
    for line, room in zip(trial.scenario.goal.expect, rooms, strict=True):
        taken = trial.curves([line.measure])
        excess = line.excess(taken[line.measure])
        if line.when == "always":
            # The start is the same under every adversary, and must not hide what comes later.
            excess[1:] = np.fmax.accumulate(excess[1:])
        used.append(1 + excess[np.isin(taken["tick"], curves.ticks)] / room)
    # Room that is left gives a harm between 0 and 1, however much it is.
    most: Array = np.fmax.reduce(used)
    return np.where(most < 1, 1 / (2 - np.minimum(most, 1)), most)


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
