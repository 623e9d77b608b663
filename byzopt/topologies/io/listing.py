"""What a file lists, before it is filtered and made a graph. Every format's parser makes one."""

import math
import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.construction import Indices, arc_codes
from byzopt.topologies.io.options import Options
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size

Value: TypeAlias = str | int | float | bool
Attributes: TypeAlias = dict[str, Value]


# The options that only some files can use. Giving one to another file is an error.
FORMAT_OPTIONS = {
    "header": "edge lists",
    "columns": "edge lists",
    "variable": "MATLAB, NumPy and JSON files of arrays",
    "sheet": "workbooks",
    "rows": "matrices",
    "words": "edge lists and adjacency lists",
}
# Shared by all links that have no attributes, and never changed.
NO_ATTRIBUTES: Attributes = {}
MISSING = {"", "NA", "N/A", "#N/A", "n/a", "null", "None"}
# Whether a link is directed, by the word that Gephi has for it in a table or in GEXF.
DIRECTED = {"directed": True, "undirected": False, "mutual": False}


@dataclass
class Listing:
    """A file's nodes and links. The links are four lists side by side, which keeps millions of them small."""

    # As the summary calls it.
    format: str
    # The nodes that the file declares. Links may name more.
    nodes: dict[str, Attributes] = field(default_factory=dict)
    senders: list[str] = field(default_factory=list)
    receivers: list[str] = field(default_factory=list)
    # Whether each link is directed. None where the file does not say.
    marks: list[bool | None] = field(default_factory=list)
    attributes: list[Attributes] = field(default_factory=list)
    # Clauses for the summary: what was skipped or assumed.
    notes: list[str] = field(default_factory=list)
    # The node attribute that the format's writers put names in, if not the id.
    label: str | None = None
    # Whether each undirected link is listed both ways round, so that its second listing is no repeat.
    mirrored: bool = False
    # The options of `FORMAT_OPTIONS` that mean something for this file.
    takes: set[str] = field(default_factory=set)

    def declare(self, node: str, attributes: Mapping[str, object] | None = None, *, place: str = "") -> None:
        """Add a node that the file lists by itself."""
        if not node:
            raise InputError("a node has no name", key=place)
        if node in self.nodes:
            raise InputError(f"node {node!r} is declared twice", key=place)
        if len(self.nodes) >= MAX_NODES:
            raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
        self.nodes[node] = plain(attributes or {})
        # NetworkX's `pos` is a pair, and only single values are kept.
        match (attributes or {}).get("pos"):
            case [int() | float() as x, int() | float() as y, *_]:
                self.nodes[node] = plain({"x": x, "y": y}) | self.nodes[node]

    def declare_numbered(self, count: int, first: int = 0, *, place: str = "") -> None:
        """Add `count` nodes, named by their numbers."""
        check_size(count, key=place)
        for node in range(first, first + count):
            self.declare(str(node))

    def require(self, *ends: str, place: str) -> None:
        """Refuse a link to a node that was not declared."""
        for node in ends:
            if node not in self.nodes:
                raise InputError(f"the link names {node!r}, which is not among the nodes", key=place)

    def link(
        self,
        sender: str,
        receiver: str,
        directed: bool | None = None,
        attributes: Mapping[str, object] | None = None,
    ) -> None:
        """Add one link."""
        if len(self.senders) >= MAX_ARCS:
            raise InputError(f"has more than the limit of {MAX_ARCS:,} links")
        self.senders.append(sys.intern(sender))
        self.receivers.append(sys.intern(receiver))
        self.marks.append(directed)
        self.attributes.append(plain(attributes) if attributes else NO_ATTRIBUTES)

    def link_many(self, links: "LinkArrays", options: Options) -> None:
        """Add links in bulk. Too many are refused while they are still small arrays."""
        count = len(links.senders)
        check_size(arcs=len(self.senders) + count)
        if not options.filters:
            check_size(len(links.names))
            if 2 * count > MAX_ARCS and (links.directed is False or options.undirected):
                check_size(
                    arcs=len(arc_codes(len(links.names), links.senders, links.receivers, undirected=True))
                )
        names = np.array(links.names, dtype=object)
        self.senders += names[links.senders].tolist()
        self.receivers += names[links.receivers].tolist()
        self.marks += [links.directed] * count
        described: list[Attributes] = [{} for _ in range(count)] if links.columns else [NO_ATTRIBUTES] * count
        for name, column in links.columns.items():
            for attributes, value in zip(described, column.tolist(), strict=True):
                if math.isfinite(value):
                    attributes[name] = value
        self.attributes += described

    def rename(self, senders: Mapping[str, str], receivers: Mapping[str, str]) -> None:
        """Give the links' ends other names."""
        self.senders = [senders[node] for node in self.senders]
        self.receivers = [receivers[node] for node in self.receivers]


class LinkArrays(NamedTuple):
    """Links whose ends are positions in `names`, and whose attributes are columns of numbers."""

    names: Sequence[str]
    senders: Indices
    receivers: Indices
    directed: bool | None
    columns: Mapping[str, NDArray[Any]]


def check_counts(nodes: int, links: int, options: Options, *, undirected: bool) -> None:
    """Refuse a file by a quick count of its nodes and links, before the slow work of parsing it."""
    both_ways = undirected and not options.filters
    check_size(nodes, 2 * links if both_ways else links)


def whole_if_possible(values: NDArray[Any]) -> NDArray[Any]:
    """Numbers as integers if they all are whole, and else as doubles."""
    values = values.astype(np.float64, copy=False)
    exact = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if exact else values


def plain(attributes: Mapping[str, object]) -> Attributes:
    """The attributes that JSON and msgpack can both hold as single values."""
    if not attributes:
        return {}
    unwrapped = ((k, v.item() if isinstance(v, np.generic) else v) for k, v in attributes.items())
    return {
        str(name): value
        for name, value in unwrapped
        if isinstance(value, str)
        or (isinstance(value, int) and abs(value) < 2**63)
        or (isinstance(value, float) and math.isfinite(value))
    }


def is_whole(text: str) -> bool:
    """Whether `text` is a count, or a node's number."""
    return text.isascii() and text.isdigit() and len(text) < 19


def whole_number(cell: str) -> int | None:
    """The whole number in a cell, however it is spelled, or None if the cell holds anything else."""
    number = plain_number(cell)
    return int(number) if number is not None and float(number).is_integer() else None


def line_of(text: str, position: int) -> str:
    """The place of a character, for an error."""
    line = text.count("\n", 0, position) + 1
    return f"line {line}"


def is_gap(cell: str) -> bool:
    """Whether a cell is what programs write where they have no value."""
    return cell in MISSING or cell.lower() == "nan"


def whole_names(cells: Collection[str], notes: list[str]) -> dict[str, str] | None:
    """Each cell's node, or None unless all are whole numbers. Notes it if two cells name one node.

    NumPy and MATLAB write node 1 as 1.000e+00, and pandas writes it as 1.0 in a column that has a gap.
    """
    names = {}
    for cell in cells:
        if (number := whole_number(cell)) is None:
            return None
        names[cell] = str(number) if re.search(r"\.|[eE][-+]\d\d", cell) else cell
    if len(set(names.values())) < len(names):
        notes.append("took numbers such as 1 and 1.0 as one node")
    return names
