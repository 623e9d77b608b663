"""Edge indices, as in PyTorch Geometric: a row of senders, one of receivers, and perhaps one of weights."""

from dataclasses import replace

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table, is_number, plain_number
from byzopt.topologies.io.formats.tables import edge_list
from byzopt.topologies.io.formats.tables.edge_columns import are_links, could_be_nodes
from byzopt.topologies.io.formats.tables.headings import named_ends
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options

TITLE = "edge index"


def from_table(table: Table, options: Options) -> Listing:
    """A link from each column."""
    for row in table.rows:
        if len(row.cells) != len(table.rows[0].cells):
            raise InputError(
                f"has {len(row.cells)} cells, but the first row has {len(table.rows[0].cells)}", key=row.place
            )
    links = _turned(table.rows)
    headed = bool(links) and named_ends(links[0].cells, surely=True) is not None
    header = headed if options.header is None else options.header
    listing = edge_list.from_table(replace(table, rows=links, comments=[]), options.but(header=header))
    listing.format = TITLE
    return listing


def is_possible(rows: list[Row]) -> bool:
    """Whether a table that is no matrix could have its links in columns rather than rows."""
    widths = {len(row.cells) for row in rows}
    if len(rows) not in (2, 3) or len(widths) > 1 or min(widths) <= len(rows):
        return False
    links = _turned(rows)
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


def _turned(rows: list[Row]) -> list[Row]:
    """The columns as rows."""
    return [Row(rows[0].line, list(cells)) for cells in zip(*(row.cells for row in rows), strict=True)]
