"""Samples from NumPy's and MATLAB's files: one table, or features and targets as two arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.core.errors import InputError
from byzopt.core.table.matlab import load_mat, unknown_array
from byzopt.core.table.numpy_files import load_npy, load_npz, npz_names
from byzopt.objectives.samples.columns import MAX_NUMBERS, ArraySamples, check_size, listed

_REAL = "biuf"


def from_npy(data: bytes) -> ArraySamples:
    """The table in a .npy file."""
    return _from_array(load_npy(data, MAX_NUMBERS))


def from_npz(data: bytes, wanted: str | tuple[str, str] | None) -> ArraySamples:
    """The samples in a .npz file."""
    return _from_named(npz_names(data), lambda name: load_npz(data, name, MAX_NUMBERS), wanted)


def from_mat(data: bytes, wanted: str | tuple[str, str] | None) -> ArraySamples:
    """The samples in a MATLAB workspace. Its single numbers, text and objects are passed over."""
    variables = wanted if isinstance(wanted, tuple) else (wanted,)
    found = {name: array for variable in variables for name, array in load_mat(data, variable).items()}
    names = [name for name, array in found.items() if math.prod(array.shape) > 1]

    def load(name: str) -> NDArray[Any]:
        if name not in found:
            raise unknown_array(name, found, "array")
        check_size(math.prod(found[name].shape))
        return np.asarray(found[name] if isinstance(found[name], np.ndarray) else found[name].toarray())

    samples = _from_named(names, load, wanted)
    if wanted is None and len(names) == 1:
        samples.notes.append(f"{names[0]!r} is its only array of numbers, so it holds the target too")
    return samples


def _from_named(
    names: list[str], load: Callable[[str], NDArray[Any]], wanted: str | tuple[str, str] | None
) -> ArraySamples:
    """One table, or a matrix of features and a vector of targets: those `wanted`, or else the only ones."""
    chosen = [wanted] if isinstance(wanted, str) else list(wanted or names)
    if len(chosen) == 1:
        return _from_array(load(chosen[0]))
    if len(chosen) == 2:
        loaded = {name: load(name) for name in chosen}
        rank = {name: (array.squeeze().ndim, array.ndim) for name, array in loaded.items()}
        features_name, target_name = chosen if wanted else sorted(chosen, key=rank.__getitem__)[::-1]
        features, targets = loaded[features_name], loaded[target_name]
        fits = features.ndim == 2 and targets.size == len(features) == max(targets.shape, default=0)
        if fits and targets.dtype.kind in _REAL + "U" and (wanted or len(set(rank.values())) == 2):
            samples = _with_targets(features, targets.ravel())
            samples.headings = [""] * features.shape[1] + [target_name]
            if not wanted:
                samples.notes.append(f"the array {target_name!r} is the last column, after {features_name!r}")
            return samples
        if wanted:
            cause = f"expected a target for each row, but the shapes are {features.shape} and {targets.shape}"
            raise InputError(cause, key="array")
    raise InputError(
        f"holds {len(names)} arrays ({listed(map(repr, names), 8)}); set array to the one "
        'that is the table, or to the features and the targets, as in array = ["X", "y"]'
    )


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
