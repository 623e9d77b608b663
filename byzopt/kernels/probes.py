"""What this installation of NumPy does, where a kernel must do the same and builds differ."""

import functools
import sys

import numpy as np

# NumPy works through a buffer of this many numbers. Some releases start a sum afresh with each bufferful.
_BUFFER = 8192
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
