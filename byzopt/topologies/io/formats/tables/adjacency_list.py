"""Adjacency lists, as NetworkX writes them: a node, then those that it sends to."""

import contextlib
import re
from typing import NamedTuple

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, Row, Table, is_number
from byzopt.core.table.workbook import is_workbook
from byzopt.topologies.io.formats.tables.cells import table_of, with_names_joined
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.numbering import MERGED_SPELLINGS, MISSING, is_gap, merges, whole_names
from byzopt.topologies.io.options import DELIMITERS, Options, remedy
from byzopt.topologies.io.source import Source
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size, counted

_MAX_WORDS = 6
# The delimiters, with NetworkX's default first.
_MARKS = " \t,;|"
_SEPARATORS = (":", "->", "→")
# With no blank beside it, the mark is part of a name, as in host:80.
_SEPARATOR = re.compile(r"(?::| ->| →)(?: |$)")
# What may follow a delimiter and be no link.
_NO_LINK = (*(f" {separator} " for separator in _SEPARATORS), *filter(None, MISSING), "NaN", "nan")


class _Fit(NamedTuple):
    """The signs that rows were split rightly, the strongest first."""

    # There are links, and each node starts exactly one row.
    whole: bool
    links_to_senders: int
    has_links: bool


def read(source: Source, options: Options) -> Listing:
    """The nodes that start the lines, and a link to each node after them."""
    _check_counts(source, options)
    listing = Listing("adjacency list", takes={"words"})
    for row in _split_exactly(source, options) or _split_as_table(source, options, listing.notes):
        sender, *receivers = row.cells
        if sender not in listing.nodes:
            listing.declare(sender, place=row.place)
        for receiver in receivers:
            listing.link(sender, receiver)
    if unlisted := [node for node in dict.fromkeys(listing.receivers) if node not in listing.nodes]:
        listing.notes.append(f"no line starts with {counted(len(unlisted), 'node')}, such as {unlisted[0]!r}")
    return listing


def _split_exactly(source: Source, options: Options) -> list[Row] | None:
    """The rows of a list as NetworkX wrote it, where all but the delimiter is part of a name."""
    if not is_by_networkx(source) or options.words or options.delimiter or '"' in source.text:
        return None
    lines = [(number, line) for number, line in enumerate(source.text.split("\n")[3:], 4) if line.strip()]
    for mark in _MARKS:
        rows = [Row(number, line.split(mark)) for number, line in lines]
        if _fit(rows).whole:
            return rows
    return None


def _split_as_table(source: Source, options: Options, notes: list[str]) -> list[Row]:
    """The rows of any other list."""
    by_networkx = is_by_networkx(source)
    if by_networkx:
        # Its three comments are its only ones.
        body = "\n\n\n" + source.text.split("\n", 3)[3]
        source = Source(source.path, re.sub(r"(?m)(?<!\S)[#%/][^\s,;]*", r'"\g<0>"', body).encode())
    delimiter, rows = _best_split(source, options)
    if options.words:
        rows = _without_separators([with_names_joined(row, options.words) for row in rows])
    elif (delimiter == BLANKS or by_networkx) and (row := _split_name(rows, complete=by_networkx)):
        raise _split_name_error(rows, row)
    return _numbered(rows, notes)


def _best_split(source: Source, options: Options) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that it gives.

    A table's delimiter is the one in most of its lines. That misleads here, where a leaf's line has none and
    a name may hold one. So another is taken if it makes a whole list, or a better one than blanks do.
    """
    table = table_of(source, options)
    best = table.delimiter, _rows(table, options)
    fit = _fit(best[1])
    if options.delimiter or fit.whole or is_workbook(source.data):
        return best
    for name, mark in DELIMITERS.items():
        if mark == table.delimiter or mark not in source.text or (options.words and mark != BLANKS):
            continue
        with contextlib.suppress(InputError):
            rows = _rows(table_of(source, options.but(delimiter=name)), options)
            other = _fit(rows)
            if other > fit and (other.whole or table.delimiter == BLANKS):
                best, fit = (mark, rows), other
    return best


def _fit(rows: list[Row]) -> _Fit:
    """How much the rows are like an adjacency list."""
    senders = {row.cells[0] for row in rows}
    # Cells that all end in a delimiter were split at the blank after it.
    has_links = not all(cell.endswith((",", ";")) for row in rows for cell in row.cells[:-1])
    to_senders = sum(cell in senders and cell != row.cells[0] for row in rows for cell in row.cells)
    return _Fit(has_links and not _split_name(rows, complete=True), to_senders, has_links)


def _rows(table: Table, options: Options) -> list[Row]:
    """Here a short first row is a node with few links, and no title."""
    rows = [Row(line, list(filter(None, cells))) for line, cells in table.titles + table.rows]
    return rows if options.words else _without_separators(rows)


def _without_separators(rows: list[Row]) -> list[Row]:
    """The rows less the colon or arrow after their first name, if every row has one."""
    plain = []
    for line, (first, *rest) in rows:
        if rest and rest[0] in _SEPARATORS:
            plain.append(Row(line, [first, *rest[1:]]))
        elif len(parts := _SEPARATOR.split(first, maxsplit=1)) == 2:
            plain.append(Row(line, [parts[0].strip(), *filter(None, [parts[1].strip()]), *rest]))
        else:
            return rows
    return plain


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
        body = Source(source.path, re.sub(rb"#.*", b"", source.data))
        counts = {mark: count for mark in _MARKS if (count := body.count(mark))}
        padding = [p for m in counts for p in (m * 2, f"{m} {m}", m + "\n", m + "\r", "\n" + m)]
        if counts and not body.count(*padding):
            # Whichever is the delimiter, it is no rarer than the rarest.
            check_size(arcs=min(counts.values()) - body.count(*_NO_LINK))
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
        if not complete and any(cell.startswith("(") and ")" not in cell for cell in row.cells):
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
