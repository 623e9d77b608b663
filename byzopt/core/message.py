"""The message that one agent sends another. It is here so that attacks can forge one.

It is the msgpack array [version, tick, sender, value], where the value is d little-endian doubles as one
binary string. A liar may send any bytes in its place. The receiver ignores `sender`, and knows who spoke by
the link.
"""

import msgspec
import numpy as np

VERSION = 1
# A link that brings more than this in one tick, or anything longer than `longest`, is closed.
MAX_MESSAGES = 32
MAX_NAME = 200

_pack = msgspec.msgpack.Encoder().encode
# It checks the types as it reads, and gives up at the first wrong one, so hostile bytes cost little.
_unpack = msgspec.msgpack.Decoder(tuple[int, int, str, bytes]).decode


def longest(dimension: int) -> int:
    """The most bytes that a message may have."""
    return 8 * dimension + 1024


def encode(tick: int, sender: str, value: bytes) -> bytes:
    return _pack((VERSION, tick, sender, value))


def opening(tick: int) -> bytes:
    """The bytes that every message for a tick begins with, up to its sender."""
    return _pack((VERSION, tick, None, None))[:-2]


def decode(message: bytes, tick: int, dimension: int) -> bytes | None:
    """The value in a message, if it is well formed, finite and for this tick."""
    value = payload(message, tick)
    return value if value and len(value) == 8 * dimension and is_finite(value) else None


def payload(message: bytes, tick: int) -> bytes | None:
    """What stands for the value in a message that is well formed and for this tick."""
    try:
        version, sent, _, value = _unpack(message)
    except Exception:  # Hostile bytes may raise more than a decoding error.
        return None
    return value if version == VERSION and sent == tick else None


def is_finite(value: bytes) -> bool:
    # Only a double whose top byte is 0x7f or 0xff can be infinite or NaN.
    tops = value[7::8]
    return (0x7F not in tops and 0xFF not in tops) or bool(np.isfinite(np.frombuffer(value)).all())
