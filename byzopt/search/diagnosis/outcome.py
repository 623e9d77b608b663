"""Name a run's outcome, and put what its log shows into sentences."""

import math
from dataclasses import dataclass, field

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length
from byzopt.optimum import mean_value
from byzopt.runs.convergence import Convergence
from byzopt.runs.results import Run, convergence_of
from byzopt.search.diagnosis.course import (
    SETBACK,
    Course,
    early_tolerance,
    follow,
    offsets,
    setback,
    went_wrong_at,
)
from byzopt.search.diagnosis.settings import read_settings
from byzopt.search.diagnosis.signs import Sign, SignKind, network_signs, step_signs
from byzopt.search.diagnosis.traffic import read_traffic
from byzopt.search.trend import MAX_TICKS, Outcome, Trend, read_trend
from byzopt.topologies.resilience.witness import list_nodes
from byzopt.topologies.size import counted

# An agent is off if it is beyond the tolerance, and at least this share as far off as the worst.
_OFF_SHARE = 0.1
# A loss that changes by less than this share of its whole fall so far has stopped changing.
_LOSS_RESOLUTION = 1e-3


@dataclass(frozen=True)
class Diagnosis:
    """What the log of a run shows."""

    trend: Trend
    # The outcome in a sentence, which begins with its word.
    headline: str
    # The honest agents that end far from X* or from the others, worst first, and how many are honest.
    off: list[str] = field(default_factory=list)
    honest: int = 0
    # The last tick before the error rose, or the first from which it fell no further.
    went_wrong_at: int | None = None
    # Whether the error rose to several times the least that it had reached.
    setback: bool = False
    signs: list[Sign] = field(default_factory=list)
    # The most liars that an honest agent had among its in-neighbours at once.
    most_liars: int = 0

    @property
    def outcome(self) -> Outcome:
        return self.trend.outcome

    @property
    def details(self) -> list[str]:
        """The sentences that follow the headline."""
        lines: list[str] = []
        if self.outcome == Outcome.CONVERGED:
            return lines
        if self.went_wrong_at is not None:
            rose = self.setback or self.outcome != Outcome.STALLED
            when = f"tick {self.went_wrong_at:,}" if self.went_wrong_at else "the start"
            lines.append(
                f"The error began to rise after {when}." if rose else f"It got little closer after {when}."
            )
        if len(self.off) == self.honest > 1:
            lines.append(f"Every honest agent is off, and {self.off[0]!r} the most.")
        elif self.off:
            lines.append(f"Of the {self.honest:,} honest agents, those most off are {list_nodes(self.off)}.")
        return [*lines, *(sign.text for sign in self.signs)]


def diagnose(run: Run, *, outcome_only: bool = False) -> Diagnosis:
    """Read a run's log. One that converged costs nothing beyond its verdict.

    `outcome_only` leaves out the details, and so two passes over the log.
    """
    end = convergence_of(run)
    ticks, tolerance = end.history.ticks, end.tolerance.distance
    if end.consensus_error is None:
        trend = Trend(Outcome.STALLED, True, ticks, math.inf, math.inf, math.inf)
        return Diagnosis(trend, "Stalled: no honest agent is left.")
    if end.agreed and end.arrived:
        error = max(end.consensus_error, end.distance_to_optimum or 0.0)
        trend = Trend(Outcome.CONVERGED, True, ticks, error, error, 0.0)
        return Diagnosis(trend, headline(trend), honest=len(end.honest))
    course, settings = follow(end), read_settings(end.history)
    step, horizon = settings.step, max(end.history.manifest.ticks, 1)
    trend = read_trend(
        course.errors.ticks, course.errors.error, tolerance, lambda t: step.size(t, horizon) if step else 1.0
    )
    at_first = early_tolerance(tolerance, course.errors)
    trend = with_drift(trend, float(course.errors.error[0]), at_first)
    if step is None:
        trend = trend._replace(more_ticks=None)
    text = ""
    if end.arrived is None and trend.outcome != Outcome.OVERFLOWED:
        trend, text = _without_optimum(end, course, trend)
    signs = list(step_signs(end, course, trend, settings))
    by_errors, trend = trend, with_signs(trend, signs)
    hopeless = trend is not by_errors
    sentence = headline(trend) if hopeless or not text else text
    if hopeless and trend.outcome == Outcome.DRIFTING:
        sentence = "Drifting: there is no optimum at which to arrive."
    if outcome_only:
        return Diagnosis(trend, sentence)
    how_far, traffic = offsets(end), read_traffic(end.history)
    worst = np.argsort(-how_far, kind="stable")
    bound = max(_OFF_SHARE * how_far.max(), 0.0 if math.isinf(how_far.max()) else tolerance / 2)
    return Diagnosis(
        trend,
        sentence,
        off=[end.history.last.nodes[end.honest[place]] for place in worst if how_far[place] >= bound > 0],
        honest=len(end.honest),
        went_wrong_at=None if text or hopeless else went_wrong_at(end, course.errors, trend),
        setback=not text and setback(course.errors, at_first) is not None,
        signs=[*network_signs(end, traffic, settings), *signs],
        most_liars=max(traffic.liars_heard.values(), default=0),
    )


