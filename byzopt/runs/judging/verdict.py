"""A run's verdict: what was measured, and apart from that, what is forecast or proven."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.measures.geometry import farthest
from byzopt.objectives import Objective
from byzopt.objectives.geometry import length
from byzopt.optimum import mean_value
from byzopt.optimum.groups import count_equal
from byzopt.optimum.solver import falls_for_ever
from byzopt.runs.convergence import Convergence
from byzopt.runs.judging.curves import MAX_TICKS, Curves, sample_ticks, step_sum, window, within_from
from byzopt.runs.judging.forecast import ARRIVES, ErrorCurve, Forecast, MeanPath, Outcome
from byzopt.runs.judging.settings import RunSettings

# A run has had a setback if its error grew to this many times an earlier one, and has blown up at this many.
SETBACK, BLOW_UP = 2.0, 10.0
# A forecast needs a run this many times as long as its last change, and no change this many times further on.
_AFTER_CHANGE, _BEFORE_CHANGE = 8, 16
# A run is in its neighbourhood once its level is within this many times its limit.
_THERE = 1.5
# The neighbourhood's radius is this many times the largest error in the last half of the run.
_MARGIN = 1.1
# A tolerance below this share of the last error may be only the rounding of states that ran away.
_RAN_AWAY = 1e-9
# Agents move freely at this share of the speed of plain descent. A slope of this share of theirs is none.
_FULL_SPEED, _NO_SLOPE = 0.9, 1e-6
# A loss that changes by less than this share of its size has not changed.
_LOSS_RESOLUTION = 1e-3
_FORECAST = ("proven", "agreement", "distance", "settles_at", "radius", "settled_from")


class Breach(NamedTuple):
    """A line of `[expect]` that failed, with the first tick at which it did and the measure's value there."""

    expectation: str
    tick: int
    value: float


@dataclass(frozen=True)
class Verdict:
    """How a run came out. An *error* is the larger of the consensus error and the distance to X*."""

    # These are measured.
    ticks: int
    tolerance: float
    # At the last tick, as a mean over the last half of the run, at the start, and at its greatest.
    error: float
    level: float
    first_error: float
    peak: float
    peak_at: int
    # If not, the error is the consensus error alone.
    knows_optimum: bool
    # None where X* is unknown, nobody honest is left, or a node ignored its faults.
    converged: bool | None
    # The tick from which the error stayed within the tolerance.
    converged_at: int | None
    # Whether all of `[expect]` held, or None if there is none.
    expected: bool | None = None
    breaches: tuple[Breach, ...] = ()
    # For each line of `[expect]`, the farthest that its measure was on the wrong side. Negative is room left.
    excesses: tuple[float, ...] = ()

    # These are forecast, but for the outcomes converged and overflowed, and one that is `proven`.
    outcome: Outcome = Outcome.UNDECIDED
    proven: bool = False
    # Of the consensus error, and of the distance from the agents' mean state to X*.
    agreement: Forecast = Forecast()  # noqa: RUF009
    distance: Forecast = Forecast()  # noqa: RUF009
    # The limit of the error.
    settles_at: float | None = None
    # If it has settled above the tolerance: how near X* every agent has stayed, and from which tick.
    radius: float | None = None
    settled_from: int | None = None
    # If the error is falling: about how many more ticks it needs, should nothing stop it short.
    more_ticks: float | None = None
    # If the forecast comes from running on: for how many ticks in all.
    followed: int | None = None
    # On the agents' own clocks: a tick's length in emulated seconds.
    tick_seconds: float | None = None

    @property
    def holds(self) -> bool | None:
        """Whether the run succeeded. With `[expect]`, that alone decides."""
        return self.converged if self.expected is None else self.expected

    @property
    def decided(self) -> bool:
        return self.outcome != Outcome.UNDECIDED

    @property
    def is_forecast(self) -> bool:
        """Whether the outcome is neither measured nor proven. The report's template says so."""
        return not self.proven and self.outcome in (Outcome.CONVERGING, Outcome.STALLED, Outcome.DRIFTING)

    @property
    def fails(self) -> bool:
        """Whether more ticks would not bring it within the tolerance."""
        return self.outcome in (Outcome.STALLED, Outcome.DRIFTING, Outcome.OVERFLOWED)

    @property
    def began_off(self) -> bool:
        """Whether the first error is beyond the tolerance, so that later ones can be compared with it."""
        return self.first_error > (0.0 if self.tolerance < _RAN_AWAY * self.error else self.tolerance)

    @property
    def blew_up(self) -> bool:
        return self.began_off and self.peak > BLOW_UP * self.first_error

    def withdrawn(self) -> "Verdict":
        """The same verdict with only what was measured, and every forecast undecided."""
        return replace(
            self, **{name: getattr(Verdict, name) for name in ("outcome", "more_ticks", *_FORECAST)}
        )

    def with_forecast(self, longer: "Verdict", outcome: Outcome, more_ticks: float | None) -> "Verdict":
        """What was measured of this run, with what the same run showed when it went on for longer."""
        forecast = {name: getattr(longer, name) for name in _FORECAST}
        return replace(self, outcome=outcome, more_ticks=more_ticks, followed=longer.ticks, **forecast)

    def fields(self) -> dict[str, Any]:
        """The keys that it adds to `Run.summary()`."""
        return {
            "outcome": self.outcome.value,
            "converged_at": self.converged_at,
            "settles_at": self.settles_at,
            "expect": self.expected,
            "breaches": [breach._asdict() for breach in self.breaches],
        }


