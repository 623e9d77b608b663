"""Cheap tests, each a few passes over the arcs. What they return is proven; they may return nothing.

Deciding resilience is coNP-complete, but most graphs that people use are clearly on one side. `decide` tries
these before the SAT solver. Recall that a graph fails exactly when it has two disjoint closed sets.

To prove "no", find two: `small_network`, `starved_node`, `sources` and `stalled_spread`. Each such answer
is checked again by `witness`, so a mistake here cannot reach a user.

To prove "yes", show that any two closed sets meet. Nothing checks that afterwards, so each argument is given
with its function. All rest on one fact: a member of a closed set hears at most r + s nodes outside it, r
removed and s others. So if a node hears r + s + 1 nodes that are outside a closed set, it is outside too.

- `degree_floor`: every closed set is so large that two do not fit.
- `shared_neighbourhoods`: every closed set holds most of one neighbourhood.
- `grows_from`: every closed set holds most of one clique.

The rest bound κ: `packing_floor` from below, and `shrink` and `thin_out` from above. Greedy choices only
decide whether a proof is found. Their work is counted, not timed, so the answer is the same on any machine.
"""

from collections import Counter
from collections.abc import Collection, Iterator

import networkx as nx

from byzopt.topologies.resilience.numbered import NumberedGraph, Split, Spread

# A heuristic may make a few passes over the arcs, up to a graph of this size, and more over a small graph.
# That keeps each well under a second.
_PASSES, _LARGE_GRAPH_ARCS, _FREE_ARCS = 3, 200_000, 50_000
# How many neighbourhoods `stalled_spread` tries, evenly from the least in-degree to the greatest.
_SEEDS = 16
# How many nodes are compared for each place in a clique.
_CLIQUE_CANDIDATES = 64


def _allowance(network: NumberedGraph) -> int:
    """How many arcs one heuristic may follow."""
    return min(network.arcs, _LARGE_GRAPH_ARCS) * _PASSES + _FREE_ARCS


def starved_node(network: NumberedGraph, r: int, s: int) -> Split | None:
    """For s ≥ 1, a node with at most r+s in-neighbours can be cut off from all the others."""
    degree = min(network.degrees)
    if s == 0 or degree > r + s or network.size < 2:
        return None
    node = network.degrees.index(degree)
    removed = network.senders[node][: max(degree - s, 0)]
    return Split(removed, [node], sorted(set(range(network.size)) - {node, *removed}))


