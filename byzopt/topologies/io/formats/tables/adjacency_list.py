"""Adjacency lists: a node, then those that it sends to.

They stand on one line, or a receiver to a line in NetworkX's multiline form and in igraph's LGL.
"""

import contextlib
import itertools
import re
from collections import Counter
from typing import NamedTuple

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, Row, Table, is_number, plain_number
from byzopt.topologies.io.formats.tables.cells import dictionary, table_of, with_names_joined
from byzopt.topologies.io.listing import MISSING, Listing, is_gap, is_whole, whole_names
from byzopt.topologies.io.options import DELIMITER_NAMES, DELIMITERS, Options, remedy
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size, counted

# The multiline form opens with senders and their counts of links, and then a receiver and its attributes.
_MULTILINE = re.compile(
    r"(?:#.*\n\s*)*+(?:[^\n{]+?[ \t,;|]0 *\n\s*)*+[^\n{]+?([ \t,;|])\d+ *\n\s*[^\n{]+?\1\{"
)
_SAMPLE_LINES = 2_000
_MAX_WORDS = 6
# The delimiters, with NetworkX's default first.
_MARKS = " \t,;|"
_SEPARATORS = (":", "->", "→")
# With no blank beside it, the mark is part of a name, as in host:80.
_SEPARATOR = re.compile(r"(?::| ->| →)(?: |$)")
# What may follow a delimiter and be no link.
_NO_LINK = (*(f" {separator} " for separator in _SEPARATORS), *filter(None, MISSING), "NaN", "nan")


class _SplitScore(NamedTuple):
    """The signs that rows were split rightly, the strongest first."""

    # There are links, and each node starts exactly one row.
    whole: bool
    links_to_senders: int
    has_links: bool


def read(source: GraphSource, options: Options) -> Listing:
    """The nodes that start the lines, and a link to each node after them."""
    if (delimiter := multiline_delimiter(source)) is not None:
        return _read_multiline(source, delimiter)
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


def multiline_delimiter(source: GraphSource) -> str | None:
    """The delimiter of a list in NetworkX's multiline form, or None for any other file."""
    opening = _MULTILINE.match(source.head[:100_000])
    if not opening:
        return None
    # In an edge list, two names stand before the attributes.
    receiver = opening[0].rpartition("\n")[2][:-2]
    return opening[1] if is_by_networkx(source) or opening[1] not in receiver.strip() else None


def _read_multiline(source: GraphSource, delimiter: str) -> Listing:
    """Read each sender and its count of links, and then that many lines of a receiver and attributes."""
    check_size(arcs=source.count("{") if source.count_rows(MAX_ARCS) else 0)
    listing = Listing("multiline adjacency list")
    numbered = enumerate(map(str.strip, source.text.split("\n")), 1)
    lines = itertools.dropwhile(lambda line: line[1].startswith("#"), (line for line in numbered if line[1]))
    for number, line in lines:
        sender, _, count = map(str.strip, line.rpartition(delimiter))
        links = list(itertools.islice(lines, int(count))) if is_whole(count) else []
        if not is_whole(count) or len(links) < int(count):
            cause = f"expected a node and the count of the links under it, got {line[:60]!r}"
            raise InputError(cause, key=f"line {number}")
        listing.declare(sender, place=f"line {number}")
        for below, link in links:
            receiver, _, rest = link.partition("{")
            if (attributes := dictionary("{" + rest)) is None:
                raise InputError(
                    f"expected a node and {{attributes}}, got {link[:60]!r}", key=f"line {below}"
                )
            listing.link(sender, receiver.strip().removesuffix(delimiter), None, attributes)
    return listing


def _split_exactly(source: GraphSource, options: Options) -> list[Row] | None:
    """The rows of a list as NetworkX wrote it, where all but the delimiter is part of a name."""
    if not is_by_networkx(source) or options.words or options.delimiter or '"' in source.text:
        return None
    lines = [(number, line) for number, line in enumerate(source.text.split("\n")[3:], 4) if line.strip()]
    for mark in _MARKS:
        rows = [Row(number, line.split(mark)) for number, line in lines]
        if _score(rows).whole:
            return rows
    return None


def _split_as_table(source: GraphSource, options: Options, notes: list[str]) -> list[Row]:
    """The rows of any other list."""
    by_networkx = is_by_networkx(source)
    if by_networkx:
        # Its three comments are its only ones.
        body = "\n\n\n" + source.text.split("\n", 3)[3]
        source = GraphSource(source.path, re.sub(r"(?m)(?<!\S)[#%/][^\s,;]*", r'"\g<0>"', body).encode())
    delimiter, rows = _best_split(source, options)
    if delimiter in ",;" and not options.delimiter:
        _refuse_lone_delimiter(source, delimiter)
    if options.words:
        rows = _without_separators([with_names_joined(row, options.words) for row in rows])
    elif (delimiter == BLANKS or by_networkx) and (row := _row_with_split_name(rows, complete=by_networkx)):
        raise _split_name_error(rows, row)
    return _numbered(rows, notes)


def _refuse_lone_delimiter(source: GraphSource, mark: str) -> None:
    """Refuse "a, b" where that is the list's only comma, since it may as well end the sender's name."""
    lines = [] if source.is_workbook else re.findall(rf"(?m)^[^#\n]*{mark}.*", source.text)
    if len(lines) == 1 and re.fullmatch(rf"[^\s{mark}]+{mark} [^{mark}]+", lines[0].strip()):
        name = DELIMITER_NAMES[mark]
        cause = f"the {name} in {lines[0][:60]!r} may part two names or end the first"
        raise InputError(f"{cause}; {remedy('delimiter', name, 'space')}")


