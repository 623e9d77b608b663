"""Read graphs, and matrices of numbers per link, from the files that people have."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

import networkx as nx

from byzopt.core import specs
from byzopt.core.errors import InputError, in_file
from byzopt.core.kinds import Context
from byzopt.core.text import read_bytes, read_text
from byzopt.topologies.io import (
    adjacency_list,
    delimited,
    dot,
    formats,
    gml,
    graphml,
    matrix,
    matrix_market,
    node_link,
)
from byzopt.topologies.io.assembly import assemble
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Format, Options

__all__ = ["parse_graph", "read_graph", "read_matrix", "read_with"]

_PARSERS: dict[Format | None, Callable[[str, Options], Listing]] = {
    None: delimited.parse,
    "edges": delimited.parse_edges,
    "matrix": delimited.parse_matrix,
    "adjlist": adjacency_list.parse,
    "graphml": graphml.parse,
    "gml": gml.parse,
    "dot": dot.parse,
    "json": node_link.parse,
    "mtx": matrix_market.parse,
}
_PACKED = {
    b"\x1f\x8b": "is compressed; unpack it first",
    b"BZh91AY": "is compressed; unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"MATLAB 5": "is a binary MATLAB file; save the matrix with writematrix",
    b"\x93NUMPY": "is a binary NumPy file; save the matrix with numpy.savetxt",
}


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
) -> nx.DiGraph:
    """Read an edge list, an adjacency matrix or list, GraphML, GML, DOT, node-link JSON or Matrix Market.

    An arc u → v means that v hears u. Names are strings, self-loops are dropped and parallel links
    are merged. `graph.graph["summary"]` says what was read. A file that is wrong or ambiguous raises
    `InputError`. The options are the parameters of the `file` topology:

        graph = byzopt.read_graph("links.csv", where="weight > 0.1", without=["gateway"])
    """
    given = {
        "format": format,
        "undirected": undirected,
        "header": header,
        "columns": columns,
        "names": names,
        "where": where,
        "without": without,
        "encoding": encoding,
    }
    return read_with(Path(path), specs.build(Options, given, Context()))


def read_with(path: Path, options: Options) -> nx.DiGraph:
    """`read_graph`, with options that are already validated."""
    with in_file(path):
        text = _decode(path, options.encoding, "set the option encoding, as to 'cp1252', or save it as UTF-8")
        return parse_graph(text, path, options)


def parse_graph(text: str, path: Path, options: Options) -> nx.DiGraph:
    """The graph in the text of the file at `path`."""
    listing = _PARSERS[options.format or formats.detect(path, text)](text, options)
    for option in ("header", "columns"):
        if getattr(options, option) is not None and listing.format != "edge list":
            raise InputError(f"is only for edge lists, not for this file ({listing.format})", key=option)
    return assemble(listing, options, f"Read {path.name} ({listing.format})")


def read_matrix(path: str | os.PathLike[str], *, encoding: str | None = None) -> dict[tuple[str, str], float]:
    """The numbers of a square matrix, by the names of their row and column.

    Without labels, the names are "0" … "n-1". Zeros and the diagonal are kept. Empty cells are left
    out, as are "-", "NA" and "NaN".
    """
    with in_file(path):
        square = matrix.arrange(matrix.table_of(_decode(Path(path), encoding, "save it as UTF-8")))
        return {(row, column): float(value) for row, column, value in square.entries()}


def _decode(path: Path, encoding: str | None, remedy: str) -> str:
    try:
        text = read_text(path, encoding, remedy=remedy)
    except InputError:
        # A pipe cannot be read again.
        head = read_bytes(path)[:200] if path.is_file() else b""
        for mark, cause in _PACKED.items():
            if head.startswith(mark):
                raise InputError(cause) from None
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", head)
        if encoding or not declared:
            raise
        text = read_text(path, declared[1].decode(), remedy=remedy)
    if not text.strip():
        raise InputError("is empty")
    return unicodedata.normalize("NFC", text)
