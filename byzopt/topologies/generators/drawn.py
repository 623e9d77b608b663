"""Random topologies."""

import random
from collections.abc import Iterable
from functools import partial

import networkx as nx
import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, param
from byzopt.topologies.generators import Drawn, numbered
from byzopt.topologies.generators.lattices import check_ring
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size

# How many nodes have their neighbours counted at a time.
_BATCH = 500


def _source(topology: Drawn, context: Context) -> random.Random:
    """NetworkX draws several times faster from Python's generator than from NumPy's."""
    return random.Random(topology.generator(context).bytes(16))


def _check_degree(n: int, degree: int, key: str = "degree") -> None:
    if degree >= n:
        raise InputError(f"must be less than n, which is {n}", key=key)


class Random(Drawn):
    """Each node hears `degree` others chosen uniformly, or each arc exists with probability `p`.

    With `p` this is the Erdős–Rényi graph G(n, p).
    """

    kind = "random"
    n: int = param(doc="The number of nodes.", ge=2, le=MAX_NODES)
    degree: int | None = param(None, doc="Each node's in-degree.", ge=1)
    p: float | None = param(None, doc="The probability of each link.", ge=0, le=1)
    undirected: bool = param(False, doc="With `p`, draw links that go both ways.")

    def setup(self, context: Context) -> None:
        if (self.degree is None) == (self.p is None):
            raise InputError("give either degree or p", key="degree")
        if self.p is not None:
            check_size(arcs=self.p * self.n * (self.n - 1), key="p")
        if self.degree is not None:
            if self.undirected:
                raise InputError("goes with p; for a fixed degree, use the kind 'regular'", key="undirected")
            _check_degree(self.n, self.degree)
            check_size(arcs=self.n * self.degree, key="degree")

    def graph(self, context: Context) -> nx.DiGraph:
        generator = self.generator(context)
        drawn = []
        for receiver in range(self.n):
            # An undirected link is drawn once, at its later end.
            others = receiver if self.undirected else self.n - 1
            count = self.degree or generator.binomial(others, self.p or 0)
            drawn.append(generator.choice(others, count, replace=False))
        senders = np.concatenate(drawn)
        receivers = np.repeat(np.arange(self.n), list(map(len, drawn)))
        # The draws leave the receiver's own number out.
        links = np.column_stack([np.where(senders >= receivers, senders + 1, senders), receivers])
        return numbered("Random graph", self.n, links, undirected=self.undirected)


class _Links(nx.Graph):  # type: ignore[misc]
    """Only keeps the links that a generator gives it. Building a graph of them takes longer than the draw."""

    def add_nodes_from(self, nodes: Iterable[int]) -> None:
        pass

    def add_edges_from(self, links: Iterable[tuple[int, int]]) -> None:
        self.links = links


class Regular(Drawn):
    """A random undirected graph in which every node has the same degree.

    Drawn by the pairing method of Steger and Wormald (1999).
    """

    kind = "regular"
    n: int = param(doc="The number of nodes.", ge=2, le=MAX_NODES)
    degree: int = param(doc="Each node's number of neighbours.", ge=1)

    def setup(self, context: Context) -> None:
        _check_degree(self.n, self.degree)
        if self.n * self.degree % 2:
            raise InputError("n and degree cannot both be odd, as every link has two ends", key="degree")
        check_size(arcs=self.n * self.degree, key="degree")

    def graph(self, context: Context) -> nx.DiGraph:
        # Pairing all but never succeeds on a dense graph, so there it draws the missing links.
        sparse = min(self.degree, self.n - 1 - self.degree)
        draw = partial(nx.random_regular_graph, sparse, self.n, _source(self, context))
        links = draw(create_using=_Links).links if sparse == self.degree else nx.non_edges(draw())
        return numbered("Random regular graph", self.n, links, undirected=True)


class Geometric(Drawn):
    """Nodes lie uniformly in the unit square, and those within `radius` of each other are linked.

    A node's attributes `x` and `y` are its position.
    """

    kind = "geometric"
    n: int = param(doc="The number of nodes.", ge=1, le=MAX_NODES)
    radius: float = param(doc="The greatest length of a link.", gt=0)

    def graph(self, context: Context) -> nx.DiGraph:
        from scipy.spatial import KDTree

        places = self.generator(context).random((self.n, 2))
        tree = KDTree(places)
        radius = min(self.radius, 2.0)
        # Counting takes as long as there are pairs, so it stops at the first batch that passes the limit.
        arcs = 0
        for start in range(0, self.n, _BATCH):
            batch = places[start : start + _BATCH]
            arcs += int(tree.query_ball_point(batch, radius, return_length=True).sum()) - len(batch)
            if arcs > MAX_ARCS:
                raise InputError(f"gives more than the limit of {MAX_ARCS:,} arcs", key="radius")
        links = tree.query_pairs(radius, output_type="ndarray").astype(np.int64)
        graph = numbered("Random geometric graph", self.n, links, undirected=True)
        for node, (x, y) in zip(graph, places.tolist(), strict=True):
            graph.nodes[node].update(x=x, y=y)
        return graph


class SmallWorld(Drawn):
    """An undirected ring with some links moved at random (Watts and Strogatz, 1998)."""

    kind = "small-world"
    n: int = param(doc="The number of nodes.", ge=3, le=MAX_NODES)
    degree: int = param(doc="Each node's neighbours on the ring, half on each side.", ge=2)
    p: float = param(0.1, doc="The probability that a link has one end moved.", ge=0, le=1)

    def setup(self, context: Context) -> None:
        check_ring(self.n, self.degree)

    def graph(self, context: Context) -> nx.DiGraph:
        drawn = nx.watts_strogatz_graph(self.n, self.degree, self.p, seed=_source(self, context))
        return numbered("Small-world graph", self.n, drawn.edges, undirected=True)


class ScaleFree(Drawn):
    """An undirected graph grown by preferential attachment (Barabási and Albert, 1999).

    It grows from the complete graph on m + 1 nodes, so every node has at least m neighbours.
    """

    kind = "scale-free"
    n: int = param(doc="The number of nodes.", ge=2, le=MAX_NODES)
    m: int = param(doc="The links that each new node makes.", ge=1)

    def setup(self, context: Context) -> None:
        _check_degree(self.n, self.m, "m")
        check_size(arcs=self.m * (2 * self.n - self.m - 1), key="m")

    def graph(self, context: Context) -> nx.DiGraph:
        drawn = nx.barabasi_albert_graph(
            self.n, self.m, seed=_source(self, context), initial_graph=nx.complete_graph(self.m + 1)
        )
        return numbered("Scale-free graph", self.n, drawn.edges, undirected=True)
