"""Load the named arrays of a MATLAB or NumPy file, choose among them, and tell by its shape what one is."""

import io
from typing import Any

import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.table import Row, Table
from byzopt.core.table.matlab import is_matlab, load_mat, unknown_array
from byzopt.core.table.numpy_files import checked_sparse, is_npy, load_npy, load_npz, npz_names
from byzopt.core.text import node_name
from byzopt.topologies.io.formats.arrays import matpower
from byzopt.topologies.io.formats.tables import edge_list
from byzopt.topologies.io.listing import LinkArrays, Listing, whole_if_possible
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.io.square import Square, is_laplacian, listing_of
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size

# This many rows of an array of links are held to all the checks of a typed edge list.
_SAMPLE_ROWS = 2_000
_SHOWN_NAMES = 8
# A sparse matrix may store its diagonal and some zeros, besides its arcs.
_MAX_STORED = 2 * MAX_ARCS + MAX_NODES


def load(source: GraphSource, variable: str | None) -> dict[str, Any] | None:
    """A file's arrays, or only `variable`. A lone array has the empty name. None for a file of no arrays."""
    data = source.data
    if is_matlab(data, source.suffix):
        return load_mat(data, variable)
    if is_npy(data):
        return {"": load_npy(data)}
    if not (names := npz_names(data)):
        return None
    if {"format", "shape", "data"}.issubset(names):
        return {"": _sparse(data, names)}
    return {name: load_npz(data, name) for name in ([variable] if variable else names)}


def _sparse(data: bytes, names: list[str]) -> Any:
    """The matrix that `scipy.sparse.save_npz` wrote."""
    import scipy.sparse

    # Each part is held to the limits before SciPy sees it.
    for name in names:
        load_npz(data, name, _MAX_STORED)
    try:
        check_size(int(load_npz(data, "shape").max()))
        return checked_sparse(scipy.sparse.load_npz(io.BytesIO(data)))
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, IndexError, NotImplementedError) as error:
        raise InputError(
            f"is a damaged sparse matrix ({error}); save it with scipy.sparse.save_npz"
        ) from None


def read(arrays: dict[str, Any], options: Options) -> Listing:
    """The graph in a MATPOWER case, a square matrix, an array of links or an edge index."""
    listing = matpower.from_arrays(arrays, options)
    if listing is None:
        name = choose(arrays, options.variable)
        listing = _from_array(arrays[name], options)
        if name:
            others = [repr(other) for other in arrays if other != name]
            skipped = f", and not {', '.join(others[:_SHOWN_NAMES])}" if others else ""
            listing.notes.append(f"used the variable {name!r}{skipped}")
    if "" not in arrays:
        listing.takes.add("variable")
    return listing


def choose(arrays: dict[str, Any], variable: str | None) -> str:
    """The name of the array that the user asked for, or else of the only one with rows and columns."""
    if "" in arrays:
        return ""
    if variable in arrays:
        return variable
    if variable and not any(name.startswith(variable + ".") for name in arrays):
        raise unknown_array(variable, arrays)
    tables = [name for name, array in arrays.items() if len(array.shape) == 2 and min(array.shape) > 1]
    # Complex numbers are no weights, so such a matrix is no rival to a real one.
    tables = [name for name in tables if arrays[name].dtype.kind != "c"] or tables
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise InputError("holds no matrix of numbers; for a MATLAB graph G, save adjacency(G)")
    # Square ones first, as they are the likeliest.
    tables.sort(key=lambda name: arrays[name].shape[0] != arrays[name].shape[1])
    raise InputError(f"holds {len(tables)} matrices; {remedy('variable', *tables[:_SHOWN_NAMES])}")


