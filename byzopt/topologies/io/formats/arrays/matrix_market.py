"""Matrix Market, in coordinate and array form. Nodes are named "0" … "n-1", like any matrix's.

SciPy's reader stops a number at the first character that it does not know, so it takes 0,5 for 0.
"""

import io
import re
import warnings
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.table import parse_table
from byzopt.topologies.io.formats.output import as_lines, folded, is_numbered, matrix_entry
from byzopt.topologies.io.listing import NO_ATTRIBUTES, Listing, is_whole, line_of
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.io.square import Square, listing_of
from byzopt.topologies.size import check_size, counted

_VALUES_PER_ENTRY = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


class _Header(NamedTuple):
    """What the banner and the line of sizes say."""

    coordinate: bool
    values: int
    symmetry: str
    size: int
    entries: int
    # The line of sizes.
    line: int


def read(source: GraphSource, options: Options) -> Listing:
    """The graph of the matrix. Any symmetry but "general" makes it undirected."""
    header = _header(source, options)
    listing = listing_of(
        _square(source, header), options, directed=None if header.symmetry == "general" else False
    )
    if listing.format != "Laplacian":
        listing.format = "Matrix Market"
    if not header.values:
        listing.attributes = [NO_ATTRIBUTES] * len(listing.attributes)
    listing.notes.append("row 1 is node '0'")
    return listing


def square(source: GraphSource) -> Square:
    """The whole matrix."""
    return _square(source, _header(source, Options()))


def _header(source: GraphSource, options: Options) -> _Header:
    """Read the lines above the entries, and refuse too large a matrix by them."""
    match source.head.lstrip()[:200].partition("\n")[0].lower().lstrip("%").split():
        case ["matrixmarket", "matrix", "coordinate" | "array" as form, field, symmetry] if (
            field in _VALUES_PER_ENTRY and symmetry in _SYMMETRIES
        ):
            coordinate = form == "coordinate"
        case _:
            cause = "expected a banner such as '%%MatrixMarket matrix coordinate real general'"
            raise InputError(cause, key="line 1")
    sizes = re.search(r"^[ \t]*[^%#\s].*", source.head, re.MULTILINE)
    if not sizes:
        raise InputError("has no line that gives the matrix's size")
    place = line_of(source.head, sizes.start())
    cells = sizes[0].partition("#")[0].replace(",", " ").split()
    if len(cells) != (3 if coordinate else 2) or not all(map(is_whole, cells)):
        wanted = "rows, columns and entries" if coordinate else "rows and columns"
        raise InputError(f"expected the numbers of {wanted}", key=place)
    size, width, *stated = map(int, cells)
    if size != width:
        raise InputError(f"the matrix is {size} by {width}, and must be square", key=place)
    check_size(size, sum(stated) - size, key=place)
    if symmetry != "general" and not options.filters:
        check_size(arcs=2 * (sum(stated) - size), key=place)
    triangle = size * (size + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    entries = stated[0] if stated else size * size if symmetry == "general" else triangle
    line = source.head.count("\n", 0, sizes.start()) + 1
    return _Header(coordinate, _VALUES_PER_ENTRY[field], symmetry, size, entries, line)


def _square(source: GraphSource, header: _Header) -> Square:
    """The matrix, with the triangle that a symmetric file leaves out filled in."""
    entries = _entries(source, header)
    if header.coordinate:
        nonzero = entries[:, 2:].any(axis=1) if header.values else True
        check_size(arcs=int(np.count_nonzero((entries[:, 0] != entries[:, 1]) & nonzero)))

    import scipy.sparse

    if len(entries) != header.entries:
        cause = f"promises {header.entries:,} entries, but the file has {len(entries):,}"
        raise InputError(cause, key=f"line {header.line}")
    if header.values == 2:
        values = np.hypot(entries[:, -2], entries[:, -1])
    else:
        values = entries[:, -1] if header.values else np.ones(len(entries))
    if header.coordinate:
        rows, columns = entries[:, :2].astype(np.int64).T - 1
    elif header.symmetry == "general":
        return Square.numbered(values.reshape(header.size, header.size).T)
    else:
        # The lower triangle, down each column.
        columns, rows = np.triu_indices(header.size, int(header.symmetry == "skew-symmetric"))
    notes = []
    if header.coordinate and (zeros := int((values == 0).sum())):
        notes.append(f"dropped {counted(zeros, 'stored zero')}")
    if header.symmetry != "general":
        apart = rows != columns
        # A complex entry's weight is its modulus, which has no sign.
        sign = -1 if header.symmetry == "skew-symmetric" and header.values == 1 else 1
        values = np.concatenate([values, sign * values[apart]])
        rows, columns = np.concatenate([rows, columns[apart]]), np.concatenate([columns, rows[apart]])
    # A place that is listed again keeps its first value, as a parallel link does.
    _, first = np.unique(rows * header.size + columns, return_index=True)
    if repeats := len(rows) - len(first):
        links = repeats if header.symmetry == "general" else (repeats + 1) // 2
        notes.append(f"merged {counted(links, 'parallel link')}")
    matrix = scipy.sparse.csr_array(
        (values[first], (rows[first], columns[first])), (header.size, header.size)
    )
    found = Square.numbered(matrix)
    found.notes += notes
    return found


def _entries(source: GraphSource, header: _Header) -> Any:
    """A row of numbers for each entry. NumPy reads a sound file, and the table reader any other."""
    ends = 2 if header.coordinate else 0
    width = ends + header.values
    try:
        with warnings.catch_warnings(action="ignore"):
            entries = np.loadtxt(io.BytesIO(source.data), comments="%", skiprows=header.line, ndmin=2)
        places = entries[:, :ends]
        inside = ((places >= 1) & (places <= header.size) & (places % 1 == 0)).all()
        if entries.shape == (header.entries, width) and inside:
            return entries
    except ValueError:
        pass
    table = parse_table(source.text, comments=True)
    numbers = []
    for row in (table.titles + table.rows)[1:]:
        if sum(is_whole(cell) and 1 <= int(cell) <= header.size for cell in row.cells[:ends]) != ends:
            raise InputError(f"expected a row and a column from 1 to {header.size}", key=row.place)
        if len(row.cells) != width:
            raise InputError(f"expected {counted(width, 'number')}, as the banner says", key=row.place)
        numbers.append([table.number(cell, row.line) for cell in row.cells])
    return np.array(numbers, dtype=np.float64).reshape(len(numbers), width)


def write(graph: nx.DiGraph) -> str:
    """The coordinate form, symmetric where the graph is."""
    if not is_numbered(graph):
        raise InputError("Matrix Market holds only nodes named 0, 1, 2, …; use .graphml or .json")
    links = folded(graph)
    weighted = any("weight" in attributes for *_, attributes in links.edges(data=True))
    field, symmetry = "real" if weighted else "pattern", "general" if links.is_directed() else "symmetric"
    lines = [f"%%MatrixMarket matrix coordinate {field} {symmetry}"]
    lines.append(f"{len(graph)} {len(graph)} {links.number_of_edges()}")
    for u, v, attributes in graph.edges(data=True):
        if links.is_directed() or int(u) > int(v):
            lines.append(f"{int(u) + 1} {int(v) + 1}" + (f" {matrix_entry(attributes)}" if weighted else ""))
    return as_lines(lines)
