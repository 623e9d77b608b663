"""Forecast where one curve of errors is heading, or say that it does not show.

Steps shrink, so everything slows down: a curve that looks flat may still arrive, and one that falls steadily
may stop short. A forecast is therefore made only if the curve has stopped, or if its limit can be estimated
closely enough to tell it from zero. Every test is a ratio of the run's own lengths, so no answer depends on
the unit.
"""

import itertools
import math
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.runs.judging.curves import MAX_TICKS, StepSize, step_sum, travel, window
from byzopt.runs.judging.extrapolation import extrapolate

# A forecast reads this many windows.
WINDOWS = 4
# A change of level counts if it is this many standard errors.
_SIGNIFICANT = 3.0
# A change of less than this share of the level is rounding.
_ROUNDING = 1e-11
# A level is known well enough to call it flat if a change of this share of it would have been seen.
_RESOLUTION = 0.4
# A limit is told from zero if it is this many times its uncertainty beyond the tolerance.
_CLEAR = 4.0
# It is zero if it is known to within this many tolerances, or to within this share of the level.
_NEAR, _FINEST = 3.0, 1e-6
# A run has not settled until its speed, for each unit of step, has fallen to this share in one window.
_SLOWING = 0.9
# Agents are held back only if they are seen to cover less than this share of the way that descent would.
_UNSEEN = 0.5
# A curve is near its limit if it has less than this share of its level to go.
_ALMOST = 0.25
# An error follows the step if it falls at least as fast as this power of it.
_FOLLOWS = 0.8
# A level that grows more than this many times in one window is blowing up.
_EXPLOSIVE = 8.0
# Growth is sustained if each rise is at least this share of the one before.
_SUSTAINED = 0.9
# A level must fall by this share before the bend of the curve says anything.
_BEND_SHOWS = 0.1
# Ticks are counted ahead in stretches that each grow by this factor.
_STRETCH = 1.02


class Outcome(StrEnum):
    """Where a run, or one of its errors, is heading."""

    CONVERGED = "converged"
    CONVERGING = "converging"
    # It settles above the tolerance.
    STALLED = "stalled"
    # It moves away, or settles much farther off than it began.
    DRIFTING = "drifting"
    OVERFLOWED = "overflowed"
    UNDECIDED = "undecided"


class Forecast(NamedTuple):
    """An outcome, and the level at which the error settles if that is known."""

    outcome: Outcome = Outcome.UNDECIDED
    settles_at: float | None = None


ARRIVES = Forecast(Outcome.CONVERGING, 0.0)


class MeanPath(NamedTuple):
    """The agents' mean state at each sample, with the distance to X* and the objectives' slope at any point.

    The path is smoother than its distance from X*, which can fall for long while it heads for a point beside.
    The slope tells a stall from creeping. With a small step and badly scaled data, the quick directions
    settle long before the slow ones show, and in between the errors are those of a stall.
    """

    points: Array
    error_at: Callable[[Array], float]
    slope_at: Callable[[Array], float]


class _Window(NamedTuple):
    level: float
    # The standard error of the level, and the mean of the sampled ticks.
    noise: float
    tick: int


