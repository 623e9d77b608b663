"""Read graphs, and matrices of numbers per link, from the files that people have.

A file becomes a `source.GraphSource`. The `registry` picks its module in `formats/`, which gives a
`listing.Listing`. `assembly` makes that a graph. `writing` goes the other way.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import networkx as nx

from byzopt.core import specs
from byzopt.core.errors import InputError, in_file
from byzopt.core.kinds import Context
from byzopt.core.text import Delimiter
from byzopt.topologies.construction import collector_paused
from byzopt.topologies.io import registry
from byzopt.topologies.io.assembly import assemble
from byzopt.topologies.io.formats import node_link
from byzopt.topologies.io.formats.arrays import matrix_market, variables
from byzopt.topologies.io.formats.tables import layout
from byzopt.topologies.io.listing import FORMAT_OPTIONS
from byzopt.topologies.io.options import Format, Options
from byzopt.topologies.io.positions import place_nodes
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.io.square import Square

__all__ = ["graph_in", "read_graph", "read_matrix", "read_with"]


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: Format | None = None,
    undirected: bool = False,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    names: str | None = None,
    where: str | Sequence[str] | None = None,
    without: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    variable: str | None = None,
    sheet: str | int | None = None,
    rows: Literal["senders", "receivers"] | None = None,
    words: int | None = None,
    comments: bool | None = None,
    delimiter: Delimiter | None = None,
    positions: str | os.PathLike[str] | None = None,
) -> nx.DiGraph:
    """Read a graph from a table, a matrix, a workbook, MATLAB, NumPy, GraphML or another graph format.

    An arc u → v means that v hears u. Names are strings, self-loops are dropped and parallel links
    are merged. `graph.graph["summary"]` says what was read. A file that is wrong or ambiguous raises
    `InputError`. The options are the parameters of the `file` topology:

        graph = byzopt.read_graph("links.csv", where="weight > 0.1", without=["gateway"])
    """
    # Every argument but the path is one of the `Options`.
    given = locals().copy()
    del given["path"]
    return read_with(Path(path), specs.build(Options, given, Context()))


def read_with(path: Path, options: Options) -> nx.DiGraph:
    """`read_graph`, with options that are already validated."""
    with in_file(path):
        graph = graph_in(GraphSource.read(path, options.encoding), options)
    if options.positions:
        with in_file(options.positions):
            place_nodes(graph, GraphSource.read(options.positions, options.encoding))
    return graph


def graph_in(source: GraphSource, options: Options) -> nx.DiGraph:
    """The graph in a file's content."""
    with collector_paused():
        listing = registry.listing_in(source, options)
        if source.is_workbook:
            listing.takes.add("sheet")
        for option, files in FORMAT_OPTIONS.items():
            if getattr(options, option) is not None and option not in listing.takes:
                raise InputError(f"is only for {files}, not for this file ({listing.format})", key=option)
        return assemble(listing, options, f"Read {source.path.name} ({listing.format})")


def read_matrix(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    variable: str | None = None,
    sheet: str | int | None = None,
    comments: bool | None = None,
    delimiter: Delimiter | None = None,
) -> Mapping[tuple[str, str], float]:
    """The numbers of a square matrix, by the names of their row and column.

    Without labels, the names are "0" … "n-1". Zeros and the diagonal are kept, as are the zeros that a
    sparse matrix does not store. Empty cells are left out, as are "-", "NA" and "NaN".
    """
    with in_file(path):
        source = GraphSource.read(Path(path), encoding)
        arrays = registry.arrays_in(source, variable)
        format = None if arrays is not None or source.is_workbook else registry.detect(source)
        if format == "json":
            arrays = node_link.arrays(source)
        if variable is not None and (arrays is None or "" in arrays):
            raise InputError(f"is only for {FORMAT_OPTIONS['variable']}", key="variable")
        if sheet is not None and not source.is_workbook:
            raise InputError(f"is only for {FORMAT_OPTIONS['sheet']}", key="sheet")
        if arrays is not None:
            return Square.numbered(arrays[variables.choose(arrays, variable)])
        if format == "mtx":
            return matrix_market.square(source)
        return layout.square(source, Options(sheet=sheet, comments=comments, delimiter=delimiter))
