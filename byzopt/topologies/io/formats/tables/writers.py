"""Write a graph as a table: an edge list, an adjacency list or a matrix."""

import csv
import io
import re
from collections.abc import Iterable

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.core.text import cell
from byzopt.topologies.io.formats.output import as_lines, folded, is_numbered, matrix_entry
from byzopt.topologies.io.listing import Value
from byzopt.topologies.size import counted

MAX_MATRIX_NODES = 4_000


def _refuse_isolated(graph: nx.DiGraph) -> None:
    if isolated := list(nx.isolates(graph)):
        cause = f"an edge list cannot hold node {isolated[0]!r}, which has no link; use .graphml or .json"
        raise InputError(cause)


def _word(name: str) -> str:
    """A name among blanks."""
    return name if re.fullmatch(r"[\w.:@+-]+", name) else '"' + name.replace('"', '""') + '"'


def edge_list(graph: nx.DiGraph) -> str:
    """Every arc on a line, as NetworkX reads it. A leading count stands for the nodes with no link."""
    count = [str(len(graph))] if nx.number_of_isolates(graph) and is_numbered(graph) else []
    if not count:
        _refuse_isolated(graph)
    described = any(attributes for *_, attributes in graph.edges(data=True))
    arcs = (
        f"{_word(u)} {_word(v)}" + (f" {attributes!r}" if described else "")
        for u, v, attributes in graph.edges(data=True)
    )
    return as_lines([*count, "# source target" + " attributes" * described, *arcs])


def adjacency_list(graph: nx.DiGraph) -> str:
    """Each node on a line, with those that it sends to."""
    return as_lines(" ".join(map(_word, [node, *graph[node]])) for node in graph)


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


def gephi_table(graph: nx.DiGraph, delimiter: str) -> str:
    """The links under the headings Source, Target and Type."""
    _refuse_isolated(graph)
    shown = folded(graph)
    links = shown.edges(data=True)
    names = dict.fromkeys(name for *_, attributes in links for name in attributes)
    extra = [name for name in names if name.lower() not in ("source", "target")]
    kind = "Directed" if shown.is_directed() else "Undirected"
    rows = ([u, v, kind, *(attributes.get(name, "") for name in extra)] for u, v, attributes in links)
    return _spreadsheet([["Source", "Target", "Type", *extra], *rows], delimiter)


def matrix(graph: nx.DiGraph) -> str:
    """The adjacency matrix as CSV, with labels on both sides."""
    if len(graph) > MAX_MATRIX_NODES:
        raise InputError(f"a matrix is written for at most {counted(MAX_MATRIX_NODES, 'node')}; use .mtx")
    rows = [[u, *(matrix_entry(row[v]) if v in row else 0 for v in graph)] for u, row in graph.adjacency()]
    return _spreadsheet([["", *graph], *rows])
