"""The evidence for a "no". It is checked on the user's own graph, by code that the searches do not share."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import networkx as nx

from byzopt.core.text import printable_line

_NODES_SHOWN = 8


@dataclass(frozen=True)
class Witness:
    """Without the `removed` nodes, each member of a `closed` set hears at most s nodes outside it."""

    r: int
    s: int
    removed: tuple[Hashable, ...]
    closed: tuple[tuple[Hashable, ...], tuple[Hashable, ...]]

    def holds(self, graph: nx.Graph) -> bool:
        """Whether this shows that `graph` is not (r,s)-resilient."""
        first, second = self.closed
        named = [*self.removed, *first, *second]
        return (
            len(self.removed) <= self.r
            and len(set(named)) == len(named)
            and all(node in graph for node in named)
            and all(is_closed(graph, group, self.removed, self.s) for group in self.closed)
        )

    def as_dict(self) -> dict[str, Any]:
        """Its part of a command's JSON."""
        return {
            "removed": list(self.removed),
            "closed": [list(group) for group in self.closed],
            "explanation": str(self),
        }

    def __str__(self) -> str:
        first, second = map(list_nodes, self.closed)
        opening = f"Without {list_nodes(self.removed)}, no" if self.removed else "No"
        sets = f"{opening} member of {first} or of {second} hears"
        if self.s == 0:
            return f"{sets} any node outside its own set, so no node reaches both sets."
        nodes, arcs = ("node", "that arc") if self.s == 1 else ("nodes", "those arcs")
        return (
            f"{sets} more than {self.s} {nodes} outside its own set. "
            f"If each member drops {arcs}, no node reaches both sets."
        )


def is_closed(graph: nx.Graph, group: Collection[Hashable], removed: Collection[Hashable], s: int) -> bool:
    """Whether `group` has members, and each hears at most s nodes that are neither in it nor removed."""
    senders = graph.predecessors if graph.is_directed() else graph.neighbors
    inside = {*group, *removed}
    return bool(group) and all(len(set(senders(node)) - inside) <= s for node in group)


def list_nodes(nodes: Collection[Hashable]) -> str:
    """A set of nodes for people to read, cut short if it is long."""
    names = [printable_line(node) for node in nodes]
    more = f", … ({len(names):,} nodes)" if len(names) > _NODES_SHOWN else ""
    return "{" + ", ".join(names[:_NODES_SHOWN]) + more + "}"
