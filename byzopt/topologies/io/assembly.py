"""From a listing to a graph: name, filter, direct and merge, and say what was done."""

import itertools
import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from byzopt.core.errors import InputError, suggest
from byzopt.core.table import ERROR_VALUES, plain_number
from byzopt.core.text import node_name
from byzopt.topologies.construction import Indices, arc_codes, digraph
from byzopt.topologies.io.listing import NO_ATTRIBUTES, Attributes, Listing, is_gap, is_whole
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.size import check_size, counted, size_in_words

# The tests of the option `where`, such as "weight > 0.1".
_SIGNS: dict[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_CONDITION = re.compile(rf"([^<>=!]+)({'|'.join(_SIGNS)})([^<>=]+)")


def assemble(listing: Listing, options: Options, title: str) -> nx.DiGraph:
    """The graph that `listing` describes, with a summary that opens with `title`. Uses the listing up."""
    _rename(listing, options.names)
    direction = _direction(listing, options.undirected)
    nodes = _select(listing, options)
    if not nodes:
        raise InputError("has no nodes" + ("" if not listing.notes else ": " + "; ".join(listing.notes)))
    check_size(len(nodes))
    _mention_twins(listing, nodes)
    _mention_gaps(listing, nodes)
    # Arcs come in the nodes' order, so that a run does not depend on the order of a file's links.
    codes, attributes = _merge(listing, nodes, options.undirected)
    if direction.startswith(("directed", "taken")) and len(codes):
        senders, receivers = np.divmod(codes, len(nodes))
        if np.array_equal(codes, arc_codes(len(nodes), receivers, senders, undirected=False)):
            direction = "directed, with every arc's reverse"
    graph = digraph({node: listing.nodes.get(node, {}) for node in nodes}, codes, attributes)
    size = size_in_words(len(nodes), len(codes))
    graph.graph["summary"] = "; ".join([f"{title}: {size}, {direction}", *listing.notes]) + "."
    return graph


def _rename(listing: Listing, wanted: str | None) -> None:
    """Name the nodes by the attribute that the user asks for, or by their format's label if it serves."""
    attribute = wanted or listing.label
    if not wanted:
        _mention_names(listing)
    if attribute in (None, "id"):
        return
    known = dict.fromkeys(name for attributes in listing.nodes.values() for name in attributes)
    if attribute not in known:
        if wanted:
            cause = f"no node has the attribute {wanted!r}; {suggest(wanted, ['id', *known])}"
            raise InputError(cause, key="names")
        return
    names = {node: node_name(attributes.get(attribute, "")) for node, attributes in listing.nodes.items()}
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
    listing.rename(names, names)


def _direction(listing: Listing, undirected: bool) -> str:
    """How the links are directed, in the summary's words."""
    marks = set(listing.marks)
    if undirected and True in marks:
        raise InputError("the file marks its links as directed, so leave this option out", key="undirected")
    if undirected or marks == {False}:
        return "undirected"
    if False in marks:
        return "partly directed"
    return "taken as directed (set the option undirected if it is not)" if None in marks else "directed"


def _mention_names(listing: Listing) -> None:
    """igraph numbers its nodes, and keeps their names in an attribute. Say so where that could be used."""
    described = listing.nodes.values()
    if listing.label and any(listing.label in attributes for attributes in described):
        return
    for attribute in ("name", "label"):
        names = [str(attributes.get(attribute, "")) for attributes in described]
        if all(names) and len(set(names)) == len(names) and names != list(listing.nodes):
            listing.notes.append(
                f"nodes are named by id; for their {attribute}s, {remedy('names', attribute)}"
            )
            return


def _mention_twins(listing: Listing, nodes: list[str]) -> None:
    """Say so where two names differ only in case, width, or a last "." or ".0", as one node's might."""
    seen: dict[str, str] = {}
    for node in nodes:
        folded = unicodedata.normalize("NFKC", node).casefold()
        twin = seen.setdefault(folded.removesuffix(".0").rstrip("."), node)
        if twin != node:
            listing.notes.append(f"took {twin!r} and {node!r} as two nodes")
            return


def _mention_gaps(listing: Listing, nodes: list[str]) -> None:
    """Say so where a node that only links name is spelled like a missing value."""
    if gaps := [n for n in nodes if n not in listing.nodes and (is_gap(n) or n in ERROR_VALUES)]:
        listing.notes.append(f"kept {_a_few(gaps)}, which may be no name (the option without can drop it)")


def _select(listing: Listing, options: Options) -> list[str]:
    """Take out of `listing` the links that `without` and `where` drop, and give the nodes left, in order."""
    senders, receivers = listing.senders, listing.receivers
    ends = dict.fromkeys(itertools.chain.from_iterable(zip(senders, receivers, strict=True)))
    named = [end for end in ends if end not in listing.nodes]
    if all(map(is_whole, named)):
        named.sort(key=int)
    nodes = dict.fromkeys([*listing.nodes, *named])
    links: Sequence[int] = range(len(senders))

    if unwanted := dict.fromkeys(map(node_name, _as_list(options.without))):
        for node in unwanted:
            if node not in nodes:
                raise InputError(f"unknown node {node!r}; {suggest(node, nodes)}", key="without")
            del nodes[node]
        links = [link for link in links if senders[link] in nodes and receivers[link] in nodes]
        lost = counted(len(senders) - len(links), "link")
        listing.notes.append(f"left out {_a_few(list(unwanted))} with {lost}")

    if conditions := _as_list(options.where):
        for condition in conditions:
            links = _passing(listing, links, condition)
        # A node that only links name goes with the last of them.
        proper = [link for link in links if senders[link] != receivers[link]]
        linked = {senders[link] for link in proper} | {receivers[link] for link in proper}
        if stranded := [node for node in named if node in nodes and node not in linked]:
            listing.notes.append(f"dropped {_a_few(stranded)}, left with no link")
            for node in stranded:
                del nodes[node]

    if len(links) < len(senders):
        listing.senders = [senders[link] for link in links]
        listing.receivers = [receivers[link] for link in links]
        listing.marks = [listing.marks[link] for link in links]
        listing.attributes = [listing.attributes[link] for link in links]
    return list(nodes)


def _passing(listing: Listing, links: Sequence[int], condition: str) -> list[int]:
    """The positions among `links` that meet `condition`. A link that lacks the attribute does not."""
    match = _CONDITION.fullmatch(condition)
    if not match or not match[3].strip():
        cause = f"expected one test, such as 'weight > 0.1' or 'kind = fibre', got {condition!r}"
        raise InputError(cause, key="where")
    name = _link_attribute(listing, match[1].strip().strip("\"'"))
    compare, wanted = _SIGNS[match[2]], match[3].strip().strip("\"'")
    bound = plain_number(wanted)
    ordered = compare not in (operator.eq, operator.ne)
    if ordered and bound is None:
        raise InputError(f"{match[2]} needs a number, such as 0.1, not {wanted!r}", key="where")

    def passes(link: int) -> bool:
        value = listing.attributes[link][name]
        if isinstance(value, bool) and bound is None:
            return compare(str(value).lower(), wanted.lower())
        number = plain_number(value) if isinstance(value, str) else value
        if bound is not None and number is not None:
            return compare(number, bound)
        if ordered:
            ends = f"{listing.senders[link]!r} → {listing.receivers[link]!r}"
            cause = f"{name} is {value!r}, not a number, on the link {ends}"
            raise InputError(cause, key="where")
        return compare(str(value), wanted)

    measured = [link for link in links if name in listing.attributes[link]]
    kept = [link for link in measured if passes(link)]
    note = f"dropped {counted(len(measured) - len(kept), 'link')} failing {condition.strip()}"
    lacking = len(links) - len(measured)
    listing.notes.append(f"{note} and {lacking:,} with no {name}" if lacking else note)
    return kept


def _link_attribute(listing: Listing, name: str) -> str:
    """The links' attribute called `name`, in any case."""
    known = dict.fromkeys(name for attributes in listing.attributes for name in attributes)
    alike = [other for other in known if other.casefold() == name.casefold()]
    if name not in known and len(alike) != 1:
        raise InputError(f"no link has the attribute {name!r}; {suggest(name, known)}", key="where")
    return name if name in known else alike[0]


def _merge(listing: Listing, nodes: list[str], undirected: bool) -> tuple[Indices, list[Attributes] | None]:
    """The distinct arcs, as `arc_codes` gives them, and their attributes if there are any.

    An arc has the attributes of the first link that lists it, or else of the first that lists its reverse.
    """
    rank = {node: index for index, node in enumerate(nodes)}
    # Only a self-loop can name a node that was dropped.
    senders, receivers = (
        np.fromiter(map(rank.get, ends, itertools.repeat(-1)), np.int64, len(ends))
        for ends in (listing.senders, listing.receivers)
    )
    proper = np.flatnonzero(senders != receivers)
    both_ways = proper
    if listing.mirrored:
        both_ways = proper[:0]
    elif not undirected:
        marked = np.array([mark is False for mark in listing.marks], dtype=bool)
        both_ways = proper[marked[proper]]

    # Every arc that a link stands for, the listed ones before the reverses, and the link that it comes from.
    forward, backward = senders * len(nodes) + receivers, receivers * len(nodes) + senders
    codes = np.concatenate([forward[proper], backward[both_ways]])
    order = np.argsort(codes, kind="stable")
    codes, links = codes[order], np.concatenate([proper, both_ways])[order]
    first = np.flatnonzero(np.diff(codes, prepend=-1))
    check_size(arcs=len(first))
    listed = order[first] < len(proper)

    if loops := len(senders) - len(proper):
        listing.notes.append(f"dropped {counted(loops, 'self-loop')}")
    if len(first) < len(codes):
        # A link is new if it lists an arc that no earlier link gave, either way round.
        new = listed & (np.minimum.reduceat(links, first) == links[first])
        listing.notes.append(f"merged {counted(len(proper) - int(new.sum()), 'parallel link')}")
    described = listing.attributes
    if not any(described):
        return codes[first], None
    if weightless := sum(described[link].get("weight") == 0 for link in proper.tolist()):
        listing.notes.append(
            f"kept {counted(weightless, 'link')} of weight 0 (the option where can drop them)"
        )
    return codes[first], [
        described[link] if own and described[link] is not NO_ATTRIBUTES else dict(described[link])
        for link, own in zip(links[first].tolist(), listed.tolist(), strict=True)
    ]


def _as_list(given: int | str | list[str] | list[str | int] | None) -> list[str]:
    """An option's values, whether it has one or several."""
    return [] if given is None else [str(item) for item in (given if isinstance(given, list) else [given])]


def _a_few(nodes: list[str]) -> str:
    """The first few nodes, for the summary."""
    more = f" and {len(nodes) - 5:,} more" if len(nodes) > 5 else ""
    return ("node " if len(nodes) == 1 else "nodes ") + ", ".join(map(repr, nodes[:5])) + more
