"""Samples from a table of text cells: its headings, row names, numbers and labels."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, ERROR_VALUES, Row, Table, counts_up, is_number, parse_table
from byzopt.objectives.geometry import LARGEST
from byzopt.objectives.samples.columns import (
    DROP_ADVICE,
    NO_NUMBER,
    Samples,
    check_size,
    label_of,
    listed,
    not_finite,
    unquoted,
)

_TRUTHS = {"true": 1.0, "false": 0.0}
# A spreadsheet shows ### for a number too wide for its column. Such a row would pass for a comment.
_HIDDEN_NUMBER = re.compile(r"##+[,;\t]")
# Cells made of other characters than these need more than Python's `float`.
_NOT_PLAIN = re.compile(r"[^0-9eE.+-]")
_IDENTIFIER = re.compile(
    r"(?:(?:row|sample|record|case)[ _.]?)?(?:id|index|idx|no\.?|nr\.?|number)|row|#", re.I
)
_SUMMARY = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?:?|gesamt:?|average:?|mean:?", re.I)


@dataclass(kw_only=True)
class TableSamples(Samples):
    """Samples whose cells are still text."""

    table: Table
    rows: list[Row]

    def numbers(self, places: list[int]) -> Array:
        # A decimal comma anywhere changes what 1.234 may mean.
        has_commas = any("," in "".join(row.cells) for row in self.table.rows)
        numbers = np.empty((len(self.rows), len(places)))
        plain = np.zeros(len(self.rows), dtype=np.bool_)
        for index, row in enumerate([] if has_commas else self.rows):
            cells = [row.cells[place] for place in places]
            if not _NOT_PLAIN.search("".join(cells)):
                try:
                    numbers[index] = list(map(float, cells))
                except ValueError:
                    continue
                plain[index] = True
        # The careful reading refuses a huge number, and takes "-0" for the whole number 0.
        with np.errstate(invalid="ignore"):
            unusual = (np.abs(numbers) > LARGEST) | ((numbers == 0) & np.signbit(numbers))
        for index in np.flatnonzero(~plain | unusual.any(axis=1)).tolist():
            numbers[index] = [self._number(self.rows[index], place) for place in places]
        return numbers

    def _number(self, row: Row, place: int) -> float:
        cell = row.cells[place]
        try:
            number = self.table.number(cell, row.line)
        except InputError as error:
            if cell.casefold() in _TRUTHS:
                return _TRUTHS[cell.casefold()]
            cause = f"holds the spreadsheet's error {cell}" if cell in ERROR_VALUES else error.cause
            if cell.casefold() in NO_NUMBER:
                cause += f"; {DROP_ADVICE}"
            raise InputError(cause, key=f"{row.place}, {self.name(place)}") from None
        if not abs(number) <= LARGEST:
            raise InputError(not_finite(cell), key=f"{row.place}, {self.name(place)}")
        return number

    def labels(self, place: int) -> list[str]:
        for row in self.rows:
            if not row.cells[place] or row.cells[place] in ERROR_VALUES:
                raise InputError(f"a label is missing; {DROP_ADVICE}", key=f"{row.place}, {self.name(place)}")
        return [label_of(row.cells[place]) for row in self.rows]

    def row_place(self, row: int) -> str:
        return self.rows[row].place

    def gaps(self, places: list[int], marks: frozenset[str]) -> NDArray[np.bool_]:
        chosen = ({row.cells[place] for place in places} for row in self.rows)
        return np.array([not marks.isdisjoint(map(str.casefold, cells)) for cells in chosen])

    def keep(self, rows: list[int]) -> None:
        self.rows = [self.rows[row] for row in rows]


def from_text(text: str, header: bool | None, comments: bool | None, allow_short_rows: bool) -> Samples:
    """The samples in delimited text."""
    table = parse_table(text, comments)
    for number, line in table.skipped.items():
        if _HIDDEN_NUMBER.match(line):
            raise InputError("holds the spreadsheet's error ###", key=f"line {number}")
    if "'" in text:
        table.rows = [Row(line, list(map(unquoted, cells))) for line, cells in table.rows]
    short = _short_headings(table) if header is not False else None
    if short is None:
        return from_table(table, header, allow_short_rows)
    # R's write.table gives the row names no heading. Its quotes tell that from a title or a decimal comma.
    is_quoted = text.split("\n", short.line)[short.line - 1].startswith('"')
    names = [row.cells[0] for row in table.rows if row is not short]
    if not is_quoted and (table.delimiter == "," or not _are_identifiers(names)):
        return from_table(table, header, allow_short_rows)
    table.rows = [Row(short.line, ["", *short.cells]), *(row for row in table.rows if row is not short)]
    table.titles = [row for row in table.titles if row is not short]
    samples = from_table(table, True, allow_short_rows)
    samples.has_row_names = is_quoted
    samples.identifiers = [] if is_quoted else [0]
    return samples


def _short_headings(table: Table) -> Row | None:
    """The row of words above a table that is one cell narrower than all below it, if there is one."""
    for top in [*table.rows[:1], *table.titles[-1:]]:
        below = [row for row in table.rows if row is not top]
        if not below or any(len(row.cells) != len(top.cells) + 1 for row in below):
            continue
        if not any(map(_is_value, top.cells)) and (top is table.rows[0] or not _has_words(table.rows)):
            return top
    return None


def from_table(table: Table, header: bool | None, allow_short_rows: bool) -> Samples:
    """The samples in a table. `header` says whether its first row holds headings, if that is known."""
    rows = table.rows
    if rows and header is None:
        header = _has_headings(rows)
    if len(rows) <= bool(header):
        raise InputError("holds no rows of data")
    width = len(rows[0].cells)
    check_size(width * (len(rows) - 1))
    rows = [row if len(row.cells) == width else _fitted(row, table, allow_short_rows) for row in rows]
    if header:
        samples = TableSamples(width=width, headings=rows[0].cells, table=table, rows=rows[1:])
        _find_identifiers(samples)
    else:
        samples = TableSamples(width=width, headings=_commented_headings(table), table=table, rows=rows)
        if table.titles:
            # With no headings below them, these could be rows that are cut short.
            samples.notes.append(f"skipped as a title: {listed(row.place for row in table.titles)}")
    _refuse_totals(samples)
    return samples


def _refuse_totals(samples: TableSamples) -> None:
    """Refuse a spreadsheet's last row of totals or means, known by a label that no other row has."""
    *others, last = samples.rows
    for place, cell in enumerate(last.cells):
        is_summary = len(others) > 1 and _SUMMARY.fullmatch(cell)
        if is_summary and all(row.cells[place] != cell for row in others):
            cause = f"{cell!r} marks a summary, not a sample; delete this row, or else rename it"
            raise InputError(cause, key=last.place)


