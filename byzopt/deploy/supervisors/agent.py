"""The process that a supervisor starts: an ordinary agent, on TCP and CURVE."""

import contextlib
import ipaddress
import os
import re
import sys
from pathlib import Path

import msgspec
import zmq

from byzopt.core.processes import die_with_parent
from byzopt.deploy.remote import curve
from byzopt.deploy.remote.keys import KEY_PATTERN, public
from byzopt.deploy.supervisors.agent_process import LaunchSpec
from byzopt.node.liar import make_agent
from byzopt.node.process import serve
from byzopt.node.protocol import AgentConfig
from byzopt.node.sockets import Socket, Transport


class CurveTransport(Transport):
    """An agent's sockets over TCP. An address is `tcp://IP:PORT KEY`, with the publisher's public key."""

    def __init__(self, spec: LaunchSpec) -> None:
        super().__init__(spec.assignment.identity, Path(), Path(spec.folder))
        self._spec = spec

    def reach_coordinator(self, socket: Socket) -> None:
        spec = self._spec
        socket.routing_id = self.identity
        key = spec.key
        curve.connect(socket, key.secret, key.coordinator, spec.coordinator, spec.assignment.port)

    def listen(self, socket: Socket) -> str:
        spec = self._spec
        self.authenticator = curve.Authenticator(socket.context, spec.assignment.slots)
        socket.tcp_maxrt = self._stall_milliseconds()
        port = curve.bind(socket, spec.key.secret, *spec.listen)
        host, advertised = spec.advertise
        return f"tcp://{host}:{advertised or port} {public(spec.key.secret)}"

    def reach(self, socket: Socket, address: str) -> None:
        """A liar may give any address. One that cannot be used is a link that stays silent."""
        if match := re.fullmatch(rf"tcp://([0-9.]+):([0-9]{{1,5}}) ({KEY_PATTERN})", address):
            socket.maxmsgsize = socket.getsockopt(zmq.MAXMSGSIZE) + curve.OVERHEAD  # type: ignore[operator]
            socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
            socket.tcp_maxrt = self._stall_milliseconds()
            with contextlib.suppress(ValueError, zmq.ZMQError):
                host = str(ipaddress.IPv4Address(match[1]))
                curve.connect(socket, self._spec.key.secret, match[3], host, int(match[2]))

    def _stall_milliseconds(self) -> int:
        """The milliseconds after which a stalled link is dropped and made again.

        Left alone, TCP would wait up to two minutes to try it once a partition has healed.
        """
        return int(1000 * (self._spec.assignment.timeout + 3))


def main(ready: str) -> None:
    """Read a `LaunchSpec` from standard input, load the agent, say so on the descriptor `ready`, and run."""
    die_with_parent()
    spec = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=LaunchSpec)
    transport, degree = CurveTransport(spec), spec.assignment.degree
    # Whatever fails here fails again when the coordinator sends the `AgentConfig`, and is reported then.
    with contextlib.suppress(Exception):
        config = msgspec.msgpack.decode(
            (transport.folder / spec.assignment.config_file).read_bytes(), type=AgentConfig
        )
        rule = make_agent(config, transport.folder).rule
        if degree >= rule.needs(config.dimension, config.beta):
            rule.warm(degree, config.dimension, config.beta)
    os.write(int(ready), b".")
    serve(transport)
    os._exit(0)
