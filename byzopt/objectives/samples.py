"""A user's table of samples, from a CSV or `.npy` file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.core.table import BLANKS, Row, Table, is_number, parse_table
from byzopt.core.text import read_bytes, read_text
from byzopt.objectives.geometry import LARGEST

MAX_NUMBERS = 5_000_000

# A row that starts with one of these looks like a comment, and would be lost without a word.
_SPREADSHEET_ERROR = re.compile(r"^[ \t]*(#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|#+(?=[,;\t])))", re.M)
_MISSING = {"", "na", "n/a", "nan", "null", "none", "?", "-"}


@dataclass
class Samples:
    """Columns of cells, with headings or without."""

    width: int
    headings: list[str]

    def find(self, column: int | str, key: str) -> int:
        """The place of a column, given by its heading or by its number from 1."""
        if isinstance(column, int):
            if 1 <= column <= self.width:
                return column - 1
            raise InputError(f"there is no column {column}; they count from 1 to {self.width}", key=key)
        for same in (str.strip, lambda name: name.strip().casefold()):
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
        """Columns as finite numbers."""
        raise NotImplementedError

    def labels(self, place: int) -> list[str]:
        """A column as text. A whole number has no decimals."""
        raise NotImplementedError

    def signs(self, place: int, positive: int | str) -> Array:
        """1 where a column holds the label `positive`, and −1 elsewhere."""
        labels, wanted = self.labels(place), _label(str(positive))
        if wanted not in labels:
            advice = suggest(wanted, dict.fromkeys(labels))
            raise InputError(f"no row has {wanted!r} in {self.name(place)}; {advice}", key="positive")
        return np.array([1.0 if label == wanted else -1.0 for label in labels])


@dataclass
class _Text(Samples):
    table: Table
    rows: list[Row]

    def numbers(self, places: list[int]) -> Array:
        return np.array(
            [[self._number(row, place) for place in places] for row in self.rows], dtype=np.float64
        )

    def _number(self, row: Row, place: int) -> float:
        try:
            number = self.table.number(row.cells[place], row.line)
        except InputError as error:
            raise InputError(error.cause, key=f"{row.place}, {self.name(place)}") from None
        if not abs(number) <= LARGEST:
            raise InputError(_not_finite(row.cells[place]), key=f"{row.place}, {self.name(place)}")
        return number

    def labels(self, place: int) -> list[str]:
        for row in self.rows:
            if not row.cells[place]:
                raise InputError("a label is missing", key=f"{row.place}, {self.name(place)}")
        return [_label(row.cells[place]) for row in self.rows]


@dataclass
class _Binary(Samples):
    array: Array

    def numbers(self, places: list[int]) -> Array:
        chosen = self.array[:, places]
        for row, column in np.argwhere(~(np.abs(chosen) <= LARGEST))[:1]:
            raise InputError(
                _not_finite(str(chosen[row, column])), key=f"row {row + 1}, {self.name(places[column])}"
            )
        return chosen

    def labels(self, place: int) -> list[str]:
        return [_label(str(number)) for number in self.numbers([place])[:, 0].tolist()]


def _not_finite(cell: str) -> str:
    return f"expected a finite number within ±{LARGEST:g}, got {cell[:40]}"


def _label(cell: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0{1,2}$|^(-?\d+)\.0+(?:e\+00)?$", r"\1\2", cell)


def read_samples(path: Path, encoding: str | None, header: bool | None) -> Samples:
    """The table in a file. `header` says whether a text file's first row holds headings, if that is known."""
    start = read_bytes(path)[:8]
    if start.startswith(b"\x93NUMPY"):
        return _read_npy(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook or an archive; save one table as CSV, or one array as .npy")
    if path.suffix.lower() == ".npy":
        raise InputError("is not in the format that numpy.save writes")
    text = read_text(
        path, encoding, remedy='save it as UTF-8, or name its encoding, as in encoding = "cp1252"'
    )
    if spoilt := _SPREADSHEET_ERROR.search(text):
        line = text.count("\n", 0, spoilt.start()) + 1
        raise InputError(f"holds the spreadsheet's error {spoilt[1]}", key=f"line {line}")
    if max(map(text.count, ",;\t\n")) > 2 * MAX_NUMBERS:
        raise InputError(f"holds more than the limit of {MAX_NUMBERS:,} numbers")
    return _from_table(parse_table(text), header)


def _from_table(table: Table, header: bool | None) -> Samples:
    rows = table.rows
    if rows and header is None:
        header = _has_headings(rows)
    if len(rows) <= bool(header):
        raise InputError("holds no rows of data")
    first, width = rows[0], len(rows[0].cells)
    if width * len(rows) > MAX_NUMBERS + width:
        raise InputError(f"holds more than the limit of {MAX_NUMBERS:,} numbers")
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            cause = f"has {len(row.cells)} cells, but line {first.line} has {width}"
            if table.delimiter == "," and len(row.cells) > width:
                cause += "; a number with a comma in it needs quotes, or semicolons between cells"
            raise InputError(cause, key=row.place)
    if header:
        return _Text(width, first.cells, table, rows[1:])
    # numpy.savetxt writes its headings as a comment.
    last = table.comments[-1].lstrip("#%/ ") if table.comments else ""
    names = [name.strip() for name in last.split(None if table.delimiter == BLANKS else table.delimiter)]
    return _Text(width, names if len(names) == width else [], table, rows)


def _has_headings(rows: list[Row]) -> bool:
    """Headings are words above numbers. A first row that could as well be data is refused."""
    first, below = rows[0].cells, rows[1:20]
    numeric = [
        cell
        for place, cell in enumerate(first)
        if not below or any(is_number(cell) for row in below for cell in row.cells[place : place + 1])
    ]
    words = [cell for cell in numeric if not is_number(cell) and cell.casefold() not in _MISSING]
    numbers = [cell for cell in numeric if is_number(cell)]
    # pandas heads unnamed columns 0, 1, 2, …
    counted = numbers == [str(place) for place in range(max(len(numbers), 2))]
    fractions = any(re.search(r"\d[.,]\d", cell) for row in below for cell in row.cells)
    if (words and numbers) or (counted and (fractions or len(numbers) > 2)):
        shown = ", ".join(first[:6])[:80]
        cause = f"cannot tell whether this row ({shown}) holds headings or data; set header to true or false"
        raise InputError(cause, key=rows[0].place)
    return bool(words) or not numeric


def _read_npy(path: Path) -> Samples:
    try:
        # A map checks the stated shape against the file's size before any memory is taken.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many kinds.
        cause = "holds Python objects, which are never loaded" if "object" in str(error) else "is damaged"
        raise InputError(f"{cause}; save an array of numbers with numpy.save") from None
    if array.dtype.kind not in "biuf" or array.ndim != 2 or not array.size:
        raise InputError(f"expected rows of real numbers, got shape {array.shape} of {array.dtype}")
    if array.size > MAX_NUMBERS:
        raise InputError(f"holds more than the limit of {MAX_NUMBERS:,} numbers")
    with np.errstate(all="ignore"):
        return _Binary(array.shape[1], [], np.array(array, dtype=np.float64))
