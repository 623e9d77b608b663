"""Matrices that are passed from Python: NumPy's, SciPy's and pandas'."""

import sys
from typing import Any

import networkx as nx
import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.text import node_name
from byzopt.topologies.construction import collector_paused
from byzopt.topologies.io.assembly import assemble
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.square import Square, listing_of


def is_matrix(given: object) -> bool:
    """Whether `given` is a NumPy array, a SciPy sparse matrix or a pandas data frame."""
    # Whoever holds one has imported its library.
    sparse = sys.modules.get("scipy.sparse")
    return isinstance(given, np.ndarray) or _is_frame(given) or bool(sparse and sparse.issparse(given))


def _is_frame(given: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.DataFrame)


def from_matrix(given: Any, *, numbers: bool = False) -> nx.DiGraph:
    """The graph that the same matrix gives in a file: a nonzero at row u and column v is the arc u → v.

    Nodes are named by a data frame's labels, or else "0" … "n-1". `numbers` is for questions about the
    arcs alone, whose answers name the labels themselves, or the rows' indices.
    """
    labels = None
    if _is_frame(given):
        labels, values = _labelled(given)
    elif isinstance(given, np.ndarray):
        # A masked entry is no link, and np.matrix indexes in its own way.
        values = np.asarray(np.ma.filled(given, 0))
    else:
        values = sys.modules["scipy.sparse"].coo_array(given)
    square = Square.numbered(values)
    if labels is not None:
        square = Square(list(map(node_name, labels)), square.values)
    square.in_memory = True
    square.strict = not numbers
    with collector_paused():
        listing = listing_of(square, Options())
        listing.marks = [True] * len(listing.marks)
        graph = assemble(listing, Options(), f"Given {listing.format}")
    if numbers:
        return nx.relabel_nodes(graph, dict(zip(graph, labels or range(len(graph)), strict=True)))
    return graph


def _labelled(frame: Any) -> tuple[list[Any], Any]:
    """A data frame's labels, and its numbers with the columns in the order of the rows."""
    rows, columns = (list(map(node_name, labels)) for labels in (frame.index, frame.columns))
    if len(set(rows)) < len(rows) or sorted(rows) != sorted(columns):
        raise InputError(
            "a data frame must be an adjacency matrix, with the same labels on its rows and columns; "
            "for a table of links, use networkx.from_pandas_edgelist"
        )
    place = {name: index for index, name in enumerate(columns)}
    try:
        values = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError("the matrix must hold real numbers") from None
    return list(frame.index), values[:, [place[name] for name in rows]]