def small_network(network: NumberedGraph, r: int, s: int) -> Split | None:
    """With at most r+2s nodes, two sets of at most s are left, and neither can outvote the other."""
    n = network.size
    if s == 0 or not 2 <= n <= r + 2 * s:
        return None
    kept = min(n, 2 * s)
    return Split(range(kept, n), range(kept // 2), range(kept // 2, kept))


def sources(network: NumberedGraph) -> list[list[int]]:
    """The strongly connected components that hear no other."""
    graph = network.graph
    if graph.is_directed():
        parts = nx.attracting_components(graph.reverse(copy=False))
    else:
        parts = nx.connected_components(graph)
    number = {name: node for node, name in enumerate(network.names)}
    return sorted(sorted(number[name] for name in part) for part in parts)


def stalled_spread(network: NumberedGraph, s: int) -> Split | None:
    """A neighbourhood that reaches only part of the graph leaves a closed set, and may hold another.

    No unreached node hears more than s reached ones, so the unreached are closed. If the reached hold a
    closed set too, the two are disjoint. This finds two communities with few links between them.
    """
    spread = Spread(network, s + 1)
    order = sorted(range(network.size), key=network.degrees.__getitem__)
    for node in order[:: max(1, network.size // _SEEDS)]:
        fresh = spread.add([node, *network.senders[node]])
        if spread.left:
            if first := Spread.outside(network, fresh, s).unreached():
                return Split([], first, spread.unreached())
            spread.work += network.arcs
        if spread.work > _allowance(network):
            break
        spread.undo(fresh)
    return None


def degree_floor(network: NumberedGraph, r: int, s: int) -> int:
    """A size that no closed set is below. A member with m in-neighbours brings m−r−s of them with it.

    That gives a floor from the least in-degree. For a better one, seed a spread with the nodes that hear the
    most, until it reaches all. A closed set with no seed would have no first member to be reached. So each
    has a seed, whose in-degree is at least the last seed's.
    """
    floor = max(1, min(network.degrees) + 1 - r - s)
    if max(network.degrees) == min(network.degrees):
        return floor
    # Every closed set meets the best-informed nodes, if there are enough of them to reach all the others.
    spread = Spread(network, r + s + 1)
    for node in sorted(range(network.size), key=network.degrees.__getitem__, reverse=True):
        spread.add([node])
        if not spread.left:
            break
    return max(floor, network.degrees[node] + 1 - r - s)


def shared_neighbourhoods(network: NumberedGraph, r: int, s: int) -> list[frozenset[int]]:
    """Sets of which every closed set misses at most s nodes, besides the removed ones.

    Twins have the same in-neighbours. A closed set meets each class of twins of which a member hears r+s+1.
    If that leads from every class to every other, it has a member in each, and so holds all but r+s of each
    class's in-neighbours. Two disjoint closed sets cannot both do that for more than r+2s nodes.
    """
    classes: dict[frozenset[int], int] = {}
    class_of = [classes.setdefault(frozenset(senders), len(classes)) for senders in network.senders]
    if min(Counter(class_of).values()) <= r + s:
        return []
    leads = nx.empty_graph(len(classes), nx.DiGraph)
    for senders, index in classes.items():
        counts = Counter(class_of[sender] for sender in senders)
        leads.add_edges_from((index, other) for other, count in counts.items() if count > r + s)
    return list(classes) if nx.is_strongly_connected(leads) else []


def packing_floor(shared: list[frozenset[int]], r: int, s: int) -> int:
    """A size that no closed set is below, from disjoint parts of the shared neighbourhoods.

    A closed set misses at most s of each part, and the r removed nodes once in all. Any disjoint parts will
    do. Whole neighbourhoods are taken first, because each part costs s.
    """
    uses = Counter(node for senders in shared for node in senders)
    # Those that overlap the fewest others go first.
    shared = sorted(shared, key=lambda senders: sum(uses[node] - 1 for node in senders))
    counted: set[int] = set()
    members = 0
    for whole in (True, False):
        for senders in shared:
            part = senders - counted
            if len(part) > s and (part == senders or not whole):
                counted |= part
                members += len(part) - s
    return members - r


def cliques(network: NumberedGraph, size: int) -> Iterator[list[int]]:
    """Greedy sets of up to `size` nodes that all hear one another, from the best-linked nodes first."""
    mutual = [
        set(heard).intersection(told) for heard, told in zip(network.senders, network.receivers, strict=True)
    ]
    work = 0
    for node in sorted(range(network.size), key=lambda node: -len(mutual[node])):
        clique, common = [node], mutual[node]
        while common and len(clique) < size:
            tried = sorted(common)[:_CLIQUE_CANDIDATES]
            clique.append(max(tried, key=lambda other: len(common & mutual[other])))
            work += len(tried) * (1 + len(common) // 16)
            common = common & mutual[clique[-1]]
        yield clique
        if work > _allowance(network):
            return


def grows_from(network: NumberedGraph, clique: Collection[int], r: int, s: int) -> bool:
    """Whether these are r+2s+1 nodes that all hear one another, and each later node hears r+s+1 earlier.

    Such a graph is resilient. The earliest member of a closed set is in the clique, as a later one would hear
    too many outside. That member hears the whole clique, so the set misses at most s of the clique's nodes
    that are not removed. There are at least 2s+1 of those, so two closed sets share one.
    """
    members = set(clique)
    if len(members) <= r + 2 * s or any(members - {node, *network.senders[node]} for node in members):
        return False
    spread = Spread(network, r + s + 1)
    spread.add(clique)
    return not spread.left


def grows_from_some_clique(network: NumberedGraph, r: int, s: int) -> bool:
    """Whether `grows_from` holds for one of the greedy cliques.

    A clique among the nodes that an earlier one reached is unlikely to reach more, and is skipped.
    """
    spread = Spread(network, r + s + 1)
    tried: set[int] = set()
    for clique in cliques(network, r + 2 * s + 1):
        if len(clique) <= r + 2 * s or tried.issuperset(clique):
            continue
        fresh = spread.add(clique)
        if not spread.left:
            return True
        if spread.work > _allowance(network):
            break
        spread.undo(fresh)
        tried.update(fresh)
    return False


def shrink(network: NumberedGraph, closed: Collection[int], removed: Collection[int], s: int) -> list[int]:
    """A closed subset of a closed set, found by dropping members while any would remain.

    Dropping a member also drops all who then hear too many outside. If that takes everyone, it is undone.
    """
    spread = Spread.outside(network, closed, s, removed)
    limit = spread.work + _allowance(network)
    for node in sorted(closed, key=lambda node: (network.degrees[node], -node)):
        fresh = spread.add([node])
        if not spread.left:
            spread.undo(fresh)
        if spread.work > limit:
            break
    return spread.unreached()


def thin_out(network: NumberedGraph, closed: Collection[int], s: int) -> list[int]:
    """A closed subset of a closed set, found in one pass by dropping the members that take no other along."""
    spread = Spread.outside(network, closed, s)
    for node in sorted(closed, key=lambda node: len(network.receivers[node])):
        if spread.left > 1 and all(
            spread.lacking[v] > 1 or spread.reached[v] for v in network.receivers[node]
        ):
            spread.add([node])
    return spread.unreached()
