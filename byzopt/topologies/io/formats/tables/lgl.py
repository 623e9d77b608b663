"""LGL, as igraph writes it: "# sender", then a receiver and perhaps a weight on each line."""

import re

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import Source
from byzopt.topologies.size import MAX_ARCS, check_size

_SAMPLE_LINES = 2_000


def read(source: Source, options: Options) -> Listing:
    """The links of an LGL file. It marks no direction, as igraph writes directed graphs in it too."""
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


def refuse_doubt(source: Source) -> None:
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
