"""What a file lists, before it is filtered and made a graph. Every format's parser makes one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from byzopt.core.errors import InputError
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size

Value: TypeAlias = str | int | float | bool
Attributes: TypeAlias = dict[str, Value]


class Link(NamedTuple):
    sender: str
    receiver: str
    # None where the file does not say.
    directed: bool | None
    attributes: Attributes


@dataclass
class Listing:
    # As the summary calls it.
    format: str
    # The nodes that the file declares. Links may name more.
    nodes: dict[str, Attributes] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    # Clauses for the summary: what was skipped or assumed.
    notes: list[str] = field(default_factory=list)
    # The node attribute that the format's writers put names in, if not the id.
    label: str | None = None

    def declare(self, node: str, attributes: Mapping[str, object] | None = None, *, place: str = "") -> None:
        if not node:
            raise InputError("a node has no name", key=place)
        if node in self.nodes:
            raise InputError(f"node {node!r} is declared twice", key=place)
        if len(self.nodes) >= MAX_NODES:
            raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
        self.nodes[node] = plain(attributes or {})

    def declare_numbered(self, count: int, first: int = 0, *, place: str = "") -> None:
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
        if len(self.links) >= MAX_ARCS:
            raise InputError(f"has more than the limit of {MAX_ARCS:,} links")
        self.links.append(Link(sender, receiver, directed, plain(attributes or {})))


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


def line_of(text: str, position: int) -> str:
    """The place of a character, for an error."""
    line = text.count("\n", 0, position) + 1
    return f"line {line}"
