"""Write a graph in the common formats, so that it reads back with the same nodes and arcs."""

import csv
import functools
import io
import itertools
import json
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import networkx as nx

from byzopt.core.errors import InputError, in_file, suggest
from byzopt.core.files.whole_file import whole_file
from byzopt.core.text import cell, node_name
from byzopt.topologies.io import formats, parse_graph
from byzopt.topologies.io.listing import Value, plain
from byzopt.topologies.io.options import Options
from byzopt.topologies.size import counted

MAX_MATRIX_NODES = 4_000

_SUFFIXES: dict[str, str] = {**formats.SUFFIXES, ".txt": "edges", ".csv": "csv", ".tsv": "tsv"}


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


def _folded(graph: nx.DiGraph) -> nx.Graph:
    """The graph as an undirected one, where that loses nothing."""
    if any(graph.get_edge_data(v, u) != attributes for u, v, attributes in graph.edges(data=True)):
        return graph
    return nx.Graph(graph)


def _holds_text(graph: nx.DiGraph) -> bool:
    """Whether there is more to the graph than numbered nodes, which every format can spell."""
    described = itertools.chain(graph.nodes(data=True), graph.edges(data=True))
    return not _is_numbered(graph) or any(attributes for *_, attributes in described)


def _check_reads_back(graph: nx.DiGraph, text: str, format: str) -> None:
    """Each format has names that it cannot spell. Reading the text finds them all."""
    try:
        # Files are UTF-8 with no zero bytes, and their line ends are made uniform when read.
        seen = text.encode(errors="replace").decode().replace("\0", "").replace("\r", "\n")
        back = parse_graph(seen, Path(), Options(format="adjlist" if format == "adjlist" else None))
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


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(lines) + "\n"


def _is_numbered(graph: nx.DiGraph) -> bool:
    return set(graph) == set(map(str, range(len(graph))))


def _refuse_isolated(graph: nx.DiGraph) -> None:
    if isolated := list(nx.isolates(graph)):
        cause = f"an edge list cannot hold node {isolated[0]!r}, which has no link; use .graphml or .json"
        raise InputError(cause)


def _word(name: str) -> str:
    """A name among blanks."""
    return name if re.fullmatch(r"[\w.:@+-]+", name) else '"' + name.replace('"', '""') + '"'


def _edges(graph: nx.DiGraph) -> str:
    """Every arc on a line, as NetworkX reads it. A leading count stands for the nodes with no link."""
    count = [str(len(graph))] if nx.number_of_isolates(graph) and _is_numbered(graph) else []
    if not count:
        _refuse_isolated(graph)
    described = any(attributes for *_, attributes in graph.edges(data=True))
    arcs = (
        f"{_word(u)} {_word(v)}" + (f" {attributes!r}" if described else "")
        for u, v, attributes in graph.edges(data=True)
    )
    return _lines([*count, "# source target" + " attributes" * described, *arcs])


def _adjacency_list(graph: nx.DiGraph) -> str:
    return _lines(" ".join(map(_word, [node, *graph[node]])) for node in graph)


