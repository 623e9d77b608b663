"""Pajek's .net and .paj.

NetworkX's reader loses one kind of link in a file with both *Arcs and *Edges, and reads no lists of them.
"""

import re
from typing import NamedTuple

from byzopt.core.errors import InputError
from byzopt.core.table import Row, plain_number
from byzopt.topologies.io.listing import Listing, check_counts, is_whole
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import MAX_ARCS, check_size, counted

# NetworkX leaves the quotation marks inside a name as they are, so only one before a blank ends it.
_WORD = re.compile(r'"(.*?)"(?!\S)|(\S+)')
_DIRECTED = {"arcs": True, "arcslist": True, "edges": False, "edgeslist": False, "matrix": None}
# A project's tables about the nodes. Each has a *Vertices line of its own.
_NODE_TABLES = ("partition", "vector", "permutation", "cluster", "hierarchy")


class _Section(NamedTuple):
    """A line such as "*Vertices 4", and the lines under it."""

    name: str
    heading: Row
    rows: list[Row]
    # The numbers of the lines that start with a quotation mark.
    quoted: set[int]


def read(source: GraphSource, options: Options) -> Listing:
    """The network in a Pajek file. Nodes are named by label where each has its own, and else by number."""
    _check_counts(source, options)
    listing = Listing("Pajek", label="label")
    in_network = True
    for section in _sections(source.text):
        if section.name == "network" or section.name in _NODE_TABLES:
            in_network = section.name == "network"
            if not in_network:
                listing.notes.append(f"skipped a {section.name}")
        elif not in_network:
            continue
        elif section.name == "vertices":
            _read_vertices(listing, section)
        elif section.name == "matrix":
            _read_matrix(listing, section)
        elif section.name in _DIRECTED:
            _read_links(listing, section)
        else:
            raise InputError(f"unknown section {section.heading.cells[0][:40]!r}", key=section.heading.place)
    return listing


def _check_counts(source: GraphSource, options: Options) -> None:
    """Refuse too large a file by its stated number of nodes and its number of lines."""
    stated = re.search(r"^\*vertices\s+(\d{1,18})", source.head, re.IGNORECASE | re.MULTILINE)
    nodes = int(stated[1]) if stated else 0
    check_size(nodes)
    if not source.count_rows(MAX_ARCS // 2):
        return
    lines = {b"arcs": 0, b"edges": 0}
    for section in re.finditer(rb"\n\*((?i:arcs|edges))\b[^\n]*+", source.data):
        end = source.data.find(b"\n*", section.end())
        span = section.end(), len(source.data) if end < 0 else end
        lines[section[1].lower()] += sum(source.data.count(b"\n%d" % digit, *span) for digit in range(10))
    check_counts(nodes, sum(lines.values()), options, undirected=not lines[b"arcs"])


def _sections(text: str) -> list[_Section]:
    """The file, cut at each line that starts with a star."""
    sections: list[_Section] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if not line or line.startswith("%"):
            continue
        words = _WORD.findall(line) if '"' in line else []
        cells = [word or quoted for quoted, word in words] or line.split()
        row = Row(number, cells)
        if any(word.startswith('"') for _, word in words):
            raise InputError("a quotation mark is not closed", key=row.place)
        if line.startswith("*"):
            sections.append(_Section(cells[0][1:].lower(), row, [], set()))
        elif sections:
            sections[-1].rows.append(row)
            sections[-1].quoted.update([number] if line.startswith('"') else [])
        else:
            raise InputError("expected *Vertices and the number of nodes", key=row.place)
    return sections


def _read_vertices(listing: Listing, section: _Section) -> None:
    """Declare the nodes 1 … n, with the labels and positions of those that are listed."""
    heading = section.heading
    if listing.nodes:
        raise InputError("has a second network; save each in a file of its own", key=heading.place)
    if len(heading.cells) < 2 or not is_whole(heading.cells[1]):
        raise InputError("expected the number of nodes after *Vertices", key=heading.place)
    count = int(heading.cells[1])
    # NetworkX numbers the nodes from 0 if their attribute id does.
    listing.declare_numbered(count, 0 if any(row.cells[0] == "0" for row in section.rows) else 1)
    for row in section.rows:
        number, *rest = row.cells
        listing.require(number, place=row.place)
        if listing.nodes[number]:
            raise InputError(f"node {number!r} is declared twice", key=row.place)
        if any(cell.endswith('"') for cell in rest[1:2]):
            raise InputError(
                "cannot tell where the node's name ends, as it holds quotation marks", key=row.place
            )
        if rest:
            listing.nodes[number]["label"] = rest[0].replace("&#34;", '"')
        place = [value for cell in rest[1:3] if (value := plain_number(cell)) is not None]
        if len(place) == 2:
            listing.nodes[number].update(x=place[0], y=place[1])
    # Writers with no positions put every node at one place, which is of no use for drawing.
    if len({(node.get("x"), node.get("y")) for node in listing.nodes.values()}) == 1:
        listing.nodes = {
            name: {key: node[key] for key in node if key == "label"} for name, node in listing.nodes.items()
        }


def _read_links(listing: Listing, section: _Section) -> None:
    """Read one link to a line or, in a list, a node and all that it is linked to."""
    width = None if section.name.endswith("list") else 2
    numbers = _numbers_by_label(listing, section, width)
    for row in section.rows:
        sender, *receivers = (numbers.get(end, end) for end in row.cells[:width])
        if width and not receivers:
            raise InputError(f"a link needs two nodes, got {row.cells[0][:40]!r}", key=row.place)
        weight = plain_number(row.cells[2]) if width and len(row.cells) > 2 else None
        listing.require(sender, *receivers, place=row.place)
        for receiver in receivers:
            listing.link(sender, receiver, _DIRECTED[section.name], {"weight": weight})


def _numbers_by_label(listing: Listing, section: _Section, width: int | None) -> dict[str, str]:
    """The node of each label that the links use in place of a number.

    A word that is both a label and a number is the number, unless the whole section goes by labels.
    """
    ends = {end for row in section.rows for end in row.cells[:width]}
    labels = [(str(node["label"]), number) for number, node in listing.nodes.items() if "label" in node]
    if not (ends <= dict(labels).keys() and (section.quoted or not ends <= listing.nodes.keys())):
        ends -= listing.nodes.keys()
    numbers: dict[str, str] = {}
    for label, number in labels:
        if label in ends and numbers.setdefault(label, number) != number:
            raise InputError(f"links name {label!r}, the label of two nodes", key=section.heading.place)
    return numbers


def _read_matrix(listing: Listing, section: _Section) -> None:
    """Read an adjacency matrix with a row to a line."""
    nodes = list(listing.nodes)
    if len(section.rows) != len(nodes) or any(len(row.cells) != len(nodes) for row in section.rows):
        cause = f"expected a square matrix for {counted(len(nodes), 'node')}, with a row to a line"
        raise InputError(cause, key=section.heading.place)
    for sender, row in zip(nodes, section.rows, strict=True):
        for receiver, cell in zip(nodes, row.cells, strict=True):
            if (weight := plain_number(cell)) is None:
                raise InputError(f"expected a number, got {cell[:40]!r}", key=row.place)
            if weight:
                listing.link(sender, receiver, None, {"weight": weight})
