"""`ticks.log`: one record for the start and one for each update, appended as the run goes.

On disk a record is its length and CRC-32, each four bytes and little-endian, then a msgpack array of
the fields below. Numbers travel as little-endian doubles, a row for each node.

Format 2 adds the fields after `dying`. A record that has no use for them is written without them.
It also lets a record be *thin*, with a digest in place of its vectors: see `thinning.py`.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from byzopt.core.errors import InputError
from byzopt.kernels import crc32

_HEAD = struct.Struct("<II")
# Added to a node's role where it updated.
UPDATED = 4


class Note(NamedTuple):
    """An arc that did not simply deliver one message in a tick. Its ends are node numbers."""

    receiver: int
    sender: int
    # A `protocol.Fate`.
    fate: int
    # How many ticks old the value that stood in was: 0 if there was none, negative if it was corrupted.
    age: int
    # Further messages, which were ignored.
    surplus: int


class Lie(NamedTuple):
    """What a liar sent one receiver in a tick."""

    liar: int
    receiver: int
    # The vectors that are sent, joined. None for silence, or for bytes that hold no valid value.
    value: bytes | None
    messages: int
    # Where it sent raw bytes: the start of them, and the length of the longest message.
    head: bytes
    longest: int


class Entry(NamedTuple):
    """A node that enters the run."""

    number: int
    name: str
    # Its own part of the objective, as a table.
    objective: dict[str, Any]


class Changes(msgspec.Struct, array_like=True):
    """What changed just before an update."""

    entered: list[Entry] = []
    # The number and state of each node whose state was set anew. It is x, and then any `Record.rest`.
    resets: list[tuple[int, bytes]] = []
    # The number and in-neighbours of each node for which they changed.
    senders: list[tuple[int, list[int]]] = []


class Traffic(NamedTuple):
    """What became of the messages on an arc in one tick, on the agents' own clocks."""

    sender: int
    receiver: int
    sent: int
    dropped: int
    # Those that came too late for their round. They may have been sent in an earlier tick.
    late: int
    # Those that a checksum showed to be corrupted, and those that arrived corrupted.
    rejected: int = 0
    corrupted: int = 0


class Times(NamedTuple):
    """On the agents' own clocks. The first four are of the whole run so far."""

    # For each node.
    updates: list[int]
    # The ages of the values that honest agents used, in milliseconds: their sum, number and greatest.
    age_sum: float
    age_count: int
    oldest: float
    # The agents whose quorum cannot come, each with the senders that it waits for.
    blocked: list[tuple[int, list[int]]]
    # An arc to an honest agent delivered as many messages as its sender `sends`, and any other had none,
    # unless it has `traffic`.
    traffic: list[Traffic]
    sends: list[int] = []  # noqa: RUF012

    @property
    def mean_age(self) -> float:
        return self.age_sum / self.age_count if self.age_count else math.nan


class Record(msgspec.Struct, array_like=True):
    """The start, or one update."""

    # The update from state `tick` to state `tick + 1`, so −1 for the start.
    tick: int
    # A byte for each node.
    roles: bytes
    # After the update.
    states: bytes
    # Only for the nodes that updated.
    mixed: bytes = b""
    notes: list[Note] = []
    lies: list[Lie] = []
    changes: Changes | None = None
    # Nodes that die as the update ends.
    dying: list[int] = []
    # For each node, what follows x in its packed state after the update. Empty if no node has more than x.
    rest: list[bytes] = []
    # With `keep_every`: the consensus error and the distance to X* as the update ends. NaN is unknown.
    errors: tuple[float, float] | None = None
    # Only in a thin record, where `states`, `mixed`, `rest` and each lie's value are empty.
    digest: bytes = b""
    # From format 3. `mixed` and `lies` are then the last of the tick, and there are no `notes`.
    times: Times | None = None
    # From format 3: the bits that honest agents have sent so far.
    bits: int | None = None


class PackedRecord(msgspec.Struct, array_like=True):
    """A full `Record` whose notes, lies, rest and times are msgpack. It is written as the same bytes."""

    tick: int
    roles: bytes
    states: bytes
    mixed: bytes
    notes: msgspec.Raw
    lies: msgspec.Raw
    changes: Changes | None
    dying: list[int]
    rest: msgspec.Raw | None
    times: msgspec.Raw | None = None
    bits: int | None = None

    def unpacked(self) -> Record:
        notes, lies = _NOTES.decode(self.notes), _LIES.decode(self.lies)
        rest = _RESTS.decode(self.rest) if self.rest else []
        first = self.tick, self.roles, self.states, self.mixed, notes, lies, self.changes, self.dying, rest
        return Record(*first, times=unpack_times(self.times) if self.times else None, bits=self.bits)


_FORMAT_1_FIELDS, _FORMAT_2_FIELDS = 8, 11
_NOTES = msgspec.msgpack.Decoder(list[Note])
_LIES = msgspec.msgpack.Decoder(list[Lie])
_RESTS = msgspec.msgpack.Decoder(list[bytes])
unpack_times = msgspec.msgpack.Decoder(Times).decode
_DECODER = msgspec.msgpack.Decoder(Record)
_ENCODER = msgspec.msgpack.Encoder()


