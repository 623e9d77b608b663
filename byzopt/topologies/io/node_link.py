"""JSON in the node-link form of NetworkX and D3."""

import json
from typing import Any

from byzopt.core.errors import InputError
from byzopt.core.text import node_name
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options


def parse(text: str, options: Options) -> Listing:
    document = _decode(text)
    if isinstance(document, list):
        raise InputError('expected an object with the lists "nodes" and "links", not a list')
    lists = [name for name in ("links", "edges") if isinstance(document, dict) and name in document]
    if len(lists) != 1:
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

    # D3 once gave nodes no id, and its links their nodes' positions in the list.
    by_position = identity == "name" and all(isinstance(node["name"], str) for node in nodes)
    names = list(listing.nodes)
    for index, link in enumerate(_list(document, lists[0])):
        place = f"{lists[0]}[{index}]"
        if isinstance(link, list) and len(link) == 2:
            link = {"source": link[0], "target": link[1]}
        if not isinstance(link, dict):
            raise InputError('expected an object with "source" and "target"', key=place)
        ends = []
        for key in ("source", "target"):
            end = link.pop(key, None)
            positional = by_position and type(end) is int and 0 <= end < len(names)
            ends.append(names[end] if positional else _name(end, f"{place}.{key}"))
        if "nodes" in document:
            listing.require(*ends, place=place)
        listing.link(ends[0], ends[1], None if directed is None else bool(directed), link)
    return listing


def _decode(text: str) -> Any:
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
    if isinstance(value, list) and value and all(isinstance(part, str | int | float) for part in value):
        # A tuple, as NetworkX names the nodes of a grid.
        return str(tuple(value))
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise InputError("is missing" if value is None else "expected a node's name", key=place)
    if isinstance(value, str):
        # Escapes hid the name's characters when the file's text was normalized.
        return node_name(value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
