"""TCP sockets that are encrypted, and that admit only known keys."""

import re
import socket as sockets
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import zmq
from zmq.utils import z85

from byzopt.core.errors import InputError
from byzopt.deploy.remote.keys import public
from byzopt.node.transport import Socket

# The coordinator's port for nodes. Their agents connect to the next one.
PORT = 7400
LAST_PORT = 65535
# The bytes that CURVE adds to a frame. They count towards a socket's limit.
OVERHEAD = 33


class Address(NamedTuple):
    """A host's name or IPv4 address, and a TCP port."""

    host: str
    port: int


class Authenticator:
    """Answers ZeroMQ's question (ZAP) of whether a key may connect, for every server socket in a context.

    With no such handler, CURVE admits any client. pyzmq's own would load asyncio into every agent.
    """

    def __init__(
        self,
        context: "zmq.Context[Socket]",
        slots: Mapping[str, str],
        refused: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`slots` gives each slot's public key. `refused` is told the address of a client with another."""
        self._slots = {key: slot for slot, key in slots.items()}
        self._refused = refused
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")
        self._stop, self._stopped = sockets.socketpair()
        self._thread = threading.Thread(target=self._serve, name="byzopt authenticator", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop answering. Close the server sockets first: with no answer, they would admit anyone."""
        self._stop.close()
        self._thread.join(5)

    def _serve(self) -> None:
        """Answer 200 or 400. The slot's name goes along as the User-Id of the client's messages."""
        stopped = self._stopped.fileno()
        with self._socket, self._stopped:
            while stopped not in zmq.select([self._socket, stopped], [], [])[0]:
                version, request, _, address, _, mechanism, *keys = self._socket.recv_multipart()
                key = z85.encode(keys[0]).decode() if mechanism == b"CURVE" else ""
                slot = self._slots.get(key, "").encode()
                if not slot:
                    self._refused(address.decode())
                self._socket.send_multipart((version, request, b"200" if slot else b"400", b"", slot, b""))


def bind(socket: Socket, secret: str, host: str, port: int) -> int:
    """Listen, on any free port if it is 0. Returns the port."""
    socket.curve_server, socket.curve_secretkey = True, secret.encode()
    # A peer that vanished without a word is forgotten.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60
    try:
        socket.bind(f"tcp://{sockets.gethostbyname(host)}:{port or '*'}")
    except (zmq.ZMQError, OSError) as error:
        raise InputError(f"cannot listen on {host}:{port}: {str(error.strerror).split(' (')[0]}") from None
    return int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])


def connect(socket: Socket, secret: str, server: str, host: str, port: int) -> None:
    """Connect to the holder of the public key `server`."""
    socket.curve_secretkey, socket.curve_publickey = secret.encode(), public(secret).encode()
    socket.curve_serverkey = server.encode()
    # Otherwise TCP waits ever longer between tries, and is slow to notice that a partition has healed.
    socket.connect_timeout = 2000
    socket.connect(f"tcp://{host}:{port}")


def split_address(text: str, port: int) -> Address:
    """HOST or HOST:PORT, as a user gives it. `port` is the default."""
    match = re.fullmatch(r"(?:tcp://)?((?:[\w-]{1,63}\.?){1,20}+)(?::(\d{1,5}))?", text, re.ASCII)
    if not match or int(match[2] or 0) >= LAST_PORT or any(len(label) > 63 for label in match[1].split(".")):
        raise InputError(f"expected HOST or HOST:PORT, with a name or an IPv4 address, not {text!r}")
    return Address(match[1], int(match[2] or port))
