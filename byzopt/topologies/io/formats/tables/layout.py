"""Tell an edge list from a matrix and from an edge index, or say that it cannot be done."""

import re

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, counts_up, is_number, plain_number
from byzopt.topologies.io.formats.tables import edge_list, long_edge_list, matrix
from byzopt.topologies.io.formats.tables.cells import table_of
from byzopt.topologies.io.formats.tables.columns import are_links, could_be_nodes, is_bare_count
from byzopt.topologies.io.formats.tables.headings import commented_headings, named_ends
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.io.square import Square, is_laplacian, listing_of
from byzopt.topologies.size import MAX_ARCS

# Titles and headings may add this many lines to a list of links.
_SPARE_LINES = 25
_SUFFIXES_OF_EDGES = (".edges", ".edgelist")


def read(source: GraphSource, options: Options) -> Listing:
    """The graph in a table, laid out as the option `format` says or else as the table shows."""
    if options.format in ("matrix", "laplacian") or options.rows:
        return listing_of(square(source, options), options)
    listed = options.format == "edges" or (not options.format and source.suffix in _SUFFIXES_OF_EDGES)
    listed = listed or bool(options.columns or options.words) or options.header is not None
    if not source.is_workbook and options.format != "edge-index":
        if source.count_rows(MAX_ARCS + _SPARE_LINES):
            raise InputError(f"has more than the limit of {MAX_ARCS:,} links")
        if listing := long_edge_list.read(source, options):
            return listing
        if not listed and (wide := matrix.wide(source)) is not None:
            return listing_of(wide, options)
    table = _table(source, options)
    if options.format == "edge-index":
        return edge_list.from_edge_index(table, options)
    if not listed and (found := _as_matrix(table)):
        return listing_of(found.square(), options)
    return edge_list.from_table(table, options, by_r=bool(re.match(rb'(?:\xef\xbb\xbf)?".*\n"', source.data)))


def square(source: GraphSource, options: Options) -> Square:
    """The square matrix in a table."""
    wide = None if source.is_workbook else matrix.wide(source)
    return matrix.arrange(_table(source, options)).square() if wide is None else wide


def _table(source: GraphSource, options: Options) -> Table:
    """The file's cells, which may stand in the brackets of MATLAB or NumPy."""
    if source.is_workbook:
        return table_of(source, options)
    if source.head.startswith("# Created by Octave"):
        kinds = re.findall(r"^# type: (.*)", source.text, re.MULTILINE)
        if kinds not in (["matrix"], ["bool matrix"]):
            raise InputError("is Octave's text, with more than one full matrix; write it with save -v7")
    return matrix.bracketed(source.text) or table_of(source, options)


def _as_matrix(table: Table) -> matrix.Matrix | None:
    """The matrix that `table` is, or None if it is an edge list.

    Labels that match on both sides declare a matrix, and the usual headings or comments an edge list.
    """
    rows = table.rows
    if not rows or is_bare_count(rows) or edge_list.konect_mark(table.comments) or commented_headings(table):
        return None
    declares_links = named_ends(rows[0].cells, surely=True)
    try:
        found = matrix.arrange(table)
    except InputError as error:
        if not declares_links:
            _refuse_near_misses(table, error)
        return None
    size = len(found.rows)
    if size < len(rows) and size < max(len(rows[0].cells), len(rows[-1].cells)):
        # R heads an edge list's columns V1, V2 and V3, as it does a matrix's.
        if size > 3 or rows[0].cells[-1] in found.senders or not are_links(found.rows):
            return found if size > 1 or not rows[0].cells[0] else None
    elif declares_links:
        return None
    elif (is_matrix := _is_bare_matrix(found, rows)) is not None:
        return found if is_matrix else None
    raise InputError(f"could be an edge list or an adjacency matrix; {remedy('format', 'edges', 'matrix')}")


