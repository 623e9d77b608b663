"""Averages and distances that hold from the smallest float to the largest.

A liar chooses its values, so a plain sum may overflow, and a plain square may overflow or vanish.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from byzopt import kernels
from byzopt.core.arrays import Array
from byzopt.kernels import probes
from byzopt.rules import run_batch, run_kernel

_BLOCK = 2**18
# From this many numbers on, a multiplication is worth its extra calls, being several times as fast as ldexp.
_MANY = 2**10


def stack(own: Array, received: Array) -> Array:
    """All of a neighbourhood's values as rows, the agent's own first."""
    return np.concatenate((own[None], received))


@np.errstate(over="ignore")
def average(rows: Array) -> Array:
    """The mean of the rows. Rounding never takes it out of their range, so equal rows give that row."""
    mean: Array = (rows / len(rows)).sum(axis=0)
    return within(mean, rows)


def average_wide(own: Array, received: Array, places: Sequence[int]) -> Array:
    """`average` of some rows of `stack(own, received)`. The kernel needs no copy of them."""
    kernel = kernels.mixer("average", len(received), len(own), 0, np.array(places, np.int32).tobytes())
    mean = run_kernel(kernel, own, received)
    return average(np.array([received[row - 1] if row else own for row in places])) if mean is None else mean


def averages(own: Array, received: Array, kept: NDArray[np.bool_]) -> Array:
    """For each of many agents, the `average` of its own value and of those received that are `kept`."""
    _, count, dimension = received.shape
    kernel = kernels.mixer("average", count, dimension, 0, np.arange(count + 1, dtype=np.int32).tobytes())
    return run_batch(
        kernel,
        own,
        received,
        kept.astype(np.float64),
        lambda row: average(stack(own[row], received[row, kept[row]])),
    )


def distances(rows: Array, centres: Array) -> Array:
    """For each of many agents, the `lengths` from its centre to its rows."""
    agents, count, dimension = rows.shape
    if not (
        kernels.AVAILABLE
        and count
        and probes.sums_pairwise(dimension)
        and np.abs(rows).max() + np.abs(centres).max() < 1e300
    ):
        return lengths(rows - centres[:, None])
    found = np.empty((agents, count))
    kernels._native.distances(
        np.ascontiguousarray(rows), np.ascontiguousarray(centres), count, dimension, found
    )
    return found


def within(point: Array, rows: Array) -> Array:
    """`point`, with each coordinate brought into the range of the rows."""
    nearest: Array = np.minimum(np.maximum(point, rows.min(axis=0)), rows.max(axis=0))
    return nearest


def shrink(rows: Array) -> tuple[Array, float]:
    """`rows / unit` and `unit`, a power of two that leaves room for sums of all their distances."""
    unit = 2.0 ** (rows.size.bit_length() + 4)
    return (rows / unit, unit) if np.abs(rows).max() > 1e308 / unit else (rows, 1.0)


def shrinking_unit(rows: Sequence[Array]) -> float:
    """The unit of `shrink`, for separate rows."""
    unit = 2.0 ** ((len(rows) * len(rows[0])).bit_length() + 4)
    return unit if max(max(row.max(), -row.min()) for row in rows) > 1e308 / unit else 1.0


def lengths(vectors: Array) -> Array:
    """Euclidean norms along the last axis. Each vector is scaled exactly, so ties stay ties."""
    exponents = np.frexp(np.abs(vectors).max(axis=-1))[1]
    if vectors.size >= _MANY and np.abs(exponents).max() < 1022:
        scaled = vectors * np.ldexp(1.0, -exponents[..., None])
    else:
        scaled = np.ldexp(vectors, -exponents[..., None])
    scaled *= scaled
    norms: Array = np.ldexp(np.sqrt(scaled.sum(axis=-1)), exponents)
    return norms


def pairwise_gaps(rows: Array) -> Iterator[Array]:
    """gaps[i, j] = rows[j] − rows[i], in one unit that cannot overflow, a few i at a time to bound memory."""
    rows, _ = shrink(rows)
    count = max(1, _BLOCK // rows.size)
    for first in range(0, len(rows), count):
        yield rows - rows[first : first + count, None]


class Gaps:
    """The vectors from the first row, the centre, to the others, with their lengths. Both are in `unit`."""

    def __init__(self, rows: Array) -> None:
        self._rows = rows
        points, self.unit = shrink(rows)
        self._centre = points[0]
        self.vectors: Array = points[1:] - points[0]
        self.lengths = lengths(self.vectors)

    def clip(self, radius: float) -> Array:
        """Shorten the vectors that are longer than `radius`, in place, and return them all."""
        far = self.lengths > radius
        self.vectors[far] = self.vectors[far] / self.lengths[far, None] * radius
        return self.vectors

    def centre_moved_by(self, shift: Array) -> Array:
        """The centre plus `shift`, scaled back from `unit`, and kept within the range of the rows."""
        return within((self._centre + shift) * self.unit, self._rows)
