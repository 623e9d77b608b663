"""NumPy's .npy and .npz files, and SciPy's sparse matrices in the latter."""

import io
from typing import Any

from byzopt.core.errors import InputError
from byzopt.core.table.numpy_files import is_npy, load_npy, load_npz, npz_names
from byzopt.topologies.io.source import Source
from byzopt.topologies.size import MAX_ARCS, MAX_NODES, check_size

# A sparse matrix may store its diagonal and some zeros, besides its arcs.
_MAX_STORED = 2 * MAX_ARCS + MAX_NODES
_SPARSE_PARTS = {"format", "shape", "data"}


def recognises(source: Source) -> bool:
    """Whether the file is .npy or .npz."""
    return is_npy(source.data) or bool(npz_names(source.data))


def arrays(source: Source, variable: str | None) -> dict[str, Any]:
    """The file's arrays, or only the one called `variable`. A lone array has the empty name."""
    if is_npy(source.data):
        return {"": load_npy(source.data)}
    names = npz_names(source.data)
    if _SPARSE_PARTS.issubset(names):
        return {"": _sparse(source.data, names)}
    return {name: load_npz(source.data, name) for name in ([variable] if variable else names)}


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


def checked_sparse(matrix: Any) -> Any:
    """A sparse matrix from a file, as an array. Raises ValueError if its indices lie outside it."""
    import scipy.sparse

    check_size(min(matrix.shape))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return scipy.sparse.csr_array(matrix)
