"""The user's test of success, under `[expect]`. A line is parsed, and never evaluated as code."""

import math
import operator
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.kinds import Kind, param
from byzopt.measures.built_in import BUILT_IN

When: TypeAlias = Literal["always", "at_end"]

_OPERATORS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq, "<": operator.lt, ">": operator.gt}
_LINE = re.compile(r"(\w+) ?(<=|>=|==|<|>) ?([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
# As they are pasted from a paper.
_TYPESET = str.maketrans({"≤": "<=", "≥": ">=", "−": "-"})


@dataclass(frozen=True)
class Expectation:
    """One line of `[expect]`. Its text is that of `str`."""

    when: When
    measure: str
    op: str
    limit: float

    def holds(self, values: ArrayLike) -> NDArray[np.bool_]:
        """Whether each value meets it. NaN does not."""
        return np.asarray(_OPERATORS[self.op](np.asarray(values, np.float64), self.limit))

    def excess(self, values: ArrayLike) -> Array:
        """How far each value is on the wrong side of the limit. It is negative where there is room."""
        over = np.asarray(values, np.float64) - self.limit
        return np.asarray(np.abs(over) if self.op == "==" else over if self.op[0] == "<" else -over)

    def __str__(self) -> str:
        return f"{self.measure} {self.op} {self.limit!r}".removesuffix(".0")


class Expect(Kind):
    """What counts as success, under `[expect]`. Each line is `MEASURE OP NUMBER`, as in "error <= 0.05"."""

    always: list[str] = param([], doc="Lines that must hold at every tick, from the start.")
    at_end: list[str] = param([], doc="Lines that must hold after the last tick.")

    def parsed(self, own: Collection[str]) -> tuple[Expectation, ...]:
        """Every line, parsed. A line may name a built-in measure, or one of the scenario's `own`."""
        found = []
        groups: dict[When, list[str]] = {"always": self.always, "at_end": self.at_end}
        for when, lines in groups.items():
            for index, line in enumerate(lines):
                with at_key(f"expect.{when}[{index}]"):
                    found.append(_parse(when, line, [*BUILT_IN, *own]))
        return tuple(found)


def _parse(when: When, line: str, known: list[str]) -> Expectation:
    if not (parts := _LINE.fullmatch(" ".join(line.translate(_TYPESET).split()))):
        raise InputError(
            f'{line[:80]!r} is not MEASURE OP NUMBER, as in "error <= 0.05". OP is one of '
            f"{', '.join(_OPERATORS)}, and each line makes one comparison"
        )
    measure, op, limit = parts[1], parts[2], float(parts[3])
    if measure not in known:
        meant = [each.name for each in BUILT_IN.values() if each.short == measure]
        hint = f"did you mean {meant[0]!r}?" if meant else suggest(measure, known)
        raise InputError(f"unknown measure {measure!r}; {hint}")
    if not math.isfinite(limit):
        raise InputError(f"{parts[3][:30]} is too large a number")
    if measure in BUILT_IN and BUILT_IN[measure].is_share and not 0 <= limit <= 1:
        raise InputError(f"{measure} is a share from 0 to 1, so {limit:g} cannot be its limit")
    return Expectation(when, measure, op, limit)
