"""Seeded randomness. Every draw derives from a key, never from the order of events."""

import hashlib
import struct
from collections.abc import Iterable, Iterator

import numpy as np

from byzopt.core.arrays import Array

_three_words = struct.Struct("<3Q").unpack_from


def key(*parts: object) -> bytes:
    """A key for (seed, purpose, node or arc, …)."""
    return hashlib.blake2b("\0".join(map(str, parts)).encode(), digest_size=16).digest()


def keys(parts: Iterable[object], names: Iterable[str]) -> Iterator[bytes]:
    """`key(*parts, name)` for each name, with what they have in common hashed once."""
    common = hashlib.blake2b("".join(f"{part!s}\0" for part in parts).encode(), digest_size=16)
    for name in names:
        hashed = common.copy()
        hashed.update(name.encode())
        yield hashed.digest()


def generator(*parts: object) -> "np.random.Generator":
    """A NumPy generator that depends on `parts` alone."""
    return np.random.default_rng(int.from_bytes(key(*parts), "little"))


def draws(stream: bytes, tick: int) -> list[float]:
    """Three uniform numbers in (0, 1) for one tick of a stream, far cheaper than a generator."""
    a, b, c = _three_words(hashlib.blake2b(stream + tick.to_bytes(8, "little")).digest())
    return [((a >> 12) + 0.5) * 2.0**-52, ((b >> 12) + 0.5) * 2.0**-52, ((c >> 12) + 0.5) * 2.0**-52]


def uniform(count: int, *parts: object) -> Array:
    """`count` uniform numbers in [0, 1) that no release of NumPy can change."""
    return uniforms(count, [key(*parts)])


def uniforms(count: int, keys: Iterable[bytes]) -> Array:
    """`uniform` for each key, end to end."""
    words = np.frombuffer(b"".join([hashlib.shake_128(each).digest(8 * count) for each in keys]), "<u8")
    numbers: Array = (words >> np.uint64(11)).astype(np.float64) * 2.0**-53
    return numbers