class ErrorCurve:
    """An error at the `sample_ticks` of a run."""

    def __init__(self, ticks: NDArray[np.intp], errors: Array, step: StepSize) -> None:
        recent = ticks > ticks[-1] / 2**WINDOWS
        self._ticks, self._errors, self._recent, self._step = ticks[recent], errors[recent], recent, step
        self._windows = _windows(self._ticks, self._errors)

    @property
    def is_readable(self) -> bool:
        """Whether every window has samples, and all are finite."""
        return len(self._windows) == WINDOWS

    @property
    def falls(self) -> bool:
        """Whether the last level is below the one before, by more than noise."""
        return self.is_readable and _change(*self._windows[-2:]) < 0

    def forecast(self, tolerance: float, path: MeanPath | None = None) -> Forecast:
        """Where the error settles. If it is the distance from a `path` to X*, give that too."""
        if not self.is_readable:
            return Forecast()
        if (self._errors[self._ticks > self._ticks[-1] / 4] <= tolerance).all() and not self._rises:
            return ARRIVES
        level, clock = self._windows[-1].level, travel(self._step, self._ticks)
        values = path.points[self._recent] if path else self._errors[:, None]
        ways, spans = self._movement(values, clock)

        def may_creep(point: Array, doubt: float) -> bool:
            """Whether descent from a point is so slow that it could hide in the doubt about that point."""
            return path is not None and 0 < _UNSEEN * path.slope_at(point) * spans[1] < doubt

        if level > tolerance and self._is_flat() and not may_creep(values[-1], ways[1]):
            return Forecast(Outcome.STALLED, level)
        steps = np.array([self._step(tick) for tick in self._ticks.tolist()])
        if limit := extrapolate(self._ticks, values, steps, clock):
            error = path.error_at(limit.point) if path else max(float(limit.point[0]), 0.0)
            slows = ways[1] / spans[1] <= _SLOWING * ways[0] / spans[0] or not _change(*self._windows[-2:])
            # The largest of several distances bends where another becomes the largest, so it must be near.
            is_near = path is not None or abs(level - error) <= _ALMOST * level
            if error - _CLEAR * limit.uncertainty > tolerance and slows and is_near and not may_creep(*limit):
                return Forecast(Outcome.STALLED, error)
            finest = _FINEST * level
            if error <= max(tolerance, finest) and limit.uncertainty <= max(_NEAR * tolerance, finest):
                return ARRIVES
        return ARRIVES if max(level, self._errors[-1]) <= tolerance and not self._rises else Forecast()

    def follows_step(self) -> bool:
        """Whether the step shrinks, and the error keeps pace with it, as that of agents who mix does."""
        if not (self.is_readable and self.step_shrinks):
            return False
        return all(
            later.level <= earlier.level * (self._step(later.tick) / self._step(earlier.tick)) ** _FOLLOWS
            for earlier, later in ((self._windows[0], self._windows[-1]), self._windows[-2:])
        )

    def grows(self) -> bool:
        """Whether the error rises with no end in sight.

        A step that is too large blows a run up only until it has shrunk enough. So under a shrinking step,
        explosive growth counts only if its rate has not dropped.
        """
        if not self.is_readable:
            return False
        for earlier, later in itertools.pairwise(self._windows[1:]):
            # Explosive growth is too steep within a window to be told from noise.
            if _change(earlier, later) <= 0 and not later.level > _EXPLOSIVE**2 * earlier.level:
                return False
        levels = np.array([each.level for each in self._windows])
        with np.errstate(all="ignore"):
            rates, rises = np.diff(np.log(levels)), np.diff(levels)
        if self.step_shrinks and rates.max() > math.log(_EXPLOSIVE):
            return bool(rates[-1] >= 2 * _SUSTAINED * rates[-2])
        return bool(rises[0] > 0 and (rises[1:] >= _SUSTAINED * rises[:-1]).all())

    def more_ticks(self, tolerance: float) -> float | None:
        """About how long a falling error needs at its present pace. Infinity if no run may be so long.

        The fall for each unit of step is fitted to a power of the error, and followed down to the tolerance.
        The power is 0 for steady travel, 1 for geometric decay, and more for an error that follows the step.
        """
        if not self.is_readable:
            return None
        first, middle, last = self._windows[1:]
        if not first.level > middle.level > last.level > 0:
            first = middle = self._windows[0]
        way = step_sum(self._step, middle.tick, last.tick)
        if not middle.level > last.level > 0 or way <= 0:
            return None
        speed, height = (middle.level - last.level) / way, _log_mean(middle.level, last.level)
        power = 0.0
        if first.level > middle.level and last.level < (1 - _BEND_SHOWS) * first.level:
            speed_before = (first.level - middle.level) / step_sum(self._step, first.tick, middle.tick)
            fall = math.log(_log_mean(first.level, middle.level) / height)
            power = max(0.0, math.log(speed_before / speed) / fall)
        error = float(self._errors[-1])
        start = (error if error > tolerance else last.level) / height
        goal = max(tolerance / height, _ROUNDING)
        with np.errstate(over="ignore"):
            # The integral of error ** -power, which is a logarithm at a power of 1.
            bend = (1 - power) or _ROUNDING
            needed = float(np.float64(goal) ** bend * np.expm1(bend * math.log(start / goal)) / bend)
        return _ticks_to_cover(needed * height / speed, int(self._ticks[-1]), self._step)

    @property
    def _rises(self) -> bool:
        return _change(*self._windows[-2:]) > 0

    @property
    def step_shrinks(self) -> bool:
        """Whether the step is smaller in the last window than in the first."""
        return 0 < self._step(self._windows[-1].tick) < self._step(self._windows[0].tick)

    def _is_flat(self) -> bool:
        """Whether the level has stopped changing. Under a shrinking step, noise can hide a slow fall."""
        last = self._windows[-1]
        quiet = _SIGNIFICANT * last.noise <= _ROUNDING * last.level
        earlier = self._windows[:-1] if self.step_shrinks and not quiet else self._windows[-2:-1]
        return all(
            not _change(each, last) and _least_change(each, last) <= _RESOLUTION * last.level
            for each in earlier
        )

    def _movement(self, values: Array, clock: Array) -> tuple[Array, Array]:
        """How far the mean of the values moved into each of the last two windows, and the steps' sums."""
        windows = [window(self._ticks, self._ticks[-1] / share) for share in (4, 2, 1)]
        places = np.array([(values[each] / each.sum()).sum(axis=0) for each in windows])
        ways = np.hypot.reduce(np.abs(np.diff(places, axis=0)), axis=1)
        return ways, np.diff([clock[each].mean() for each in windows])


