"""A large table of features as compact text, for the message that gives an agent its rows and for the log.

It is Base64, so that a spec stays fit for JSON and TOML. The bytes are the number of rows and of columns (4
bytes each), a bit for each number that says whether it is not zero, and those numbers as doubles. All are
little-endian. Images are mostly zeros.
"""

import base64
import struct
import weakref

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.objectives.samples.columns import MAX_NUMBERS

_SHAPE = struct.Struct("<II")
# The tables that are still in use, by their text. A run builds each agent's objective several times.
_unpacked: "weakref.WeakValueDictionary[str, Array]" = weakref.WeakValueDictionary()


def pack(rows: Array) -> str:
    """A table as text, from which `unpack` restores every bit."""
    numbers = np.ascontiguousarray(rows, "<f8").ravel()
    present = numbers.view("<u8") != 0
    data = b"".join([_SHAPE.pack(*rows.shape), np.packbits(present).data, numbers.compress(present).data])
    return base64.b64encode(data).decode()


def unpack(text: str) -> Array:
    """The table that `pack` was given, read-only."""
    table = _unpacked.get(text)
    if table is None:
        table = _unpacked[text] = _decode(text)
        table.flags.writeable = False
    return table


def _decode(text: str) -> Array:
    try:
        data = base64.b64decode(text)
        rows, columns = _SHAPE.unpack_from(data)
        size = rows * columns
        if max(size, rows, columns) > MAX_NUMBERS:
            raise ValueError
        bits = np.frombuffer(data, np.uint8, (size + 7) // 8, _SHAPE.size)
        places = np.flatnonzero(np.unpackbits(bits, count=size).view(np.bool_))
        present = np.frombuffer(data, "<f8", offset=_SHAPE.size + len(bits))
        if len(present) != len(places) or not np.isfinite(present).all():
            raise ValueError
    except (ValueError, struct.error):
        raise InputError("is not a table that byzopt packed", key="packed") from None
    numbers = np.zeros(size)
    numbers[places] = present
    return numbers.reshape(rows, columns)