def append(descriptor: int, record: Record | PackedRecord, buffer: bytearray | None = None) -> None:
    """Write a record straight to the kernel, so that killing this process cannot lose it.

    Giving the same `buffer` each time saves asking the system for a large record's memory again.
    """
    buffer = bytearray() if buffer is None else buffer
    fields = msgspec.structs.astuple(record)
    if record.bits is None:
        is_sparse = isinstance(record, Record) and record.errors
        fields = fields[: _FORMAT_2_FIELDS if is_sparse else _FORMAT_1_FIELDS + bool(record.rest)]
    elif isinstance(record, PackedRecord):
        fields = (*fields[:_FORMAT_1_FIELDS], record.rest or [], None, b"", record.times, record.bits)
    _ENCODER.encode_into(fields, buffer, _HEAD.size)
    _HEAD.pack_into(buffer, 0, len(buffer) - _HEAD.size, crc32(memoryview(buffer)[_HEAD.size :]))
    write_all(descriptor, buffer)


def write_all(descriptor: int, data: bytes | bytearray) -> None:
    while (written := os.write(descriptor, data)) < len(data):
        data = data[written:]


class _Skimmed(Record, array_like=True):
    """A record whose long lists are passed over, and not decoded."""

    notes: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]
    lies: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]
    rest: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]


_SKIMMER = msgspec.msgpack.Decoder(_Skimmed)


def _skimmed(body: bytes) -> Record:
    found = _SKIMMER.decode(body)
    return (
        _DECODER.decode(body) if found.changes else msgspec.structs.replace(found, notes=[], lies=[], rest=[])
    )


def read(
    path: Path, size: int, start: Record | None = None, *, skim: bool = False
) -> Iterator[tuple[Record, int]]:
    """The whole records in the first `size` bytes, each with the offset of its end.

    A torn last record is left out. Damage before the end is an error, lest a part pass for the whole.
    A thin record that is followed by the same tick in full gives way to that.
    `start` stands for the first record, undecoded. With `skim`, notes, lies and `rest` may be left empty.
    """
    thin: tuple[Record, int] | None = None
    for record, end in _read_all(path, size, start, _skimmed if skim else _DECODER.decode):
        if thin and thin[0].tick < record.tick:
            yield thin
        thin = (record, end) if record.digest else None
        if not thin:
            yield record, end
    if thin:
        yield thin


def _read_all(
    path: Path, size: int, start: Record | None, decode: Callable[[bytes], Record]
) -> Iterator[tuple[Record, int]]:
    with path.open("rb") as stream:
        offset, tick, was_thin = 0, -1, False
        while offset + _HEAD.size <= size:
            length, crc = _HEAD.unpack(stream.read(_HEAD.size).ljust(_HEAD.size, b"\0"))
            end = offset + _HEAD.size + length
            body = stream.read(length) if end <= size else b""
            if not body or crc32(body) != crc:
                stream.seek(offset + _HEAD.size)
                if not _holds_more(stream.read(min(size - offset - _HEAD.size, 2**28))):
                    return
                raise damaged(path, tick, f"its checksum fails at byte {offset:,}")
            try:
                record = start if start and not offset else decode(body)
            except (msgspec.DecodeError, ValueError, TypeError, RecursionError) as error:
                raise damaged(path, tick, str(error)) from None
            completes = was_thin and not record.digest and record.tick == tick - 1
            if record.tick != tick and not completes:
                raise damaged(path, tick, f"it holds tick {record.tick}")
            yield record, end
            offset, tick, was_thin = end, record.tick + 1, bool(record.digest)


def is_cut_short(path: Path, offset: int, size: int) -> bool:
    """Whether the record at `offset` would end beyond the first `size` bytes."""
    with path.open("rb") as stream:
        stream.seek(offset)
        length, _ = _HEAD.unpack(stream.read(_HEAD.size).ljust(_HEAD.size, b"\0"))
    return bool(offset + _HEAD.size + length > size)


def _holds_more(rest: bytes) -> bool:
    """Whether a sound record lies in what follows a bad one."""
    # Each body opens with the mark of an array of that many fields.
    counts = range(_FORMAT_1_FIELDS, len(Record.__struct_fields__) + 1)
    return any(_holds_record(rest, bytes([0x90 + count])) for count in counts)


def _holds_record(rest: bytes, mark: bytes) -> bool:
    start, budget = rest.find(mark, _HEAD.size), 4 * len(rest)
    while start >= 0 and budget > 0:
        length, crc = _HEAD.unpack_from(rest, start - _HEAD.size)
        if 0 < length <= len(rest) - start:
            budget -= length
            if zlib.crc32(memoryview(rest)[start : start + length]) == crc:
                return True
        start = rest.find(mark, start + 1)
    return start >= 0


def damaged(path: Path, tick: int, cause: str) -> InputError:
    """The error for the record of an update, which is named by the state that it leads to."""
    return InputError(f"the record is damaged: {cause}", key=f"tick {tick + 1}", file=path)
