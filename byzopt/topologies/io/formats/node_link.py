"""JSON in the node-link form of NetworkX and D3, or with a matrix under some key."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.text import node_name
from byzopt.topologies.io.formats.arrays import variables
from byzopt.topologies.io.formats.output import as_lines, folded
from byzopt.topologies.io.listing import Listing, check_counts
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import MAX_ARCS

# How many nodes or links are encoded at a time. Few enough not to wake the older garbage collections.
_BATCH = 500


def read(source: GraphSource, options: Options) -> Listing:
    """The graph in a JSON object."""
    links = min(source.count('"source"'), source.count('"target"'))
    if pairs := re.search(rb'"(?:links|edges)":\s*\[\s*\[', source.data):
        closing = re.compile(rb"\]\s*\]").search(source.data, pairs.end())
        links = source.data.count(b"[", pairs.end() - 1, closing.start() if closing else pairs.end())
    undirected = 2 * links > MAX_ARCS and re.search(rb'"directed":\s*false', source.data) is not None
    check_counts(0, links, options, undirected=undirected)
    document = _decode(source.text)
    if not isinstance(document, dict):
        raise InputError('expected an object with the lists "nodes" and "links"')
    lists = [name for name in ("links", "edges") if name in document]
    if options.variable or not lists:
        return _from_matrix(document, options)
    if len(lists) > 1:
        raise InputError('is not node-link JSON, which has a list called either "links" or "edges"')
    directed = document.get("directed")
    if directed not in (True, False, None):
        raise InputError("expected true or false", key="directed")

    listing = Listing("node-link JSON")
    nodes = [node if isinstance(node, dict) else {"id": node} for node in _list(document, "nodes")]
    identity = next((key for key in ("id", "name") if any(key in node for node in nodes)), None)
    for index, node in enumerate(nodes):
        place = f"nodes[{index}]"
        name = _name(node.get(identity), f"{place}.{identity}") if identity else str(index)
        listing.declare(name, {key: value for key, value in node.items() if key != "id"}, place=place)

    listed = [
        _as_object(link, f"{lists[0]}[{index}]") for index, link in enumerate(_list(document, lists[0]))
    ]
    names = list(listing.nodes)
    known: dict[object, str] = {name: name for name in names}
    if _is_by_position(document, [node.get(identity or "") for node in nodes], identity, listed, options):
        known |= dict(enumerate(names))
        listing.notes.append("links give their nodes' positions in the list")
    for index, link in enumerate(listed):
        ends = []
        for key in ("source", "target"):
            end = link.pop(key, None)
            if type(end) not in (str, int) or end not in known:
                name = _name(end, f"{lists[0]}[{index}].{key}")
                if "nodes" in document:
                    listing.require(name, place=f"{lists[0]}[{index}]")
                end = end if type(end) in (str, int) else name
                known[end] = name
            ends.append(known[end])
        listing.link(ends[0], ends[1], None if directed is None else bool(directed), link)
    return listing


def write(graph: nx.DiGraph) -> str:
    """Node-link JSON, as NetworkX reads it."""
    return as_lines([json.dumps(nx.node_link_data(folded(graph), edges="edges"), indent=1)])


def pieces(graph: nx.DiGraph) -> Iterator[bytes]:
    """The compact form that a run's folder holds, a part at a time, so that it is never all in memory."""

    def listed(items: Iterator[dict[str, Any]]) -> Iterator[bytes]:
        gap = b""
        while batch := list(itertools.islice(items, _BATCH)):
            yield gap + json.dumps(batch, default=_plain)[1:-1].encode()
            gap = b", "

    yield b'{"directed": true, "multigraph": false, "graph": {}, "nodes": ['
    yield from listed({**data, "id": name} for name, data in graph.nodes(data=True))
    yield b'], "links": ['
    if any(any(receivers.values()) for _, receivers in graph.adjacency()):
        yield from listed(
            {**data, "source": u, "target": v}
            for u, receivers in graph.adjacency()
            for v, data in receivers.items()
        )
    else:
        yield from _bare_links(graph)
    yield b"]}\n"


def _bare_links(graph: nx.DiGraph) -> Iterator[bytes]:
    """The same text for links that have no attributes, with each name encoded only once."""
    # JSON has no bare line end inside a string.
    quoted = dict(zip(graph, json.dumps(list(graph), separators=("\n", ":"))[1:-1].splitlines(), strict=True))
    gap, adjacency = "", (pair for pair in graph.adjacency() if pair[1])
    while batch := list(itertools.islice(adjacency, _BATCH)):
        parts = []
        for sender, receivers in batch:
            head = f'{{"source": {quoted[sender]}, "target": '
            parts.append(head + f"}}, {head}".join(map(quoted.__getitem__, receivers)) + "}")
        yield (gap + ", ".join(parts)).encode()
        gap = ", "