def _from_array(array: Any, options: Options) -> Listing:
    """The graph in one dense or sparse array."""
    if options.format not in (None, "matrix", "laplacian", "edges", "edge-index"):
        raise InputError(
            f"an array cannot be read as {options.format!r}; leave this option out", key="format"
        )
    if len(array.shape) != 2 or 0 in array.shape:
        raise InputError(f"expected a matrix, but the array has the shape {array.shape}")
    layout = options.format or _layout(array, options)
    if layout in ("matrix", "laplacian") or not isinstance(array, np.ndarray):
        return listing_of(Square.numbered(array), options)
    if array.dtype.kind not in "iufU":
        raise InputError(f"expected numbers or names, but the array holds {array.dtype.name}")
    links = array.T if layout == "edge-index" else array
    check_size(arcs=len(links))
    if len(links) <= _SAMPLE_ROWS or links.dtype.kind == "U" or options.columns or options.header:
        listing = _from_rows(links, options)
    else:
        _from_rows(links[:_SAMPLE_ROWS], options)
        listing = _from_many_rows(links, options)
    if layout == "edge-index":
        listing.format = "edge index"
    return listing


def _layout(array: Any, options: Options) -> str:
    """The format that an array's shape shows, or a refusal where two are possible."""
    height, width = array.shape
    if not isinstance(array, np.ndarray) or options.rows or array.dtype.kind in "bc":
        return "matrix"
    if options.columns or options.header is not None:
        return "edges"
    if height == width:
        if array.dtype.kind == "U":
            return "edges"
        if height > 3 or np.isin(array, (0, 1)).all() or not array.diagonal().any():
            return "matrix"
        if is_laplacian(Square.numbered(array)) or not _are_links(array):
            return "matrix"
        raise InputError(f"could be links or a matrix; {remedy('format', 'matrix', 'edges', 'edge-index')}")
    if width == 2 or (width == 3 and height != 2):
        return "edges"
    if height == 2 and width > 3:
        return "edge-index"
    choice = remedy("format", "edges", "edge-index")
    raise InputError(
        f"is {height} by {width}, and a matrix must be square; if its rows or columns are links, {choice}"
    )


def _are_links(array: Any) -> bool:
    """Whether the first two columns, or rows, are whole numbers with no self-loop."""
    return any(
        (ends % 1 == 0).all() and (ends[:, 0] != ends[:, 1]).all() for ends in (array[:, :2], array.T[:, :2])
    )


def _from_rows(links: Any, options: Options) -> Listing:
    """A link from each row, as if the array were a typed edge list."""
    if links.dtype.kind != "U":
        _check_ends(links, options)

    def cell(value: Any) -> str:
        return str(int(value)) if isinstance(value, float) and value.is_integer() else node_name(value)

    rows = [Row(line, list(map(cell, row))) for line, row in enumerate(links.tolist(), 1)]
    return edge_list.from_table(Table(rows, [], [], ","), options.but(header=bool(options.header)))


def _from_many_rows(links: Any, options: Options) -> Listing:
    """The same for a long array of numbers, without an object for each cell."""
    _check_ends(links, options)
    ends = links[:, :2].astype(np.int64)
    ordered = np.sort(ends, axis=None)
    numbers = ordered[np.diff(ordered, prepend=ordered[0] - 1) != 0]
    if not options.filters:
        check_size(len(numbers))
    senders, receivers = (np.searchsorted(numbers, ends[:, side]) for side in (0, 1))
    columns = {
        "weight" if column == 2 else f"column{column + 1}": whole_if_possible(links[:, column])
        for column in range(2, links.shape[1])
    }
    listing = Listing("edge list", takes={"header"})
    listing.link_many(
        LinkArrays(list(map(str, numbers.tolist())), senders, receivers, None, columns), options
    )
    return listing


def _check_ends(links: Any, options: Options) -> None:
    """Refuse an array of coordinates or measurements, which has the shape of links."""
    ends = links[:, :2]
    if (
        not options.columns
        and ends.dtype.kind == "f"
        and not (np.isfinite(ends) & (ends == ends.round())).all()
    ):
        raise InputError("is no square matrix, and has fractions or gaps where the links' nodes should be")
