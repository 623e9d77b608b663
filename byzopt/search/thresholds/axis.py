"""The key that is varied, its range, and the values that are worth trying in it."""

import itertools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from byzopt.core.errors import InputError
from byzopt.sweeps.grid import Changes

# A range of positive numbers whose ends are this far apart is searched on a logarithmic scale.
_LOGARITHMIC_RATIO = 100
# Two values are close enough once they are this share of the range apart. Whole numbers must be neighbours.
_RESOLUTION = 0.01
# Beyond this, floating-point numbers no longer hold every whole number.
_LARGEST_WHOLE = 2**53
_SHORT_NAMES = {"liars": "liars.count", "step": "step.scale"}
_EXAMPLE = "such as loss=0..1"


@dataclass(frozen=True)
class Axis:
    """A key with the ends of its range."""

    key: str
    low: float
    high: float
    whole: bool = False

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _LOGARITHMIC_RATIO * self.low

    def share(self, value: float) -> float:
        """How far along the range a value is, from 0 to 1."""
        if self.logarithmic:
            return (math.log(value) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (value / 2 - self.low / 2) / (self.high / 2 - self.low / 2)

    def grid(self, parts: int) -> list[float]:
        """The ends, and round values that cut the range into about equal parts."""
        inner = (self._round(index / parts, 0.1 / parts) for index in range(1, parts))
        return sorted({self.low, *inner, self.high})

    def between(self, lower: float, upper: float) -> float | None:
        """A round value near the middle, or None if the two are close enough."""
        first, last = self.share(lower), self.share(upper)
        if self.whole:
            middle = min(max(self._round((first + last) / 2, (last - first) / 6), lower + 1), upper - 1)
        elif last - first > 1.001 * _RESOLUTION:
            middle = self._round((first + last) / 2, (last - first) / 5)
        else:
            return None
        return middle if lower < middle < upper else None

    def changes(self, value: float, table: Mapping[str, Any]) -> Changes:
        """What sets the key to a value, in a scenario with these tables."""
        if self.key == "delay" and isinstance(faults := table.get("fault", []), list):
            return [("fault", [*faults, {"kind": "delay", "ms": value}])]
        return [(f"byzantine.*.{self.key}" if self.key.startswith("attack.") else self.key, value)]

    def _round(self, share: float, leeway: float) -> float:
        """The number with the fewest digits that is within `leeway` of so far along the range."""
        least, exact, most = (self._value(share + shift) for shift in (-leeway, 0, leeway))
        shorter = (float(f"{exact:.{digits}g}") for digits in range(1, 17))
        found = next((value for value in itertools.chain([0.0], shorter) if least <= value <= most), exact)
        return round(found) if self.whole else found

    def _value(self, share: float) -> float:
        if self.logarithmic:
            return math.exp((1 - share) * math.log(self.low) + share * math.log(self.high))
        return (1 - share) * self.low + share * self.high


def read_axis(vary: object) -> Axis:
    """Read `"loss=0..1"`, `{"loss": "0..1"}` or `{"loss": (0, 1)}`."""
    if isinstance(vary, str):
        key, _, given = vary.rpartition("=")
        vary = {key.strip(): given}
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(f"expected one key with its range, {_EXAMPLE}")
    ((key, ends),) = vary.items()
    if not isinstance(key, str) or not key:
        raise InputError(f"expected KEY=LOW..HIGH, {_EXAMPLE}")
    if key == "seed":
        raise InputError("the seed has no threshold; every value is tried on several seeds")
    low, high = _ends(ends)
    return Axis(_SHORT_NAMES.get(key, key), low, high)


def _ends(given: object) -> tuple[float, float]:
    parts = given.split("..") if isinstance(given, str) and "..." not in given else given
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise InputError(f"expected a range LOW..HIGH, {_EXAMPLE}, not {given!r}")
    low, high = map(_number, parts)
    if not low < high:
        raise InputError(f"the range must rise, but {high} is not above {low}")
    return low, high


def _number(given: object) -> float:
    """A whole number comes back as an int, which suits keys of either type."""
    try:
        value = float(given) if isinstance(given, str | numbers.Real) else math.nan
    except (ValueError, OverflowError):
        value = math.nan
    if isinstance(given, bool) or not math.isfinite(value):
        raise InputError(f"each end of the range must be a finite number, not {given!r}")
    return int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE else value
