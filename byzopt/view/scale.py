"""The axes of curves, and curves thinned to fit on them.

The horizontal axis counts ticks, seconds or bits. The vertical one has places for exact zeros and overflow.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.measures.declaration import Measure

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Values whose largest is over this many times their median need a logarithmic axis.
_WIDE = 20


class TimeAxis(NamedTuple):
    """A horizontal axis. `column` is its name among the curves of a sweep's cell."""

    column: str
    title: str


TICKS = TimeAxis("tick", "tick")
SECONDS = TimeAxis("seconds", "seconds")
BITS = TimeAxis("bits_sent", "bits sent")
AXES = {"ticks": TICKS, "seconds": SECONDS, "bits": BITS}


def time_axis(name: str) -> TimeAxis:
    """The axis that the argument `x` names."""
    if name not in AXES:
        raise InputError(f"unknown axis {name!r}; {suggest(name, AXES)}", key="x")
    return AXES[name]


@dataclass(frozen=True)
class LogAxis:
    """Heights are powers of ten. Zero has a strip of its own below them, and overflow one above."""

    low: int
    high: int
    has_positive: bool
    has_zero: bool
    has_overflow: bool

    @classmethod
    def around(cls, curves: Iterable[Array]) -> "LogAxis":
        """The smallest axis of whole powers that holds all the curves."""
        values = np.concatenate([np.zeros(0), *curves])
        powers = np.log10(values[(values > 0) & np.isfinite(values)])
        low, high = (math.floor(powers.min()), math.ceil(powers.max())) if len(powers) else (0, 1)
        zero, overflow = bool((values <= 0).any()), bool((values == np.inf).any())
        return cls(low, max(high, low + 1), bool(len(powers)), zero, overflow)

    @property
    def _unit(self) -> float:
        return (self.high - self.low) / 16

    @property
    def strips(self) -> list[tuple[float, float]]:
        """The lower and upper heights of the strips for zero and for overflow, where needed."""
        below = (self.low - 3 * self._unit, self.low - self._unit)
        above = (self.high + self._unit, self.high + 3 * self._unit)
        return [strip for strip, needed in ((below, self.has_zero), (above, self.has_overflow)) if needed]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the largest height."""
        below, above = (3 if strip else 0.4 for strip in (self.has_zero, self.has_overflow))
        return self.low - below * self._unit, self.high + above * self._unit

    @property
    def labels(self) -> dict[float, str]:
        """The axis's labels by height."""
        span, labels = self.high - self.low, {}
        step = next(step for step in (1, 2, 3, 4, 5, 10, 20, 50, 100, 200) if span <= 6 * step)
        for power in range(self.low, self.high + 1) if self.has_positive else ():
            if power % step == 0:
                labels[float(power)] = "10" + str(power).translate(_RAISED)
            for digit in (2, 5) if span == 1 and power == self.low else ():
                labels[power + math.log10(digit)] = f"{digit}×{labels[power]}"
        if self.has_zero:
            labels[self.low - 2 * self._unit] = "0"
        if self.has_overflow:
            labels[self.high + 2 * self._unit] = "overflow"
        return labels

    def heights(self, values: Array) -> Array:
        """NaN stays NaN, and so leaves a gap."""
        with np.errstate(all="ignore"):
            heights = np.where(values <= 0, self.low - 2 * self._unit, np.log10(values))
        return np.where(values == np.inf, self.high + 2 * self._unit, heights)


@dataclass(frozen=True)
class LinearAxis:
    """An axis on which values are drawn unchanged, with the interface of `LogAxis`."""

    # The axis's labels by height.
    labels: dict[float, str]
    strips: tuple[tuple[float, float], ...] = ()

    @classmethod
    def between(cls, least: float, most: float) -> "LinearAxis":
        """With labels at round numbers, from below `least` to above `most`."""
        span = most / 4 - least / 4 or abs(most) or 1.0
        unit = 10.0 ** math.floor(math.log10(span))
        step = next(unit * digit for digit in (1, 2, 5, 10) if unit * digit >= span)
        first = math.floor(least / step)
        places = [step * count for count in range(first, max(math.ceil(most / step), first + 1) + 1)]
        return cls({place: f"{place:.6g}" for place in places})

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the largest height."""
        low, high = min(self.labels), max(self.labels)
        return low - (high - low) / 50, high + (high - low) / 50

    def heights(self, values: Array) -> Array:
        """An infinite value leaves a gap."""
        return np.where(np.isfinite(values), values, np.nan)


def axis_for(measure: Measure, curves: Iterable[Array]) -> LogAxis | LinearAxis:
    """The axis that suits some curves of one measure."""
    if measure.is_share:
        return LinearAxis({step / 4: f"{25 * step}%" for step in range(5)})
    values = np.concatenate([np.zeros(0), *curves])
    finite = values[np.isfinite(values)]
    if measure.is_signed and len(finite) and (finite.min() < 0 or finite.max() <= _WIDE * np.median(finite)):
        return LinearAxis.between(float(finite.min()), float(finite.max()))
    return LogAxis.around([values])


def spread_out(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of 0 … count − 1, with both ends, that suit a linear axis and a logarithmic one."""
    if count <= most:
        return np.arange(count)
    even, early = np.linspace(0, count - 1, most - most // 3), np.geomspace(1, count - 1, most // 3)
    return np.unique(np.concatenate([even, early]).round().astype(np.intp))


def thinned(values: Array, most: int) -> NDArray[np.intp]:
    """The places of about `most` values: of each stretch the largest, the least, and one that is unknown."""
    if len(values) <= most:
        return np.arange(len(values))
    edges, unknown = spread_out(len(values), max(most // 2, 2)), np.isnan(values)
    highs, lows = np.where(unknown, -np.inf, values), np.where(unknown, np.inf, values)
    kept = [0, len(values) - 1]
    for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        kept += [start + int(highs[start:end].argmax()), start + int(lows[start:end].argmin())]
        if unknown[start:end].any():
            kept.append(start + int(unknown[start:end].argmax()))
    return np.unique(kept)