def _spreadsheet(rows: Iterable[Iterable[Value]], delimiter: str = ",") -> str:
    """Quoting keeps a name such as "#1" from being taken for a comment."""
    stream = io.StringIO()
    bare = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    quoting = csv.writer(stream, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [cell(value) if isinstance(value, str) else value for value in row]
        odd = any(isinstance(value, str) and re.search(r"[^\w .+-]", value) for value in cells)
        (quoting if odd else bare).writerow(cells)
    return stream.getvalue()


def _gephi_table(graph: nx.DiGraph, delimiter: str) -> str:
    _refuse_isolated(graph)
    folded = _folded(graph)
    links = folded.edges(data=True)
    names = dict.fromkeys(name for *_, attributes in links for name in attributes)
    extra = [name for name in names if name.lower() not in ("source", "target")]
    kind = "Directed" if folded.is_directed() else "Undirected"
    rows = ([u, v, kind, *(attributes.get(name, "") for name in extra)] for u, v, attributes in links)
    return _spreadsheet([["Source", "Target", "Type", *extra], *rows], delimiter)


def _weight(attributes: dict[str, Value]) -> int | float:
    """A matrix's entry for an arc, which must not be zero."""
    weight = attributes.get("weight", 1)
    return 1 if isinstance(weight, str | bool) or not weight else weight


def _matrix(graph: nx.DiGraph) -> str:
    if len(graph) > MAX_MATRIX_NODES:
        raise InputError(f"a matrix is written for at most {counted(MAX_MATRIX_NODES, 'node')}; use .mtx")
    rows = [[u, *(_weight(row[v]) if v in row else 0 for v in graph)] for u, row in graph.adjacency()]
    return _spreadsheet([["", *graph], *rows])


def _matrix_market(graph: nx.DiGraph) -> str:
    if not _is_numbered(graph):
        raise InputError("Matrix Market holds only nodes named 0, 1, 2, …; use .graphml or .json")
    folded = _folded(graph)
    weighted = any("weight" in attributes for *_, attributes in folded.edges(data=True))
    field, symmetry = "real" if weighted else "pattern", "general" if folded.is_directed() else "symmetric"
    lines = [f"%%MatrixMarket matrix coordinate {field} {symmetry}"]
    lines.append(f"{len(graph)} {len(graph)} {folded.number_of_edges()}")
    for u, v, attributes in graph.edges(data=True):
        if folded.is_directed() or int(u) > int(v):
            lines.append(f"{int(u) + 1} {int(v) + 1}" + (f" {_weight(attributes)}" if weighted else ""))
    return _lines(lines)


def _graphml(graph: nx.DiGraph) -> str:
    return _lines(['<?xml version="1.0" encoding="UTF-8"?>', *nx.generate_graphml(_folded(graph))])


def _gml(graph: nx.DiGraph) -> str:
    folded = _folded(graph)
    for *_, attributes in [*folded.nodes(data=True), *folded.edges(data=True)]:
        for name in [name for name in attributes if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)]:
            attributes["x" + re.sub(r"\W", "_", name, flags=re.ASCII)] = attributes.pop(name)
    return _lines(nx.generate_gml(folded))


def _node_link(graph: nx.DiGraph) -> str:
    return _lines([json.dumps(nx.node_link_data(_folded(graph), edges="edges"), indent=1)])


def _dot(graph: nx.DiGraph) -> str:
    def quoted(value: Value) -> str:
        return '"' + str(value).replace('"', '\\"') + '"'

    def listed(attributes: dict[str, Value]) -> str:
        # `dir` would turn the arc when it is read.
        pairs = [f"{quoted(name)}={quoted(value)}" for name, value in attributes.items() if name != "dir"]
        return f" [{', '.join(pairs)}]" if pairs else ""

    folded = _folded(graph)
    opening, arrow = ("digraph {", "->") if folded.is_directed() else ("graph {", "--")
    nodes = (f"  {quoted(node)}{listed(attributes)};" for node, attributes in folded.nodes(data=True))
    links = (f"  {quoted(u)} {arrow} {quoted(v)}{listed(more)};" for u, v, more in folded.edges(data=True))
    return _lines([opening, *nodes, *links, "}"])


_WRITERS: dict[str, Callable[[nx.DiGraph], str]] = {
    "graphml": _graphml,
    "json": _node_link,
    "gml": _gml,
    "dot": _dot,
    "edges": _edges,
    "csv": functools.partial(_gephi_table, delimiter=","),
    "tsv": functools.partial(_gephi_table, delimiter="\t"),
    "adjlist": _adjacency_list,
    "matrix": _matrix,
    "mtx": _matrix_market,
}
FORMATS = tuple(_WRITERS)
