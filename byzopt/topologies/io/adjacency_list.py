"""Adjacency lists, as NetworkX writes them: a node, then those that it sends to."""

from byzopt.core.table import parse_table
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options


def parse(text: str, options: Options) -> Listing:
    listing = Listing("adjacency list")
    table = parse_table(text)
    # Here a short first row is a node with few links, not a title.
    rows = table.titles + table.rows
    colons = all(row.cells[0].endswith(":") for row in rows)
    for row in rows:
        sender, *receivers = filter(None, row.cells)
        if colons:
            sender = sender[:-1]
        if sender not in listing.nodes:
            listing.declare(sender, place=row.place)
        for receiver in receivers:
            listing.link(sender, receiver)
    return listing
