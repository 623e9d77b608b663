"""Adjacency lists, as NetworkX writes them: a node, then those that it sends to."""

import re

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, Row, Table, is_number
from byzopt.topologies.io.formats.tables.cells import table_of, with_names_joined
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.numbering import MERGED_SPELLINGS, is_gap, merges, whole_names
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import Source
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size, counted

_MAX_WORDS = 6


def read(source: Source, options: Options) -> Listing:
    """The nodes that start the lines, and a link to each node after them."""
    _check_counts(source, options)
    listing = Listing("adjacency list", takes={"words"})
    by_networkx = is_by_networkx(source)
    if by_networkx:
        # Its three comments are its only ones.
        body = "\n\n\n" + source.text.split("\n", 3)[3]
        source = Source(source.path, re.sub(r"(?m)(?<!\S)[#%/][^\s,;]*", r'"\g<0>"', body).encode())
    table = table_of(source, options)
    rows = _rows(table)
    if table.delimiter != BLANKS and not options.delimiter:
        # Names that hold a semicolon or a bar show by breaking a list that is whole between blanks.
        spaced = _rows(table_of(source, options.but(delimiter="space"))) if " " in source.text else rows
        has_links = any(len(row.cells) > 1 for row in spaced)
        if has_links and _split_name(rows, complete=True) and not _split_name(spaced, complete=True):
            rows = spaced
    if options.words:
        rows = [with_names_joined(row, options.words) for row in rows]
    elif (table.delimiter == BLANKS or by_networkx) and (row := _split_name(rows, complete=by_networkx)):
        raise _split_name_error(rows, row)
    if all(row.cells[0].endswith(":") for row in rows):
        rows = [Row(line, [sender[:-1], *receivers]) for line, (sender, *receivers) in rows]
    # NetworkX writes each name in one way, and pads no row.
    for row in rows if by_networkx else _numbered(rows, listing.notes):
        sender, *receivers = row.cells
        if sender not in listing.nodes:
            listing.declare(sender, place=row.place)
        for receiver in receivers:
            listing.link(sender, receiver)
    return listing


def _rows(table: Table) -> list[Row]:
    """Here a short first row is a node with few links, and no title."""
    return [Row(line, list(filter(None, cells))) for line, cells in table.titles + table.rows]


def _numbered(rows: list[Row], notes: list[str]) -> list[Row]:
    """Where the nodes are numbers, the rows less the gaps that pad them, and with one spelling to a node."""
    cells = {cell for row in rows for cell in row.cells}
    gaps = set(filter(is_gap, cells)) - {row.cells[0] for row in rows}
    names = whole_names(cells - gaps)
    if not names:
        return rows
    if gaps:
        count = sum(cell in gaps for row in rows for cell in row.cells)
        notes.append(f"took {counted(count, 'cell')} such as {min(gaps)} as no link")
        rows = [Row(line, [cell for cell in listed if cell not in gaps]) for line, listed in rows]
    if merges(names):
        notes.append(MERGED_SPELLINGS)
        rows = [Row(line, [names[cell] for cell in listed]) for line, listed in rows]
    return rows


def is_by_networkx(source: Source) -> bool:
    """Whether the file has the three comments that NetworkX starts an adjacency list with."""
    return re.match(rb"#.*\n# GMT .*\n#.*\n", source.data) is not None


def _check_counts(source: Source, options: Options) -> None:
    """Refuse too large a list by its lines and delimiters, where each one surely starts a name."""
    if len(source.data) > 2 * MAX_ARCS and not options.words and not source.count('"', "("):
        comments = b"".join(re.findall(rb"#.*", source.data))
        counts = {mark: source.count(mark) - comments.count(mark.encode()) for mark in " ,;\t"}
        mark, *others = sorted(counts, key=counts.__getitem__, reverse=True)
        padded = source.count(mark * 2, mark + "\n", mark + "\r", "\n" + mark)
        if not padded and not any(counts[other] for other in others):
            check_size(arcs=counts[mark])
    if is_by_networkx(source):
        check_size(source.count_rows(MAX_NODES + 1) - 1)


def _split_name(rows: list[Row], *, complete: bool) -> Row | None:
    """A row that shows names with spaces to have been taken apart.

    In a `complete` list, as NetworkX writes it, each node starts exactly one row. In another, the sign is a
    word that repeats in its row and also starts several rows, as "site" does in "site a site b".
    """
    starts: dict[str, int] = {}
    for row in rows:
        starts[row.cells[0]] = starts.get(row.cells[0], 0) + 1
    for row in rows:
        first = row.cells[0]
        if complete and (starts[first] > 1 or not all(cell in starts for cell in row.cells)):
            return row
        if not complete and not is_number(first) and starts[first] > 1 and first in row.cells[1:]:
            return row
        if not complete and any(cell[0] == "(" and ")" not in cell for cell in row.cells):
            return row
    return None


def _split_name_error(rows: list[Row], row: Row) -> InputError:
    """Offer the number of words to a name, if one fits all rows."""
    cause = f"cannot tell the names in {' '.join(row.cells)[:60]!r} apart, as they seem to hold spaces"
    for words in range(2, _MAX_WORDS + 1):
        if all(len(row.cells) % words == 0 for row in rows):
            joined = [with_names_joined(row, words) for row in rows]
            if not _split_name(joined, complete=True):
                return InputError(f"{cause}; {remedy('words', words)}", key=row.place)
    return InputError(
        f"{cause}; put them in quotes, or if each is one word, {remedy('words', 1)}", key=row.place
    )