def _plain(value: Any) -> Any:
    """An attribute that JSON does not know."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def arrays(source: GraphSource) -> dict[str, Any]:
    """The matrices in a JSON object, by their keys."""
    document = _decode(source.text)
    return _matrices(document) if isinstance(document, dict) else {}


def _matrices(document: dict[str, Any]) -> dict[str, Any]:
    """The values that are rows of numbers. null is an empty cell."""
    found = {}
    for key, rows in document.items():
        if not (key and isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
            continue
        if all(type(cell) in (int, float, bool, type(None)) for row in rows for cell in row):
            try:
                found[key] = np.array(rows, dtype=np.float64)
            except (ValueError, OverflowError):
                raise InputError("expected rows of ordinary numbers, all of one length", key=key) from None
    return found


def _from_matrix(document: dict[str, Any], options: Options) -> Listing:
    """The graph of an object such as {"nodes": ["a", "b"], "matrix": [[0, 1], [1, 0]]}."""
    matrices = _matrices(document)
    if not matrices:
        raise InputError(
            'is not node-link JSON, which has a list called "links" or "edges", and holds no matrix'
        )
    listing = variables.read(matrices, options.but(format=None) if options.format == "json" else options)
    if isinstance(directed := document.get("directed"), bool):
        listing.marks = [directed] * len(listing.marks)
    key = next((key for key in ("nodes", "labels", "names") if isinstance(document.get(key), list)), None)
    if key and len(document[key]) == len(listing.nodes):
        numbers, listing.nodes = list(listing.nodes), {}
        for index, label in enumerate(document[key]):
            listing.declare(_name(label, f"{key}[{index}]"), place=f"{key}[{index}]")
        names = dict(zip(numbers, listing.nodes, strict=True))
        listing.rename(names, names)
    elif key:
        listing.notes.append(f"did not use the list {key!r}")
    return listing


def _as_object(link: object, place: str) -> dict[str, Any]:
    """A link, which may also be given as a pair."""
    if isinstance(link, list) and len(link) == 2:
        return {"source": link[0], "target": link[1]}
    if not isinstance(link, dict):
        raise InputError('expected an object with "source" and "target"', key=place)
    return link


def _is_by_position(
    document: dict[str, Any],
    ids: list[Any],
    identity: str | None,
    links: list[dict[str, Any]],
    options: Options,
) -> bool:
    """Whether links give their nodes' positions in the list, as in D3 before 4.0 and NetworkX before 2.0."""
    if options.format == "json-by-position":
        return True
    textual = all(isinstance(name, str) for name in ids)
    if identity == "name" and textual:
        return True
    ends = (link.get(key) for link in links for key in ("source", "target"))
    if identity is None or not links or not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return False
    used = {link[key] for link in links for key in ("source", "target")}
    if all(str(ids[end]) == str(end) for end in used):
        return False
    named = {str(end) for end in used} & set(map(str, ids))
    if not named and (textual or isinstance(ids[0], list)):
        return True
    # NetworkX wrote the graph's attributes as a list until 1.9.
    if options.format == "json" or (len(named) == len(used) and not isinstance(document.get("graph"), list)):
        return False
    choice = remedy("format", "json-by-position", *(["json"] if len(named) == len(used) else []))
    raise InputError(
        f"its links seem to give their nodes' positions in the list, and not their ids; {choice}"
    )


def _decode(text: str) -> Any:
    """The JSON value, or a refusal that names the line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON: {error.msg}", key=f"line {error.lineno}") from None
    except RecursionError:
        raise InputError("is nested too deeply to be a graph") from None
    except ValueError:
        raise InputError("holds a number that is too long") from None


def _list(document: dict[str, Any], key: str) -> list[Any]:
    items = document.get(key, [])
    if not isinstance(items, list):
        raise InputError("expected a list", key=key)
    return items


def _name(value: object, place: str) -> str:
    """A node's name as text."""
    if isinstance(value, list) and value and all(isinstance(part, str | int | float) for part in value):
        # A tuple, as NetworkX names the nodes of a grid.
        return str(tuple(value))
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise InputError("is missing" if value is None else "expected a node's name", key=place)
    if isinstance(value, str):
        # Escapes hid the name's characters when the file's text was normalized.
        return node_name(value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
