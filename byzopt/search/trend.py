"""Tell from a run's errors where it is heading: converged, converging, stalled, drifting or overflowed.

Steps shrink, so everything slows down, and a curve that looks flat may still arrive. The run is therefore
read in *windows*, each twice as long as the one before, and a window's *level* is its mean error. On that
clock, travel at the pace of steps whose sum diverges changes the level by at least as much in each window
as in the last, and an error that is some power of the step loses the same share in each. Only a run that is
held away from zero changes by less and less while its level stays up. Every test is a ratio of the run's
own errors, so no answer depends on the unit.
"""

import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array

# Four levels give three changes, and so two estimates of the limit, which must agree.
WINDOWS = 4
SAMPLES_PER_WINDOW = 16
# The most that a scenario may ask for.
MAX_TICKS = 10**9
# A change counts if it is this many standard errors of the levels.
_SIGNIFICANT = 3.0
# A change of less than this share of the level is rounding.
_ROUNDING = 1e-11
# A falling run has stalled if it is on course to keep more than this share of its error for ever.
_KEPT_SHARE = 0.5
# A rising run drifts if it is on course to add more than this share, and otherwise it has stalled.
_ADDED_SHARE = 0.25
# A level is known well enough to call it flat if a change of this share of it would have been seen.
_RESOLUTION = 0.3
# A level must fall by this share before the bend of the curve says anything.
_BEND_SHOWS = 0.1
# Steps are summed over stretches that each grow by this factor.
_STRETCH = 1.02


class Outcome(StrEnum):
    """Where a run is heading."""

    CONVERGED = "converged"
    CONVERGING = "converging"
    STALLED = "stalled"
    DRIFTING = "drifting"
    OVERFLOWED = "overflowed"


class Trend(NamedTuple):
    """What the errors up to some tick show. It is an extrapolation, not a proof."""

    outcome: Outcome
    # False if the windows disagree or are too noisy, so that a longer run may well say otherwise.
    settled: bool
    ticks: int
    # At the last tick, and its mean over the last half of the run.
    error: float
    level: float
    # The error that it is heading for: 0 if it converges, and infinity if it rises with no end in sight.
    limit: float
    # If converging: about how many more ticks it needs. Infinity if the longest allowed run is too short.
    more_ticks: float | None = None

    @property
    def fails(self) -> bool:
        """Whether more ticks would not help."""
        return self.outcome not in (Outcome.CONVERGED, Outcome.CONVERGING)


class _Window(NamedTuple):
    level: float
    # The standard error of the level, and the mean of the sampled ticks.
    noise: float
    tick: float


def sample_ticks(ticks: int, windows: int = WINDOWS) -> list[int]:
    """The ticks whose errors `read_trend` needs. They are uneven, so that no period hides between them."""
    golden = (math.sqrt(5) - 1) / 2
    places = [(index + index * golden % 1) / SAMPLES_PER_WINDOW for index in range(SAMPLES_PER_WINDOW)]
    found = {math.ceil(ticks / 2**back * (2 - place) / 2) for back in range(windows) for place in places}
    return sorted(found)


def read_trend(
    ticks: NDArray[np.intp], errors: Array, tolerance: float, step: Callable[[int], float]
) -> Trend:
    """Read the errors at `sample_ticks`, the last of which ends the run. `step` gives a tick's step size."""
    end, error = int(ticks[-1]), float(errors[-1])
    if math.isinf(error):
        return Trend(Outcome.OVERFLOWED, True, end, error, error, math.inf)
    windows = _windows(ticks, errors)
    level = windows[-1].level if windows else error
    if error <= tolerance and (level <= tolerance or not _returns(ticks, errors, tolerance)):
        return Trend(Outcome.CONVERGED, True, end, error, level, 0.0)
    if len(windows) < WINDOWS:
        rises = len(errors) > 1 and error > errors[0]
        outcome, limit = (Outcome.DRIFTING, math.inf) if rises else (Outcome.CONVERGING, 0.0)
        return Trend(outcome, False, end, error, level, limit)
    outcome, limit = _heading(windows[1:])
    settled = outcome == _heading(windows[:-1])[0]
    if outcome == Outcome.STALLED:
        # Noise can hide the change between neighbouring windows, and still show it across all of them.
        first, last = windows[0], windows[-1]
        if first.level - last.level > _RESOLUTION * first.level and limit == level:
            outcome, limit, settled = Outcome.CONVERGING, 0.0, False
        elif _least_change(first, last) > _RESOLUTION * level:
            settled = False
    more = _more_ticks(windows, end, error, tolerance, step) if outcome == Outcome.CONVERGING else None
    return Trend(outcome, settled, end, error, level, limit, more)


