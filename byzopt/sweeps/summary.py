"""A sweep arranged for comparing: rules down, attacks across, seeds together, and a panel for the rest."""

import itertools
import math
import re
import statistics
from dataclasses import dataclass
from typing import Any, Protocol

from byzopt.bounds.answer import rounded
from byzopt.core.errors import InputError, suggest
from byzopt.measures.built_in import BUILT_IN
from byzopt.measures.own import own_measure
from byzopt.sweeps.grid import Label
from byzopt.sweeps.outcome import MEASURES


class Results(Protocol):
    """The attributes of a `Sweep` that a summary reads. `Sweep` itself imports this module."""

    axes: dict[str, list[Label]]
    rows: list[dict[str, Any]]
    measures: list[str]


# What each end of a bracket is called.
_ENDS = {"lower": "lower bound", "upper": "upper bound"}
# The one measure that is not taken at the last tick. It is infinite for a cell that ran and did not converge.
_TIME = "seconds_to_converge"


@dataclass(frozen=True)
class Worst:
    """A row's worst case over the columns, taken for each seed."""

    # In rising order. A seed with no result has none.
    values: list[float]
    # Where the median of them was seen, unless it is zero.
    column: Label | None
    # The cells with no value. If there are any, the true worst case may be worse.
    missing: int

    @property
    def median(self) -> float | None:
        return upper_median(self.values)


@dataclass(frozen=True)
class Panel:
    """The cells that share one value of each axis other than the rows, the columns and the seed."""

    title: str
    # values[row][column][seed]. None is a cell that failed, has not run, or has no such measure.
    values: list[list[list[float | None]]]
    worst: list[Worst]
    # How many of each row's cells succeeded, by the verdict that `byzopt run` gives.
    succeeded: list[int]


@dataclass(frozen=True)
class Summary:
    """A whole sweep in one measure."""

    # The measure in words.
    measure: str
    # The axes' names, or "" where the sweep has too few.
    down: str
    across: str
    rows: list[Label]
    columns: list[Label]
    seeds: int
    panels: list[Panel]
    # If so, each value is the share of test rows that are wrong, so that less is better in every summary.
    is_accuracy: bool = False
    # What a value is called in a heading, and the column of the table that says whether a cell succeeded.
    word: str = "error"
    success: str = "converged"
    # For the upper end of a bracket: the same summary of its lower end.
    reached: "Summary | None" = None

    @property
    def what(self) -> str:
        """The measure in words, with when it is taken."""
        return self.measure if self.word == "time" else f"{self.measure}, at the last tick"

    def text(self, value: float | None) -> str:
        """A value, for reading."""
        if self.word == "time" and value == math.inf:
            return "not yet"
        if self.is_accuracy and value is not None and math.isfinite(value):
            return f"{1 - value:.1%}"
        if self.word in _ENDS.values() and value is not None:
            return "no bound" if self.reached and value == math.inf else rounded(value, up=bool(self.reached))
        # Losses often differ only in their later digits.
        return two_digits(value) if self.word == "error" or value in (None, math.inf) else f"{value:.4g}"


def upper_median(values: list[float]) -> float | None:
    """The median, or the worse of two middle values, so that it is one that was seen."""
    return statistics.median_high(values) if values else None


def two_digits(value: float | None) -> str:
    """Two digits. Only an exact zero is "0"."""
    if value is None:
        return "none"
    if math.isinf(value):
        return "diverged"
    if value == 0 or 0.01 <= abs(value) < 995:
        return f"{float(f'{value:.2g}'):g}"
    digits, _, exponent = f"{value:.1e}".partition("e")
    return f"{digits}e{int(exponent)}"


def summarise(sweep: Results, measure: str = "error") -> Summary:
    """`error` is the larger of the consensus error and the distance to X*, since neither alone is success.

    Where X* is unknown it is the test accuracy or the loss. Agents that were ruined may agree very well, so
    the consensus error is the last resort.
    """
    if measure not in (known := list(dict.fromkeys([*BUILT_IN, _TIME, *sweep.measures]))):
        raise InputError(f"unknown measure {measure!r}; {suggest(measure, known)}", key="--measure")
    if measure == "error" and all(row["distance_to_optimum"] is None for row in sweep.rows):
        measure = next(
            n for n in ("test_accuracy", "objective_value", "consensus_error") if n in sweep.measures
        )
    success = "expect" if "expect" in sweep.rows[0] else "converged"
    axes = sweep.axes
    spare = [name for name in axes if name not in ("rule", "attack", "seed") and len(axes[name]) > 1]
    spare.sort(key=lambda name: (name != "algorithm", name == "case"))
    down, across = (name if name in axes else spare.pop(0) if spare else "" for name in ("rule", "attack"))
    rows, columns, seeds = (axes.get(name, [""]) for name in (down, across, "seed"))
    names = [*spare, down, across, "seed"]
    found = {tuple(row.get(name, "") for name in names): row for row in sweep.rows}
    panels = []
    for rest in itertools.product(*(axes[name] for name in spare)):
        cells = [[[found[*rest, row, column, seed] for seed in seeds] for column in columns] for row in rows]
        values = [[[_value(seed, measure) for seed in cell] for cell in row] for row in cells]
        succeeded = [sum(1 for cell in row for seed in cell if seed[success]) for row in cells]
        parts = (str(v) if name == "case" else f"{name} = {v}" for name, v in zip(spare, rest, strict=True))
        panels.append(Panel(", ".join(parts), values, [_worst(row, columns) for row in values], succeeded))
    declared = BUILT_IN.get(measure) or own_measure(measure, None)
    words = (
        "the larger of consensus error and distance to X*"
        if measure == "error"
        else declared.label.replace(", ", " at the ")
    )
    word = "accuracy" if declared.is_share else "value" if declared.is_signed else "error"
    if measure == _TIME:
        word, words = "time", "the emulated seconds until it converged"
    reached = None
    if end := re.fullmatch("worst_(distance|consensus)_(lower|upper)", measure):
        word, of = _ENDS[end[2]], "distance to X*" if end[1] == "distance" else "consensus error"
        claim = "a proven limit on the" if end[2] == "upper" else "the greatest found"
        words = f"{claim} {of}, under any lies"
        if end[2] == "upper" and f"worst_{end[1]}_lower" in known:
            reached = summarise(sweep, f"worst_{end[1]}_lower")
    return Summary(
        words, down, across, rows, columns, len(seeds), panels, declared.is_share, word, success, reached
    )


def _value(row: dict[str, Any], measure: str) -> float | None:
    """A cell's value of a measure, or None if it has none."""
    if row["status"] == "diverged" and not measure.startswith("worst_"):
        return math.inf
    if measure == _TIME and row["status"] == "finished" and row.get(measure) is None:
        return math.inf
    if measure in BUILT_IN and BUILT_IN[measure].is_share:
        return None if row.get(measure) is None else 1 - float(row[measure])
    parts: list[Any] = [row.get(name) for name in (MEASURES[:2] if measure == "error" else [measure])]
    return None if None in parts else float(max(parts))


def _worst(row: list[list[float | None]], columns: list[Label]) -> Worst:
    """The worst case of row[column][seed]."""
    by_seed = [[value for value in seed if value is not None] for seed in zip(*row, strict=True)]
    values = sorted(max(seed) for seed in by_seed if seed)
    median = upper_median(values)
    column = next(name for name, cell in zip(columns, row, strict=True) if median in cell) if median else None
    return Worst(values, column, sum(cell.count(None) for cell in row))
