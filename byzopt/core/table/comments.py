"""Tell a comment from a cell that holds `#`, `%` or `//`, such as a site called #2.

The table is first read with every possible comment left out. Each line that lost something is then held
against the rest. It is text if it fits the columns and nothing speaks for a comment, and a comment if it
could not be a row. What could be either is refused, until the option `comments` settles it.
"""

import csv
import enum
import functools
import re
from dataclasses import dataclass, field

from byzopt.core.errors import InputError
from byzopt.core.table.cells import BLANKS, ERROR_VALUES, Row, is_number

MARKS = ("#", "%", "//")

_SAMPLE_ROWS = 200
_REMARK = re.compile(r"\s#\s")
_WORD = re.compile(r'"[^"]*"|\{.*|\S+')
# A mark that stands apart from its words, or draws a line, as in "# note", "%%Matrix" and "#-----".
_DETACHED = re.compile(r"(?:#+|%+|//+)(?:\s|$)|%%|#!|[#%/][#%/=*-]{2,}")
# Above a table of names, only the word itself shows that "#source,target" is a heading.
_HEADING = re.compile(r"[#%/]+(?:source|src|from|sender|node|id|name)(?:[_ ]?(?:node|id|[1a]))*", re.I)


class _Reading(enum.Enum):
    COMMENT = enum.auto()
    TEXT = enum.auto()
    EITHER = enum.auto()


@dataclass
class MarksAsText:
    """The numbers of the lines on which a mark is text: at the line's start, or inside it."""

    starts: set[int] = field(default_factory=set)
    inside: set[int] = field(default_factory=set)

    def skips(self, number: int, line: str) -> bool:
        """Whether a whole line is a comment."""
        return is_marked(line) and number not in self.starts


def is_marked(line: str) -> bool:
    """Whether a line starts as a comment does. A spreadsheet's error value, such as #N/A, starts a row."""
    start = line.lstrip()
    return start.startswith(MARKS) and not start.startswith(ERROR_VALUES)


def without_remark(line: str, delimiters: str) -> str:
    """Cut " # …" off the last cell."""
    remark = _REMARK.search(line, max(map(line.rfind, delimiters)) + 1)
    return line[: remark.start()] if remark else line


def find_marks_as_text(
    lines: list[str], rows: list[Row], body: list[Row], delimiter: str, *, refuse_doubt: bool
) -> MarksAsText:
    """Judge every mark. `rows` were read with all possible comments left out, and `body` has no titles."""
    table = _Evidence(lines, rows[: len(rows) - len(body)], body, delimiter)
    row_starts = {row.line for row in rows}
    found = MarksAsText()

    def is_text(reading: _Reading, number: int, subject: str) -> bool:
        if reading is _Reading.EITHER and refuse_doubt:
            raise InputError(
                f"cannot tell whether {subject[:60]!r} is data or holds a comment; set the option comments "
                "to true to skip such comments, or to false to read them as data",
                key=f"line {number}",
            )
        return reading is not _Reading.COMMENT

    quotation_open = False
    for number, line in enumerate(lines, 1):
        in_cell = quotation_open and number not in row_starts
        marked = not in_cell and is_marked(line)
        if marked and not is_text(table.judge_start(number, line.strip()), number, line.strip()):
            continue
        if delimiter != BLANKS:
            quotation_open = in_cell != (line.count('"') % 2 == 1)
        if marked:
            found.starts.add(number)
        if in_cell or "#" not in line:
            continue
        # Between blanks, a row that starts with such a name may hold more of them.
        reading = _Reading.TEXT if marked and delimiter == BLANKS else table.judge_inside(number, line)
        if is_text(reading, number, line.strip()):
            found.inside.add(number)
    return found


