"""How large a graph may be, and how its size is put in words."""

import networkx as nx

from byzopt.core.errors import InputError

MAX_NODES = 100_000
MAX_ARCS = 2_000_000


def check_size(nodes: int = 0, arcs: float = 0, *, key: str = "") -> None:
    """Refuse a graph that is too large, before it is built."""
    if nodes > MAX_NODES:
        raise InputError(f"{nodes:,} nodes are more than the limit of {MAX_NODES:,}", key=key)
    if arcs > MAX_ARCS:
        raise InputError(f"{round(arcs):,} arcs are more than the limit of {MAX_ARCS:,}", key=key)


def count_arcs(graph: nx.DiGraph) -> int:
    """As `number_of_edges`, in a third of the time."""
    return sum(len(receivers) for _, receivers in graph.adjacency())


def counted(count: int, noun: str) -> str:
    """As in "1 arc" and "1,200 arcs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_in_words(nodes: int, arcs: int) -> str:
    """As in "4 nodes and 8 arcs"."""
    return f"{counted(nodes, 'node')} and {counted(arcs, 'arc')}"
