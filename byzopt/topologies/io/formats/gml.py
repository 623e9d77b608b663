"""GML.

NetworkX's reader refuses the repeated labels and parallel links of published files, and takes
igraph's `weight 1e-05` for 1.
"""

import html
import re
from typing import NamedTuple

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.formats.output import as_lines, folded
from byzopt.topologies.io.listing import Listing, Value, check_counts
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"\n]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,30};")
_MAX_DEPTH = 100


class _Block(NamedTuple):
    """One `key [ … ]`, with its plain values and the blocks inside it."""

    key: str
    place: str
    values: dict[str, Value]
    blocks: list["_Block"]

    def take(self, key: str) -> str:
        """Remove a value that must be there."""
        if key not in self.values:
            raise InputError(f"the {self.key} has no {key}", key=self.place)
        return str(self.values.pop(key))


def read(source: GraphSource, options: Options) -> Listing:
    """The graph in a GML file. Nodes are named by label where each has its own."""
    nodes, links = (source.count(f"{key} [", f"{key}\n  [") for key in ("node", "edge"))
    check_counts(nodes, links, options, undirected=re.search(rb"directed\s+1", source.data) is None)
    graphs = [block for block in _blocks(source.text) if block.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"expected one 'graph [ … ]', found {len(graphs)}")
    graph = graphs[0]
    # GML defines a graph with no such key to be undirected.
    directed = graph.values.get("directed", 0)
    if directed not in (0, 1):
        raise InputError(f"directed is {directed!r}, not 0 or 1", key=graph.place)
    listing = Listing("GML", label="label")
    for node in (block for block in graph.blocks if block.key == "node"):
        drawn = next((block.values for block in node.blocks if block.key == "graphics"), {})
        position = {axis: drawn[axis] for axis in "xy" if axis in drawn}
        listing.declare(node.take("id"), position | node.values, place=node.place)
    for edge in (block for block in graph.blocks if block.key == "edge"):
        sender, receiver = edge.take("source"), edge.take("target")
        listing.require(sender, receiver, place=edge.place)
        listing.link(sender, receiver, bool(directed), edge.values)
    return listing


def _blocks(text: str) -> list[_Block]:
    """The outermost `key [ … ]` of the text."""
    stack = [_Block("", "", {}, [])]
    key = None
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == '"':
            raise InputError("a quotation mark is not closed", key=f"line {line}")
        if token[0] in "\n#":
            pass
        elif key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None:
            if not (token[0].isalpha() or token[0] == "_"):
                raise InputError(f"expected a key, got {token[:40]!r}", key=f"line {line}")
            key = token
        elif token == "]":
            raise InputError(f"{key[:40]!r} has no value", key=f"line {line}")
        elif token == "[":
            if len(stack) > _MAX_DEPTH:
                raise InputError("is nested too deeply to be a graph", key=f"line {line}")
            block = _Block(key, f"line {line}", {}, [])
            stack[-1].blocks.append(block)
            stack.append(block)
            key = None
        else:
            if key == "pos" and key in stack[-1].values:
                # NetworkX writes a pair by giving its key twice.
                stack[-1].values.setdefault("x", stack[-1].values[key])
                key = "y"
            stack[-1].values.setdefault(key, _value(token))
            key = None
        line += token.count("\n")
    if len(stack) > 1:
        raise InputError(f"the '[' of this {stack[-1].key[:40]} is not closed", key=stack[-1].place)
    return stack[0].blocks


def _value(token: str) -> Value:
    """A string, with its entities spelled out, or a number."""
    if token.startswith('"'):
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
    number = plain_number(token)
    return token if number is None else number


def write(graph: nx.DiGraph) -> str:
    """GML, in which an attribute's name is a plain word, and a node's label is its name."""
    shown = folded(graph)
    for *_, attributes in [*shown.nodes(data=True), *shown.edges(data=True)]:
        for name in [name for name in attributes if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)]:
            attributes["x" + re.sub(r"\W", "_", name, flags=re.ASCII)] = attributes.pop(name)
    return as_lines(nx.generate_gml(shown))
