"""Topologies that a scenario can name."""

import itertools
from collections.abc import Iterable

import networkx as nx
import numpy as np

from byzopt.core import randomness
from byzopt.core.kinds import Context, Kind, param
from byzopt.topologies.construction import Indices, arc_codes, digraph, is_weakly_connected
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


def numbered(
    title: str, n: int, links: Iterable[tuple[int, int]] | Indices, *, undirected: bool
) -> nx.DiGraph:
    """The graph of `links` on the nodes "0" … "n-1", with a summary that opens with `title`.

    The links are pairs of a sender and a receiver, or the rows of an array.
    """
    if not isinstance(links, np.ndarray):
        links = np.fromiter(itertools.chain.from_iterable(links), np.int64).reshape(-1, 2)
    codes = arc_codes(n, links[:, 0], links[:, 1], undirected=undirected)
    graph = digraph({str(node): {} for node in range(n)}, codes)
    direction = "undirected" if undirected else "directed"
    connected = "" if is_weakly_connected(n, codes) else "; it is not connected"
    graph.graph["summary"] = f"{title}: {size_in_words(n, len(codes))}, {direction}{connected}."
    return graph
