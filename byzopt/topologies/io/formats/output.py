"""What the formats' writers share."""

from collections.abc import Iterable

import networkx as nx

from byzopt.topologies.io.listing import Attributes


def folded(graph: nx.DiGraph) -> nx.Graph:
    """A copy of the graph, undirected where that loses nothing."""
    if any(graph.get_edge_data(v, u) != attributes for u, v, attributes in graph.edges(data=True)):
        return graph.copy()
    return nx.Graph(graph)


def as_lines(lines: Iterable[str]) -> str:
    """A file's text, with a line end after the last line too."""
    return "\n".join(lines) + "\n"


def is_numbered(graph: nx.DiGraph) -> bool:
    """Whether the nodes are "0" … "n-1"."""
    return set(graph) == set(map(str, range(len(graph))))


def matrix_entry(attributes: Attributes) -> int | float:
    """A matrix's entry for an arc, which must not be zero."""
    weight = attributes.get("weight", 1)
    return 1 if isinstance(weight, str | bool) or not weight else weight
