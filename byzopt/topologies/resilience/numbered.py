"""A graph with numbered nodes, and the spreading process that every shortcut rests on."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx

from byzopt.topologies.resilience.solver import Work


class Split(NamedTuple):
    """Removed nodes and two disjoint closed sets, by number."""

    removed: Collection[int]
    first: Collection[int]
    second: Collection[int]


class NumberedGraph:
    """Any NetworkX graph, read as arcs: an edge is both arcs, and loops and repeats count for nothing."""

    def __init__(self, graph: nx.Graph, without: Collection[Hashable] = ()) -> None:
        self.graph = nx.restricted_view(graph, without, []) if without else graph
        self.names = list(self.graph)
        self.size = len(self.names)
        # A view is slow to read arcs through, so they come from the whole graph.
        inward = graph.reverse(copy=False) if graph.is_directed() else graph
        self._senders_by_name = dict(inward.adjacency())
        unheard = Counter(receiver for name in set(without) for receiver in graph.adj[name])
        unheard.update(name for name in self.names if name in self._senders_by_name[name])
        self.degrees = [len(self._senders_by_name[name]) - unheard[name] for name in self.names]
        self.arcs = sum(self.degrees)
        # If set, it limits all the solver's searches on this graph together.
        self.work: Work | None = None

    @cached_property
    def senders(self) -> list[list[int]]:
        """Each node's in-neighbours."""
        number = {name: node for node, name in enumerate(self.names)}
        heard: list[list[Any]] = [list(map(number.get, self._senders_by_name[name])) for name in self.names]
        for node, senders in enumerate(heard):
            if len(senders) > self.degrees[node]:
                heard[node] = [sender for sender in senders if sender is not None and sender != node]
        return heard

    @cached_property
    def receivers(self) -> list[list[int]]:
        """Each node's out-neighbours."""
        if not self.graph.is_directed():
            return self.senders
        told: list[list[int]] = [[] for _ in self.names]
        for node, senders in enumerate(self.senders):
            for sender in senders:
                told[sender].append(node)
        return told


class Spread:
    """Bootstrap percolation: a node is reached once it hears `threshold` reached nodes.

    With threshold s+1, what stays unreached is a closed set. With threshold r+s+1, seeds that reach every
    node meet every closed set, whatever is removed: its first member to be reached hears too many others.
    """

    def __init__(self, network: NumberedGraph, threshold: int, removed: Collection[int] = ()) -> None:
        self._receivers = network.receivers
        self.lacking = [threshold] * network.size
        self.reached = [False] * network.size
        for node in removed:
            self.reached[node] = True
        self.left = network.size - len(removed)
        # Arcs followed so far. Searches stop on this count, so their answers do not depend on the clock.
        self.work = 0

    @classmethod
    def outside(
        cls, network: NumberedGraph, nodes: Iterable[int], s: int, removed: Collection[int] = ()
    ) -> "Spread":
        """A spread from all but `nodes`. It leaves unreached the union of the closed sets among them."""
        spread = cls(network, s + 1, removed)
        spread.add(set(range(network.size)).difference(nodes))
        return spread

    def add(self, seeds: Iterable[int]) -> list[int]:
        """Reach `seeds` and all that follows. Returns the newly reached nodes."""
        reached, lacking = self.reached, self.lacking
        fresh = [node for node in dict.fromkeys(seeds) if not reached[node]]
        for node in fresh:
            reached[node] = True
        for node in fresh:
            self.work += len(self._receivers[node]) + 1
            for receiver in self._receivers[node]:
                lacking[receiver] -= 1
                if not lacking[receiver] and not reached[receiver]:
                    reached[receiver] = True
                    fresh.append(receiver)
        self.left -= len(fresh)
        return fresh

    def undo(self, fresh: list[int]) -> None:
        """Take back the latest `add`."""
        self.left += len(fresh)
        for node in fresh:
            self.reached[node] = False
            for receiver in self._receivers[node]:
                self.lacking[receiver] += 1

    def unreached(self) -> list[int]:
        """The nodes that are neither reached nor removed."""
        return [node for node, reached in enumerate(self.reached) if not reached]