def judge(end: Convergence, curves: Curves, settings: RunSettings, always: Mapping[str, Array]) -> Verdict:
    """The verdict on a run. `curves` has at least its last tick, and `always` all of `Goal.always`.

    Only the `sample_ticks` bear on the outcome. Further ticks make the peak, the radius and the ticks exact.
    """
    verdict = _with_expectations(_measured(end, curves), end, always)
    if end.consensus_error is None:
        return replace(verdict, outcome=Outcome.STALLED)
    if math.isinf(verdict.error):
        return replace(verdict, outcome=Outcome.OVERFLOWED)
    if verdict.converged_at is not None:
        return replace(_arriving(verdict), outcome=Outcome.CONVERGED)
    if has_no_minimiser(end):
        return replace(verdict, outcome=Outcome.DRIFTING, proven=True)
    samples = curves.at(sample_ticks(verdict.ticks))
    error = ErrorCurve(samples.ticks, samples.error, settings.step_size)
    if not any(
        verdict.ticks < _AFTER_CHANGE * at and at < _BEFORE_CHANGE * verdict.ticks for at in settings.changes
    ):
        verdict = _forecast(verdict, end, samples, error, settings)
    if not (verdict.knows_optimum or verdict.fails) and _loss_rises(verdict, end, samples):
        verdict = replace(verdict, outcome=Outcome.DRIFTING)
    if not verdict.fails and (short := shortfall(end, settings)):
        left = Forecast(Outcome.STALLED, short.away - short.to_come)
        verdict = replace(verdict, outcome=Outcome.STALLED, distance=left, settles_at=left.settles_at)
    verdict = _with_proof(verdict, end, settings)
    on_its_way = verdict.outcome == Outcome.CONVERGING or (not verdict.decided and error.falls)
    if on_its_way and verdict.knows_optimum and settings.step:
        verdict = replace(verdict, more_ticks=error.more_ticks(verdict.tolerance))
    return _with_neighbourhood(verdict, curves)


def _arriving(verdict: Verdict) -> Verdict:
    """The verdict, with the forecast that both errors fall to 0."""
    return replace(verdict, agreement=ARRIVES, distance=ARRIVES, settles_at=0.0)


def has_no_minimiser(end: Convergence) -> bool:
    """Whether the sum of the objectives is proven to fall for ever."""
    goal = end.history.goal
    unconstrained = goal.constraint is None and not goal.unreadable
    return unconstrained and end.optimum is None and falls_for_ever(end.objectives)


class Shortfall(NamedTuple):
    """The lengths which show that the steps are too small ever to reach X*."""

    # How far all the steps of the longest possible run could carry an agent, and those not yet taken.
    reach: float
    to_come: float
    # The distance from the agents' mean state to X*.
    away: float


