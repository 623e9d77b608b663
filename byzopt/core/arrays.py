"""Array types. As the type of a parameter, each also says how the user's value is checked."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from byzopt.core.errors import RunError

T = TypeVar("T")

Array: TypeAlias = NDArray[np.float64]

# d finite numbers. A single number stands for all d.
Vector: TypeAlias = Annotated[Array, "vector"]
# As Vector, but inf and nan are allowed too.
AnyVector: TypeAlias = Annotated[Array, "any vector"]
# Rows of d finite numbers.
Matrix: TypeAlias = Annotated[Array, "matrix"]
# Rows of any one count of finite numbers.
Rows: TypeAlias = Annotated[Array, "rows"]
# Any count of finite numbers.
Numbers: TypeAlias = Annotated[Array, "numbers"]


def joined(parts: Sequence[ArrayLike]) -> Array:
    """Numbers and arrays, laid end to end as doubles."""
    return np.concatenate(parts or [()], axis=None, dtype=np.float64)


def real(numbers: T, source: str) -> T:
    """Return a plug-in's number or array unchanged, unless it is complex.

    NumPy would drop the imaginary part with only a warning. `source` opens the message: "mix() returned".
    """
    if type(numbers) is not float and np.asarray(numbers).dtype.kind == "c":
        raise RunError(
            f"{source} complex numbers, but byzopt works with real ones. If the imaginary part is only "
            "rounding, as after np.fft or np.linalg.eig, take .real"
        )
    return numbers


def as_shaped(result: object, shape: tuple[int, ...], method: str) -> Array:
    """What a plug-in's method returned, as doubles of this shape."""
    if type(result) is np.ndarray and result.shape == shape and result.dtype == np.float64:
        return result
    array = np.asarray(real(result, f"{method}() returned"), dtype=np.float64)
    if result is None or array.shape != shape:
        got = "None" if result is None else f"shape {array.shape}"
        raise RunError(f"{method}() must return shape {shape}, not {got}")
    return array
