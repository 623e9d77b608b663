"""Seeded randomness. Every draw derives from a key, never from the order of events."""

import hashlib
import struct

import numpy as np

from byzopt.core.arrays import Array

_three_words = struct.Struct("<3Q").unpack_from


def key(*parts: object) -> bytes:
    """A key for (seed, purpose, node or arc, …)."""
    return hashlib.blake2b("\0".join(map(str, parts)).encode(), digest_size=16).digest()


def generator(*parts: object) -> "np.random.Generator":
    """A NumPy generator that depends on `parts` alone."""
    return np.random.default_rng(int.from_bytes(key(*parts), "little"))


def draws(stream: bytes, tick: int) -> list[float]:
    """Three uniform numbers in (0, 1) for one tick of a stream, far cheaper than a generator."""
    a, b, c = _three_words(hashlib.blake2b(stream + tick.to_bytes(8, "little")).digest())
    return [((a >> 12) + 0.5) * 2.0**-52, ((b >> 12) + 0.5) * 2.0**-52, ((c >> 12) + 0.5) * 2.0**-52]


def uniform(count: int, *parts: object) -> Array:
    """`count` uniform numbers in [0, 1) that no release of NumPy can change."""
    words = np.frombuffer(hashlib.shake_128(key(*parts)).digest(8 * count), "<u8")
    numbers: Array = (words >> np.uint64(11)).astype(np.float64) * 2.0**-53
    return numbers
