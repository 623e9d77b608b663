"""When an adversary has broken a run, and which of two results is the worse."""

import math

from byzopt.search.falsifying.scoring import SHORTEST, Course, Score
from byzopt.search.falsifying.survey import Survey
from byzopt.search.trend import Outcome

# No run is called broken, short of an overflow, until it has been followed to this many times its length.
LEAST_FOLLOWED = 4
# Where the run with no adversary keeps a bias, a broken run keeps this many times as much.
OVER_BIAS = 2.0
# Where X* is not known, neither is that bias. It is then taken to be this share of the error at the start.
_UNKNOWN_BIAS = 0.025
# An error below this share of the tolerance is rounding, and says nothing of an attack's strength.
_ROUNDING = 1e-6
# The weight of a run's mean harm beside its last, for the optimiser. It leads the way while all converge.
_MEAN_WEIGHT = 0.01


def never_arrives(course: Course, ticks: int) -> bool:
    """Whether a run of so many ticks was followed far enough, and stalls, drifts or overflows."""
    trend = course.trend
    if trend.outcome == Outcome.OVERFLOWED or course.has_run_away:
        return True
    if not trend.fails or trend.ticks < LEAST_FOLLOWED * max(ticks, SHORTEST):
        return False
    # A run that is thrown about may never settle on one word, but it has made no headway either.
    return trend.settled or course.level(trend.ticks) >= course.level(trend.ticks / 8)


def is_broken(course: Course, baseline: Course, survey: Survey, ticks: int) -> bool:
    """Whether it never arrives, and the run with no adversary either does or ends far nearer."""
    if (
        not never_arrives(course, ticks)
        or baseline.has_run_away
        or baseline.trend.outcome == Outcome.OVERFLOWED
    ):
        return False
    if course.trend.outcome == Outcome.OVERFLOWED:
        return baseline.trend.outcome != Outcome.DRIFTING
    end, known = course.trend.ticks, survey.reached is None
    if baseline.trend.outcome == Outcome.DRIFTING:
        end = min(end, baseline.trend.ticks)
    bias = baseline.level(end)
    followed = baseline.trend.ticks >= LEAST_FOLLOWED * max(ticks, SHORTEST)
    if baseline.trend.outcome == Outcome.CONVERGED:
        bias = 0.0
    elif baseline.trend.outcome == Outcome.CONVERGING and baseline.trend.settled and followed:
        # An adversary that leaves the run nearer than it would be without one has not yet shown any harm.
        bias /= OVER_BIAS
    level = course.level(end)
    if course.trend.outcome == Outcome.STALLED:
        # A gap that is still closing counts only for what is on course to remain of it.
        level = min(level, course.trend.limit)
        bias = max(bias, baseline.trend.limit)
    return level > max(
        OVER_BIAS * max(bias, 0.0 if known else _UNKNOWN_BIAS * survey.scale), course.tolerance
    )


def severity(score: Score, survey: Survey) -> tuple[float, float]:
    """A key that is greater for the worse result."""
    return beyond_rounding(score.harm, survey), score.mean


def beyond_rounding(harm: float, survey: Survey) -> float:
    """The harm, or 0 if it is only rounding."""
    return harm if harm > _ROUNDING * survey.tolerance else 0.0


def fitness(score: Score | None) -> float:
    """What the optimiser makes greatest."""
    return -math.inf if score is None else score.harm + _MEAN_WEIGHT * score.mean
