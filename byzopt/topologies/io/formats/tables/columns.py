"""Find an edge list's parts: its counts or headings, and the columns of its senders and receivers.

Options decide first, and then what the file declares. Values are looked at only in a table that declares
nothing, to see whether the plain reading (no headings, and the ends in the first two columns) is in doubt.
"""

import re
from dataclasses import dataclass, field

from byzopt.core.errors import InputError, suggest
from byzopt.core.table import Row, Table, is_number
from byzopt.topologies.io.formats.tables import headings as words
from byzopt.topologies.io.listing import MISSING, is_whole, whole_number
from byzopt.topologies.io.options import Options, remedy

_MAX_TITLES = 10


@dataclass
class Columns:
    """Where an edge list's parts are. Columns count from 0."""

    # Empty where the file has none.
    headings: list[str]
    titles: list[Row]
    rows: list[Row]
    sender: int = 0
    receiver: int = 1
    # The rows that list nodes above the links, each with a name, x and y.
    nodes: list[Row] = field(default_factory=list)

    def attribute(self, column: int) -> str:
        """A column's heading. With none, the third column is the weight and the rest are numbered."""
        heading = self.headings[column] if column < len(self.headings) else ""
        if heading.lower() == "weight" or (column == 2 and not self.headings):
            return "weight"
        return heading or f"column{column + 1}"


def find(table: Table, options: Options, notes: list[str], *, by_r: bool = False) -> Columns:
    """The table's columns. What was assumed is added to `notes`.

    `by_r` says that the file's first two lines start with quotation marks, as R writes them.
    """
    rows = table.rows
    commented = words.commented_headings(table)
    if is_bare_count(rows):
        return Columns([], table.titles + rows, [])
    if rows and options.header is not False:
        if not commented and not options.columns and (found := _under_counts(table, options)):
            return found
        if found := _under_short_headings(table, options, notes, by_r=by_r):
            return found
    start = _heading_row(rows, options) if options.header or not commented else None
    if start is None:
        found = Columns(commented, table.titles, rows)
    else:
        found = Columns(rows[start].cells, table.titles + rows[:start], rows[start + 1 :])
    if rows:
        _choose_ends(found, rows[start or 0], options, notes)
    return found


def is_bare_count(rows: list[Row]) -> bool:
    """Whether the rows are a count of nodes with no link after it."""
    return len(rows) == 1 == len(rows[0].cells) and is_whole(rows[0].cells[0]) and rows[0].cells != ["0"]


def _under_counts(table: Table, options: Options) -> Columns | None:
    """The parts of a list that opens with "nodes links" or "nodes nodes links", if those counts fit it."""
    top, *below = table.rows
    if not all(map(is_whole, top.cells)) or len(top.cells) > 3 or len(set(top.cells[:-1])) != 1:
        return None
    nodes, links = int(top.cells[0]), int(top.cells[-1])
    # As a link, the row would lack a cell that all the others have.
    short = bool(below) and all(len(row.cells) > len(top.cells) for row in below)
    # Inet lists its nodes, with their positions, between the counts and the links.
    listed = below[:nodes] if short and len(below) == nodes + links else []
    rows = below[len(listed) :]
    ends = {cell for row in rows for cell in row.cells[:2]}
    if not (short or len(rows) > 2) or not all(is_whole(end) and int(end) <= nodes for end in ends):
        return None
    if len(rows) == links and (options.header or short or len(top.cells) == 3):
        return Columns([], [*table.titles, Row(top.line, top.cells[:1])], rows, nodes=listed)
    if len(rows) == links:
        raise _first_row_doubt(top, "counts the nodes and links")
    if len(rows) <= nodes and sum(is_whole(cell) for row in rows for cell in row.cells) == 2 * links:
        cause = "seems to be in METIS format, which is not read; save it as an edge list"
    elif short and len(rows) > 2:
        cause = f"seems to count {links:,} links, but {len(rows):,} follow; mend it"
    else:
        return None
    raise InputError(f"{cause}, or if this line is a link, {remedy('header', False)}", key=top.place)


def _under_short_headings(table: Table, options: Options, notes: list[str], *, by_r: bool) -> Columns | None:
    """The parts of a table whose row of headings has a cell fewer than every row under it.

    R's write.table gives the column of row names no heading. But the last column may lack one instead.
    """
    top, *rows = table.titles[-1:] + table.rows
    by_r = by_r and top.line == 1
    if not rows or len(top.cells) < 2 or not (by_r or words.named_ends(top.cells, surely=True)):
        return None
    if not all(len(row.cells) == len(top.cells) + 1 and row.cells[-1] for row in rows):
        return None
    found = Columns(["", *top.cells], [row for row in table.titles if row is not top], rows, 1, 2)
    by_number = _numbered_columns(options)
    if 0 in by_number:
        found.headings = [*top.cells, ""]
    elif not by_number:
        if not by_r or [row.cells[0] for row in rows] != [str(number + 1) for number in range(len(rows))]:
            ends = words.named_ends(top.cells) or (0, 1)
            raise InputError(
                f"has {len(top.cells) + 1} cells under {len(top.cells)} headings; put names in quotes, or if "
                "the first or the last column has no heading, "
                + remedy("columns", [end + 2 for end in ends], [end + 1 for end in ends]),
                key=rows[0].place,
            )
        notes.append("took the first column as the rows' names")
    if options.columns or words.declared_ends(found.headings):
        _choose_ends(found, top, options, notes)
    return found


