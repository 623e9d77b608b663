"""A host's relay: it passes the barrier's orders on to its agents, and returns their answers in batches.

A batch leaves when no agent owes an answer, so a tick is usually one message each way. Otherwise it leaves
after a short hold, so that the coordinator's watchdog sees progress, and hears who waits for whom.
"""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec
import zmq

from byzopt.coordinator.engines import batches
from byzopt.core.errors import RunError
from byzopt.deploy.remote import curve
from byzopt.deploy.remote.curve import Address, Socket
from byzopt.deploy.remote.keys import NodeKey
from byzopt.node import protocol

_NOBLOCK, _SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
# How a `Waiting` begins: the mark of its array, and its tag.
_WAITING = protocol.encode(protocol.Waiting([]))[:-1]
# Answers are held for this share of the time-out. The longest hold, added to the 0.4 s between an agent's
# notices that it waits, stays well under the second after which the watchdog takes it for silent.
_HOLD_SHARE = 1 / 8
_LONGEST_HOLD = 0.3
# An agent that has not said `Waiting` again after so long may be starved.
_WAITING_SECONDS = 0.5
# An agent that says more than this between two batches is flooding, and the rest is dropped.
_MAX_HELD = 4
# The most messages read from the agents before the coordinator gets a turn.
_TURN = 1024
# More bytes than a batch adds to each message, with an identity and msgpack's marks, and than its own
# head and encryption take.
_PER_MESSAGE = 32
_PER_BATCH = 64


class Route(NamedTuple):
    """How an agent's answers reach the barrier."""

    # The secret identity that the relay connects with, and where to, with which key.
    relay: bytes
    barrier: Address
    key: NodeKey
    # The scenario's `[network] timeout` in seconds, and the barrier's limit on a message in bytes.
    timeout: float
    longest: int


@dataclass
class _Uplink:
    """One connection to the barrier, and the agents that speak through it."""

    socket: Socket
    hold_seconds: float
    longest: int
    agents: set[bytes] = field(default_factory=set)
    owing: set[bytes] = field(default_factory=set)
    # What each agent has said since the last batch, and when that must leave at the latest.
    held: dict[bytes, list[bytes]] = field(default_factory=dict)
    due: float = math.inf
    # Whether the coordinator's queue was full at the last try.
    blocked: bool = False


