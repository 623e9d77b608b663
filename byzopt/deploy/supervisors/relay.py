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
from byzopt.deploy.remote.curve import Address
from byzopt.deploy.remote.keys import NodeKey
from byzopt.node import protocol
from byzopt.node.transport import Socket

_NOBLOCK, _SNDMORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
# How a `Waiting` begins: the mark of its array, and its tag.
_WAITING = protocol.encode(protocol.Waiting([]))[:-1]
# Answers are held until this share of the time-out has passed since the last message either way. So one
# that ends a silence leaves at once, and holding never makes an agent late.
_HOLD_SHARE = 1 / 4
_LONGEST_HOLD = 1.0
# Anything else, such as a `Waiting`, is held no longer than this. Added to the 0.4 s between an agent's
# notices, it stays well under the second after which the watchdog takes the agent for silent.
_LONGEST_WAITING_HOLD = 0.3
# An agent that has not said `Waiting` again after so long may be starved.
_WAITING_SECONDS = 0.5
# While more than a few agents owe an answer, the relay pauses for this share of the time that they have taken
# so far, which is also the most that it can delay a tick. A poll cannot time less than the shortest pause.
_FEW = 4
_PAUSE_SHARE = 1 / 20
_SHORTEST_PAUSE = 0.001
_LONGEST_PAUSE = 0.05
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
    # When orders last came, or a batch last left with an answer in it.
    active: float = field(default_factory=time.monotonic)
    has_answer: bool = False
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
        # When an order last came. Until `_collect_at`, if it is set, the agents are not listened to.
        self._ordered = time.monotonic()
        self._collect_at: float | None = None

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
        """The sockets to wait on. The agents' own is left out while their answers gather."""
        uplinks = [uplink.socket for uplink in self._uplinks.values()]
        return uplinks if self._collect_at else [self._router, *uplinks]

    def due(self) -> float:
        """When `pass_on` must be called even if nothing comes, on the monotonic clock."""
        return min([self._collect_at or math.inf, *(uplink.due for uplink in self._uplinks.values())])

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
        self._plan_next_collection()
        for uplink in self._uplinks.values():
            complete = uplink.has_answer and not uplink.owing and not uplink.blocked
            if complete or time.monotonic() >= uplink.due:
                _send_batches(uplink)

    def _plan_next_collection(self) -> None:
        """While many agents still owe an answer, let some gather. To wake for each would cost more."""
        now = time.monotonic()
        pause = min((now - self._ordered) * _PAUSE_SHARE, _LONGEST_PAUSE)
        many = sum(len(uplink.owing) for uplink in self._uplinks.values()) > _FEW
        self._collect_at = now + pause if many and pause >= _SHORTEST_PAUSE else None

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
                uplink.active = self._progressed = self._ordered = time.monotonic()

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
            if identity in uplink.owing and not body.startswith(_WAITING):
                uplink.owing.remove(identity)
                uplink.has_answer = True
                uplink.due = min(uplink.due, uplink.active + uplink.hold_seconds)
                self._progressed = now
            else:
                uplink.due = min(uplink.due, now + min(uplink.hold_seconds, _LONGEST_WAITING_HOLD))
                self._waited[identity] = now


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
    if uplink.has_answer:
        uplink.active = time.monotonic()
    uplink.has_answer = False
    uplink.blocked = False
    uplink.due = math.inf
