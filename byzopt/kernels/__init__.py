"""Compiled code. It is optional: where it was not built, byzopt is slower and gives the same bits.

The Python is always the definition. Each C function repeats one in Python operation for operation, so a
change there needs the same change here. Where NumPy's result depends on the processor, as the sign of a
zero may, the C declines and the Python is called.
"""

import functools
import math
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

try:
    from byzopt.kernels import _native
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

if TYPE_CHECKING:
    # The command loads this module before NumPy, whose threads it must limit first.
    from byzopt.core.arrays import Array
    from byzopt.kernels._native import Mixer

# From a finite v and a step α to v − α·g, or to None if that is left to the Python.
Descent: TypeAlias = Callable[[bytes, float], bytes | None]


def crc32(data: bytes | memoryview) -> int:
    """`zlib.crc32`, several times as fast on a long message."""
    return zlib.crc32(_native.with_same_crc(data) if AVAILABLE else data)


class Plan(NamedTuple):
    """The name of a compiled objective, projection or attack, and its settings in the order of its C."""

    name: str
    numbers: "Array"


def descent(objective: Plan) -> Descent:
    """The step down an objective."""
    return functools.partial(_native.descend, objective.name, objective.numbers.tobytes(), math.hypot)


def each_row(name: str, numbers: "Array", dimension: int) -> "Callable[[Array, Array], list[int]]":
    """A kernel of `objectives/objectives.c`, with one row of settings for each point or one for all.

    It is called with the points and an array to fill, and lists the rows that it leaves to the Python.
    """
    return functools.partial(_native.subgradients, name, numbers, numbers.shape[-1], math.hypot, dimension)


def mixer(name: str, neighbours: int, dimension: int, beta: int, plan: bytes = b"") -> "Mixer | None":
    """A rule of `rules/table.c`, for these sizes. None if nothing is compiled, or it does not take them.

    `plan` holds the rule's parameters and tables, laid out as its C expects.
    """
    return _mixer(name, neighbours, dimension, beta, plan) if AVAILABLE else None


@functools.lru_cache(maxsize=1024)
def _mixer(name: str, neighbours: int, dimension: int, beta: int, plan: bytes) -> "Mixer | None":
    try:
        return _native.Mixer(name, neighbours, dimension, beta, plan)
    except (ValueError, OverflowError):
        return None
