"""Find the columns of an edge list's senders and receivers, or ask."""

import re
from dataclasses import dataclass

from byzopt.core.errors import InputError, suggest
from byzopt.core.table import Row, Table, is_number, plain_number
from byzopt.topologies.io.formats.tables.headings import (
    commented_headings,
    header_row,
    is_bare_count,
    named_ends,
    opens_with_counts,
)
from byzopt.topologies.io.formats.tables.id_column import leads_with_ids
from byzopt.topologies.io.listing import is_whole
from byzopt.topologies.io.options import Options, remedy

_RECEIVERS = ("target", "to", "dst", "destination", "receiver")
_OTHER_DATA = re.compile(r"^$|^(edge|link)?.?id$|^(index|type|direction|unnamed: 0)$|time|date|weight")


@dataclass
class Columns:
    """Where an edge list's parts are. Columns count from 0."""

    sender: int
    receiver: int
    # Empty where the file has none.
    headings: list[str]
    titles: list[Row]
    rows: list[Row]

    def attribute(self, column: int) -> str:
        """A column's heading. With none, the third column is the weight and the rest are numbered."""
        heading = self.headings[column] if column < len(self.headings) else ""
        if heading.lower() == "weight" or (column == 2 and not self.headings):
            return "weight"
        return heading or f"column{column + 1}"


def find(table: Table, options: Options, notes: list[str], quoted_line: int = 0) -> Columns:
    """The table's columns. What was assumed is added to `notes`.

    `quoted_line` is the first line, if it and the next start with quotation marks, as R writes them.
    """
    rows = table.rows
    if is_bare_count(rows):
        return Columns(0, 1, [], table.titles + rows, [])
    if options.header is not False and not commented_headings(table) and opens_with_counts(rows, options):
        return Columns(0, 1, [], [*table.titles, Row(rows[0].line, rows[0].cells[:1])], rows[1:])
    if short := _short_headings(table, quoted_line) if options.header is not False else None:
        return _under_short_headings(table, short, quoted_line, options, notes)
    commented = commented_headings(table)
    start = header_row(rows, options, guess=not commented)
    if start is None:
        found = Columns(0, 1, commented, table.titles, rows)
    else:
        found = Columns(0, 1, rows[start].cells, table.titles + rows[:start], rows[start + 1 :])
    _choose_ends(found, None if start is None else rows[start], options, notes)
    return found


def _choose_ends(found: Columns, heading: Row | None, options: Options, notes: list[str]) -> None:
    """Set the sender's and the receiver's column: by the option, by their headings, or else the first two."""
    headings = found.headings
    if options.columns:
        found.sender, found.receiver = (_column(str(name), found) for name in options.columns)
        if found.sender == found.receiver:
            raise InputError("names one column twice", key="columns")
    elif ends := named_ends(headings):
        found.sender, found.receiver = ends
    elif headings[:3] == ["", "0", "1"]:
        # pandas numbers the rows, and the columns that have no name.
        found.sender, found.receiver = 1, 2
    elif leads_with_ids(found.rows, headings, weakly=options.format is None or bool(headings)):
        cause = "the first column may number the links, or be their senders"
        place = (heading or found.rows[0]).place
        raise InputError(f"{cause}; {_offer(headings, [2, 3], [1, 2])}", key=place)
    elif heading and _may_hold_other_data(headings):
        cause = "cannot tell the sender's and the receiver's column"
        raise InputError(
            f"{cause}; {_offer(headings, *_likely_ends(headings))}, or to others", key=heading.place
        )
    elif heading:
        notes.append(f"took line {heading.line} as headings, with links from column 1 to column 2")


def _offer(headings: list[str], *pairs: list[int]) -> str:
    """The remedy that names these columns: by heading where that is safe, which settles the headings too."""

    def named(pair: list[int]) -> list[int] | list[str]:
        names = [headings[column - 1] for column in pair if column <= len(headings)]
        usable = [name for name in names if name and not is_number(name) and headings.count(name) == 1]
        return usable if len(usable) == 2 else pair

    return remedy("columns", *map(named, pairs))


def _likely_ends(headings: list[str]) -> list[list[int]]:
    """The first two columns, from 1, whose headings do not speak of something else."""
    free = [column for column, name in enumerate(headings, 1) if not _OTHER_DATA.search(name.lower())]
    pair = free[:2] if len(free) > 1 else [1, 2]
    return [pair[::-1] if headings[pair[0] - 1].lower() in _RECEIVERS else pair]


def _short_headings(table: Table, quoted_line: int) -> Row | None:
    """The row of headings, if it has a cell fewer than every row under it."""
    top, *below = [*table.titles[-1:], *table.rows] or [Row(0, [])]
    quoted = top.line == quoted_line
    if not below or not (named_ends(top.cells, surely=True) or quoted) or len(top.cells) < 2:
        return None
    return top if all(len(row.cells) == len(top.cells) + 1 and row.cells[-1] for row in below) else None


def _under_short_headings(
    table: Table, heading: Row, quoted_line: int, options: Options, notes: list[str]
) -> Columns:
    """R's write.table gives the column of row names no heading. But the last column may lack one instead."""
    rows = [row for row in table.rows if row.line > heading.line]
    found = Columns(1, 2, ["", *heading.cells], [row for row in table.titles if row is not heading], rows)
    numbered = [row.cells[0] for row in rows] == [str(number + 1) for number in range(len(rows))]
    by_number = [int(name) for name in map(str, options.columns or ()) if is_whole(name)]
    if 1 in by_number:
        found.headings = [*heading.cells, ""]
    elif not by_number and not (numbered and quoted_line == heading.line):
        cause = (
            f"has {len(heading.cells) + 1} cells under {len(heading.cells)} headings; put names in quotes, or"
        )
        ends = named_ends(heading.cells) or (0, 1)
        choice = remedy("columns", [end + 2 for end in ends], [end + 1 for end in ends])
        raise InputError(
            f"{cause} if the first or the last column has no heading, {choice}", key=rows[0].place
        )
    if options.columns or named_ends(found.headings):
        _choose_ends(found, heading, options, notes)
    if not by_number:
        notes.append("took the first column as the rows' names")
    return found


def _may_hold_other_data(headings: list[str]) -> bool:
    """Whether unfamiliar headings give reason to doubt that the first two columns are the ends."""
    other = len(headings) > 2 and any(_OTHER_DATA.search(heading.lower()) for heading in headings[:2])
    return other or headings[0].lower() in _RECEIVERS


def _column(name: str, found: Columns) -> int:
    """The column that the option `columns` names."""
    if name in found.headings:
        return found.headings.index(name)
    if is_whole(name) and int(name) > 0:
        return int(name) - 1
    raise InputError(f"no column is headed {name!r}; {suggest(name, found.headings)}", key="columns")


def could_be_nodes(rows: list[Row]) -> bool:
    """Whether the first two columns hold only names and whole numbers."""
    ends = {cell for row in rows for cell in row.cells[:2]}
    numbers = [plain_number(cell) for cell in ends if is_number(cell)]
    return "" not in ends and all(number is not None and number % 1 == 0 for number in numbers)


def are_links(rows: list[Row]) -> bool:
    """Whether the rows would make an edge list with no self-loop and no repeat."""
    pairs = {tuple(plain_number(cell) if is_number(cell) else cell for cell in row.cells[:2]) for row in rows}
    return len(pairs) == len(rows) and all(len(set(pair)) == 2 for pair in pairs) and could_be_nodes(rows)
