"""The digest that stands for the vectors of a thin record.

It guards against a computation that comes out otherwise, and not against forgery, so CRCs will do. A
cryptographic hash of wide states would take about as long as writing them.
"""

import struct

import msgspec
from msgspec.structs import replace

from byzopt.kernels import crc32
from byzopt.runs.log.ticklog import Record

# In the order in which an update makes them, so that the first to differ is nearest the cause.
_PARTS = ("lies", "mixed values", "states", "other vectors")
_DIGEST = struct.Struct("<4I")
DIGEST_BYTES = _DIGEST.size


def digest_of(record: Record) -> bytes:
    """The CRC-32 of each of a full record's `_PARTS`."""
    lies = b"".join([lie.value for lie in record.lies if lie.value])
    parts = lies, record.mixed, record.states, msgspec.msgpack.encode(record.rest)
    return _DIGEST.pack(*map(crc32, parts))


def first_mismatch(logged: bytes, computed: bytes) -> tuple[str, str, str]:
    """The first part in which two digests differ, and its checksum in each."""
    parts = zip(_PARTS, _DIGEST.unpack(logged), _DIGEST.unpack(computed), strict=True)
    return next((name, f"{one:08x}", f"{other:08x}") for name, one, other in parts if one != other)


def thinned(record: Record) -> Record:
    """A full record with a digest in place of its vectors."""
    lies = [lie._replace(value=b"") if lie.value else lie for lie in record.lies]
    return replace(record, states=b"", mixed=b"", rest=[], lies=lies, digest=digest_of(record))


def filled(thin: Record, computed: Record) -> Record:
    """A thin record with the vectors of the same update computed again. They are not checked here."""
    # A liar that really died in the tick logged fewer lies than it tells when computed again.
    values = {(lie.liar, lie.receiver): lie.value for lie in computed.lies}
    lies = [
        lie if lie.value is None else lie._replace(value=values.get((lie.liar, lie.receiver)))
        for lie in thin.lies
    ]
    return replace(
        thin, states=computed.states, mixed=computed.mixed, rest=computed.rest, lies=lies, digest=b""
    )
