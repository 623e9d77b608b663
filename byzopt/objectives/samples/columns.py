"""A table of samples, whose columns are read as numbers, labels or classes."""

import itertools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.core.table import ERROR_VALUES, plain_number
from byzopt.objectives.geometry import LARGEST

MAX_NUMBERS = 5_000_000

# [network] has a key of the same name, which would be accepted and change the algorithm instead.
DROP_ADVICE = 'to leave out and count such rows, set missing = "drop" in the objective'
# In lower case. "none" and "-" stand for no number, but can well be the names of classes.
NO_CLASS = frozenset({"", "na", "n/a", "nan", "null", "?", "<na>", *map(str.casefold, ERROR_VALUES)})
NO_NUMBER = NO_CLASS | {"none", "-", "."}


class Classes(NamedTuple):
    """A column's different labels in rising order, and each row's place among them."""

    names: list[str]
    of_row: NDArray[np.intp]


@dataclass(kw_only=True)
class Samples:
    """Columns of cells, with headings or without. Errors name the row and the column."""

    width: int
    headings: list[str]
    # Whether the first column surely holds the names of the rows, as pandas and R write them.
    has_row_names: bool = False
    # The columns that look like identifiers, but could be features.
    identifiers: list[int] = field(default_factory=list)
    # What the user should know about how the file was read.
    notes: list[str] = field(default_factory=list)

    def find(self, column: int | str, key: str) -> int:
        """The place of a column, given by its heading or by its number from 1."""
        if isinstance(column, int):
            if 1 <= column <= self.width:
                return column - 1
            raise InputError(f"there is no column {column}; they count from 1 to {self.width}", key=key)
        for same in (str.strip, plain_heading):
            places = [place for place, name in enumerate(self.headings) if same(name) == same(column)]
            if len(places) > 1:
                raise InputError(
                    f"{len(places)} columns are called {column!r}; give its number from 1", key=key
                )
            if places:
                return places[0]
        advice = (
            suggest(column, self.headings) if self.headings else "with no headings, give its number from 1"
        )
        raise InputError(f"no column is called {column!r}; {advice}", key=key)

    def name(self, place: int) -> str:
        """A column, for a message."""
        return repr(self.headings[place]) if self.headings and self.headings[place] else f"column {place + 1}"

    def numbers(self, places: list[int]) -> Array:
        """Columns as finite numbers. True and False are 1 and 0."""
        raise NotImplementedError

    def labels(self, place: int) -> list[str]:
        """A column as text. A whole number has no decimals."""
        raise NotImplementedError

    def row_place(self, row: int) -> str:
        """Where a row stands in the file, for a message."""
        raise NotImplementedError

    def gaps(self, places: list[int], marks: frozenset[str]) -> NDArray[np.bool_]:
        """Which rows lack a value in one of the columns. In text, each of `marks` stands for none."""
        raise NotImplementedError

    def keep(self, rows: list[int]) -> None:
        """Forget all other rows."""
        raise NotImplementedError

    def drop(self, incomplete: NDArray[np.bool_]) -> None:
        """Leave out the incomplete rows, and note how many they were."""
        dropped = np.flatnonzero(incomplete).tolist()
        if len(dropped) == len(incomplete):
            raise InputError("every row lacks a value; choose other columns", key="missing")
        if dropped:
            places = listed(map(self.row_place, dropped))
            self.notes.append(f"dropped {len(dropped):,} of {len(incomplete):,} rows as incomplete: {places}")
            self.keep(np.flatnonzero(~incomplete).tolist())

    def classes(self, place: int) -> Classes:
        """A column as classes. Numbers are ordered by value, and names by the alphabet."""
        labels = self.labels(place)
        spelling = {label: class_name(label) for label in set(labels)}
        if unknown := {label for label in spelling if label.casefold() in NO_CLASS}:
            row = next(row for row, label in enumerate(labels) if label in unknown)
            cause = f"{labels[row]!r} stands for a missing label; {DROP_ADVICE}"
            raise InputError(cause, key=f"{self.row_place(row)}, {self.name(place)}")
        names = in_order(spelling.values())
        self.notes += lookalike_warnings(names)
        places = {name: index for index, name in enumerate(names)}
        return Classes(names, np.array([places[spelling[label]] for label in labels], dtype=np.intp))