def _returns(ticks: NDArray[np.intp], errors: Array, tolerance: float) -> bool:
    """Whether the error came back after it was first within the tolerance, in the last half of the run."""
    within = errors[ticks > ticks[-1] / 2] <= tolerance
    return bool((within[:-1] & ~within[1:]).any())


def _windows(ticks: NDArray[np.intp], errors: Array) -> list[_Window]:
    """The last windows, earliest first, as far back as each has a finite level."""
    found: list[_Window] = []
    for back in range(WINDOWS):
        inside = (ticks > ticks[-1] / 2 ** (back + 1)) & (ticks <= math.ceil(ticks[-1] / 2**back))
        values = errors[inside]
        if not len(values) or not np.isfinite(values).all():
            break
        # Scaled, so that nothing overflows.
        scale = float(values.max()) or 1.0
        shares, when = values / scale, ticks[inside] / ticks[-1]
        noise = 0.0
        if len(values) > 4:
            # What a smooth curve leaves unexplained.
            rest = shares - np.polynomial.Polynomial.fit(when, shares, 2)(when)
            noise = math.sqrt(float(rest @ rest) / (len(values) - 3) / len(values))
        found.insert(0, _Window(float(shares.mean()) * scale, noise * scale, float(ticks[inside].mean())))
    return found


def _least_change(one: _Window, other: _Window) -> float:
    """The least difference between two levels that is neither noise nor rounding."""
    return max(_SIGNIFICANT * math.hypot(one.noise, other.noise), _ROUNDING * other.level)


def _heading(windows: list[_Window]) -> tuple[Outcome, float]:
    """The outcome and the limit, if each change of level is the same multiple of the one before."""
    first, middle, last = windows
    earlier, later = middle.level - first.level, last.level - middle.level
    if abs(later) <= _least_change(middle, last):
        if abs(earlier + later) <= _least_change(first, last) or abs(earlier) > _least_change(first, middle):
            return Outcome.STALLED, last.level
        # Neither change stands out from the noise, but their sum does.
        earlier = later = (earlier + later) / 2
    ratio = later / earlier if earlier else math.inf
    to_come = later * ratio / (1 - ratio) if 0 < ratio < 1 else math.copysign(math.inf, later)
    limit = last.level + to_come
    if later > 0:
        return (Outcome.DRIFTING if to_come > _ADDED_SHARE * last.level else Outcome.STALLED), limit
    return (Outcome.STALLED, limit) if limit > _KEPT_SHARE * last.level else (Outcome.CONVERGING, 0.0)


def _more_ticks(
    windows: list[_Window], end: int, error: float, tolerance: float, step: Callable[[int], float]
) -> float | None:
    """Fit the fall for each unit of step to a power of the error, and follow that down to the tolerance.

    The power is 0 for steady travel, 1 for geometric decay, and more for an error that follows the step.
    """
    first, middle, last = windows[1:]
    if not first.level > middle.level > last.level > 0:
        first, middle = windows[0], windows[0]
    travel = step_sum(step, middle.tick, last.tick)
    if not middle.level > last.level > 0 or travel <= 0:
        return None
    speed, height = (middle.level - last.level) / travel, _log_mean(middle.level, last.level)
    power = 0.0
    if first.level > middle.level and last.level < (1 - _BEND_SHOWS) * first.level:
        speed_before = (first.level - middle.level) / step_sum(step, first.tick, middle.tick)
        power = max(
            0.0, math.log(speed_before / speed) / math.log(_log_mean(first.level, middle.level) / height)
        )
    start, goal = (error if error > tolerance else last.level) / height, max(tolerance / height, _ROUNDING)
    with np.errstate(over="ignore"):
        # The integral of error ** -power, which is a logarithm at a power of 1.
        bend = (1 - power) or _ROUNDING
        needed = (
            float(np.float64(goal) ** bend * np.expm1(bend * math.log(start / goal)) / bend) * height / speed
        )
    tick = float(end)
    while needed > 0 and tick < MAX_TICKS:
        stretch, size = max(1.0, tick * (_STRETCH - 1)), step(int(tick))
        tick += min(stretch, needed / size) if size > 0 else stretch
        needed -= stretch * size
    return math.ceil(tick - end) if needed <= 0 else math.inf


def _log_mean(high: float, low: float) -> float:
    """The mean of a quantity that decays geometrically from one to the other."""
    # The logarithms of neighbouring numbers can be equal.
    fall = math.log(high) - math.log(low)
    return (high - low) / fall if fall else high


def step_sum(step: Callable[[int], float], start: float, end: float) -> float:
    """About the sum of the steps from one tick up to another, however many ticks that is."""
    total = 0.0
    while start < end:
        stretch = min(max(1.0, start * (_STRETCH - 1)), end - start)
        total += stretch * step(int(start + (stretch - 1) / 2 + 0.5))
        start += stretch
    return total
