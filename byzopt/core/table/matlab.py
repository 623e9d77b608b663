"""MATLAB's binary .mat files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from byzopt.core.errors import InputError, suggest
from byzopt.core.extras import optional
from byzopt.core.table.numpy_files import MAX_ENTRIES, checked_sparse

# What is unpacked is all in memory at once.
MAX_UNPACKED_BYTES = 8 * MAX_ENTRIES + 2**20

_HEADER_BYTES = 128
_COMPRESSED = 15
_HDF5_START = b"\x89HDF"
_MAX_DEPTH = 8
_NOT_NUMBERS = (b"char", b"cell", b"function_handle")


def is_matlab(data: bytes, suffix: str = "") -> bool:
    """Whether a file's content is a binary .mat. Version 4 has no header, so only its suffix tells."""
    if data.startswith((b"MATLAB ", _HDF5_START)) and b"\0" in data[:_HEADER_BYTES]:
        return True
    return data[124:128] in (b"\0\1IM", b"\1\0MI") or (suffix == ".mat" and b"\0\0" in data[:4])


def load_mat(data: bytes, variable: str | None = None) -> dict[str, Any]:
    """The file's dense and sparse arrays of numbers, or only those in `variable`, which may be complex.

    A structure's fields are named as in MATLAB, such as "Problem.A". Objects, cells and text are left out.
    """
    wanted = variable.partition(".")[0] if variable else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            is_hdf5 = _HDF5_START in (data[:4], data[512:516])
            return dict(_from_hdf5(data, wanted) if is_hdf5 else _from_scipy(data, wanted))
    except InputError:
        raise
    except Exception as error:  # SciPy, zlib and HDF5 raise many kinds.
        raise InputError(f"is a damaged MATLAB file ({str(error)[:80]}); save it again") from None


def unknown_array(name: str, known: Collection[str], key: str = "variable") -> InputError:
    """The error for an array that the option `key` names, and that the file does not hold."""
    return InputError(f"no array of numbers is called {name!r}; {suggest(name, known)}", key=key)


def _check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        cause = f"is larger than the limit of {MAX_UNPACKED_BYTES // 2**20} MB when unpacked"
        raise InputError(f"{cause}; name the variable that is wanted, or save it alone")


def _unpacked_size(data: bytes) -> int:
    """The size that a file of version 5 to 7 states for its one variable."""
    order = "<" if data[126:128] == b"IM" else ">"
    start = _HEADER_BYTES + 8
    kind, size = struct.unpack_from(order + "II", data, _HEADER_BYTES)
    if kind == _COMPRESSED:
        _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(data[start : start + 4096], 8))
    return int(size)


def _from_scipy(data: bytes, wanted: str | None) -> Iterator[tuple[str, Any]]:
    """The arrays of a file of version 4 to 7."""
    import scipy.io

    if data[126:128] in (b"IM", b"MI"):
        # Each variable is loaded by itself, since SciPy gives every object the same name, "None".
        split = scipy.io.matlab.varmats_from_mat(io.BytesIO(data))
        files = {name: stream.getvalue() for name, stream in split if name not in ("", "None")}
        files = {name: files[name] for name in _chosen(files, wanted)}
        _check_unpacked(sum(map(_unpacked_size, files.values())))
        found = {name: scipy.io.loadmat(io.BytesIO(file))[name] for name, file in files.items()}
    else:
        found = scipy.io.loadmat(io.BytesIO(data))
    for name in _chosen(found, wanted):
        yield from _fields(name, found[name])


def _chosen(names: Collection[str], wanted: str | None) -> Collection[str]:
    """The variables to load: the wanted one, or else all."""
    if wanted and wanted not in names:
        raise unknown_array(wanted, names)
    return [wanted] if wanted else names


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A variable, if it is an array of numbers, or such fields of it, if it is one structure."""
    import scipy.io
    import scipy.sparse

    objects = scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction
    if scipy.sparse.issparse(value):
        yield name, checked_sparse(value)
    elif not isinstance(value, np.ndarray) or isinstance(value, objects):
        return
    elif value.dtype.names and value.size == 1 and name.count(".") < _MAX_DEPTH:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].flat[0])
    elif value.dtype.kind in "biufc":
        yield name, value


def _from_hdf5(data: bytes, wanted: str | None) -> Iterator[tuple[str, Any]]:
    """The arrays of a version 7.3 file, which stores each one transposed."""
    import scipy.sparse

    h5py = optional("h5py", "matlab")
    total = 0

    def values(dataset: Any) -> Any:
        nonlocal total
        total += math.prod(dataset.shape) * dataset.dtype.itemsize
        _check_unpacked(total)
        if dataset.external or dataset.is_virtual:
            raise InputError("keeps its numbers in another file; save them in this one")
        stored = dataset[()]
        return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored

    def members(group: Any) -> dict[str, Any]:
        # Links may lead to other files, and "#refs#" holds the insides of cells and objects.
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in own if not name.startswith("#")}

    def walk(name: str, item: Any) -> Iterator[tuple[str, Any]]:
        if "MATLAB_sparse" in item.attrs:
            height = int(item.attrs["MATLAB_sparse"])
            parts = {part: values(dataset).ravel() for part, dataset in members(item).items()}
            # A matrix of zeros has only "jc".
            stored = parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0, int)), parts["jc"]
            yield name, checked_sparse(scipy.sparse.csc_array(stored, shape=(height, len(parts["jc"]) - 1)))
        elif isinstance(item, h5py.Group):
            for field, inner in members(item).items() if name.count(".") < _MAX_DEPTH else ():
                yield from walk(f"{name}.{field}", inner)
        elif (
            (item.dtype.kind in "biuf" or item.dtype.names == ("real", "imag"))
            and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS
            and {"MATLAB_empty", "MATLAB_object_decode"}.isdisjoint(item.attrs)
        ):
            yield name, np.asarray(values(item)).T

    with h5py.File(io.BytesIO(data), "r") as file:
        if not data.startswith(b"MATLAB"):
            raise InputError("is HDF5, but not from MATLAB, so its rows and columns cannot be told; use .npy")
        found = members(file)
        for name in _chosen(found, wanted):
            yield from walk(name, found[name])