class _Evidence:
    """What the rest of a table says about a line with a mark."""

    def __init__(self, lines: list[str], titles: list[Row], body: list[Row], delimiter: str) -> None:
        self._title_widths = {len(row.cells) for row in titles}
        self._lines = lines
        self._body = body
        self._delimiter = delimiter
        sample = body[:_SAMPLE_ROWS]
        if delimiter == BLANKS:
            # A row that was cut at a mark says nothing about the table's width.
            sample = [row for row in sample if not re.search(r"\s#\S", lines[row.line - 1])]
        self._widths = {len(row.cells) for row in sample}
        # The first row may be headings.
        data = sample[1:] or sample
        self._numeric = {
            place
            for place in range(min(self._widths, default=0))
            if 2 * sum(is_number(row.cells[place]) for row in data) > len(data)
        }

    def _cells(self, line: str) -> list[str]:
        """The cells of one line, if its marks were text."""
        if self._delimiter == BLANKS:
            return [word.strip('"') for word in _WORD.findall(_REMARK.split(line)[0])]
        try:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(self._delimiter)
        return [cell.strip() for cell in cells]

    @functools.cached_property
    def _later_cells(self) -> set[str]:
        """The cells with a mark that stand after the first in some line that is surely a row."""
        lines = (self._lines[row.line - 1] for row in self._body)
        marked = (line for line in lines if any(mark in line for mark in MARKS))
        return {cell for line in marked for cell in self._cells(line)[1:] if cell.startswith(MARKS)}

    @functools.cached_property
    def _first_cells(self) -> set[str]:
        return {row.cells[0] for row in self._body}

    def judge_start(self, number: int, line: str) -> _Reading:
        """Judge a line that starts with a mark."""
        cells = self._cells(line)
        detached = _DETACHED.match(line) is not None
        if detached and self._delimiter == BLANKS:
            return _Reading.COMMENT
        if cells[0] in MARKS and any(cells[1:]) and len(cells) in self._widths:
            # The mark is a whole cell, as in the heading of a column of row numbers.
            return _Reading.TEXT
        if cells[0] in self._later_cells:
            return _Reading.TEXT
        above = not self._body or number < self._body[0].line
        if not any(cells[1:]):
            # A remark, which a spreadsheet pads with empty cells, or else a name with nothing beside it.
            is_name = _is_numbered(cells[0]) or (1 in self._widths and not self._numeric and not detached)
            return _Reading.EITHER if is_name and not above else _Reading.COMMENT
        if above:
            return self._judge_above(number, cells, detached)
        return self._judge_among_rows(cells, detached)

    def _judge_above(self, number: int, cells: list[str], detached: bool) -> _Reading:
        """Judge a line above the first sure row, where headings and prose are usual."""
        if self._has_words_for_numbers(cells) or _HEADING.fullmatch(cells[0]):
            return _Reading.COMMENT
        name = cells[0].lstrip("#%/ ")
        if not self._fits(cells):
            could_be_row = len(self._widths) > 1 and _is_numbered(cells[0])
            return _Reading.EITHER if could_be_row else _Reading.COMMENT
        if 0 in self._numeric:
            return _Reading.COMMENT if detached or _is_word(name) else _Reading.EITHER
        if detached:
            return _Reading.EITHER if name.isdigit() else _Reading.COMMENT
        if not _is_numbered(cells[0]) and not any(map(is_number, cells[1:])):
            # NetworkX starts its lists with "#" and the program's arguments, and then a plain comment.
            next_line = self._lines[number] if number < len(self._lines) else ""
            return _Reading.COMMENT if next_line.startswith("# ") else _Reading.EITHER
        return self._judge_name(cells[0])

    def _judge_among_rows(self, cells: list[str], detached: bool) -> _Reading:
        """Judge a line below the first sure row."""
        fits, has_words = self._fits(cells), self._has_words_for_numbers(cells)
        at_blanks = self._delimiter == BLANKS
        if detached:
            # Among numbers, "# 3,4" is a row that was switched off. Among names it could be site # 3.
            return _Reading.EITHER if fits and not has_words and 0 not in self._numeric else _Reading.COMMENT
        if has_words and not any(map(is_number, cells[1:])) and not _is_numbered(cells[0]):
            return _Reading.EITHER if fits and not at_blanks else _Reading.COMMENT
        if not fits:
            is_prose = at_blanks and len(self._widths) == 1 and not _is_numbered(cells[0])
            return _Reading.COMMENT if is_prose else _Reading.EITHER
        return _Reading.EITHER if 0 in self._numeric else self._judge_name(cells[0])

    def _judge_name(self, name: str) -> _Reading:
        """Judge a line that fits a table of names. Comments are rare in CSV, but usual between blanks."""
        return _Reading.TEXT if self._delimiter != BLANKS or _is_numbered(name) else _Reading.EITHER

    def _fits(self, cells: list[str]) -> bool:
        return len(cells) in self._widths or not self._widths

    def _has_words_for_numbers(self, cells: list[str]) -> bool:
        """Whether a cell after the first holds a word where the rows hold numbers."""
        return any(_is_word(cells[place]) for place in self._numeric if 0 < place < len(cells))

    def judge_inside(self, number: int, line: str) -> _Reading:
        """Judge a `#` after the start of a row."""
        if self._body and number < self._body[0].line and not is_marked(line):
            return _Reading.COMMENT
        if self._delimiter == BLANKS:
            return self._judge_word(_WORD.findall(_REMARK.split(line)[0]))
        kept = without_remark(line, self._delimiter + '"')
        if kept == line:
            return _Reading.COMMENT
        cells = self._cells(kept) or [""]
        if self._cells(line)[-1] in self._first_cells:
            return _Reading.TEXT
        if not _is_word(cells[-1]) or kept.rstrip().endswith('"') or len(cells) - 1 in self._numeric:
            return _Reading.COMMENT
        if cells[-1] in self._first_cells:
            return _Reading.COMMENT
        # As in "Room # 5".
        return _Reading.TEXT if line[len(kept) :].strip("# \t").isdigit() else _Reading.EITHER

    def _judge_word(self, cells: list[str]) -> _Reading:
        """Judge a word such as #2 between blanks: it is a cell if the row would be short without it."""
        marked = (place for place, cell in enumerate(cells) if is_marked(cell) and cell.startswith("#"))
        place = next(marked, None)
        if place is None:
            return _Reading.COMMENT
        # Headings pass for a title when every row under them was cut short.
        if place < min(self._widths or self._title_widths, default=2):
            return _Reading.TEXT
        return _Reading.COMMENT if self._widths == {place} else _Reading.EITHER


def _is_numbered(cell: str) -> bool:
    """Whether a cell is a name such as #2."""
    return cell[1:].isdigit()


def _is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor one of the usual signs for a missing number."""
    return not is_number(cell) and cell.casefold() not in ("", "na", "n/a", "?", "null")
