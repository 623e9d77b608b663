"""Write a graph in the common formats, so that it reads back with the same nodes and arcs."""

import itertools
import os
from pathlib import Path

import networkx as nx

from byzopt.core.errors import InputError, in_file, suggest
from byzopt.core.files.whole_file import whole_file
from byzopt.core.text import node_name
from byzopt.topologies.io import graph_in, registry
from byzopt.topologies.io.formats.output import is_numbered
from byzopt.topologies.io.listing import plain
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource

_WRITERS = {name: format.write for name, format in registry.FORMATS.items() if format.write}
_SUFFIXES = {suffix: name for name in _WRITERS for suffix in registry.FORMATS[name].suffixes} | {
    ".txt": "edges"
}
# The names of the formats that can be written.
FORMATS = tuple(_WRITERS)


def write_graph(graph: nx.Graph, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Write `graph` to `path`, in one of `FORMATS` or else in the format that the suffix names.

    Raises `InputError` if the format cannot hold the graph. The file is replaced whole or not at all.
    """
    path = Path(path)
    with in_file(path):
        format = format_for(path, format)
        graph = _portable(graph)
        text = _WRITERS[format](graph)
        if _holds_text(graph):
            _check_reads_back(graph, text, format)
        with whole_file(path) as stream:
            stream.write(text.encode(errors="replace"))


def format_for(path: Path, format: str | None = None) -> str:
    """The format that `write_graph` will use, so that a command can refuse a name before a long search."""
    format = format or _SUFFIXES.get(path.suffix.lower())
    if format is None:
        raise InputError(f"cannot tell the format; end the name in one of {', '.join(_SUFFIXES)}", file=path)
    if format not in _WRITERS:
        raise InputError(f"unknown format {format!r}; {suggest(format, _WRITERS)}", file=path)
    return format


def _portable(graph: nx.Graph) -> nx.DiGraph:
    """A directed copy with string names, plain attributes and no self-loops."""
    names = {node: node_name(node) for node in graph}
    copy = nx.DiGraph()
    copy.add_nodes_from((names[node], plain(attributes)) for node, attributes in graph.nodes(data=True))
    if not copy or len(copy) != len(graph):
        raise InputError("two nodes have the same name as text" if copy else "the graph has no nodes")
    links = graph.to_directed(as_view=True).edges(data=True)
    copy.add_edges_from((names[u], names[v], plain(attributes)) for u, v, attributes in links if u != v)
    return copy


def _holds_text(graph: nx.DiGraph) -> bool:
    """Whether there is more to the graph than numbered nodes, which every format can spell."""
    described = itertools.chain(graph.nodes(data=True), graph.edges(data=True))
    return not is_numbered(graph) or any(attributes for *_, attributes in described)


def _check_reads_back(graph: nx.DiGraph, text: str, format: str) -> None:
    """Each format has names that it cannot spell. Reading the text finds them all."""
    try:
        source = GraphSource(Path(), text.encode(errors="replace"))
        back = graph_in(source, Options(format="adjlist" if format == "adjlist" else None))
    except InputError as error:
        flaw = f"it would not read back ({error})"
    else:
        lost = [node for node in graph if node not in back or set(graph[node]) != set(back[node])]
        if not lost and len(back) == len(graph):
            return
        culprit = next((node for node in lost if node not in back), None)
        flaw = "it would read back as another" if culprit is None else f"node {culprit!r} would be lost"
    remedy = "rename the node" if format == "json" else "use .json"
    raise InputError(f"the format {format!r} cannot hold this graph: {flaw}; {remedy}")
