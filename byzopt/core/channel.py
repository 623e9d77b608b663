"""Pickled messages between a process and its child, on the child's standard input and output.

Those two are the only descriptors that every system lets a child inherit. Windows cannot wait on a pipe with
a time limit, so in the parent a thread does the reading.
"""

import contextlib
import os
import pickle
import queue
import struct
import sys
import threading
from typing import IO, Any

from byzopt.core.processes import Child

_LENGTH = struct.Struct("<Q")
# The child prints this first. Whatever it printed as it started is thereby told from its messages.
_GREETING = b"byzopt channel\n"


class ToChild:
    """The parent's end. The child was started with pipes for `stdin` and `stdout`."""

    def __init__(self, child: Child) -> None:
        assert child.stdin and child.stdout
        self._outgoing = child.stdin
        # None marks the end.
        self._received: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._read_all, args=(child.stdout,), daemon=True).start()

    def send(self, message: object) -> None:
        """Raises OSError if the child has gone."""
        _write(self._outgoing, message)

    def receive(self, timeout: float) -> Any:
        """Raises TimeoutError if nothing comes, and EOFError if the child has gone."""
        try:
            data = self._received.get(timeout=min(timeout, threading.TIMEOUT_MAX))
        except queue.Empty:
            raise TimeoutError from None
        if data is None:
            self._received.put(None)
            raise EOFError
        return pickle.loads(data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._outgoing.close()

    def _read_all(self, stream: IO[bytes]) -> None:
        try:
            with stream, contextlib.suppress(EOFError, OSError):
                while (line := stream.readline()) and not line.endswith(_GREETING):
                    pass
                while True:
                    self._received.put(_read(stream))
        finally:
            self._received.put(None)


class ToParent:
    """The child's end. From now on, the child reads nothing as input, and prints to standard error."""

    def __init__(self) -> None:
        self._incoming = os.fdopen(os.dup(0), "rb")
        self._outgoing = os.fdopen(os.dup(1), "wb")
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        # Unlike standard output, this spells out what its encoding lacks.
        sys.stdout = sys.stderr
        self._outgoing.write(_GREETING)

    def send(self, message: object) -> None:
        """Raises OSError if the parent has gone."""
        _write(self._outgoing, message)

    def receive(self) -> Any:
        """Raises EOFError if the parent has gone."""
        return pickle.loads(_read(self._incoming))


def _write(stream: IO[bytes], message: object) -> None:
    data = pickle.dumps(message)
    stream.write(_LENGTH.pack(len(data)))
    stream.write(data)
    stream.flush()


def _read(stream: IO[bytes]) -> bytes:
    (length,) = _LENGTH.unpack(_exactly(stream, _LENGTH.size))
    return _exactly(stream, length)


def _exactly(stream: IO[bytes], count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise EOFError
    return data
