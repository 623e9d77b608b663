"""Tell an edge list from a matrix and from an edge index, or say that it cannot be done."""

import re

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, is_number, plain_number
from byzopt.core.table.workbook import is_workbook
from byzopt.topologies.io.formats.tables import edge_index, edge_list, headings, long_edge_list, matrix
from byzopt.topologies.io.formats.tables.cells import table_of
from byzopt.topologies.io.formats.tables.edge_columns import are_links, could_be_nodes
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import Source
from byzopt.topologies.io.square import Square, is_laplacian, listing_of
from byzopt.topologies.size import MAX_ARCS

# Titles and headings may add this many lines to a list of links.
_SPARE_LINES = 25
_SUFFIXES_OF_EDGES = (".edges", ".edgelist")


def read(source: Source, options: Options) -> Listing:
    """The graph in a table, laid out as the option `format` says or else as the table shows."""
    if options.format in ("matrix", "laplacian") or options.rows:
        return listing_of(square(source, options), options)
    listed = options.format == "edges" or (not options.format and source.suffix in _SUFFIXES_OF_EDGES)
    listed = listed or bool(options.columns or options.words) or options.header is not None
    if not is_workbook(source.data) and options.format != "edge-index":
        if source.count_rows(MAX_ARCS + _SPARE_LINES):
            raise InputError(f"has more than the limit of {MAX_ARCS:,} links")
        if listing := long_edge_list.read(source, options):
            return listing
        if not listed and (wide := matrix.wide(source)) is not None:
            return listing_of(wide, options)
    table = _table(source, options)
    if options.format == "edge-index":
        return edge_index.from_table(table, options)
    if not listed and (found := _as_matrix(table)):
        return listing_of(found.square(), options)
    quoted = re.match(rb'(?:\xef\xbb\xbf)?".*\n"', source.data)
    return edge_list.from_table(table, options, quoted_line=1 if quoted else 0)


def square(source: Source, options: Options) -> Square:
    """The square matrix in a table."""
    wide = None if is_workbook(source.data) else matrix.wide(source)
    return matrix.arrange(_table(source, options)).square() if wide is None else wide


def _table(source: Source, options: Options) -> Table:
    """The file's cells, which may stand in the brackets of MATLAB or NumPy."""
    if is_workbook(source.data):
        return table_of(source, options)
    if source.head.startswith("# Created by Octave"):
        kinds = re.findall(r"^# type: (.*)", source.text, re.MULTILINE)
        if kinds not in (["matrix"], ["bool matrix"]):
            raise InputError("is Octave's text, with more than one full matrix; write it with save -v7")
    return matrix.bracketed(source.text) or table_of(source, options)


def _as_matrix(table: Table) -> matrix.Matrix | None:
    """The matrix that `table` is, or None if it is an edge list."""
    rows = table.rows
    if not rows or headings.is_bare_count(rows):
        return None
    if edge_list.konect(table.comments) or headings.commented_headings(table):
        return None
    try:
        found = matrix.arrange(table)
    except InputError as error:
        if edge_index.is_possible(rows):
            cause = "could have a link in each column (an edge index) or in each row"
            raise InputError(f"{cause}; {remedy('format', 'edge-index', 'edges')}") from None
        if _is_broken_matrix(rows):
            cause = f"{error.cause}; if it is an edge list, {remedy('format', 'edges')}"
            raise InputError(cause, key=error.key) from None
        return None
    size = len(found.rows)
    cells = {cell for row in found.rows for cell in row.cells}
    if len(rows[0].cells) > size < len(rows) or len(rows[-1].cells) > size < len(rows):
        # Labels that match on both sides are no accident, unless there is only one.
        return found if size > 1 or not rows[0].cells[0] else None
    if not all(map(matrix.is_entry, cells)):
        return found if _is_broken_matrix(rows) else None
    headed = size < len(rows) and not is_number(rows[0].cells[0])
    if headed and headings.named_ends(rows[0].cells, surely=True):
        return None
    negative = any(cell.startswith(("-", "−")) for cell in cells)
    if negative and is_laplacian(found.square()):
        return found
    if size <= 2 < len(rows) and are_links(rows):
        return None
    if not found.labelled and any("/" in cell and cell[-1].isdigit() for cell in cells) and "0" in cells:
        return found
    body = rows[len(rows) - size :]
    hollow = not any(plain_number(row.cells[index]) for index, row in enumerate(found.rows))
    binary = {plain_number(cell) for cell in cells} <= {0, 1}
    if (hollow and size > 3) or ((hollow or binary) and size == len(rows) > 1 and found.labelled):
        return found
    if not are_links(body):
        if hollow or binary or size > 5 or not could_be_nodes(body):
            return found
    elif not hollow and (size <= 3 or headed):
        return None
    elif size <= 2 and (binary or cells <= {"0", "1", "2"}):
        # Two links among three nodes are likelier than a weighted graph of two.
        return None
    cause = "could be an edge list or an adjacency matrix"
    raise InputError(f"{cause}; {remedy('format', 'edges', 'matrix')}")


def _is_broken_matrix(rows: list[Row]) -> bool:
    """Whether a table that is no proper matrix is nearer to one than to an edge list."""
    width = max(len(row.cells) for row in rows)
    if width < 3 or len(rows) < 2 or headings.named_ends(rows[0].cells, surely=True):
        return False
    if len(rows) > 2 * width + 2:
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
