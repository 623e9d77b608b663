"""Tell whether an edge list's first row is headings, counts or a link, and what common headings mean."""

import itertools
import re

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, Row, Table, is_number
from byzopt.topologies.io.listing import is_whole
from byzopt.topologies.io.numbering import MISSING
from byzopt.topologies.io.options import Options, remedy

# Headings of the sender's and the receiver's column, less the words of `_NOUNS`.
_ENDS = {
    "source": ("target", "destination", "dest", "sink"),
    "src": ("dst", "dest", "tgt", "trg"),
    "from": ("to",),
    "sender": ("receiver", "recipient"),
    "tx": ("rx",),
    "origin": ("destination", "dest"),
    "start": ("end",),
    "tail": ("head",),
    "f": ("t",),
    "u": ("v",),
    "i": ("j",),
    "1": ("2",),
    "a": ("b",),
}
_NOUNS = (re.compile(r"node|vertex|name|id|[\W_]"), re.compile(r"node|name|id|bus|agent|number|[\W_]"))
_MAX_TITLES = 10


def named_ends(cells: list[str], *, surely: bool = False) -> tuple[int, int] | None:
    """The sender's and the receiver's column, if `cells` are headings that are commonly used for them.

    `surely` leaves out headings such as "u" and "Node 1", which could as well be nodes.
    """
    for nouns, (sender, receivers) in itertools.product(_NOUNS, _ENDS.items()):
        words = [nouns.sub("", cell.lower()) for cell in cells]
        receiver = next((word for word in receivers if words.count(word) == 1), None)
        if receiver and words.count(sender) == 1 and not (surely and len(sender) == 1):
            ends = words.index(sender), words.index(receiver)
            # "node_a" is a heading, but a bare "a" or "1" is a node.
            if sender not in ("a", "1", "f") or len(cells[ends[0]]) > 2:
                return ends
    return None


def commented_headings(table: Table) -> list[str]:
    """Headings in the last comment, where SNAP and `numpy.savetxt` put them."""
    if not table.comments or not table.rows:
        return []
    comment = table.comments[-1].lstrip("#%/ \t")
    cells = [cell.strip() for cell in comment.split(None if table.delimiter == BLANKS else table.delimiter)]
    return cells if len(cells) == len(table.rows[0].cells) and named_ends(cells) else []


def is_bare_count(rows: list[Row]) -> bool:
    """Whether the rows are a count of nodes with no link after it."""
    return (
        len(rows) == 1 and len(rows[0].cells) == 1 and is_whole(rows[0].cells[0]) and rows[0].cells != ["0"]
    )


def opens_with_counts(rows: list[Row], options: Options) -> bool:
    """Whether the first row is "nodes links" or "nodes nodes links"."""
    if len(rows) < 4 or options.columns or not all(map(is_whole, rows[0].cells)):
        return False
    *nodes, links = map(int, rows[0].cells)
    if links != len(rows) - 1 or len(nodes) > 2 or len(set(nodes)) != 1:
        return False
    ends = {cell for row in rows[1:] for cell in row.cells[:2]}
    if not all(map(is_whole, ends)) or max(map(int, ends)) > nodes[0]:
        return False
    # As a link, the row would be a self-loop, or of another width than the rest.
    if options.header or len(nodes) == 2 or len(rows[1].cells) > 2:
        return True
    cause = f"cannot tell whether '{nodes[0]} {links}' counts the nodes and links or is a link"
    raise InputError(f"{cause}; with true for counts, {remedy('header', True, False)}", key=rows[0].place)