def _find_identifiers(samples: TableSamples) -> None:
    """Mark the columns whose heading and cells show that they only tell the rows apart."""
    rows = samples.rows
    for place, heading in enumerate(samples.headings):
        if place == 0 and heading in ("", "Unnamed: 0"):
            cells = (row.cells[0] for row in samples.rows)
            samples.has_row_names = all(cell.isdecimal() or not is_number(cell) for cell in cells)
        elif _IDENTIFIER.fullmatch(heading) and len({r.cells[place] for r in rows}) == len(rows):
            samples.identifiers.append(place)


def _fitted(row: Row, table: Table, allow_short_rows: bool) -> Row:
    """A row of another width than the first. Of a short one, nobody can tell which cell is missing."""
    first = table.rows[0]
    width = len(first.cells)
    cause = f"has {len(row.cells)} cells, but line {first.line} has {width}"
    if len(row.cells) < width:
        if allow_short_rows:
            return Row(row.line, [""] * width)
        raise InputError(f"{cause}; {DROP_ADVICE}", key=row.place)
    if not any(row.cells[width:]):
        return row
    if table.delimiter == ",":
        cause += "; a number with a comma in it needs quotes, or semicolons between cells"
    raise InputError(cause, key=row.place)


def _commented_headings(table: Table) -> list[str]:
    """The headings that numpy.savetxt writes as a comment, if there are any."""
    last = table.comments[-1].lstrip("#%/ ") if table.comments else ""
    names = [name.strip() for name in last.split(None if table.delimiter == BLANKS else table.delimiter)]
    return names if len(names) == len(table.rows[0].cells) else []


def _are_identifiers(cells: list[str]) -> bool:
    """Whether cells count the rows, or are names that all differ."""
    if not any(map(is_number, cells)):
        return len(set(cells)) == len(cells)
    return counts_up(cells)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.casefold() in _TRUTHS


def _above_values(rows: list[Row]) -> list[str]:
    """The first row's cells in the columns that hold numbers further down."""
    below = rows[1:20]
    return [
        cell
        for place, cell in enumerate(rows[0].cells)
        if not below or any(_is_value(cell) for row in below for cell in row.cells[place : place + 1])
    ]


def _has_words(rows: list[Row]) -> bool:
    """Whether the first row has a word above numbers."""
    return any(not _is_value(cell) and cell.casefold() not in NO_NUMBER for cell in _above_values(rows))


def _has_headings(rows: list[Row]) -> bool:
    """Headings are words above numbers. A first row that could as well be data is refused."""
    first = rows[0].cells
    above_values = _above_values(rows)
    has_words = _has_words(rows)
    numbers = [cell for cell in above_values if is_number(cell)]
    # pandas heads unnamed columns 0, 1, 2, …
    counted = numbers == [str(place) for place in range(max(len(numbers), 2))]
    below = itertools.chain.from_iterable(row.cells for row in rows[1:20])
    fractions = any(re.search(r"\d[.,]\d", cell) for cell in below)
    if (has_words and numbers) or (counted and (fractions or len(numbers) > 2 or not first[0])):
        shown = ", ".join(first[:6])[:80]
        cause = f"cannot tell whether this row ({shown}) holds headings or data; set header to true or false"
        raise InputError(cause, key=rows[0].place)
    return has_words or not above_values
