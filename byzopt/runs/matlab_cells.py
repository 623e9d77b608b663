"""Write names to a level 5 MAT-file so that Octave reads them whole.

SciPy stores text as UTF-8 with its length in characters. Octave takes that for the length in bytes, and
cuts a name that is not ASCII. So names are stored here in an encoding with one unit for each character.
"""

import struct
from collections.abc import Sequence

# The format's codes for types of data, and for classes of array.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL, _CHAR = 1, 4


def cell_array(variable: str, texts: Sequence[str]) -> bytes:
    """A row of texts as one variable, to append to a little-endian file."""
    return _array(_CELL, variable, len(texts), b"".join(map(_text, texts)))


def _text(text: str) -> bytes:
    if max(map(ord, text), default=0) <= 0xFFFF:
        data = _element(_UTF16, text.encode("utf-16-le"))
    else:
        data = _element(_UTF32, text.encode("utf-32-le"))
    return _array(_CHAR, "", len(text), data)


def _array(class_: int, variable: str, length: int, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("<II", class_, 0))
    shape = _element(_INT32, struct.pack("<ii", 1, length))
    return _element(_MATRIX, flags + shape + _element(_INT8, variable.encode("ascii")) + content)


def _element(type_: int, data: bytes) -> bytes:
    """A tag, then the data, padded to a multiple of eight bytes."""
    return struct.pack("<II", type_, len(data)) + data + bytes(-len(data) % 8)
