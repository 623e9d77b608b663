"""What the user's byzopt and `serving.py` say to each other, through the pipes of one `kubectl exec`.

A message is msgpack, after four bytes that give its length. The pod begins with `PodHello`. It
answers each request with a `PodResult` or a `PodFailure`. Before that, it answers a `Copy` with `FilePiece`s.
The tags are part of the released protocol.
"""

from typing import IO, Any, TypeAlias, TypeVar

import msgspec

VERSION = 1
# In a `PodFailure`, it stands for the command that shows the coordinator's output.
LOGS_COMMAND = "{kubectl logs}"
# No message comes near it. It tells a length from the text of something that is not `serving.py`.
_MAX_BYTES = 2**28

T = TypeVar("T")


class Ask(msgspec.Struct, tag=True):
    """A request of live control, as in `control/server.py`."""

    do: str
    fields: dict[str, Any]


class Read(msgspec.Struct, tag=True):
    """A request for the run's "manifest", or for its "status" as the folder gives it."""

    what: str


class Held(msgspec.Struct):
    """What the user has of one file."""

    size: int
    # The digest of its last bytes.
    ending: bytes


class Copy(msgspec.Struct, tag=True):
    """A request for the run's files, as far as they differ from those that the user holds."""

    held: dict[str, Held]
    # The files that are not wanted.
    skip: list[str]


class PodHello(msgspec.Struct, tag="Hello"):
    """The pod's first message."""

    version: int


class FilePiece(msgspec.Struct, tag="Piece"):
    """A file's bytes from `offset` on. They replace all that follows there."""

    name: str
    offset: int
    content: bytes


class PodResult(msgspec.Struct, tag="Result"):
    """The answer to a request."""

    value: Any


class PodFailure(msgspec.Struct, tag="Failure"):
    """A request's error."""

    message: str
    exit_code: int
    # Whether it is only that the run is not live.
    not_live: bool


Request: TypeAlias = Ask | Read | Copy
Answer: TypeAlias = PodHello | FilePiece | PodResult | PodFailure
REQUESTS: msgspec.msgpack.Decoder[Request] = msgspec.msgpack.Decoder(Request)
ANSWERS: msgspec.msgpack.Decoder[Answer] = msgspec.msgpack.Decoder(Answer)


def send(stream: IO[bytes], message: Request | Answer) -> None:
    """Write one message."""
    body = msgspec.msgpack.encode(message)
    stream.write(len(body).to_bytes(4) + body)
    stream.flush()


def receive(stream: IO[bytes], decoder: msgspec.msgpack.Decoder[T]) -> T:
    """Read one message. Raises EOFError if the stream ends, or holds something else."""
    size = int.from_bytes(stream.read(4))
    if size > _MAX_BYTES:
        raise EOFError
    try:
        return decoder.decode(stream.read(size))
    except msgspec.DecodeError:
        raise EOFError from None
