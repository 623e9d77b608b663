"""The process that a supervisor starts: an ordinary agent, on TCP and CURVE."""

import contextlib
import ipaddress
import os
import re
import sys
from pathlib import Path

import msgspec
import zmq

from byzopt.deploy.remote import curve
from byzopt.deploy.remote.keys import KEY_PATTERN, public
from byzopt.deploy.remote.supervisor import LaunchSpec
from byzopt.node.fork_server import die_with_parent
from byzopt.node.liar import make_agent
from byzopt.node.process import serve
from byzopt.node.protocol import AgentConfig
from byzopt.node.sockets import Socket, Transport


class CurveTransport(Transport):
    """An address is `tcp://IP:PORT KEY`, with the publisher's public key."""

    def __init__(self, posting: LaunchSpec) -> None:
        super().__init__(posting.duty.identity, Path(), Path(posting.folder))
        self._posting = posting

    def reach_coordinator(self, socket: Socket) -> None:
        posting = self._posting
        socket.routing_id = self.identity
        key = posting.key
        curve.connect(socket, key.secret, key.coordinator, posting.coordinator, posting.duty.port)

    def listen(self, socket: Socket) -> str:
        posting = self._posting
        self.gate = curve.Gate(socket.context, posting.duty.seats)
        socket.tcp_maxrt = self._patience()
        port = curve.bind(socket, posting.key.secret, *posting.listen)
        host, advertised = posting.advertise
        return f"tcp://{host}:{advertised or port} {public(posting.key.secret)}"

    def reach(self, socket: Socket, address: str) -> None:
        """A liar may give any address. One that cannot be called is a link that stays silent."""
        if match := re.fullmatch(rf"tcp://([0-9.]+):([0-9]{{1,5}}) ({KEY_PATTERN})", address):
            socket.maxmsgsize = socket.getsockopt(zmq.MAXMSGSIZE) + curve.OVERHEAD  # type: ignore[operator]
            socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
            socket.tcp_maxrt = self._patience()
            with contextlib.suppress(ValueError, zmq.ZMQError):
                host = str(ipaddress.IPv4Address(match[1]))
                curve.connect(socket, self._posting.key.secret, match[3], host, int(match[2]))

    def _patience(self) -> int:
        """The milliseconds after which a stalled link is dropped and made again.

        Left alone, TCP would wait up to two minutes to try it once a partition has healed.
        """
        return int(1000 * (self._posting.duty.timeout + 3))


def main(ready: int) -> None:
    """Read a posting from standard input, load its part, say so on the descriptor `ready`, and serve."""
    die_with_parent()
    posting = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=LaunchSpec)
    transport, degree = CurveTransport(posting), posting.duty.degree
    # Whatever fails here fails again when the part is given, and is reported then.
    with contextlib.suppress(Exception):
        part = msgspec.msgpack.decode((transport.folder / posting.duty.part).read_bytes(), type=AgentConfig)
        rule = make_agent(part, transport.folder).rule
        if degree >= rule.needs(part.dimension, part.beta):
            rule.warm(degree, part.dimension, part.beta)
    os.write(ready, b".")
    serve(transport)
    os._exit(0)