class Relay:
    """Knows each agent by its secret identity. Call `pass_on` after each wait on `sockets`."""

    def __init__(self, context: "zmq.Context[Socket]", folder: Path) -> None:
        """Its sockets go in `folder`, which must be private."""
        self._context = context
        self._router = context.socket(zmq.ROUTER)
        self._router.linger = 0
        self._router.backlog = 4096
        # Agents speak only when spoken to, so a long queue is a flood.
        self._router.rcvhwm = 16
        self._folder = folder
        self._bound: set[str] = set()
        # By the relay's identity, which is new for the agents that start after the host has been away.
        self._uplinks: dict[bytes, _Uplink] = {}
        self._uplink_of: dict[bytes, _Uplink] = {}
        # When each agent last said `Waiting`.
        self._waited: dict[bytes, float] = {}
        # When an order last came, or an answer that was owed.
        self._progressed = time.monotonic()

    def add(self, identity: bytes, route: Route) -> str:
        """Speak for an agent that is about to start, and so owes a `Hello`. Returns where it connects."""
        # An address keeps the limit that it was bound with, and a later run may have another.
        address = f"ipc://{self._folder}/{route.longest:x}"
        if address not in self._bound:
            self._router.maxmsgsize = route.longest - _PER_BATCH - _PER_MESSAGE
            self._router.bind(address)
            self._bound.add(address)
        if route.relay not in self._uplinks:
            # Not earlier: the barrier ignores an identity that returns before it has seen that one leave.
            for unused in [relay for relay, uplink in self._uplinks.items() if not uplink.agents]:
                self._uplinks.pop(unused).socket.close()
            socket = self._context.socket(zmq.DEALER)
            socket.linger = 0
            socket.sndhwm = 16
            socket.routing_id = route.relay
            curve.connect(socket, route.key.secret, route.key.coordinator, *route.barrier)
            hold = min(route.timeout * _HOLD_SHARE, _LONGEST_HOLD)
            self._uplinks[route.relay] = _Uplink(socket, hold, route.longest)
        uplink = self._uplink_of[identity] = self._uplinks[route.relay]
        uplink.agents.add(identity)
        uplink.owing.add(identity)
        return address

    def remove(self, identity: bytes) -> None:
        """Hear no more from an agent. What it has already said is still passed on."""
        if uplink := self._uplink_of.pop(identity, None):
            uplink.agents.remove(identity)
            uplink.owing.discard(identity)
            self._waited.pop(identity, None)

    def sockets(self) -> list[Socket]:
        """Those to wait on."""
        return [self._router, *(uplink.socket for uplink in self._uplinks.values())]

    def due(self) -> float:
        """When `pass_on` must be called even if nothing comes, on the monotonic clock."""
        return min((uplink.due for uplink in self._uplinks.values()), default=math.inf)

    def overdue(self, seconds: float) -> set[bytes]:
        """The agents that owe an answer and do not say that they wait, if none has answered for so long."""
        now = time.monotonic()
        if now - self._progressed < seconds:
            return set()
        return {
            identity
            for uplink in self._uplinks.values()
            for identity in uplink.owing
            if now - self._waited.get(identity, -math.inf) > _WAITING_SECONDS
        }

    def pass_on(self, ready: Collection[object]) -> None:
        """Move what has come, both ways. `ready` holds the sockets that had input."""
        for uplink in self._uplinks.values():
            if uplink.socket in ready:
                self._deliver(uplink, uplink.socket.recv())
        self._collect()
        for uplink in self._uplinks.values():
            if uplink.held and (time.monotonic() >= uplink.due or not (uplink.owing or uplink.blocked)):
                _send_batches(uplink)

    def _deliver(self, uplink: _Uplink, body: bytes) -> None:
        try:
            orders = batches.ORDERS.decode(body)
        except msgspec.DecodeError as error:
            raise RunError(f"the coordinator may be of another version: {error}") from None
        send = self._router.send
        for delivery in orders.deliveries:
            identities = [identity for identity in delivery.identities if identity in uplink.agents]
            for identity in identities:
                send(identity, _SNDMORE)
                send(delivery.order)
            if delivery.answered:
                uplink.owing.update(identities)
                self._progressed = time.monotonic()

    def _collect(self) -> None:
        """Hold what the agents have said. Any of it may be hostile, so none of it is decoded."""
        for _ in range(_TURN):
            try:
                identity, body, *_ = self._router.recv_multipart(_NOBLOCK)
            except zmq.Again:
                return
            if (uplink := self._uplink_of.get(identity)) is None:
                continue
            now = time.monotonic()
            held = uplink.held.setdefault(identity, [])
            if held and held[-1].startswith(_WAITING):
                held.pop()  # Whatever follows it makes it out of date.
            if len(held) < _MAX_HELD:
                held.append(body)
            uplink.due = min(uplink.due, now + uplink.hold_seconds)
            if body.startswith(_WAITING):
                self._waited[identity] = now
            elif identity in uplink.owing:
                uplink.owing.remove(identity)
                self._progressed = now


def _send_batches(uplink: _Uplink) -> None:
    """Send what is held, in as few messages as the barrier's limit allows. What finds no room stays."""
    while uplink.held:
        batch: list[tuple[bytes, bytes]] = []
        size = 0
        for message in ((identity, body) for identity, bodies in uplink.held.items() for body in bodies):
            size += len(message[1]) + _PER_MESSAGE
            if batch and size > uplink.longest - _PER_BATCH:
                break
            batch.append(message)
        try:
            uplink.socket.send(msgspec.msgpack.encode(batches.Answers(batch)), _NOBLOCK)
        except zmq.Again:
            uplink.blocked = True
            uplink.due = time.monotonic() + uplink.hold_seconds
            return
        for identity, _ in batch:
            del uplink.held[identity][0]
            if not uplink.held[identity]:
                del uplink.held[identity]
    uplink.blocked = False
    uplink.due = math.inf