def header_row(rows: list[Row], options: Options, *, guess: bool) -> int | None:
    """The index of the row of headings, if there is one."""
    if options.header is False or not rows or not (guess or options.header):
        return None
    wanted = {name for name in map(str, options.columns or ()) if not is_whole(name)}
    for index, row in enumerate(rows[:_MAX_TITLES]):
        if wanted and wanted <= set(row.cells):
            return index
        ends = named_ends(row.cells, surely=True)
        if ends and not _recur(row, ends, rows):
            return index
        if all(map(is_number, row.cells[:2])):
            break
    if options.header:
        return 0

    first, below = rows[0], rows[1:]
    if _heads_its_namesakes(first, below):
        return 0
    if len(first.cells) > 2 and not first.cells[0] and all(row.cells[0] for row in below):
        return 0
    chosen = [int(name) - 1 for name in map(str, options.columns or ()) if is_whole(name)]
    ends = (chosen[0], chosen[1]) if len(chosen) == 2 and max(chosen) < len(first.cells) else (0, 1)
    if not below or (_recur(first, ends, rows) and not _are_column_numbers(first, below)):
        return None
    if _are_column_numbers(first, below):
        cause = f"cannot tell whether {','.join(first.cells)!r} numbers the columns or is a link"
        raise InputError(f"{cause}; {remedy('header', True, False)}", key=first.place)
    if all(map(is_number, _at(first, ends))):
        return None
    if not any(map(is_number, first.cells)) and _has_word_over_numbers(first, below):
        return 0
    # What is left is a link whose ends have no other link. It is believed if it looks like the rest.
    shapes = {_shape(cell) for row in below for cell in _at(row, ends)}
    if all(_shape(cell) in shapes for cell in _at(first, ends)) or any(map(is_number, first.cells[2:])):
        return None
    if named_ends(first.cells):
        return 0
    cause = f"cannot tell whether {' '.join(first.cells)[:60]!r} is headings or a link"
    raise InputError(f"{cause}; {remedy('header', True, False)}", key=first.place)


def _heads_its_namesakes(first: Row, below: list[Row]) -> bool:
    """Whether a row such as "source,target" is headings, though nodes have those names too."""
    ends = named_ends(first.cells, surely=True)
    if not ends or any(map(is_number, first.cells)) or first.cells[-1].startswith("{"):
        return False
    if _has_word_over_numbers(first, below):
        return True
    # In a flow network, these are nodes.
    if first.cells[ends[1]].lower() in ("sink", "end", "tail", "head"):
        return False
    cause = f"cannot tell whether {' '.join(first.cells)[:60]!r} is headings or a link"
    raise InputError(f"{cause}; {remedy('header', True, False)}", key=first.place)


def _has_word_over_numbers(first: Row, below: list[Row]) -> bool:
    """Whether a row of words has one over a column of numbers."""
    for column, cell in enumerate(first.cells):
        under = [row.cells[column] for row in below if column < len(row.cells) and row.cells[column]]
        if cell not in MISSING and under and all(map(is_number, under)):
            return True
    return False


def _at(row: Row, columns: tuple[int, int]) -> list[str]:
    """A row's cells in those columns that it has."""
    return [row.cells[column] for column in columns if column < len(row.cells)]


def _are_column_numbers(first: Row, below: list[Row]) -> bool:
    """Whether a first row of 0, 1, … is unlike the rest, as when pandas heads columns that have no name."""
    if len(below) < 2 or first.cells != [str(column) for column in range(len(first.cells))]:
        return False
    columns = zip(*(row.cells for row in below), strict=False)
    named = not any(is_number(cell) for row in below for cell in row.cells[:2])
    # Whole numbers among fractions would be written 2.0.
    return named or any(
        not any(map(is_whole, cells)) and all(cells)
        for cells in list(columns)[2:]
        if "." in cells[0] or cells[0][:1] == "{"
    )


def _recur(row: Row, columns: tuple[int, int], rows: list[Row]) -> bool:
    """Whether another row names one of these cells as a node."""
    names = {row.cells[column] for column in columns if column < len(row.cells)} - {""}
    others = (other.cells for other in rows if other.cells != row.cells)
    return any(cells[column] in names for cells in others for column in columns if column < len(cells))


def _shape(name: str) -> str:
    """What a name has in common with its like, such as "n0" for "n12"."""
    return "letter" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)