@dataclass(kw_only=True)
class ArraySamples(Samples):
    """Samples that are numbers already. NaN is a missing value."""

    array: Array
    # Each row's number in the file, which counts in `unit`s.
    positions: list[int]
    unit: str = "row"
    # If the last column was text, its numbers are places in this list.
    class_names: list[str] | None = None

    def numbers(self, places: list[int]) -> Array:
        if self.class_names is not None and self.width - 1 in places:
            raise InputError("expected numbers, got text", key=self.name(self.width - 1))
        chosen = self.array.take(places, axis=1)
        if chosen.min(initial=0.0) >= -LARGEST and chosen.max(initial=0.0) <= LARGEST:
            return chosen
        for row, column in np.argwhere(~(np.abs(chosen) <= LARGEST))[:1]:
            cause = not_finite(str(chosen[row, column]))
            raise InputError(cause, key=f"{self.row_place(row)}, {self.name(places[column])}")
        return chosen

    def labels(self, place: int) -> list[str]:
        if self.class_names is not None and place == self.width - 1:
            return [self.class_names[int(code)] for code in self.array[:, place]]
        return [label_of(str(number)) for number in self.numbers([place])[:, 0].tolist()]

    def row_place(self, row: int) -> str:
        return f"{self.unit} {self.positions[row]}"

    def gaps(self, places: list[int], marks: frozenset[str]) -> NDArray[np.bool_]:
        found = np.asarray(np.isnan(self.array[:, places]).any(axis=1))
        if self.class_names is not None and self.width - 1 in places:
            found |= [label.casefold() in marks for label in self.labels(self.width - 1)]
        return found

    def keep(self, rows: list[int]) -> None:
        self.array = self.array[rows]
        self.positions = [self.positions[row] for row in rows]


def check_size(count: int) -> None:
    """Refuse a table of more numbers than the limit."""
    if count > MAX_NUMBERS:
        raise InputError(f"holds more than the limit of {MAX_NUMBERS:,} numbers")


def plain_heading(heading: str) -> str:
    """A heading as it is compared with another."""
    return heading.strip().casefold()


def listed(items: Iterable[str], most: int = 5) -> str:
    """The first few items, for a message. No more are taken than it needs."""
    first = list(itertools.islice(items, most + 1))
    return ", ".join(first if len(first) <= most else [*first[:most], "…"])


def not_finite(cell: str) -> str:
    """The cause for refusing a number that is infinite, NaN or huge."""
    cause = f"expected a finite number within ±{LARGEST:g}, got {cell[:40]}"
    return f"{cause}; {DROP_ADVICE}" if cell.casefold() in NO_NUMBER else cause


def unquoted(cell: str) -> str:
    """A cell without the single quotes that Weka and MATLAB put around it."""
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def label_of(cell: str) -> str:
    """A cell as a label: 2.0 is 2."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)\.0+(?:e\+00)?$", r"\1\2", cell)


def class_name(label: str) -> str:
    """One spelling for each class: +1 and 1.0 are 1, and TRUE is True."""
    label = label_of(unquoted(label))
    if label.casefold() in ("true", "false"):
        return label.capitalize()
    number = plain_number(label.replace("−", "-"))
    # Codes such as 01 and 1 stay apart.
    if number is None or number % 1 != 0 or abs(number) >= 2**53 or re.fullmatch(r"0\d+", label):
        return label
    return str(int(number))


def in_order(names: Iterable[str]) -> list[str]:
    """Each class once: numbers by value, and then names by the alphabet."""
    numbers = {name: plain_number(name) for name in names}
    return sorted(
        numbers, key=lambda name: (numbers[name] is None, numbers[name] or 0, name.casefold(), name)
    )


def folded(name: str) -> str:
    """A class's name without its case and its spaces, and with one way of storing each accent."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def lookalike_warnings(names: list[str]) -> list[str]:
    """A warning, if some classes are probably one class that was typed in two ways."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(folded(name), []).append(repr(name[:40]))
    alike = listed(" and ".join(group[:5]) for group in groups.values() if len(group) > 1)
    return [f"the labels {alike} differ only by case or spaces, but are different classes"] * bool(alike)
