"""Square matrices as text, labelled or not: a table, or the brackets of MATLAB and NumPy."""

import io
import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, counts_up, is_number
from byzopt.core.table.delimited import MAX_CELLS
from byzopt.topologies.io.listing import is_whole
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.io.square import Square
from byzopt.topologies.size import counted

_EMPTY = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan"}
_TRUTH = {"true": 1, "false": 0}
_FRACTION = re.compile(r"([-+]?[0-9]{1,18})/([1-9][0-9]{0,17})")
# From this many columns on, NumPy is tried first.
_WIDE = 200
_OPENING = re.compile(r"(?:[\w.]+[ \t]*=\s*)?(?:[\w.]+\()?\[(?=[\s\[]*[-+.\d])")


@dataclass
class Matrix:
    """Rows of cells, with the name of each row and each column."""

    table: Table
    senders: list[str]
    receivers: list[str]
    rows: list[Row]
    labelled: bool = True

    def square(self) -> Square:
        """The numbers, with the columns in the order of the rows."""
        known: dict[str, float] = {}
        values = np.empty((len(self.rows), len(self.rows)))
        for index, row in enumerate(self.rows):
            for cell in dict.fromkeys(row.cells):
                if cell not in known:
                    known[cell] = self._number(cell, row.line)
            values[index] = list(map(known.__getitem__, row.cells))
        if self.receivers != self.senders:
            column = {name: index for index, name in enumerate(self.receivers)}
            values = values[:, [column[name] for name in self.senders]]
        titles = len(self.table.titles)
        return Square(self.senders, values, [f"skipped {counted(titles, 'title line')}"] if titles else [])

    def _number(self, cell: str, line: int) -> float:
        """A cell's value, which is NaN if it is empty."""
        word = cell.lower()
        if word in _EMPTY or word in _TRUTH:
            return _TRUTH.get(word, math.nan)
        if fraction := _FRACTION.fullmatch(cell):
            return int(fraction[1]) / int(fraction[2])
        return self.table.number(cell, line)


def is_entry(cell: str) -> bool:
    """Whether a cell can stand in a matrix, and so is no label."""
    return (
        is_number(cell) or cell.lower() in _EMPTY or cell.lower() in _TRUTH or bool(_FRACTION.fullmatch(cell))
    )


def wide(source: GraphSource) -> Square | None:
    """A large matrix of plain numbers with no labels, read by NumPy with no object for each cell."""
    first = source.data[: source.data.find(b"\n") + 1]
    delimiter = "," if b"," in first else None
    size = len(first.replace(b",", b" ").split())
    if size < _WIDE or size * size > MAX_CELLS or source.count("\n") > size + 1 or source.count("#"):
        return None
    try:
        values = np.loadtxt(io.BytesIO(source.data), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return Square.numbered(values) if values.shape == (size, size) else None


def bracketed(text: str) -> Table | None:
    """The rows of `A = [0 1; 1 0]` or `[[0, 1], [1, 0]]`, if the text is such."""
    if "[" not in text and not re.search(r";[ \t]*$", text[:10_000], re.MULTILINE):
        return None
    code = re.sub(r"[%#].*", "", text)
    start = len(code) - len(code.lstrip())
    opening = _OPENING.match(code, start)
    if not opening and not (re.fullmatch(r"[-+./\deE\s;]+", code) and re.match(r"\s*[^\s;]+ +[^\s;]", code)):
        return None
    if opening:
        closing = code.rfind("]")
        if closing < 0 or code[closing + 1 :].strip(" \t\n;)"):
            raise InputError("expected the matrix to end in ']', with nothing after it")
        code = "\n" * code.count("\n", 0, opening.end()) + code[opening.end() : closing]
    # Inner brackets end NumPy's rows, which may span lines. A line's end also ends MATLAB's.
    nested = "[" in code
    rows: list[Row] = []
    fresh = True
    for number, line in enumerate(code.split("\n"), 1):
        line, continued, _ = line.partition("...")
        for index, part in enumerate(re.split(r"[;\]]", line)):
            fresh = fresh or index > 0
            if cells := part.replace("[", " ").replace(",", " ").split():
                if fresh:
                    rows.append(Row(number, []))
                rows[-1].cells.extend(cells)
                fresh = False
        fresh = fresh or not (nested or continued)
    return Table(rows, [], [], " ")


def arrange(table: Table) -> Matrix:
    """Find the labels, if any, and the square of cells. Refuse a table that has no such square."""
    if not table.rows:
        raise InputError("has no rows")
    top, below = table.rows[0], table.rows[1:]
    side = [row.cells[0] for row in below]
    worded = not all(map(is_entry, top.cells))
    if below and len(top.cells) == len(below) + 1 and set(top.cells[1:]) == set(side):
        if worded or _has_numbered_labels(table):
            return _square(table, side, top.cells[1:], below, 1)
    elif below and len(top.cells) == len(below) and (worded or counts_up(top.cells)):
        # R leaves the corner out.
        if len(below[0].cells) > len(top.cells):
            return _square(table, side, top.cells, below, 1)
        return _square(table, top.cells, top.cells, below, 0)
    if not all(map(is_entry, top.cells[1:])):
        return _square(table, side, top.cells[1:] if len(top.cells) != len(side) else top.cells, below, 1)
    if worded:
        side = [top.cells[0], *side]
        return _square(table, side, side, table.rows, 1)
    numbers = [str(index) for index in range(len(table.rows))]
    matrix = _square(table, numbers, numbers, table.rows, 0)
    matrix.labelled = False
    return matrix


def _has_numbered_labels(table: Table) -> bool:
    """Whether a first row and column of the same numbers are labels, which leave the corner empty."""
    corner, *labels = table.rows[0].cells
    if corner or len(set(labels)) < len(labels):
        return False
    if "0" in labels or any(row.cells[index : index + 1] != [""] for index, row in enumerate(table.rows)):
        return True
    if len(labels) == 1 or not all(map(is_whole, labels)):
        return False
    cause = "cannot tell whether the first row holds labels; put a word in its first cell if so, or else 0"
    raise InputError(cause, key=table.rows[0].place)


def _square(table: Table, senders: list[str], receivers: list[str], rows: list[Row], skip: int) -> Matrix:
    """Check the labels and the rows' lengths. Each row has `skip` cells before its numbers."""
    # R and MATLAB head columns that have no names V1, X1 or Var1, and R puts an X before a number.
    numbers = [str(index + 1) for index in range(len(senders))]
    orders = [senders] if set(senders) == set(numbers) else [senders, numbers]
    unnamed = [[letters + name for name in order] for letters in ("V", "X", "Var") for order in orders]
    if receivers in unnamed and set(receivers).isdisjoint(senders):
        receivers = senders
    for labels in (senders, receivers):
        if not labels or "" in labels:
            raise InputError("a row or a column of the matrix has no label", key=table.rows[0].place)
        label, uses = Counter(labels).most_common(1)[0]
        if uses > 1:
            raise InputError(f"the matrix has the label {label!r} twice")
    if strays := sorted(set(senders) ^ set(receivers)):
        has, lacks = ("row", "column") if strays[0] in senders else ("column", "row")
        raise InputError(f"the matrix has a {has} for {strays[0]!r}, but no {lacks}")
    for row in rows:
        if len(row.cells) - skip != len(rows):
            values, height = counted(len(row.cells) - skip, "value"), counted(len(rows), "row")
            raise InputError(f"has {values}, but the matrix has {height} and must be square", key=row.place)
    return Matrix(table, senders, receivers, [Row(line, cells[skip:]) for line, cells in rows])
