"""Find a small set of links that makes a graph (r,s)-resilient."""

import contextlib
import heapq
import math
import random
import time
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import permutations

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.topologies.resilience import shortcuts
from byzopt.topologies.resilience.decision import (
    TIME_LIMIT,
    Answer,
    checked_count,
    deadline_after,
    decide,
    numbered_graph,
)
from byzopt.topologies.resilience.numbered import NumberedGraph, Spread
from byzopt.topologies.resilience.solver import OutOfTime, share
from byzopt.topologies.resilience.witness import Witness
from byzopt.topologies.size import check_size

Link = tuple[int, int]

# Beyond this, the solver cannot prove sparse graphs resilient, so only the construction is used.
MAX_SEARCHED_NODES = 400
_ATTEMPTS = 8


@dataclass(frozen=True)
class Repair:
    """Links that are proven to make the graph resilient: arcs, or edges where it is undirected."""

    links: list[tuple[Hashable, Hashable]]
    # No repair has fewer links than this.
    floor: int


def repair(
    graph: nx.Graph, r: int, s: int, *, undirected: bool = False, time_limit: float | None = TIME_LIMIT
) -> Repair:
    """The smallest repair found in time. With `undirected`, each new link goes both ways.

    A construction gives a first repair at once. Seeded searches then raise the low in-degrees, break each
    witness that remains, and drop the links that turn out to be needless.
    """
    deadline = deadline_after(time_limit)
    network = numbered_graph(graph)
    r, s = checked_count(r, "r"), checked_count(s, "s")
    if network.size <= r + 2 * s:
        raise InputError(f"no graph of {network.size} nodes is ({r},{s})-resilient; it takes {r + 2 * s + 1}")
    check_size(arcs=network.size * (r + s + 1), key="r and s")
    resilient = decide(network, r, s, share(deadline, 0.5))[0].resilient
    if resilient:
        return Repair([], 0)
    undirected = undirected or not graph.is_directed()
    lacking = sum(max(0, r + s + 1 - degree) for degree in network.degrees) if s else 0
    floor = max(math.ceil(lacking / (1 + undirected)), int(resilient is False))
    best = _Draft(network, r, s, undirected).grow()
    for attempt in range(_ATTEMPTS if network.size <= MAX_SEARCHED_NODES else 0):
        if len(best) > floor and time.monotonic() < deadline:
            with contextlib.suppress(OutOfTime):
                found = _Draft(network, r, s, undirected).search(random.Random(attempt), deadline)
                best = min(best, found, key=len)
    return Repair([(network.names[u], network.names[v]) for u, v in sorted(best)], floor)


