"""Samples from NumPy's files: one table, or features and targets as two arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.core.errors import InputError
from byzopt.core.table.numpy_files import load_npy, load_npz, npz_names
from byzopt.objectives.samples.columns import MAX_NUMBERS, ArraySamples, check_size, listed

_REAL = "biuf"


def from_npy(data: bytes) -> ArraySamples:
    """The table in a .npy file."""
    return _from_array(load_npy(data, MAX_NUMBERS))


def from_npz(data: bytes, name: str | None) -> ArraySamples:
    """The array called `name`, else the only one, else a matrix of features with a vector of targets."""
    names = npz_names(data)
    if name is not None or len(names) == 1:
        return _from_array(load_npz(data, name or names[0], MAX_NUMBERS))
    if len(names) == 2:
        loaded = {name: load_npz(data, name, MAX_NUMBERS) for name in names}
        target_name, features_name = sorted(names, key=lambda name: loaded[name].ndim)
        features, targets = loaded[features_name], loaded[target_name]
        if features.ndim == 2 and targets.shape == features.shape[:1] and targets.dtype.kind in _REAL + "U":
            samples = _with_targets(features, targets)
            samples.headings = [""] * features.shape[1] + [target_name]
            samples.notes.append(f"the array {target_name!r} is the last column, after {features_name!r}")
            return samples
    shown = listed([repr(name) for name in names], 8)
    raise InputError(f"holds {len(names)} arrays ({shown}); set array to the one that is the table")


def _with_targets(features: NDArray[Any], targets: NDArray[Any]) -> ArraySamples:
    """One table, with the targets as its last column. They may be the names of classes."""
    check_size(features.size + targets.size)
    class_names = None
    if targets.dtype.kind == "U":
        names, targets = np.unique(targets, return_inverse=True)
        class_names = names.tolist()
    samples = _from_array(np.column_stack([_from_array(features).array, targets]))
    samples.class_names = class_names
    return samples


def _from_array(array: NDArray[Any]) -> ArraySamples:
    if array.dtype.kind not in _REAL or array.ndim != 2 or not array.size:
        raise InputError(f"expected rows of real numbers, got shape {array.shape} of {array.dtype}")
    with np.errstate(all="ignore"):
        numbers = np.array(array, dtype=np.float64)
    positions = list(range(1, len(array) + 1))
    return ArraySamples(width=array.shape[1], headings=[], array=numbers, positions=positions)
