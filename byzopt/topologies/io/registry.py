"""Every graph format, and how a file's format is told: by its content first and its name second.

To add a format, write a module in `formats/` with a `read`, and a `write` if it can be written. List it in
`FORMATS` here, and put its name in `options.Format`.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.core.table.archive import ZIP_START
from byzopt.topologies.io.formats import dot, gexf, gml, graphml, node_link, pajek
from byzopt.topologies.io.formats.arrays import matpower, matrix_market, variables
from byzopt.topologies.io.formats.tables import adjacency_list, layout, writers
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource


class GraphFormat(NamedTuple):
    """How one format is recognised, read and written."""

    read: Callable[[GraphSource, Options], Listing] | None = None
    write: Callable[[nx.DiGraph], str] | None = None
    suffixes: tuple[str, ...] = ()
    # A pattern for the start of the text, after any comments.
    opening: str | None = None


_XML = r"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*|<!DOCTYPE[^>\[]*>\s*)*+"

# Where several openings match, the first wins.
FORMATS: dict[str, GraphFormat] = {
    "gexf": GraphFormat(gexf.read, None, (".gexf",), _XML + r"<(\w+:)?gexf"),
    "graphml": GraphFormat(
        graphml.read, graphml.write, (".graphml",), r"<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|html)"
    ),
    "json": GraphFormat(node_link.read, node_link.write, (".json",), r"\{\s*[\"}]"),
    "json-by-position": GraphFormat(node_link.read),
    "gml": GraphFormat(gml.read, gml.write, (".gml",), r"((Creator|Version)\s[^\n]*+\s++)*+graph\s*\["),
    "dot": GraphFormat(
        dot.read, dot.write, (".dot", ".gv"), r'(strict\s+)?(di)?graph(\s*"[^"]*"|\s+\w+)?\s*\{'
    ),
    "edges": GraphFormat(layout.read, writers.edge_list, (".edges", ".edgelist")),
    "csv": GraphFormat(write=functools.partial(writers.gephi_table, delimiter=","), suffixes=(".csv",)),
    "tsv": GraphFormat(write=functools.partial(writers.gephi_table, delimiter="\t"), suffixes=(".tsv",)),
    "adjlist": GraphFormat(adjacency_list.read, writers.adjacency_list, (".adjlist",)),
    "matrix": GraphFormat(layout.read, writers.matrix),
    "laplacian": GraphFormat(layout.read),
    "edge-index": GraphFormat(layout.read),
    "lgl": GraphFormat(adjacency_list.read_lgl, None, (".lgl",)),
    "mtx": GraphFormat(matrix_market.read, matrix_market.write, (".mtx",), r"%+MatrixMarket"),
    "pajek": GraphFormat(
        pajek.read, None, (".paj",), r"(%[^\n]*+\s++|\*network[^\n]*+\s++)*+\*vertices\s+\d"
    ),
    "matpower": GraphFormat(matpower.read, None, (), r"(%[^\n]*+\s++)*+(function\s[^\n]*=|mpc\.\w+\s*=)"),
}

# These would pass for edge lists, and be misread.
_FOREIGN = {
    "DIMACS": r"^p\s+[a-z]+\s+\d+\s+\d+\s*$",
    "UCINET DL": r"\A\s*dl[\s,]+n\s*=",
    "GDF": r"\A\s*nodedef>",
    "SNDlib native": r"\A\?SNDlib",
    "LEDA": r"\ALEDA\.GRAPH",
}
_HEAD = 20_000
_COMMENTS = re.compile(r"(?:\s+|#[^\n]*|//[^\n]*|/\*.*?\*/)*+", re.DOTALL)


def listing_in(source: GraphSource, options: Options) -> Listing:
    """What a file lists, in whichever format it is."""
    if (arrays := arrays_in(source, options.variable)) is not None:
        return variables.read(arrays, options)
    if source.is_workbook:
        return (adjacency_list.read if options.format == "adjlist" else layout.read)(source, options)
    name = options.format or detect(source)
    read = FORMATS[name].read if name else None
    return (read or layout.read)(source, options)


def arrays_in(source: GraphSource, variable: str | None) -> dict[str, Any] | None:
    """The named arrays of a binary MATLAB or NumPy file, or None for a file of another kind."""
    if (arrays := variables.load(source, variable)) is not None:
        return arrays
    if source.data.startswith(ZIP_START) and not source.is_workbook:
        raise InputError("is a zip archive; unpack it, and give the graph's file")
    if re.match(rb"\x80[\x02-\x05]", source.data):
        raise InputError("is a Python pickle, which is never loaded; save the graph as GraphML")
    return None


def detect(source: GraphSource) -> str | None:
    """The format of a text file, or None for a table whose layout is still to be told."""
    comments = _COMMENTS.match(source.head)
    head = source.head[comments.end() if comments else 0 :][:_HEAD]
    for name, format in FORMATS.items():
        if format.opening and re.match(format.opening, head, re.IGNORECASE | re.DOTALL):
            return name
    if re.search(r"^\*vertices\s+\d", head, re.IGNORECASE | re.MULTILINE):
        return "pajek"
    if source.suffix == ".tgf":
        raise _unread("TGF")
    for foreign, sign in _FOREIGN.items():
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            raise _unread(foreign)
    if head.startswith("[") and re.match(r"[\s\[]+[-\d]", head):
        return None
    if adjacency_list.is_by_networkx(source) or adjacency_list.multiline_delimiter(source):
        return "adjlist"
    named = next(
        (name for name, format in FORMATS.items() if format.read and source.suffix in format.suffixes), None
    )
    if named is None:
        adjacency_list.refuse_possible_lgl(source)
    return named


def _unread(name: str) -> InputError:
    return InputError(f"is in {name} format, which is not read; save it as GraphML or as an edge list")
