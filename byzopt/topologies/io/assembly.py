"""From a listing to a graph: name, filter, direct and merge, and say what was done."""

from collections import Counter

import networkx as nx

from byzopt.core.errors import InputError, suggest
from byzopt.topologies.io.conditions import passing
from byzopt.topologies.io.listing import Attributes, Link, Listing, is_whole
from byzopt.topologies.io.options import Options
from byzopt.topologies.size import check_size, counted, size_in_words


def assemble(listing: Listing, options: Options, title: str) -> nx.DiGraph:
    """The graph that `listing` describes, with a summary that opens with `title`."""
    _rename(listing, options.names)
    direction = _direction(listing, options.undirected)
    nodes, links = _select(listing, options)
    if not nodes:
        raise InputError("has no nodes" + ("" if not listing.notes else ": " + "; ".join(listing.notes)))
    arcs = _merge(links, options.undirected, listing.notes)
    check_size(len(nodes), len(arcs))

    graph = nx.DiGraph()
    graph.add_nodes_from((node, listing.nodes.get(node, {})) for node in nodes)
    # In the nodes' order, so that a run does not depend on the order of a file's links.
    rank = {node: index for index, node in enumerate(nodes)}
    in_order = sorted(arcs, key=lambda arc: rank[arc[0]] * len(rank) + rank[arc[1]])
    graph.add_edges_from((*arc, arcs[arc]) for arc in in_order)
    if direction.startswith(("directed", "taken")) and arcs and all((v, u) in arcs for u, v in arcs):
        direction = "directed, with every arc's reverse"
    graph.graph["summary"] = (
        "; ".join([f"{title}: {size_in_words(graph)}, {direction}", *listing.notes]) + "."
    )
    return graph


def _rename(listing: Listing, wanted: str | None) -> None:
    """Name the nodes by the attribute that the user asks for, or by their format's label if it serves."""
    attribute = wanted or listing.label
    if attribute in (None, "id"):
        return
    known = dict.fromkeys(name for attributes in listing.nodes.values() for name in attributes)
    if attribute not in known:
        if wanted:
            cause = f"no node has the attribute {wanted!r}; {suggest(wanted, ['id', *known])}"
            raise InputError(cause, key="names")
        return
    names = {node: str(attributes.get(attribute, "")) for node, attributes in listing.nodes.items()}
    commonest, uses = Counter(names.values()).most_common(1)[0]
    unnamed = [node for node, name in names.items() if not name]
    if unnamed or uses > 1:
        flaw = (
            f"node {unnamed[0]!r} has no {attribute}" if unnamed else f"the {attribute} {commonest!r} repeats"
        )
        if wanted:
            raise InputError(flaw, key="names")
        listing.notes.append(f"nodes are named by id, as {flaw}")
        return
    listing.nodes = {names[node]: attributes for node, attributes in listing.nodes.items()}
    listing.links = [Link(names[u], names[v], directed, more) for u, v, directed, more in listing.links]


def _direction(listing: Listing, undirected: bool) -> str:
    marks = {link.directed for link in listing.links}
    if undirected and True in marks:
        raise InputError("the file marks its links as directed, so leave this option out", key="undirected")
    if undirected or marks == {False}:
        return "undirected"
    if False in marks:
        return "partly directed"
    return "taken as directed (set the option undirected if it is not)" if None in marks else "directed"


def _select(listing: Listing, options: Options) -> tuple[list[str], list[Link]]:
    """The nodes, in order, and the links that `without` and `where` leave."""
    links = listing.links
    named = list(dict.fromkeys(end for link in links for end in link[:2] if end not in listing.nodes))
    if all(map(is_whole, named)):
        named.sort(key=int)
    nodes = dict.fromkeys([*listing.nodes, *named])

    if unwanted := dict.fromkeys(_each(options.without)):
        for node in unwanted:
            if node not in nodes:
                raise InputError(f"unknown node {node!r}; {suggest(node, nodes)}", key="without")
            del nodes[node]
        links = [link for link in links if link.sender in nodes and link.receiver in nodes]
        lost = counted(len(listing.links) - len(links), "link")
        listing.notes.append(f"left out {_some(list(unwanted))} with {lost}")

    if conditions := _each(options.where):
        for condition in conditions:
            links = passing(listing, links, condition)
        # A node that only links name goes with the last of them.
        linked = {end for link in links if link.sender != link.receiver for end in link[:2]}
        if stranded := [node for node in named if node in nodes and node not in linked]:
            listing.notes.append(f"dropped {_some(stranded)}, left with no link")
            for node in stranded:
                del nodes[node]
    return list(nodes), links


def _merge(links: list[Link], undirected: bool, notes: list[str]) -> dict[tuple[str, str], Attributes]:
    """Each arc's attributes: those of the first link that lists it, or else of its reverse."""
    proper = [link for link in links if link.sender != link.receiver]
    arcs: dict[tuple[str, str], Attributes] = {}
    reverses: dict[tuple[str, str], Attributes] = {}
    parallel = 0
    for sender, receiver, directed, attributes in proper:
        parallel += (sender, receiver) in arcs or (sender, receiver) in reverses
        arcs.setdefault((sender, receiver), attributes)
        if undirected or directed is False:
            reverses.setdefault((receiver, sender), attributes)
    if loops := len(links) - len(proper):
        notes.append(f"dropped {counted(loops, 'self-loop')}")
    if parallel:
        notes.append(f"merged {counted(parallel, 'parallel link')}")
    if weightless := sum(link.attributes.get("weight") == 0 for link in proper):
        notes.append(f"kept {counted(weightless, 'link')} of weight 0 (the option where can drop them)")
    return reverses | arcs


def _each(given: int | str | list[str] | list[str | int] | None) -> list[str]:
    return [] if given is None else [str(item) for item in (given if isinstance(given, list) else [given])]


def _some(nodes: list[str]) -> str:
    more = f" and {len(nodes) - 5:,} more" if len(nodes) > 5 else ""
    return ("node " if len(nodes) == 1 else "nodes ") + ", ".join(map(repr, nodes[:5])) + more
