"""The result of `bound`, as data and in words."""

import decimal
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.text import printable_line
from byzopt.topologies.size import counted

# An upper end is of use if it is under the error at the start, or within this many times the lower end.
USEFUL_RATIO = 10.0


@dataclass(frozen=True, eq=False)
class Bracket:
    """The worst that one measure can be at the last tick. It lies from `lower` to `upper`."""

    # Measured, in a run under the attack that `description` tells of. None if the measure is unknown.
    lower: float | None
    # Proven, whatever the liars send. None if there is no proof.
    upper: float | None
    # Proven for the last tick and every later one, were the run to go on.
    for_ever: float | None
    # At each tick from 0: the most that any run had, and the proven bound. NaN and infinity are none.
    lower_curve: Array = field(repr=False)
    upper_curve: Array = field(repr=False)
    description: str = ""
    # The file of a scenario that reaches `lower`.
    witness: Path | None = None

    @property
    def useful(self) -> bool:
        """Whether the upper end says something. A large one shows only that the proof is loose."""
        near = max(self.upper_curve[0], USEFUL_RATIO * (self.lower or 0.0))
        return self.upper is not None and bool(self.upper <= near)

    def as_dict(self) -> dict[str, Any]:
        """For JSON, in which a curve has null where it has no finite value."""
        curves = {
            name: [value if math.isfinite(value) else None for value in np.asarray(curve).tolist()]
            for name, curve in (("lower_curve", self.lower_curve), ("upper_curve", self.upper_curve))
        }
        return vars(self) | curves | {"useful": self.useful, "witness": self.witness and str(self.witness)}

    def sentence(self, what: str, ticks: int) -> str:
        """Both ends. Each is rounded to the side on which it stays true."""
        opening = f"At tick {ticks:,}, {what}"
        reached = "" if self.lower is None else f"attack reaches {rounded(self.lower, up=False)}"
        if self.upper is not None and self.useful:
            proven = f"{opening} is proven to be at most {rounded(self.upper, up=True)}"
            return f"{proven}, and an {reached}." if reached else f"{proven}."
        loose = "" if self.upper is None else f" (the proof gives only {rounded(self.upper, up=True)})"
        return f"{opening} has no useful bound{loose}." + (f" An {reached}." if reached else "")


@dataclass(frozen=True, eq=False)
class WorstCase:
    """What `bound` found."""

    ticks: int
    distance_to_optimum: Bracket
    consensus_error: Bracket
    # Whose messages it covers, as in "whatever node 0 sends".
    scope: str
    # How many placements of the liars there are, and for how many an upper bound was sought.
    placements: int
    placements_covered: int
    # For each line of `[expect]`: "proven", "broken" or "undecided".
    expectations: dict[str, str]
    # The parts of the scenario that the upper bound does not cover.
    uncovered: list[str]
    # What a reader should know before relying on it.
    notes: list[str]
    runs: int
    seconds: float
    # The file that `out` named: a scenario that breaks `[expect]`, or else one that reaches the lower end.
    witness: Path | None = None

    @property
    def useful(self) -> bool:
        """Whether the bound on the distance is useful. Where X* is unknown, the consensus error's counts."""
        known = self.distance_to_optimum.lower is not None or self.distance_to_optimum.upper is not None
        return (self.distance_to_optimum if known else self.consensus_error).useful

    @property
    def expect(self) -> bool | None:
        """True if all of `[expect]` is proven, and False if an attack breaks it. Otherwise None."""
        verdicts = set(self.expectations.values())
        return False if "broken" in verdicts else True if verdicts == {"proven"} else None

    def as_dict(self) -> dict[str, Any]:
        """What `byzopt bound --json` prints."""
        brackets = {name: each.as_dict() for name, each in vars(self).items() if isinstance(each, Bracket)}
        witness = self.witness and str(self.witness)
        return vars(self) | brackets | {"witness": witness, "useful": self.useful, "expect": self.expect}

    def lines(self) -> list[str]:
        """The result in sentences."""
        lines = [f"This is the worst case, {self.scope}."]
        for what, each in (
            ("the distance from an honest agent to X*", self.distance_to_optimum),
            ("the consensus error", self.consensus_error),
        ):
            if each.lower is not None or each.upper is not None:
                lines.append(each.sentence(what, self.ticks))
                if each.for_ever is not None and each.useful:
                    lines.append(f"  At every later tick it is at most {rounded(each.for_ever, up=True)}.")
                if each.description:
                    lines.append(f"  The attack: {each.description}.")
        lines += [f"[expect] {line}: {verdict}." for line, verdict in self.expectations.items()]
        if self.uncovered:
            lines.append(f"The upper bound does not cover {', or '.join(self.uncovered)}.")
        return [*lines, *self.notes, f"{counted(self.runs, 'run')}, in {self.seconds:.0f} s."]

    def __str__(self) -> str:
        return "\n".join(map(printable_line, self.lines()))


def rounded(value: float, *, up: bool) -> str:
    """Three digits, rounded up for an upper end and down for a lower one."""
    context = decimal.Context(3, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(repr(value))):.3g}" if math.isfinite(value) else "infinity"
