"""Cheap tests, each a few passes over the arcs. What they return is proven; they may return nothing."""

from collections import Counter
from collections.abc import Collection, Iterator

import networkx as nx

from byzopt.topologies.resilience.numbered import NumberedGraph, Split, Spread


def _allowance(network: NumberedGraph) -> int:
    """How many arcs one heuristic may follow."""
    return min(network.arcs, 200_000) * 3 + 50_000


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
    """A neighbourhood that reaches only part of the graph leaves a closed set, and may hold another."""
    spread = Spread(network, s + 1)
    order = sorted(range(network.size), key=network.degrees.__getitem__)
    for node in order[:: max(1, network.size // 16)]:
        fresh = spread.add([node, *network.senders[node]])
        if spread.left:
            if first := network.largest_closed(fresh, s):
                return Split([], first, spread.unreached())
            spread.work += network.arcs
        if spread.work > _allowance(network):
            break
        spread.undo(fresh)
    return None


def degree_floor(network: NumberedGraph, r: int, s: int) -> int:
    """A size that no closed set is below. A member with m in-neighbours brings m−r−s of them with it."""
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
    If that leads from every class to every other, it has a member in each.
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
    """A size that no closed set is below, from disjoint parts of the shared neighbourhoods."""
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
            tried = sorted(common)[:64]
            clique.append(max(tried, key=lambda other: len(common & mutual[other])))
            work += len(tried) * (1 + len(common) // 16)
            common = common & mutual[clique[-1]]
        yield clique
        if work > _allowance(network):
            return


def grows_from(network: NumberedGraph, clique: Collection[int], r: int, s: int) -> bool:
    """Whether these are r+2s+1 nodes that all hear one another, and each later node hears r+s+1 earlier."""
    members = set(clique)
    if len(members) <= r + 2 * s or any(members - {node, *network.senders[node]} for node in members):
        return False
    spread = Spread(network, r + s + 1)
    spread.add(clique)
    return not spread.left


def grows_from_some_clique(network: NumberedGraph, r: int, s: int) -> bool:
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
    """A closed subset of a closed set, found by dropping members while any would remain."""
    spread = Spread(network, s + 1, removed)
    spread.add(set(range(network.size)).difference(closed))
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
    spread = Spread(network, s + 1)
    spread.add(set(range(network.size)).difference(closed))
    for node in sorted(closed, key=lambda node: len(network.receivers[node])):
        if spread.left > 1 and all(
            spread.lacking[v] > 1 or spread.reached[v] for v in network.receivers[node]
        ):
            spread.add([node])
    return spread.unreached()
