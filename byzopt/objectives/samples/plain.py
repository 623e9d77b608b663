"""A fast reader for large CSV files of plain numbers, as programs write them.

It gives the same samples as `tables`, several times faster. Any other file is left to `tables`.
"""

import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.objectives.geometry import LARGEST
from byzopt.objectives.samples import tables
from byzopt.objectives.samples.columns import ArraySamples, Samples, check_size, label_of

# `tables` reads this many lines, and tells from them whether the first holds headings.
_HEAD_LINES = 32
# In narrower rows, a comma could be a decimal mark.
_LEAST_WIDTH = 4
_PLAIN_BYTES = b"0123456789eE.+-,\r\n"
_decode_list = msgspec.json.Decoder(list[float]).decode

# The last two files' numbers, by their content. A run needs its test rows again to measure accuracy, and a
# sweep loads the same file for every cell.
_remembered: dict[tuple[bytes, int], Array] = {}


@dataclass(kw_only=True)
class _PlainSamples(ArraySamples):
    """Numbers, whose labels are spelled as in the file."""

    lines: list[bytes]

    def labels(self, place: int) -> list[str]:
        rows = (self.lines[position - 1] for position in self.positions)
        if place == self.width - 1:
            return [label_of(row.rpartition(b",")[2].decode()) for row in rows]
        return [label_of(row.split(b",", place + 1)[place].decode()) for row in rows]


def from_bytes(data: bytes, header: bool | None, comments: bool | None) -> Samples | None:
    """The samples in a file of plain numbers, under a line of headings or not. None for any other file."""
    lines = data.splitlines()
    if len(lines) <= _HEAD_LINES or not lines[0].isascii() or not all(lines):
        return None
    if data.translate(None, _PLAIN_BYTES) != lines[0].translate(None, _PLAIN_BYTES):
        return None
    try:
        head = tables.from_text(b"\n".join(lines[:_HEAD_LINES]).decode(), header, comments, False)
    except InputError:
        return None
    assert isinstance(head, tables.TableSamples)
    first = head.rows[0].line
    doubts = head.notes or head.identifiers or head.has_row_names or head.table.delimiter != ","
    if doubts or head.width < _LEAST_WIDTH or first > 2 or lines[first - 1].translate(None, _PLAIN_BYTES):
        return None
    check_size(head.width * (len(lines) - 1))
    key = (hashlib.sha256(data).digest(), first)
    array = _remembered.pop(key, None)
    array = _numbers(lines[first - 1 :], head.width) if array is None else array
    if array is None:
        return None
    _remembered[key] = array
    for older in list(_remembered)[:-2]:
        _remembered.pop(older, None)
    positions = list(range(first, len(lines) + 1))
    return _PlainSamples(
        width=head.width, headings=head.headings, array=array, positions=positions, unit="line", lines=lines
    )


def _numbers(lines: list[bytes], width: int) -> Array | None:
    """The rows' numbers, read-only. None if a cell is empty, malformed or huge, or the rows are uneven."""
    array, row = np.empty((len(lines), width)), struct.Struct(f"{width}d")
    for index, line in enumerate(lines):
        numbers: Sequence[float | None]
        try:
            # In brackets most rows are JSON, which msgspec reads three times as fast as numpy.loadtxt.
            numbers = _decode_list(b"[" + line + b"]")
        except msgspec.DecodeError:
            numbers = [plain_number(cell) for cell in line.decode().split(",")]
        try:
            row.pack_into(array.data, index * row.size, *numbers)
        except struct.error:
            return None
    array.flags.writeable = False
    return array if -LARGEST <= array.min() <= array.max() <= LARGEST else None