def shortfall(end: Convergence, settings: RunSettings) -> Shortfall | None:
    """None unless the agents have agreed on a point from which all the steps to come cannot reach X*."""
    away, apart = end.distance_at_mean, end.consensus_error
    if away is None or apart is None or not apart < away / BLOW_UP:
        return None
    if not (end.objectives and settings.subgradient and settings.step and end.history.ticks):
        return None
    steepest = max(math.inf if (bound := each.bound()) is None else bound for each in set(end.objectives))
    reach, to_come = (steepest * step_sum(settings.step_size, t, MAX_TICKS) for t in (0, end.history.ticks))
    # The start must be out of reach too, lest a run that a liar threw far off be put down to the step.
    first = farthest(end.optimum, end.starts) or 0.0
    falls_short = reach < first and to_come + apart + end.tolerance.distance < away <= first
    return Shortfall(reach, to_come, away) if falls_short else None


def _with_expectations(verdict: Verdict, end: Convergence, always: Mapping[str, Array]) -> Verdict:
    """Test each line of `[expect]`. A value that is unknown fails, but is not counted as an excess."""
    breaches, excesses = [], []
    for line in end.history.goal.expect:
        first = 0 if line.when == "always" else verdict.ticks
        values = always[line.measure] if line.when == "always" else np.array([end.value(line.measure)], float)
        if len(failed := np.flatnonzero(~line.holds(values))):
            breaches.append(Breach(str(line), first + int(failed[0]), float(values[failed[0]])))
        excesses.append(float(np.fmax.reduce(line.excess(values), initial=-math.inf)))
    breaches.sort(key=lambda breach: breach.tick)
    expected = not breaches if excesses else None
    return replace(verdict, expected=expected, breaches=tuple(breaches), excesses=tuple(excesses))


def _measured(end: Convergence, curves: Curves) -> Verdict:
    errors, tolerance = curves.error, end.tolerance.distance
    peak = int(np.nan_to_num(errors, nan=-1.0, posinf=math.inf).argmax())
    ticks, knows_optimum = int(curves.ticks[-1]), not math.isnan(curves.distance[-1])
    return Verdict(
        ticks=ticks,
        tolerance=tolerance,
        error=math.inf if math.isnan(errors[-1]) else float(errors[-1]),
        level=curves.at(sample_ticks(ticks)).level(ticks),
        first_error=float(errors[0]),
        peak=float(errors[peak]),
        peak_at=int(curves.ticks[peak]),
        knows_optimum=knows_optimum,
        converged=end.converged,
        converged_at=within_from(curves.ticks, errors, tolerance) if knows_optimum else None,
        tick_seconds=end.history.deadline / 1000 if end.history.is_timed else None,
    )


def _forecast(
    verdict: Verdict, end: Convergence, samples: Curves, error: ErrorCurve, settings: RunSettings
) -> Verdict:
    """Forecast agreement and distance apart. The first falls to 0 in most runs, and hides the second."""
    if verdict.level > verdict.first_error and error.grows():
        return replace(verdict, outcome=Outcome.DRIFTING)
    apart = ErrorCurve(samples.ticks, samples.consensus, settings.step_size)
    agreement = ARRIVES if apart.follows_step() else apart.forecast(verdict.tolerance)
    distance = _distance(end, samples, settings, verdict.tolerance)
    is_closing_in = agreement == ARRIVES and error.falls and error.step_shrinks
    if is_closing_in and _descends_freely(end, samples, settings):
        distance = ARRIVES
    outcome, limit = Outcome.UNDECIDED, None
    if agreement == ARRIVES:
        outcome, limit = distance
    elif Outcome.STALLED in (agreement.outcome, distance.outcome):
        # Agents that stay apart are not all where their mean is, so only the error's own curve has its limit.
        whole = error.forecast(verdict.tolerance)
        outcome, limit = Outcome.STALLED, whole.settles_at if whole.outcome == Outcome.STALLED else None
    far = verdict.first_error if verdict.began_off else math.inf
    if verdict.error > BLOW_UP * far and error.falls:
        # It blew up and is creeping back, by other laws than those that hold near its limit.
        return verdict
    if outcome == Outcome.STALLED and min(limit or math.inf, verdict.level) > SETBACK * far:
        outcome = Outcome.DRIFTING
    return replace(verdict, outcome=outcome, agreement=agreement, distance=distance, settles_at=limit)