def _best_split(source: GraphSource, options: Options) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that it gives.

    A table's delimiter is the one in most of its lines. That misleads here, where a leaf's line has none and
    a name may hold one. So another is taken if it makes a whole list, or a better one than blanks do.
    """
    table = table_of(source, options)
    best = table.delimiter, _rows(table, options)
    score = _score(best[1])
    if options.delimiter or score.whole or source.is_workbook:
        return best
    for name, mark in DELIMITERS.items():
        if mark == table.delimiter or mark not in source.text or (options.words and mark != BLANKS):
            continue
        with contextlib.suppress(InputError):
            rows = _rows(table_of(source, options.but(delimiter=name)), options)
            other = _score(rows)
            if other > score and (other.whole or table.delimiter == BLANKS):
                best, score = (mark, rows), other
    return best


def _score(rows: list[Row]) -> _SplitScore:
    """How much the rows are like an adjacency list."""
    senders = {row.cells[0] for row in rows}
    # Cells that all end in a delimiter were split at the blank after it.
    has_links = not all(cell.endswith((",", ";")) for row in rows for cell in row.cells[:-1])
    to_senders = sum(cell in senders and cell != row.cells[0] for row in rows for cell in row.cells)
    return _SplitScore(has_links and not _row_with_split_name(rows, complete=True), to_senders, has_links)


def _rows(table: Table, options: Options) -> list[Row]:
    """The filled cells of every row. A short first row is a node with few links here, and not a title."""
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
    merged: list[str] = []
    names = whole_names(cells - gaps, merged)
    if not names:
        return rows
    if gaps:
        count = sum(cell in gaps for row in rows for cell in row.cells)
        notes.append(f"took {counted(count, 'cell')} such as {min(gaps)} as no link")
    notes += merged
    return [Row(line, [names[c] if merged else c for c in listed if c in names]) for line, listed in rows]


def is_by_networkx(source: GraphSource) -> bool:
    """Whether the file has the three comments that NetworkX starts an adjacency list with."""
    return re.match(rb"#.*\n# GMT .*\n#.*\n", source.data) is not None


def _check_counts(source: GraphSource, options: Options) -> None:
    """Refuse too large a list by its lines and delimiters, where each one surely starts a name."""
    if len(source.data) > 2 * MAX_ARCS and not options.words and not source.count('"', "("):
        body = GraphSource(source.path, re.sub(rb"#.*", b"", source.data))
        counts = {mark: count for mark in _MARKS if (count := body.count(mark))}
        padding = [p for m in counts for p in (m * 2, f"{m} {m}", m + "\n", m + "\r", "\n" + m)]
        if counts and not body.count(*padding):
            # Whichever is the delimiter, it is no rarer than the rarest.
            check_size(arcs=min(counts.values()) - body.count(*_NO_LINK))
    if is_by_networkx(source):
        check_size(source.count_rows(MAX_NODES + 1) - 1)


def _row_with_split_name(rows: list[Row], *, complete: bool) -> Row | None:
    """A row that shows names with spaces to have been taken apart.

    In a `complete` list, as NetworkX writes it, each node starts exactly one row. In another, the sign is a
    word that repeats in its row and also starts several rows, as "site" does in "site a site b".
    """
    starts = Counter(row.cells[0] for row in rows)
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
            if not _row_with_split_name(joined, complete=True):
                return InputError(f"{cause}; {remedy('words', words)}", key=row.place)
    return InputError(
        f"{cause}; put them in quotes, or if each is one word, {remedy('words', 1)}", key=row.place
    )


def read_lgl(source: GraphSource, options: Options) -> Listing:
    """Read "# sender", then a receiver and perhaps a weight on each line. LGL marks no direction."""
    check_size(arcs=source.count_rows(MAX_ARCS + 1) - 1)
    listing = Listing("LGL")
    sender = None
    for number, line in enumerate(source.text.split("\n"), 1):
        match line.split():
            case []:
                pass
            case ["#", name]:
                sender = name
                if sender not in listing.nodes:
                    listing.declare(sender)
            case [receiver] if sender and receiver != "#":
                listing.link(sender, receiver)
            case [receiver, weight] if sender and plain_number(weight) is not None:
                listing.link(sender, receiver, None, {"weight": plain_number(weight)})
            case _:
                cause = f"expected '# sender', or under it a receiver and a weight, got {line[:60]!r}"
                raise InputError(cause, key=f"line {number}")
    return listing


def refuse_possible_lgl(source: GraphSource) -> None:
    """Refuse a file of another name that may be LGL. As an edge list, its senders would be comments."""
    if not re.match(r"\s*# \S+[ \t]*\n", source.head):
        return
    rows = [line.split() for line in source.head.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()]
    senders = [row[1] for row in rows if row[0] == "#" and len(row) == 2]
    receivers = [row[0] for row in rows if row[0] != "#"]
    if all(len(row) <= 2 for row in rows) and not any(re.search("[,;|]", name) for name in receivers):
        numbered = len(senders) > 1 and all(map(str.isdigit, senders))
        if receivers and (
            numbered or set(senders) & set(receivers) or all(len(row) == 1 for row in rows if row[0] != "#")
        ):
            raise InputError(
                f"could be LGL or an edge list with comments; {remedy('format', 'lgl', 'edges')}"
            )