class _Draft:
    """The network with the links added so far."""

    def __init__(self, network: NumberedGraph, r: int, s: int, undirected: bool) -> None:
        self.original, self.r, self.s, self.undirected = network, r, s, undirected
        self.graph = nx.empty_graph(network.size, nx.DiGraph)
        self.graph.add_edges_from((u, v) for v, senders in enumerate(network.senders) for u in senders)
        # Each link, with the arcs that it brought.
        self.links: dict[Link, list[Link]] = {}

    def add(self, u: int, v: int) -> None:
        """Add a link from u to v."""
        arcs = [(u, v), (v, u)] if self.undirected else [(u, v)]
        self.links[u, v] = [arc for arc in arcs if not self.graph.has_edge(*arc)]
        self.graph.add_edges_from(arcs)

    def drop(self, link: Link) -> None:
        """Take a link back, but for any arc of it that was there before."""
        self.graph.remove_edges_from(self.links.pop(link))

    def lacks(self, node: int) -> int:
        """How many in-neighbours a node is short of the r + s + 1 that it needs."""
        return max(0, self.r + self.s + 1 - len(self.graph.pred[node])) if self.s else 0

    def grow(self) -> list[Link]:
        """Complete a clique, then let the node that lacks the fewest reached in-neighbours hear more."""
        size, network = self.r + 2 * self.s + 1, self.original
        clique = max(shortcuts.cliques(network, size), key=len)
        while len(clique) < size:
            near = {other for node in clique for other in self.graph.pred[node]}.difference(clique)
            others = near or set(self.graph).difference(clique)
            clique.append(max(others, key=lambda node: sum(self.graph.has_edge(node, u) for u in clique)))
        for u, v in permutations(clique, 2):
            if not self.graph.has_edge(u, v):
                self.add(u, v)
        spread = Spread(network, self.r + self.s + 1)
        waiting = [(spread.lacking[node], node) for node in range(network.size)]
        reached: list[int] = []
        seeds, turn = clique, 0
        while True:
            for node in spread.add(seeds):
                reached.append(node)
                for receiver in network.receivers[node]:
                    heapq.heappush(waiting, (spread.lacking[receiver], receiver))
            if not spread.left:
                break
            while spread.reached[(node := heapq.heappop(waiting)[1])]:
                pass
            for _ in range(spread.lacking[node]):
                # Senders take turns, so that none becomes a hub.
                while self.graph.has_edge(reached[turn % len(reached)], node):
                    turn += 1
                self.add(reached[turn % len(reached)], node)
            turn, seeds = turn + 1, [node]
        if not shortcuts.grows_from(NumberedGraph(self.graph), clique, self.r, self.s):
            raise AssertionError("a repair failed its check; please report this with the graph")
        return list(self.links)

    def search(self, rng: random.Random, deadline: float) -> list[Link]:
        """Raise the low in-degrees, break each witness, and drop what is needless.

        Raises OutOfTime only if no repair was proven.
        """
        nodes = list(self.graph)
        while needy := [node for node in nodes if self.lacks(node)]:
            rng.shuffle(needy)
            node = max(needy, key=self.lacks)
            self.add(self._sender(node, nodes, rng), node)
            if time.monotonic() > deadline:
                raise OutOfTime
        while not (answer := self._ask(deadline)):
            if answer.witness:
                self._break(answer.witness, rng)
            else:
                self._thicken(rng)
        with contextlib.suppress(OutOfTime):
            for link in reversed(list(self.links)):
                self._drop_if_needless(link, deadline)
        return list(self.links)

    def _sender(self, receiver: int, candidates: list[int], rng: random.Random) -> int:
        """A new in-neighbour: one that needs a link too, if links go both ways, and is far away."""
        near = nx.single_source_shortest_path_length(self.graph.reverse(copy=False), receiver, cutoff=2)
        return max(
            (node for node in candidates if near.get(node, 3) > 1),
            key=lambda node: (
                self.undirected and self.lacks(node),
                node not in near,
                rng.random() - len(self.graph.succ[node]) / 4,
            ),
        )

    def _ask(self, deadline: float) -> Answer:
        """One question gets a tenth of the time left, since a hard one can be dodged with more links."""
        if time.monotonic() > deadline:
            raise OutOfTime
        return decide(NumberedGraph(self.graph), self.r, self.s, share(deadline, 0.1))[0]

    def _thicken(self, rng: random.Random) -> None:
        """A graph that is barely resilient is the hardest to prove so."""
        nodes = sorted(self.graph, key=self.graph.in_degree)
        for node in nodes[: 1 + len(nodes) // (10 if self.undirected else 5)]:
            if len(self.graph.pred[node]) < len(nodes) - 1:
                self.add(self._sender(node, nodes, rng), node)

    def _break(self, witness: Witness, rng: random.Random) -> None:
        """Give one more outside in-neighbour to the member that is nearest to hearing too many."""
        options = []
        for group in witness.closed:
            inside = {*group, *witness.removed}
            outside = [node for node in self.graph if node not in inside]
            for node in self.graph.nbunch_iter(group):
                heard = len(self.graph.pred[node].keys() - inside)
                if heard < len(outside):
                    options.append(((heard, -len(group), rng.random()), node, outside))
        _, node, outside = max(options)
        self.add(self._sender(node, outside, rng), node)

    def _drop_if_needless(self, link: Link, deadline: float) -> None:
        """Drop a link if the graph is proven resilient without it."""
        self.drop(link)
        needed = True
        try:
            needed = any(map(self.lacks, link)) or not self._ask(deadline)
        finally:
            if needed:
                self.add(*link)