def _windows(ticks: NDArray[np.intp], errors: Array) -> list[_Window]:
    """The last windows, earliest first, as far back as each has a finite level."""
    found: list[_Window] = []
    for back in range(WINDOWS if len(ticks) else 0):
        inside = window(ticks, ticks[-1] / 2**back)
        values = errors[inside]
        if not len(values) or not np.isfinite(values).all() or ticks[-1] < 2**WINDOWS:
            break
        # Scaled, so that nothing overflows.
        scale = float(values.max()) or 1.0
        shares, noise = values / scale, 0.0
        if len(values) > 4:
            # What a smooth curve leaves unexplained.
            smooth = np.vander(ticks[inside] / ticks[inside][-1], 3)
            rest = shares - smooth @ np.linalg.lstsq(smooth, shares)[0]
            noise = math.sqrt(float(rest @ rest) / (len(values) - 3) / len(values))
        found.insert(0, _Window(float(shares.mean()) * scale, noise * scale, round(ticks[inside].mean())))
    return found


def _least_change(one: _Window, other: _Window) -> float:
    """The least difference between two levels that is neither noise nor rounding."""
    return max(_SIGNIFICANT * math.hypot(one.noise, other.noise), _ROUNDING * other.level)


def _change(earlier: _Window, later: _Window) -> float:
    """The change of level, or 0 if noise or rounding could explain it."""
    change = later.level - earlier.level
    return change if abs(change) > _least_change(earlier, later) else 0.0


def _log_mean(high: float, low: float) -> float:
    """The mean of a quantity that decays geometrically from one to the other."""
    # The logarithms of neighbouring numbers can be equal.
    fall = math.log(high) - math.log(low)
    return (high - low) / fall if fall else high


def _ticks_to_cover(way: float, start: int, step: StepSize) -> float:
    """How many ticks from `start` it takes for the steps to add up to `way`. Infinity if too many."""
    tick = float(start)
    while way > 0 and tick < MAX_TICKS:
        stretch, size = max(1.0, tick * (_STRETCH - 1)), step(int(tick))
        tick += min(stretch, way / size) if size > 0 else stretch
        way -= stretch * size
    return math.ceil(tick - start) if way <= 0 else math.inf