def with_drift(trend: Trend, first_error: float, tolerance: float) -> Trend:
    """A run that is held much farther off than it began has drifted, though it moves no more."""
    if trend.outcome == Outcome.STALLED and trend.level > SETBACK * first_error > SETBACK * tolerance:
        return trend._replace(outcome=Outcome.DRIFTING)
    return trend


def with_signs(trend: Trend, signs: list[Sign]) -> Trend:
    """A run is not converging, whatever its errors do, if it has nowhere to arrive or cannot get there."""
    kinds = {sign.kind for sign in signs}
    if SignKind.NO_MINIMISER in kinds and trend.outcome != Outcome.OVERFLOWED:
        return trend._replace(outcome=Outcome.DRIFTING, settled=True, limit=math.inf, more_ticks=None)
    if SignKind.STEPS_FALL_SHORT in kinds and not trend.fails:
        return trend._replace(outcome=Outcome.STALLED, settled=True, limit=trend.error, more_ticks=None)
    return trend


def headline(trend: Trend) -> str:
    """The outcome in a sentence."""
    word = trend.outcome.capitalize() + ("" if trend.settled else ", it seems")
    if trend.outcome == Outcome.CONVERGED:
        return f"{word}: the error is within the tolerance."
    if trend.outcome == Outcome.OVERFLOWED:
        return f"{word}: the states grew beyond the largest number."
    if trend.outcome == Outcome.STALLED:
        return f"{word}: the error is {trend.error:.3g}, and is not on course to reach the tolerance."
    if trend.outcome == Outcome.DRIFTING:
        return f"{word}: the agents have moved away, and the error is {trend.error:.3g}."
    opening = f"{word}: the error is {trend.error:.3g}"
    if trend.more_ticks is None:
        return f"{opening}, and it is too soon to say how long it will take."
    if math.isinf(trend.more_ticks):
        return f"{opening} and falling, but too slowly to arrive in {MAX_TICKS:,} ticks."
    return f"{opening}, and at this pace it needs about {counted(rounded(trend.more_ticks), 'more tick')}."


def rounded(ticks: float) -> int:
    """Up to two significant digits, which is all that an estimate has."""
    unit: int = 10 ** max(len(str(math.ceil(ticks))) - 2, 0)
    return math.ceil(ticks / unit) * unit


def _without_optimum(end: Convergence, course: Course, agreement: Trend) -> tuple[Trend, str]:
    """With X* unknown, there are only the agreement, the mean state's movement, and the loss there."""
    _, middle, last = course.means
    moves = length(last - middle) > end.tolerance.distance
    losses = _losses(end, course.means)
    outcome, seen = agreement.outcome, "the agents do not come together"
    if losses and losses[2] > losses[0] + _LOSS_RESOLUTION * abs(losses[0]) and end.start_spread == 0:
        outcome, seen = Outcome.DRIFTING, f"the loss rose from {losses[0]:.3g} to {losses[2]:.3g}"
    elif agreement.fails and agreement.settled and not end.agreed and agreement.error > length(last - middle):
        pass  # The loss at the mean state says little of agents that stay so far from it.
    elif losses and moves and losses[1] - losses[2] > _LOSS_RESOLUTION * abs(losses[0] - losses[2]):
        outcome = Outcome.CONVERGING
        seen = f"the loss is still falling, from {losses[1]:.3g} to {losses[2]:.3g} in the last half"
    elif losses and moves and losses[2] - losses[1] > _LOSS_RESOLUTION * abs(losses[0] - losses[2]):
        outcome = Outcome.DRIFTING if losses[2] > losses[0] else Outcome.STALLED
        seen = f"the loss rose from {losses[1]:.3g} to {losses[2]:.3g} in the last half"
    elif end.agreed:
        outcome = Outcome.CONVERGING if moves else Outcome.CONVERGED
        seen = "the agents agree, and " + ("are still moving" if moves else "have come to rest")
    elif outcome == Outcome.CONVERGING:
        seen = "the agents are coming together"
    trend = agreement._replace(outcome=outcome, settled=False, more_ticks=None)
    return trend, f"{outcome.capitalize()}, it seems: {seen}. The optimal set is unknown."


def _losses(end: Convergence, points: Array) -> list[float]:
    """The mean objective at some points. There are none if an objective is a plug-in."""
    if not end.objectives or np.isnan(points).any():
        return []
    with np.errstate(all="ignore"):
        return [float(value) for value in mean_value(end.objectives, points)]