def _distance(end: Convergence, samples: Curves, settings: RunSettings, tolerance: float) -> Forecast:
    """Forecast the mean state's distance to X*, or the farthest agent's if the log holds no means."""
    optimum, means = end.optimum, samples.means
    if optimum is None or end.arrived is None or not means.size or not np.isfinite(means).all():
        return ErrorCurve(samples.ticks, samples.distance, settings.step_size).forecast(tolerance)
    curve = ErrorCurve(samples.ticks, optimum.distances(means), settings.step_size)
    path = MeanPath(
        means, lambda point: float(optimum.distances(point[None])[0]), partial(_slope, end.objectives)
    )
    return curve.forecast(tolerance, path)


def _slope(objectives: Sequence[Objective], point: Array) -> float:
    """The length of the objectives' mean subgradient at a point. It is 0 if there are none."""
    counted = count_equal(objectives)
    with np.errstate(all="ignore"):
        total = sum((count * each.subgradient(point.copy()) for each, count in counted), np.zeros_like(point))
    return length(total) / max(len(objectives), 1)


def _descends_freely(end: Convergence, samples: Curves, settings: RunSettings) -> bool:
    """Whether the agents move as plain descent would, on objectives that are all least at one point of X*.

    However far they still have to go, nothing then holds them back, and no weighting of the objectives can
    move their goal. The steps to come must add up to more than the steps so far.
    """
    if not (end.agreed and end.optimum and end.objectives and samples.means.size and settings.step):
        return False
    middle = samples.halfway
    since, ticks = int(samples.ticks[middle]), int(samples.ticks[-1])
    before, now = (_slope(end.objectives, mean) for mean in samples.means[[middle, -1]])
    point = end.optimum.point
    shared = all(_slope([each], point) <= _NO_SLOPE * now for each, _ in count_equal(end.objectives))
    speed = length(samples.means[-1] - samples.means[middle]) / step_sum(settings.step_size, since, ticks)
    lasts = step_sum(settings.step_size, ticks, MAX_TICKS) > step_sum(settings.step_size, 0, ticks)
    return shared and lasts and _FULL_SPEED * now < speed < before / _FULL_SPEED


def _loss_rises(verdict: Verdict, end: Convergence, samples: Curves) -> bool:
    """Whether the mean objective at the agents' mean state has risen since the start, and has not turned.

    With X* unknown, agents that agree may be anywhere. Only this says that they are wrong.
    """
    points = samples.means[[0, samples.halfway, -1]]
    if len(samples.ticks) < 2 or not end.objectives or not points.size or np.isnan(points).any():
        return False
    with np.errstate(all="ignore"):
        first, halfway, last = map(float, mean_value(end.objectives, points))
    rose = last > first + _LOSS_RESOLUTION * abs(first) and last >= halfway
    moves = not length(points[2] - points[1]) <= verdict.tolerance
    still_rises = moves and last > halfway + _LOSS_RESOLUTION * (last - first)
    return rose and (end.start_spread == 0 or still_rises)


def _with_proof(verdict: Verdict, end: Convergence, settings: RunSettings) -> Verdict:
    """What `check` proves overrules any forecast. If it only lacked time, no failure is forecast."""
    guarantee = None if end.conformance.ignored else settings.guarantee
    if guarantee is None:
        return verdict
    withdrawn = verdict.withdrawn()
    if guarantee and end.optimum and not end.optimum.stated:
        if guarantee.caveat:
            return replace(withdrawn, outcome=Outcome.STALLED, proven=True, agreement=ARRIVES)
        return replace(_arriving(verdict), outcome=Outcome.CONVERGING, proven=True)
    if guarantee.lacks_only_time and verdict.fails:
        return withdrawn
    if guarantee.consensus and verdict.agreement.outcome == Outcome.STALLED:
        return replace(withdrawn, agreement=ARRIVES)
    return verdict


def _with_neighbourhood(verdict: Verdict, curves: Curves) -> Verdict:
    limit = verdict.settles_at
    if verdict.outcome != Outcome.STALLED or limit is None or verdict.level > _THERE * limit:
        return verdict
    away = curves.distance if verdict.knows_optimum else curves.consensus
    largest = max(float(away[window(curves.ticks, verdict.ticks)].max()), verdict.distance.settles_at or 0.0)
    if largest <= verdict.tolerance:
        # They are all in X*, and only fail to agree.
        return verdict
    radius = float(f"{_MARGIN * largest:.2g}")
    return replace(verdict, radius=radius, settled_from=within_from(curves.ticks, away, radius))
