"""Square matrices as text, labelled or not: a table, or the brackets of MATLAB and NumPy."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, is_number, parse_table
from byzopt.topologies.io.listing import Listing, is_whole
from byzopt.topologies.size import counted

_EMPTY = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan"}
_TRUTH = {"true": 1, "false": 0}
_OPENING = re.compile(r"(?:[\w.]+[ \t]*=\s*)?(?:[\w.]+\()?\[(?=[\s\[]*[-+.\d])")


@dataclass
class Matrix:
    """Rows of cells, with the name of each row and each column."""

    table: Table
    senders: list[str]
    receivers: list[str]
    rows: list[Row]
    labelled: bool = True

    def entries(self) -> Iterator[tuple[str, str, float]]:
        """The row, column and value of each cell that is not empty."""
        values: dict[str, float | None] = {}
        for sender, row in zip(self.senders, self.rows, strict=True):
            for receiver, cell in zip(self.receivers, row.cells, strict=True):
                if cell not in values:
                    word = cell.lower()
                    known = word in _EMPTY or word in _TRUTH
                    values[cell] = _TRUTH.get(word) if known else self.table.number(cell, row.line)
                if (value := values[cell]) is not None:
                    yield sender, receiver, value


def is_entry(cell: str) -> bool:
    return is_number(cell) or cell.lower() in _EMPTY or cell.lower() in _TRUTH


def bracketed(text: str) -> Table | None:
    """The rows of `A = [0 1; 1 0]` or `[[0, 1], [1, 0]]`, if the text is such."""
    if "[" not in text and not re.search(r";[ \t]*$", text[:10_000], re.MULTILINE):
        return None
    code = re.sub(r"[%#].*", "", text)
    start = len(code) - len(code.lstrip())
    opening = _OPENING.match(code, start)
    if not opening and not (re.fullmatch(r"[-+.\deE\s;]+", code) and re.match(r"\s*[^\s;]+ +[^\s;]", code)):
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


def table_of(text: str) -> Table:
    return bracketed(text) or parse_table(text)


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
    elif below and len(top.cells) == len(below) and (worded or _counts_up(top.cells)):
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


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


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


def from_matrix(matrix: Matrix) -> Listing:
    """A nonzero at row u and column v is the arc u → v."""
    listing = Listing("adjacency matrix")
    for node in matrix.senders:
        listing.declare(node)
    infinite = negative = 0
    for sender, receiver, value in matrix.entries():
        if not math.isfinite(value):
            infinite += 1
        elif value:
            negative += value < 0
            listing.link(sender, receiver, None, {"weight": value})
    if infinite:
        listing.notes.append(f"took {counted(infinite, 'infinite value')} as no link")
    if negative:
        listing.notes.append(f"took {counted(negative, 'negative value')} as a link")
    if matrix.table.titles:
        listing.notes.append(f"skipped {counted(len(matrix.table.titles), 'title line')}")
    return listing