def _numbered_columns(options: Options) -> list[int]:
    """The columns, from 0, that the option `columns` gives by number."""
    return [int(name) - 1 for name in map(str, options.columns or ()) if is_whole(name)]


def _heading_row(rows: list[Row], options: Options) -> int | None:
    """The index of the row of headings, if there is one."""
    if options.header is False or not rows:
        return None
    wanted = {name for name in map(str, options.columns or ()) if not is_whole(name)}
    for index, row in enumerate(rows[:_MAX_TITLES]):
        ends = words.named_ends(row.cells, surely=True)
        # Nodes may be called "source" or "bus1" too, but no link has a third cell that is a heading.
        others = [cell for column, cell in enumerate(row.cells) if column not in (ends or ())]
        declared = ends and (words.describes_links(others) or not _recur(row, ends, rows))
        if declared or (wanted and wanted <= set(row.cells)):
            return index
        if all(map(is_number, row.cells[:2])):
            break
    return 0 if options.header or _is_unfamiliar_heading(rows, options) else None


def _is_unfamiliar_heading(rows: list[Row], options: Options) -> bool:
    """Whether a first row that declares nothing is headings, because it cannot be a link like the rest."""
    first, *below = rows
    if len(first.cells) > 2 and not first.cells[0] and all(row.cells[0] for row in below):
        return True
    chosen = _numbered_columns(options)
    ends = (chosen[0], chosen[1]) if len(chosen) == 2 and max(chosen) < len(first.cells) else (0, 1)
    worded = not any(map(is_number, first.cells))
    over_numbers = worded and any(
        cell not in MISSING and (under := _column_of(below, column)) and all(map(is_number, under))
        for column, cell in enumerate(first.cells)
    )
    if worded and (usual := words.named_ends(first.cells, surely=True)):
        if over_numbers:
            return True
        # In a flow network, these are nodes.
        if first.cells[usual[1]].lower() not in ("sink", "end", "tail", "head"):
            raise _first_row_doubt(first, "is headings")
    if _are_column_numbers(first, below):
        raise _first_row_doubt(first, "numbers the columns")
    names = [cell for end in ends for cell in _column_of([first], end)]
    if not below or _recur(first, ends, rows) or all(map(is_number, names)):
        return False
    if over_numbers:
        return True
    # What is left is a link whose ends have no other link. It is believed if it looks like the rest.
    shapes = {_shape(cell) for end in ends for cell in _column_of(below, end)}
    if shapes.issuperset(map(_shape, names)) or any(map(is_number, first.cells[2:])):
        return False
    if words.named_ends(first.cells):
        return True
    raise _first_row_doubt(first, "is headings")


def _first_row_doubt(row: Row, otherwise: str) -> InputError:
    cause = f"cannot tell whether {' '.join(row.cells)[:60]!r} {otherwise} or is a link"
    return InputError(f"{cause}; with false for a link, {remedy('header', True, False)}", key=row.place)


def _column_of(rows: list[Row], column: int) -> list[str]:
    """The filled cells of a column."""
    return [row.cells[column] for row in rows if column < len(row.cells) and row.cells[column]]


def _are_column_numbers(first: Row, below: list[Row]) -> bool:
    """Whether a first row of 0, 1, … is unlike the rest, as when pandas heads columns that have no name."""
    if len(below) < 2 or first.cells != [str(column) for column in range(len(first.cells))]:
        return False
    columns = list(zip(*(row.cells for row in below), strict=False))
    # Whole numbers among fractions would be written 2.0.
    return not any(is_number(cell) for row in below for cell in row.cells[:2]) or any(
        ("." in cells[0] or cells[0][:1] == "{") and all(cells) and not any(map(is_whole, cells))
        for cells in columns[2:]
    )


def _recur(row: Row, ends: tuple[int, int], rows: list[Row]) -> bool:
    """Whether another row names one of this row's ends as a node."""
    names = {cell for end in ends for cell in _column_of([row], end)}
    others = (other.cells for other in rows if other.cells != row.cells)
    return any(cells[end] in names for cells in others for end in ends if end < len(cells))


def _shape(name: str) -> str:
    """What a name has in common with its like, such as "n0" for "n12"."""
    return "letter" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)


