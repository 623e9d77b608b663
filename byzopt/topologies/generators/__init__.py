"""Topologies that a scenario can name."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from byzopt.core import randomness
from byzopt.core.kinds import Context, Kind, param
from byzopt.topologies.size import MAX_ARCS as MAX_ARCS
from byzopt.topologies.size import MAX_NODES as MAX_NODES
from byzopt.topologies.size import size_in_words


class Topology(Kind):
    """Makes the graph. An arc u → v means that v hears u."""

    family = "topology"
    home = __name__
    default_kind = "file"

    def graph(self, context: Context) -> nx.DiGraph:
        """A graph with string names and no self-loops. Generators name their nodes "0" … "n-1".

        `graph.graph["summary"]` describes it in one sentence.
        """
        raise NotImplementedError(f"{type(self).__name__} must define graph(context)")


class Drawn(Topology):
    """A topology that is drawn at random."""

    seed: int | None = param(None, doc="Fixes the graph while the scenario's seed, the default, varies.")

    def generator(self, context: Context) -> np.random.Generator:
        return randomness.generator(context.seed if self.seed is None else self.seed, "topology", self.kind)


def numbered(title: str, n: int, links: Iterable[tuple[int, int]], *, undirected: bool) -> nx.DiGraph:
    """The graph of `links` on the nodes "0" … "n-1", with a summary that opens with `title`."""
    arcs = {(u, v) for u, v in links if u != v}
    if undirected:
        arcs |= {(v, u) for u, v in arcs}
    names = [str(node) for node in range(n)]
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from((names[u], names[v]) for u, v in sorted(arcs))
    direction = "undirected" if undirected else "directed"
    connected = "" if nx.is_weakly_connected(graph) else "; it is not connected"
    graph.graph["summary"] = f"{title}: {size_in_words(graph)}, {direction}{connected}."
    return graph
