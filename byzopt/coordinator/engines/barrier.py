"""The barrier: where the coordinator waits until every agent has answered, or is lost.

An agent is lost if its process dies, if it sends something that is not an answer, or if the watchdog
(`watchdog.py`) finds it hung. So every wait ends.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import msgspec
import zmq

from byzopt.coordinator.engines.base import Lost
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.coordinator.engines.watchdog import Watchdog
from byzopt.node import protocol
from byzopt.node.agent import failure
from byzopt.node.protocol import Failed, Order, Waiting, Wiring
from byzopt.node.sockets import Socket

A = TypeVar("A")

# Seconds between looks at the watchdog and the launcher while answers are outstanding.
CHECK_SECONDS = 0.05
_SNDMORE = int(zmq.SNDMORE)
# The number of a sender that is no known agent.
_NOBODY = -1


@dataclass
class NodeProcess:
    """What the coordinator knows of the process that plays a node."""

    # The secret identity of its control socket.
    identity: bytes
    name: str
    epoch: int
    liar: bool
    # Where it publishes, and its pid, as it said in its `Hello`.
    address: str = ""
    pid: int | None = None
    # The links that it was last told of.
    wiring: Wiring | None = None


class Answers(NamedTuple, Generic[A]):
    """How a wait ended. Each node that was waited for is in one of the two."""

    given: dict[int, A]
    lost: Lost


class Barrier:
    """Sends orders to the nodes' processes, and waits for their answers."""

    def __init__(self, router: Socket, launcher: Launcher) -> None:
        """Receiving on `router` must give up after `CHECK_SECONDS`."""
        self.router = router
        self.processes: dict[int, NodeProcess] = {}
        self._launcher = launcher
        self._numbers: dict[bytes, int] = {}
        # Known to be lost. Each is reported when it is next waited for.
        self._dead: Lost = {}

    def add(self, number: int, process: NodeProcess) -> None:
        """Know a node by a new process."""
        assert number not in self.processes, "a node has one process"
        self.processes[number] = process
        self._numbers[process.identity] = number

    def kill(self, number: int) -> None:
        """End a node's process, and ignore whatever it still sends."""
        identity = self.processes.pop(number).identity
        del self._numbers[identity]
        self._dead.pop(number, None)
        self._launcher.kill(identity)

    def send(self, number: int, order: Order) -> None:
        """Send one node an order."""
        self.router.send_multipart((self.processes[number].identity, protocol.encode(order)))

    def broadcast(self, processes: list[NodeProcess], order: Order) -> None:
        """Send many nodes the same order, encoded once."""
        send = self.router.send
        body = protocol.encode(order)
        for process in processes:
            # `send_multipart` checks each frame, which shows in the tick rate.
            send(process.identity, _SNDMORE)
            send(body)

    def wait(
        self,
        kind: type[A],
        numbers: Iterable[int],
        tick: int,
        timeout: float,
        *,
        accept: Callable[[int, A], bool] | None = None,
        slack: float = 0.0,
    ) -> Answers[A]:
        """Wait for one answer of this kind from each of these nodes, and kill those that are lost.

        An answer that `accept` refuses is no answer. Nodes that are waiting for their peers get `slack`
        seconds more than `timeout`. Raises RunError if a node's rule, objective or attack raised.
        """
        awaited = set(numbers)
        given: dict[int, A] = {}
        lost: Lost = {}
        watchdog = Watchdog(timeout, timeout + slack, self._busy)
        checked = time.monotonic()
        while awaited:
            number, answer = self._receive()
            if number in awaited:
                if isinstance(answer, kind) and (accept is None or accept(number, answer)):
                    given[number] = answer
                    awaited.remove(number)
                    watchdog.answered()
                    continue
                self._take_other(number, answer, tick, watchdog)
            now = time.monotonic()
            if now - checked >= CHECK_SECONDS:
                self._note_deaths()
                decision = watchdog.judge(now - checked, awaited - self._dead.keys())
                for number in decision.hung:
                    self._dead[number] = f"it did not answer for {timeout:g} s"
                for number, peers in decision.skips.items():
                    self.send(number, protocol.Skip(peers))
                checked = now
            for number in awaited & self._dead.keys():
                lost[number] = self._dead[number]
                awaited.remove(number)
                self.kill(number)
                watchdog.answered()
        return Answers(given, lost)

    def _receive(self) -> tuple[int, object]:
        """Who sent the next message, as the socket's identity alone shows, and the message if it decodes."""
        try:
            identity, *frames = self.router.recv_multipart()
        except zmq.Again:
            return _NOBODY, None
        number = self._numbers.get(identity, _NOBODY)
        try:
            return number, protocol.ANSWERS.decode(frames[0])
        except (msgspec.DecodeError, ValueError, RecursionError):
            return number, None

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
            if identity in self._numbers:
                self._dead[self._numbers[identity]] = cause

    def _busy(self, number: int) -> float | None:
        return self._launcher.busy(self.processes[number].identity)
