"""Averages and distances that hold from the smallest float to the largest.

A liar chooses its values, so a plain sum may overflow, and a plain square may overflow or vanish.
"""

from collections.abc import Iterator

import numpy as np

from byzopt.core.arrays import Array

_BLOCK = 2**18


def stack(own: Array, received: Array) -> Array:
    """All of a neighbourhood's values as rows, the agent's own first."""
    return np.concatenate((own[None], received))


@np.errstate(over="ignore")
def average(rows: Array) -> Array:
    """The mean of the rows. Rounding never takes it out of their range, so equal rows give that row."""
    mean: Array = (rows / len(rows)).sum(axis=0)
    return within(mean, rows)


def within(point: Array, rows: Array) -> Array:
    """`point`, with each coordinate brought into the range of the rows."""
    nearest: Array = np.minimum(np.maximum(point, rows.min(axis=0)), rows.max(axis=0))
    return nearest


def shrink(rows: Array) -> tuple[Array, float]:
    """`rows / unit` and `unit`, a power of two that leaves room for sums of all their distances."""
    unit = 2.0 ** (rows.size.bit_length() + 4)
    return (rows / unit, unit) if np.abs(rows).max() > 1e308 / unit else (rows, 1.0)


def lengths(vectors: Array) -> Array:
    """Euclidean norms along the last axis. Each vector is scaled exactly, so ties stay ties."""
    exponents = np.frexp(np.abs(vectors).max(axis=-1))[1]
    scaled = np.ldexp(vectors, -exponents[..., None])
    norms: Array = np.ldexp(np.sqrt((scaled * scaled).sum(axis=-1)), exponents)
    return norms


def pairwise_gaps(rows: Array) -> Iterator[Array]:
    """gaps[i, j] = rows[j] − rows[i], in one unit that cannot overflow, a few i at a time to bound memory."""
    rows, _ = shrink(rows)
    count = max(1, _BLOCK // rows.size)
    for first in range(0, len(rows), count):
        yield rows - rows[first : first + count, None]
