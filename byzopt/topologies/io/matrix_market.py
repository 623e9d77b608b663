"""Matrix Market, in coordinate and array form. Nodes are named "0" … "n-1", like any matrix's."""

import itertools
from collections.abc import Iterator

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, parse_table
from byzopt.topologies.io.listing import Listing, is_whole
from byzopt.topologies.io.options import Options
from byzopt.topologies.size import check_size, counted

_VALUES_PER_ENTRY = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def parse(text: str, options: Options) -> Listing:
    form, values, symmetry = _banner(text)
    table = parse_table(text)
    if not table.titles + table.rows:
        raise InputError("has no line that gives the matrix's size")
    head, *rows = table.titles + table.rows
    if len(head.cells) != (3 if form == "coordinate" else 2) or not all(map(is_whole, head.cells)):
        wanted = "rows, columns and entries" if form == "coordinate" else "rows and columns"
        raise InputError(f"expected the numbers of {wanted}", key=head.place)
    size, width, *stated = map(int, head.cells)
    if size != width:
        raise InputError(f"the matrix is {size} by {width}, and must be square", key=head.place)
    check_size(size, sum(stated), key=head.place)
    triangle = size * (size + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    expected = stated[0] if stated else size * size if symmetry == "general" else triangle
    if len(rows) != expected:
        raise InputError(f"promises {expected:,} entries, but the file has {len(rows):,}", key=head.place)

    listing = Listing("Matrix Market")
    listing.declare_numbered(size, place=head.place)
    places = (_coordinates(row, size) for row in rows) if stated else _down_the_columns(size, symmetry)
    zeros = 0
    for row, (sender, receiver) in zip(rows, places, strict=True):
        weight = _weight(table, row, 2 if stated else 0, values)
        if weight == 0:
            zeros += 1
        else:
            directed = None if symmetry == "general" else False
            listing.link(str(sender), str(receiver), directed, {"weight": weight})
    if zeros and stated:
        listing.notes.append(f"dropped {counted(zeros, 'stored zero')}")
    listing.notes.append("row 1 is node '0'")
    return listing


def _banner(text: str) -> tuple[str, int, str]:
    match text.lstrip()[:200].partition("\n")[0].lower().lstrip("%").split():
        case ["matrixmarket", "matrix", "coordinate" | "array" as form, field, symmetry] if (
            field in _VALUES_PER_ENTRY and symmetry in _SYMMETRIES
        ):
            return form, _VALUES_PER_ENTRY[field], symmetry
    raise InputError(
        "expected a banner such as '%%MatrixMarket matrix coordinate real general'", key="line 1"
    )


def _coordinates(row: Row, size: int) -> tuple[int, int]:
    ends = [int(cell) - 1 for cell in row.cells[:2] if is_whole(cell) and 1 <= int(cell) <= size]
    if len(ends) != 2:
        raise InputError(f"expected a row and a column from 1 to {size}", key=row.place)
    return ends[0], ends[1]


def _down_the_columns(size: int, symmetry: str) -> Iterator[tuple[int, int]]:
    """The places of an array's entries. A symmetric one stores only its lower triangle."""
    for column, row in itertools.product(range(size), repeat=2):
        if symmetry == "general" or row >= column + (symmetry == "skew-symmetric"):
            yield row, column


def _weight(table: Table, row: Row, start: int, values: int) -> float | None:
    if len(row.cells) != start + values:
        raise InputError(f"expected {counted(start + values, 'number')}, as the banner says", key=row.place)
    parts = [table.number(cell, row.line) for cell in row.cells[start:]]
    return abs(complex(*parts)) if values == 2 else parts[0] if parts else None