def _choose_ends(found: Columns, top: Row, options: Options, notes: list[str]) -> None:
    """Set the sender's and the receiver's column: by the option, by their headings, or else the first two."""
    headings = found.headings
    if options.columns:
        found.sender, found.receiver = (_named_column(str(name), headings) for name in options.columns)
        if found.sender == found.receiver:
            raise InputError("names one column twice", key="columns")
    elif ends := words.declared_ends(headings):
        found.sender, found.receiver = ends
    elif headings[:3] == ["", "0", "1"]:
        # pandas numbers the rows, and the columns that have no name.
        found.sender, found.receiver = 1, 2
    elif offers := _rival_ends(found, options):
        cause = "cannot tell the sender's and the receiver's column"
        choice = remedy("columns", *(_by_heading(pair, headings) for pair in offers))
        raise InputError(f"{cause}; {choice}, or to others", key=top.place)
    elif headings:
        notes.append(f"took line {top.line} as headings, with links from column 1 to column 2")


def _rival_ends(found: Columns, options: Options) -> list[tuple[int, ...]]:
    """The pairs of columns to offer, if there is reason to doubt that the first two are the ends."""
    headings = found.headings
    if paired := words.pairs(headings):
        return [paired[0][:2], (0, 1)]
    free = [at for at, name in enumerate(headings) if words.may_head_nodes(name)]
    first_two = tuple(free[:2]) if len(free) > 1 else (0, 1)
    if headings and words.is_receiver(headings[first_two[0]]):
        return [first_two[::-1]]
    if len(headings) > 2 and free[:2] != [0, 1]:
        return [first_two]
    if (not headings or len(free) > 2) and _may_lead_with_ids(found, options, len(free)):
        return [tuple(free[1:3]) or (1, 2), (0, 1)]
    return []


def _may_lead_with_ids(found: Columns, options: Options, candidates: int) -> bool:
    """Whether the first column may name the links, so that their ends come later.

    Ids never repeat. But nor do the senders of a ring or a path, so the three columns are compared.
    `candidates` counts the headings that could stand over nodes.
    """
    rows, headed = found.rows, bool(found.headings)
    if len(rows) < 2 or any(len(row.cells) < 3 for row in rows):
        return False
    first, second, third = ([_as_node(row.cells[column]) for row in rows] for column in range(3))
    # The share of two columns' values that are in both. It is high for the two ends of links.
    listed, shifted = (len({*a} & {*b}) / len({*a, *b}) for a, b in ((first, second), (second, third)))
    counts_up = first in (list(range(len(rows))), list(range(1, len(rows) + 1)))
    named = all(any(isinstance(cell, str) for cell in cells) for cells in (second, third))
    if (counts_up and named) or (candidates > 3 and not listed):
        return True
    if None in second + third:
        return False
    if len(set(first)) < len(rows):
        return headed and shifted > listed
    if found.headings[:1] == ["name"] and (shifted or isinstance(first[0], int)):
        return True
    sound = headed or are_links([Row(line, cells[1:]) for line, cells in rows])
    # A weight would be the last column, so whole numbers before it are likelier to be nodes.
    roomy = not listed if headed else len(rows[0].cells) > 3
    if not (headed or counts_up) or (options.format and not (headed or roomy)):
        return not listed and shifted > (0 if sound else 0.5)
    loops = any(sender == receiver for sender, receiver in zip(first, second, strict=True))
    is_ring_or_path = len(set(second)) == len(rows) and listed > shifted and not loops
    return shifted > listed or (sound and not is_ring_or_path and (roomy or loops or shifted > 0))


def _as_node(cell: str) -> str | int | None:
    """A cell as a whole number or a name, or None for a gap, a fraction or a dictionary."""
    if (number := whole_number(cell)) is not None:
        return number
    return None if is_number(cell) or cell[:1] in ("", "{") else cell


def _by_heading(pair: tuple[int, ...], headings: list[str]) -> list[int] | list[str]:
    """Two columns as the option takes them: by heading where that is safe, which settles the headings too."""
    names = [headings[column] for column in pair if column < len(headings)]
    usable = [name for name in names if name and not is_number(name) and headings.count(name) == 1]
    return usable if len(usable) == 2 else [column + 1 for column in pair]


def _named_column(name: str, headings: list[str]) -> int:
    """The column that the option `columns` names."""
    if name in headings:
        return headings.index(name)
    if is_whole(name) and int(name) > 0:
        return int(name) - 1
    raise InputError(f"no column is headed {name!r}; {suggest(name, headings)}", key="columns")


def could_be_nodes(rows: list[Row]) -> bool:
    """Whether the first two columns hold only names and whole numbers."""
    return all(_as_node(cell) is not None for row in rows for cell in row.cells[:2])


def are_links(rows: list[Row]) -> bool:
    """Whether the rows would make an edge list with no self-loop and no repeat."""
    pairs = {tuple(map(_as_node, row.cells[:2])) for row in rows}
    return len(pairs) == len(rows) and all(len(set(pair)) == 2 and None not in pair for pair in pairs)
