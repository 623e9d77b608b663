"""Tell an edge list from an adjacency matrix, or say that it cannot be done."""

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, is_number, parse_table, plain_number
from byzopt.topologies.io import edge_list, matrix
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options


def parse(text: str, options: Options) -> Listing:
    table = matrix.table_of(text)
    square = None if options.columns or options.header is not None else _as_matrix(table)
    return matrix.from_matrix(square) if square else edge_list.from_table(table, options)


def parse_edges(text: str, options: Options) -> Listing:
    return edge_list.from_table(parse_table(text), options)


def parse_matrix(text: str, options: Options) -> Listing:
    return matrix.from_matrix(matrix.arrange(matrix.table_of(text)))


def _as_matrix(table: Table) -> matrix.Matrix | None:
    """The matrix that `table` is, or None if it is an edge list."""
    rows = table.rows
    if not rows or edge_list.is_bare_count(rows):
        return None
    if edge_list.konect(table.comments) or edge_list.commented_headings(table):
        return None
    try:
        square = matrix.arrange(table)
    except InputError as error:
        if _is_broken_matrix(rows):
            cause = f"{error.cause}; if it is an edge list, set the option format to 'edges'"
            raise InputError(cause, key=error.key) from None
        return None
    size = len(square.rows)
    cells = {cell for row in square.rows for cell in row.cells}
    if len(rows[0].cells) > size < len(rows) or len(rows[-1].cells) > size < len(rows):
        # Labels that match on both sides are no accident, unless there is only one.
        return square if size > 1 or not rows[0].cells[0] else None
    if not all(map(matrix.is_entry, cells)):
        return square if _is_broken_matrix(rows) else None
    headed = size < len(rows) and not is_number(rows[0].cells[0])
    if headed and edge_list.named_ends(rows[0].cells, surely=True):
        return None
    if size <= 2 < len(rows) and _are_links(rows):
        return None
    body = rows[len(rows) - size :]
    hollow = not any(plain_number(row.cells[index]) for index, row in enumerate(square.rows))
    binary = {plain_number(cell) for cell in cells} <= {0, 1}
    if (hollow and size > 3) or ((hollow or binary) and size == len(rows) > 1 and square.labelled):
        return square
    if not _are_links(body):
        if hollow or binary or size > 5 or not _could_be_nodes(body):
            return square
    elif not hollow and (size <= 3 or headed):
        return None
    elif size <= 2 and (binary or cells <= {"0", "1", "2"}):
        # Two links among three nodes are likelier than a weighted graph of two.
        return None
    cause = "could be an edge list or an adjacency matrix"
    raise InputError(f"{cause}; set the option format to 'edges' or 'matrix'")


def _could_be_nodes(rows: list[Row]) -> bool:
    """Whether the first two columns hold only names and whole numbers."""
    ends = {cell for row in rows for cell in row.cells[:2]}
    numbers = [plain_number(cell) for cell in ends if is_number(cell)]
    return "" not in ends and all(number is not None and number % 1 == 0 for number in numbers)


def _are_links(rows: list[Row]) -> bool:
    """Whether the rows would make an edge list with no self-loop and no repeat."""
    pairs = {tuple(plain_number(cell) if is_number(cell) else cell for cell in row.cells[:2]) for row in rows}
    return len(pairs) == len(rows) and all(len(set(pair)) == 2 for pair in pairs) and _could_be_nodes(rows)


def _is_broken_matrix(rows: list[Row]) -> bool:
    """Whether a table that is no proper matrix is nearer to one than to an edge list."""
    width = max(len(row.cells) for row in rows)
    if width < 3 or len(rows) < 2 or edge_list.named_ends(rows[0].cells, surely=True):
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
    return not _are_links(rows[1:] if heads else rows) and (width > 3 or set(below) <= {"0", "1"})
