"""Make a NetworkX graph from arrays of arcs, quickly enough for millions of them."""

import gc
import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Indices: TypeAlias = NDArray[np.int64]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Keep the garbage collector from walking a large graph again and again while it grows."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def arc_codes(n: int, senders: Indices, receivers: Indices, *, undirected: bool) -> Indices:
    """Each distinct arc u → v as the number u·n + v, in rising order, with no self-loops."""
    codes = senders * n + receivers
    proper = senders != receivers
    codes = (
        np.concatenate([codes[proper], (receivers * n + senders)[proper]]) if undirected else codes[proper]
    )
    # Sorting is several times quicker than np.unique, which hashes.
    codes.sort()
    return codes[np.concatenate([[True], codes[1:] != codes[:-1]])] if len(codes) else codes


def digraph(
    nodes: Mapping[str, Mapping[str, Any]], codes: Indices, attributes: Sequence[dict[str, Any]] | None = None
) -> nx.DiGraph:
    """The graph of `nodes`, with their attributes, and of the arcs that `arc_codes` gave.

    The graph takes over each arc's dictionary in `attributes`. It equals what `add_edges_from` builds, in
    the same order, but each node's neighbours are filled in at once, which takes a third of the time.
    """
    graph = nx.DiGraph()
    with collector_paused():
        # NetworkX takes bare names in half the time.
        graph.add_nodes_from(nodes.items() if any(nodes.values()) else nodes)
        names = np.array(list(nodes), dtype=object)
        senders, receivers = np.divmod(codes, max(len(nodes), 1))
        data = [{} for _ in range(len(codes))] if attributes is None else attributes
        _fill(graph._succ, senders, names[receivers].tolist(), data)
        inward = np.argsort(receivers * len(nodes) + senders)
        _fill(
            graph._pred,
            receivers,
            names[senders[inward]].tolist(),
            np.fromiter(data, object)[inward].tolist(),
        )
    return graph


def _fill(adjacency: dict[str, Any], owners: Indices, others: list[str], data: Sequence[Any]) -> None:
    """Give each node its share of `others` and `data`, which are grouped by node."""
    pairs = zip(others, data, strict=True)
    degrees = np.bincount(owners, minlength=len(adjacency)).tolist()
    for neighbours, degree in zip(adjacency.values(), degrees, strict=True):
        neighbours.update(itertools.islice(pairs, degree))


def is_weakly_connected(n: int, codes: Indices) -> bool:
    """Whether the arcs join all n nodes, whatever their direction."""
    senders, receivers = np.divmod(codes, n)
    root = np.arange(n)
    # Each round hangs every group under its lowest neighbouring group, until no arc is between two.
    while (apart := root[senders] != root[receivers]).any():
        senders, receivers = root[senders[apart]], root[receivers[apart]]
        np.minimum.at(root, np.maximum(senders, receivers), np.minimum(senders, receivers))
        while not np.array_equal(higher := root[root], root):
            root = higher
    return not root.any()