def _is_bare_matrix(found: matrix.Matrix, rows: list[Row]) -> bool | None:
    """Whether a square table that declares nothing is a matrix and not links. None if it could be either."""
    size = len(found.rows)
    cells = {cell for row in found.rows for cell in row.cells}
    if not all(map(matrix.is_entry, cells)):
        return _is_broken_matrix(rows)
    if any(cell.startswith(("-", "−")) for cell in cells) and is_laplacian(found.square()):
        return True
    if size <= 2 < len(rows) and are_links(rows):
        return False
    if not found.labelled and any("/" in cell and cell[-1].isdigit() for cell in cells) and "0" in cells:
        return True
    body = rows[len(rows) - size :]
    hollow = not any(plain_number(row.cells[index]) for index, row in enumerate(found.rows))
    binary = {plain_number(cell) for cell in cells} <= {0, 1}
    if (hollow and size > 3) or ((hollow or binary) and size == len(rows) > 1 and found.labelled):
        return True
    if not are_links(body):
        return hollow or binary or size > 5 or not could_be_nodes(body) or None
    if not hollow and (size <= 3 or (size < len(rows) and not is_number(rows[0].cells[0]))):
        return False
    # Two links among three nodes are likelier than a weighted graph of two.
    return False if size <= 2 and (binary or cells <= {"0", "1", "2"}) else None


def _refuse_near_misses(table: Table, flaw: InputError) -> None:
    """Refuse a table that is no matrix because of `flaw`, but would only pass for an edge list."""
    rows, top = table.rows, table.rows[0].cells
    if _could_be_edge_index(rows):
        cause = "could have a link in each column (an edge index) or in each row"
        raise InputError(f"{cause}; {remedy('format', 'edge-index', 'edges')}")
    labels = len(top) > 2 and not any(is_number(cell) or "{" in cell for cell in top[2:])
    if len(rows) == 1 and (table.indented or labels or (len(top) > 3 and counts_up(top[1:]))):
        cause = "has only one row, which could be the headings of a matrix with no rows"
        raise InputError(f"{cause}; if it is a link, {remedy('format', 'edges')}", key=rows[0].place)
    if _is_broken_matrix(rows):
        raise InputError(f"{flaw.cause}; if it is an edge list, {remedy('format', 'edges')}", key=flaw.key)


def _could_be_edge_index(rows: list[Row]) -> bool:
    """Whether a table that is no matrix could have its links in columns rather than rows."""
    widths = {len(row.cells) for row in rows}
    if len(rows) not in (2, 3) or len(widths) > 1 or min(widths) <= len(rows):
        return False
    links = edge_list.turned(rows)
    if named_ends(links[0].cells, surely=True):
        return True
    ends = [cell for row in rows[:2] for cell in row.cells]
    if not could_be_nodes(links) or len(set(map(is_number, ends))) > 1:
        return False
    if len(rows) == 2 and len(links) > 3 and is_number(ends[0]):
        return True
    if len(rows) == 3 and {plain_number(cell) for row in rows for cell in row.cells} <= {0, 1}:
        return False
    early = {cell for row in rows[:2] for cell in row.cells[:2]}
    return are_links(links) and any(cell in early for row in rows[:2] for cell in row.cells[2:])


def _is_broken_matrix(rows: list[Row]) -> bool:
    """Whether a table that is no proper matrix is nearer to one than to an edge list."""
    width = max(len(row.cells) for row in rows)
    if width < 3 or not 2 <= len(rows) <= 2 * width + 2:
        return False
    heads = {cell for cell in rows[0].cells if not matrix.is_entry(cell)}
    below = [cell for row in rows[1:] for cell in row.cells]
    words = [cell for cell in below if not matrix.is_entry(cell)]
    # A matrix has one label to a row, and perhaps a few stray words.
    if len(words) > len(rows) - 1 + len(below) // 10:
        return False
    if (len(heads) > 2 and heads & set(words)) or not (heads or rows[0].cells[0]):
        return True
    if words and all(not is_number(row.cells[0]) and matrix.is_entry(row.cells[-1]) for row in rows[1:]):
        return width > 3
    return not are_links(rows[1:] if heads else rows) and (width > 3 or set(below) <= {"0", "1"})
