"""Arrays from NumPy's .npy and .npz files. Nothing is unpickled, and a shape is checked before it is used."""

import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.core.errors import InputError, suggest
from byzopt.core.table.archive import member_names, open_archive
from byzopt.core.text import MAX_FILE_BYTES

MAX_ENTRIES = 20_000_000

_DAMAGED = "is damaged; save an array of numbers with numpy.save"


def is_npy(data: bytes) -> bool:
    """Whether a file's content is one array, as `numpy.save` writes it."""
    return data.startswith(b"\x93NUMPY")


def npz_names(data: bytes) -> list[str]:
    """The names of the arrays in a .npz file, or none if `data` is something else."""
    return [name.removesuffix(".npy") for name in member_names(data) if name.endswith(".npy")]


def load_npy(data: bytes, limit: int = MAX_ENTRIES) -> NDArray[Any]:
    """The array in a .npy file, with `limit` entries at most. It is read-only, and may hold text."""
    stream = io.BytesIO(data)
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, by_columns, dtype = np.lib.format.read_array_header_2_0(stream)
    except Exception:  # NumPy's header parser raises many kinds.
        raise InputError(_DAMAGED) from None
    if dtype.hasobject:
        cause = "holds Python objects, which are never loaded; save an array of numbers with numpy.save"
        raise InputError(cause)
    count = math.prod(shape)
    if count > limit or max(shape, default=0) > limit:
        raise InputError(f"holds more than the limit of {limit:,} numbers")
    if min(shape, default=0) < 0:
        raise InputError(_DAMAGED)
    if is_npy(data[stream.tell() + count * dtype.itemsize :]):
        raise InputError("holds several arrays, one after another; save them with numpy.savez")
    try:
        flat = np.frombuffer(data, dtype, count, stream.tell())
        return flat.reshape(shape, order="F" if by_columns else "C")
    except ValueError:
        raise InputError(_DAMAGED) from None


def load_npz(data: bytes, name: str, limit: int = MAX_ENTRIES) -> NDArray[Any]:
    """The array called `name` in a .npz file, as `load_npy` gives it."""
    names = npz_names(data)
    if name not in names:
        raise InputError(f"has no array called {name!r}; {suggest(name, names)}")
    with open_archive(data, MAX_FILE_BYTES) as archive:
        try:
            with archive.open(name + ".npy") as member:
                content = member.read(archive.getinfo(name + ".npy").file_size)
        except Exception:  # zipfile and zlib raise many kinds.
            raise InputError(_DAMAGED) from None
    try:
        return load_npy(content, limit)
    except InputError as error:
        raise InputError(error.cause, key=f"array {name!r}") from None


def checked_sparse(matrix: Any) -> Any:
    """A sparse matrix from a file, as a CSR array. Raises ValueError if its indices lie outside it."""
    import scipy.sparse

    if max(matrix.shape) > MAX_ENTRIES:
        raise InputError(f"holds a sparse matrix with more than the limit of {MAX_ENTRIES:,} rows or columns")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return scipy.sparse.csr_array(matrix)
