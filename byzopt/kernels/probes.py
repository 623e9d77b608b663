"""What this installation of NumPy does, where a kernel must do the same and builds differ."""

import functools
import sys

import numpy as np

from byzopt import kernels

# NumPy works through a buffer of this many numbers. Some releases start a sum afresh with each bufferful.
_BUFFER = 8192
_MOST_STACKED = 4096
# Beyond this size, BLAS adds several sums side by side.
_MOST_ORDERED = 3
# What LAPACK's solver is called in NumPy's wheels, in its builds for macOS, and elsewhere.
_DGESV = (
    "scipy_dgesv_64_",
    "scipy_dgesv_",
    "dgesv$NEWLAPACK$ILP64",
    "dgesv$NEWLAPACK",
    "dgesv_64_",
    "dgesv_",
)


def sums_pairwise(count: int) -> bool:
    """Whether NumPy adds a run of this many numbers as `pairwise_sum` in doubles.c does."""
    return count <= _BUFFER or _sums_past_the_buffer()


@functools.cache
def _sums_past_the_buffer() -> bool:
    # The ones outlive the large numbers only if those cancel first, in the second half of the run.
    terms = np.zeros(_BUFFER + 16)
    terms[0], terms[_BUFFER - 1], terms[_BUFFER] = 1.0, 1e30, -1e30
    return bool(terms.sum() == 1.0)


@functools.cache
def stacks_products(rows: int, columns: int) -> bool:
    """Whether `np.matmul` on a stack of such matrices rounds as `dot` does on each, from either side.

    A large matrix is never stacked: its arithmetic outweighs the call, and a copy would waste memory.
    """
    if not 0 < rows * columns <= _MOST_STACKED:
        return False
    numbers = np.tan(np.arange(32.0 * (rows + 1) * (columns + 1))).reshape(32, rows + 1, columns + 1)
    matrices, right, left = numbers[:, 1:, 1:].copy(), numbers[:, 0, 1:].copy(), numbers[:, 1:, 0].copy()
    return all(
        np.array_equal(np.matmul(stack, vectors[:, :, None])[:, :, 0], alone)
        for stack, vectors, alone in (
            (matrices, right, list(map(np.ndarray.dot, matrices, right))),
            (matrices.mT, left, list(map(np.ndarray.dot, left, matrices))),
        )
    )


@functools.cache
def product_order(size: int) -> int | None:
    """Which order of objectives.c multiplies a square matrix and a vector as `dot` does, if any."""
    if not kernels.AVAILABLE or size > _MOST_ORDERED:
        return None
    numbers = np.tan(np.arange(256.0 * size * (size + 1))).reshape(256, size + 1, size)
    matrices, vectors = numbers[:, 1:].copy(), numbers[:, 0].copy()
    expected, found = list(map(np.ndarray.dot, matrices, vectors)), np.empty(vectors.shape)
    plans = np.hstack([np.zeros((256, 1 + size)), matrices.reshape(256, -1)])
    for order in (1, 2, 3):
        plans[:, 0] = order
        kernels.each_row("quadratic", plans, size)(vectors, found)
        if np.array_equal(found, expected):
            return order
    return None


@functools.cache
def dgesv_address() -> int | None:
    """Where the routine behind `np.linalg.solve` is. None if it cannot be found, as on Windows."""
    try:
        import ctypes

        # A symbol is also looked up in the libraries that this one is linked with.
        library = ctypes.CDLL(sys.modules["numpy.linalg._umath_linalg"].__file__)
    except (ImportError, KeyError, AttributeError, OSError):
        return None
    found = (getattr(library, name, None) for name in _DGESV if sys.byteorder == "little")
    return next((ctypes.cast(routine, ctypes.c_void_p).value for routine in found if routine), None)
