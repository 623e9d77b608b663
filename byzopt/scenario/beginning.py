"""The nodes' starts and in-arcs before any fault, worked out once for all the clusters of a scenario."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx

from byzopt.faults.cluster.members import InArc
from byzopt.scenario.checked import Scenario

# The generation of every arc of the scenario's own graph. Arcs that are made later have others.
FIRST_GENERATION = 0


class Beginning(NamedTuple):
    """An item for each node, in the graph's order. A cluster copies what it will change."""

    starts: list[bytes]
    senders: list[dict[int, InArc]]
    # The keys of `senders`, which are in rising order.
    in_neighbours: list[list[int]]


class _Kept(NamedTuple):
    # All but the graph that the starts depend on.
    settings: tuple[object, ...]
    beginning: Beginning


# Copies of a scenario with other liars, faults or ticks share its graph, which never changes once checked.
_kept: WeakKeyDictionary[nx.DiGraph, _Kept] = WeakKeyDictionary()


def beginning_of(scenario: Scenario) -> Beginning:
    settings = (scenario.seed, scenario.spread, scenario.dimension, scenario.agents)
    kept = _kept.get(scenario.graph)
    if kept is None or kept.settings != settings:
        starts = scenario.starts(list(scenario.graph))
        joined, row = starts.tobytes(), starts[0].nbytes
        rows = [joined[start : start + row] for start in range(0, len(joined), row)]
        arcs = kept.beginning[1:] if kept else _arcs(scenario.graph)
        kept = _kept[scenario.graph] = _Kept(settings, Beginning(rows, *arcs))
    return kept.beginning


def _arcs(graph: nx.DiGraph) -> tuple[list[dict[int, InArc]], list[list[int]]]:
    senders: dict[str, dict[int, InArc]] = {name: {} for name in graph}
    bare = InArc(FIRST_GENERATION, {})
    successors = dict(graph.adjacency())
    for number, sender in enumerate(graph):
        for receiver, attributes in successors[sender].items():
            senders[receiver][number] = InArc(FIRST_GENERATION, attributes) if attributes else bare
        senders[sender].pop(number, None)
    return list(senders.values()), list(map(list, senders.values()))
