"""The barrier: where the coordinator waits until every agent has answered, or is lost.

An agent is lost if its process dies, if it sends something that is not an answer, or if the watchdog
(`watchdog.py`) finds it hung. So every wait ends.

An agent has a connection of its own, or shares that of its host's *relay*, which takes orders and gives
answers in batches (`batches.py`). A relay is heard only for the agents that were started behind it.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import msgspec
import zmq

from byzopt.coordinator.engines import batches
from byzopt.coordinator.engines.base import Lost
from byzopt.coordinator.engines.batches import Delivery
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.coordinator.engines.watchdog import Watchdog
from byzopt.node import protocol
from byzopt.node.agent import failure
from byzopt.node.protocol import Failed, Order, Waiting, Wiring
from byzopt.node.transport import Socket

A = TypeVar("A")

# Seconds between looks at the watchdog and the launcher while answers are outstanding.
_CHECK_SECONDS = 0.05
# The same if every agent is behind a relay. Waking up to look is then much of what the coordinator does.
_RELAYED_CHECK_SECONDS = 0.2
_SNDMORE = int(zmq.SNDMORE)
# Hostile bytes may raise any of these.
_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)


@dataclass
class NodeProcess:
    """What the coordinator knows of the process that plays a node."""

    # The secret identity of its control socket.
    identity: bytes
    name: str
    epoch: int
    liar: bool
    # The secret identity of the relay that it speaks through. Empty if it has its own connection.
    relay: bytes = b""
    # Where it publishes, and its pid, as it said in its `Hello`.
    address: str = ""
    pid: int | None = None
    # The links that it was last told of.
    wiring: Wiring | None = None


class Replies(NamedTuple, Generic[A]):
    """How a wait ended. Each node that was waited for is in one of the two."""

    given: dict[int, A]
    lost: Lost


class Audience(NamedTuple):
    """The identities of some processes, sorted by how they are reached."""

    direct: list[bytes]
    by_relay: dict[bytes, list[bytes]]

    @classmethod
    def of(cls, processes: Iterable[NodeProcess]) -> "Audience":
        """The audience that holds these processes."""
        by_relay: dict[bytes, list[bytes]] = {}
        for process in processes:
            by_relay.setdefault(process.relay, []).append(process.identity)
        return cls(by_relay.pop(b"", []), by_relay)


class Barrier:
    """Sends orders to the nodes' processes, and waits for their answers.

    Orders for agents behind a relay leave together, when `wait` is next called.
    """

    def __init__(self, router: Socket, launcher: Launcher) -> None:
        self.router = router
        self._check_seconds = 0.0
        self.processes: dict[int, NodeProcess] = {}
        self._launcher = launcher
        # For each relay, the numbers of the processes behind it, by identity. The key b"" has the others.
        self._numbers: dict[bytes, dict[bytes, int]] = {b"": {}}
        self._unsent: dict[bytes, list[Delivery]] = {}
        # The liars and the others, kept until a process comes or goes.
        self._audiences: dict[bool, Audience] = {}
        # Known to be lost. Each is reported when it is next waited for.
        self._dead: Lost = {}

    def add(self, number: int, process: NodeProcess) -> None:
        """Know a node by a new process."""
        assert number not in self.processes, "a node has one process"
        self.processes[number] = process
        self._numbers.setdefault(process.relay, {})[process.identity] = number
        self._audiences.clear()

    def kill(self, number: int) -> None:
        """End a node's process, and ignore whatever it still sends."""
        process = self.processes.pop(number)
        del self._numbers[process.relay][process.identity]
        if process.relay and not self._numbers[process.relay]:
            del self._numbers[process.relay]
        self._audiences.clear()
        self._dead.pop(number, None)
        self._launcher.kill(process.identity)

    def audience(self, *, liars: bool) -> Audience:
        """All the liars, or all the others."""
        if liars not in self._audiences:
            self._audiences[liars] = Audience.of(p for p in self.processes.values() if p.liar == liars)
        return self._audiences[liars]

    def send(self, number: int, order: Order) -> None:
        """Send one node an order."""
        process = self.processes[number]
        self.broadcast(Audience.of([process]) if process.relay else Audience([process.identity], {}), order)

    def broadcast(self, audience: Audience, order: Order) -> None:
        """Send many nodes the same order, encoded once."""
        send = self.router.send
        body = protocol.encode(order)
        for identity in audience.direct:
            # `send_multipart` checks each frame, which shows in the tick rate.
            send(identity, _SNDMORE)
            send(body)
        for relay, identities in audience.by_relay.items():
            self._unsent.setdefault(relay, []).append(Delivery(body, batches.is_answered(order), identities))

    def wait(
        self,
        kind: type[A],
        numbers: Iterable[int],
        tick: int,
        timeout: float,
        *,
        accept: Callable[[int, A], bool] | None = None,
        slack: float = 0.0,
    ) -> Replies[A]:
        """Wait for one answer of this kind from each of these nodes, and kill those that are lost.

        An answer that `accept` refuses is no answer. Nodes that are waiting for their peers get `slack`
        seconds more than `timeout`. Raises RunError if a node's rule, objective or attack raised.
        """
        self._set_check_interval()
        awaited = set(numbers)
        given: dict[int, A] = {}
        lost: Lost = {}
        watchdog = Watchdog(timeout, timeout + slack, self._busy)
        checked = time.monotonic()

        def give_up(number: int) -> None:
            lost[number] = self._dead[number]
            awaited.remove(number)
            self.kill(number)
            watchdog.answered()

        for number in awaited & self._dead.keys():
            give_up(number)
        while awaited:
            self.flush()
            before = len(awaited)
            for number, body in self._receive():
                if number not in awaited:
                    continue
                try:
                    answer = protocol.ANSWERS.decode(body)
                except _UNREADABLE:
                    answer = None
                if isinstance(answer, kind) and (accept is None or accept(number, answer)):
                    given[number] = answer
                    awaited.remove(number)
                else:
                    self._take_other(number, answer, tick, watchdog)
                    if number in self._dead:
                        # At once, so that nothing later in the same batch passes for its answer.
                        give_up(number)
            if len(awaited) < before:
                watchdog.answered()
                if not awaited:
                    break
            now = time.monotonic()
            if now - checked >= self._check_seconds:
                self._note_deaths()
                decision = watchdog.judge(
                    now - checked, awaited - self._dead.keys() if self._dead else awaited
                )
                for number in decision.hung:
                    self._dead[number] = f"it did not answer for {timeout:g} s"
                for number, peers in decision.skips.items():
                    self.send(number, protocol.Skip(peers))
                checked = now
                for number in awaited & self._dead.keys():
                    give_up(number)
        self.flush()
        return Replies(given, lost)

    def _set_check_interval(self) -> None:
        seconds = _CHECK_SECONDS if self._numbers[b""] else _RELAYED_CHECK_SECONDS
        if seconds != self._check_seconds:
            self._check_seconds = seconds
            self.router.rcvtimeo = int(1000 * seconds)

    def flush(self) -> None:
        """Send each relay the orders that have gathered for it."""
        while self._unsent:
            relay, deliveries = self._unsent.popitem()
            self.router.send(relay, _SNDMORE)
            self.router.send(msgspec.msgpack.encode(batches.Orders(deliveries)))

    def _receive(self) -> list[tuple[int, bytes]]:
        """The next message or batch of them, each with its sender, as secret identities alone show."""
        try:
            sender = self.router.recv()
        except zmq.Again:
            return []
        # `recv_multipart` asks after each frame whether more follow, which shows in the tick rate.
        frame = self.router.recv(copy=False)
        body = frame.bytes
        while frame.more:
            frame = self.router.recv(copy=False)
        if (number := self._numbers[b""].get(sender)) is not None:
            return [(number, body)]
        if not (behind := self._numbers.get(sender)):
            return []
        try:
            messages = batches.ANSWERS.decode(body).messages
        except _UNREADABLE:
            # The host speaks for all its agents, so each of them has said something that is no answer.
            return [(number, b"") for number in behind.values()]
        return [(behind[identity], message) for identity, message in messages if identity in behind]

    def _take_other(self, number: int, message: object, tick: int, watchdog: Watchdog) -> None:
        """Deal with a message that is not the answer awaited."""
        if isinstance(message, Failed):
            raise failure(self.processes[number].name, tick, message.cause)
        if isinstance(message, Waiting):
            watchdog.waiting(number, message.peers)
            if gone := [peer for peer in message.peers if peer in self._dead or peer not in self.processes]:
                self.send(number, protocol.Skip(gone))
        else:
            self._dead[number] = "it sent the coordinator something that is not an answer"

    def _note_deaths(self) -> None:
        for identity, cause in self._launcher.deaths().items():
            for behind in self._numbers.values():
                if identity in behind:
                    self._dead[behind[identity]] = cause

    def _busy(self, number: int) -> float | None:
        return self._launcher.busy(self.processes[number].identity)
