"""A quick and lean way through a long edge list whose lines are all plain.

The first lines are read as any edge list is, which settles the headings and the columns. The rest is split
a piece at a time, into arrays. At anything unusual it gives up, and the general reader starts afresh.
"""

import collections
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, Table
from byzopt.topologies.io.formats.tables import edge_list
from byzopt.topologies.io.formats.tables.cells import table_of
from byzopt.topologies.io.formats.tables.columns import Columns, find
from byzopt.topologies.io.listing import DIRECTED, LinkArrays, Listing, is_whole, whole_if_possible
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import MAX_NODES

# A shorter list is quick enough anyway.
HEAD_LINES = 2_000
# A square with more columns than this is possible only as a matrix.
_MAX_WIDTH = 50
_PIECE_BYTES = 2**19
_NAME = r"""[^\s,;|"'#%{/\x00\ufeff]++"""
_NUMBER = r"[-+]?+[0-9]++(?:\.[0-9]*+)?+(?:[eE][-+]?+[0-9]++)?+"


def read(source: GraphSource, options: Options) -> Listing | None:
    """The same listing that `edge_list.from_table` gives, or None if the file is short or not plain."""
    head = re.match(rb"(?:[^\n]*+\n){%d}" % HEAD_LINES, source.data)
    if not head or options.encoding or options.words or re.search(rb"\0|\r(?!\n)", head[0]):
        return None
    try:
        table = table_of(GraphSource(source.path, head[0]), options)
        if len(table.rows) < HEAD_LINES // 2 or len(table.rows[-1].cells) > _MAX_WIDTH:
            return None
        listing = Listing("edge list", takes=set(edge_list.OPTIONS))
        columns = find(table, options, listing.notes)
        # All the checks of a short list, on the first lines.
        edge_list.check(table, columns, options)
    except InputError:
        return None
    links = _links(source, table, columns, options)
    if links is None or not _head_was_enough(table, columns, links):
        return None
    cells = set(links.names)
    # Only the general reader can name a gap's line.
    if edge_list.gaps_among_numbers(cells):
        return None
    names = edge_list.node_names(cells, columns, options, listing.notes)
    # Several spellings, such as 1 and 1.0, may be one node.
    rank = {name: index for index, name in enumerate(dict.fromkeys(names.values()))}
    merged = np.array([rank[names[cell]] for cell in links.names])
    links = links._replace(names=list(rank), senders=merged[links.senders], receivers=merged[links.receivers])
    listing.link_many(links, options)
    edge_list.use_counts(listing, table.comments, columns.titles)
    return listing


def _links(source: GraphSource, table: Table, columns: Columns, options: Options) -> LinkArrays | None:
    """Every link, or None if some line is not names and numbers in the first link's columns."""
    first = columns.rows[0]
    ends = columns.sender, columns.receiver
    names = {column: columns.attribute(column) for column in range(len(first.cells)) if column not in ends}
    # NetworkX's dictionaries are plain enough if they are empty or hold only a weight.
    dictionary = re.fullmatch(r"\{('weight': .*)?\}", first.cells[-1]) if list(names) == [2] else None
    if dictionary:
        names = {2: "weight"} if dictionary[1] else {}
    width = 2 + len(names)
    patterns = {column: _NAME if column in ends else _NUMBER for column in range(width)}
    directed = edge_list.marked_direction(table.comments)
    # Gephi's column of directions is plain if it is the same on every line.
    kind = edge_list.direction_column(columns)
    if kind is not None and kind in names and first.cells[kind].lower() in DIRECTED:
        directed = DIRECTED[first.cells[kind].lower()]
        patterns[kind] = first.cells[kind]
        del names[kind]
    gap = r"[ \t]++" if table.delimiter == BLANKS else re.escape(table.delimiter)
    cells = gap.join(patterns.values())
    if dictionary:
        cells = _NAME + gap + _NAME + gap + (rf"\{{'weight': {_NUMBER}\}}" if names else r"\{\}")
    plain_lines = re.compile(rf"(?:{cells} *+\r?+\n|\r?+\n)*+")

    rank: dict[str, int] = collections.defaultdict(itertools.count().__next__)
    found: list[list[Any]] = [[] for _ in range(width)]
    for piece in _pieces(source.data, first.line):
        if piece is None or not plain_lines.fullmatch(piece):
            return None
        if dictionary:
            piece = piece.replace("{'weight':", "").replace("}", "") if names else piece.replace("{}", "")
        words = piece.replace(table.delimiter, " ").split()
        for column in sorted([*ends, *names]):
            values = map(rank.__getitem__ if column in ends else float, words[column::width])
            found[column].append(np.fromiter(values, np.int64 if column in ends else np.float64))
        # A node may have two spellings.
        if len(rank) > 2 * MAX_NODES and not options.filters:
            raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
    if not unicodedata.is_normalized("NFC", " ".join(rank)):
        return None
    attributes = {name: whole_if_possible(np.concatenate(found[column])) for column, name in names.items()}
    senders, receivers = (np.concatenate(found[column]) for column in ends)
    return LinkArrays(list(rank), senders, receivers, directed, attributes)


def _pieces(data: bytes, line: int) -> Iterator[str | None]:
    """The text from `line` on, in whole lines. None stands for a piece that is not UTF-8."""
    start = 0
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    while start < len(data):
        end = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
        try:
            yield data[start:end].decode("utf-8" if start else "utf-8-sig") + "\n"
        except UnicodeDecodeError:
            yield None
        start = end


def _head_was_enough(table: Table, columns: Columns, links: LinkArrays) -> bool:
    """Whether nothing further down speaks against what the first lines were taken for."""
    titles = [row.cells[0] for row in columns.titles if not is_whole(row.cells[0])]
    if not {*titles, *columns.headings}.isdisjoint(links.names):
        return False
    # The first row may count the links.
    return table.rows[0].cells[-1] not in (str(len(links.senders)), str(len(links.senders) - 1))
