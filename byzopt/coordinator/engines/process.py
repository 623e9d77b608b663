"""The process engine: a barrier over one process for each agent. Data never passes through it."""

import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import zmq

from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.coordinator.engines.watchdog import Watchdog
from byzopt.node import protocol, wire
from byzopt.node.agent import failure
from byzopt.node.protocol import Failed, Go, Hello, LinkConfig, Order, Report, Waiting, Wiring
from byzopt.node.sockets import Socket
from byzopt.scenario.cluster_state import ClusterState

A = TypeVar("A")

_SNDMORE = int(zmq.SNDMORE)
# Seconds between looks at the watchdog and the launcher while answers are outstanding.
_GLANCE = 0.05


@dataclass
class _Process:
    identity: bytes
    name: str
    epoch: int
    liar: bool
    address: str = ""
    pid: int | None = None
    wiring: Wiring | None = None


class ProcessEngine(Engine):
    name = "process"

    def __init__(self, launcher: Launcher, dimension: int) -> None:
        self.launcher = launcher
        self._dimension = dimension
        self._context: zmq.Context[Socket] = zmq.Context()
        self._router = self._context.socket(zmq.ROUTER)
        self._router.linger = 0
        self._router.backlog = 4096
        self._router.rcvtimeo = int(1000 * _GLANCE)
        # Nodes speak only when spoken to, so a long queue is a flood.
        self._router.rcvhwm = 16
        self._router.maxmsgsize = min(2**30, 2**20 + 16_384 * dimension)
        launcher.listen(self._router)
        self._processes: dict[int, _Process] = {}
        self._numbers: dict[bytes, int] = {}
        # Each arc's private topic, by its receiver, sender, generation and both their epochs.
        self._topics: dict[tuple[int, ...], bytes] = {}
        self._dead: Lost = {}
        self._timeout = 0.0

    def arrange(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        network, members = cluster.scenario.network, cluster.members
        self._timeout = network.timeout + network.realtime * network.deadline / 1000
        for number, process in list(self._processes.items()):
            if not members[number].alive or members[number].epoch != process.epoch:
                self._end(number)
        if new := [n for n, member in enumerate(members) if member.alive and n not in self._processes]:
            for number, identity in zip(new, self.launcher.start(cluster, new), strict=True):
                member = members[number]
                self._processes[number] = _Process(identity, member.name, member.epoch, bool(member.attack))
                self._numbers[identity] = number
            hellos, lost = self._gather(Hello, new, tick)
            for number, hello in hellos.items():
                self._processes[number].address, self._processes[number].pid = hello.address, hello.pid
                self._send(number, cluster.part(number, states[number]))
            if lost:
                return lost
        changed = []
        for number, wiring in self._wire(cluster.link_configs(), tick).items():
            old, self._processes[number].wiring = self._processes[number].wiring, wiring
            if old is None or msgspec.structs.replace(old, tick=tick) != wiring:
                self._send(number, wiring)
                changed.append(number)
        # Making many connections at once can take long with no node done.
        return self._gather(protocol.Wired, changed, tick, slack=len(self._topics) / 500)[1]

    def _wire(self, link_configs: dict[int, LinkConfig], tick: int) -> dict[int, Wiring]:
        wirings = {number: Wiring(tick, link_config, {}, {}) for number, link_config in link_configs.items()}
        topics: dict[tuple[int, ...], bytes] = {}
        for number, link_config in link_configs.items():
            for arc in link_config.arcs:
                if arc.epoch is not None:
                    key = (number, arc.sender, arc.generation, arc.epoch, self._processes[number].epoch)
                    topic = topics[key] = self._topics.get(key) or b"@" + secrets.token_bytes(7)
                    wirings[number].sources[arc.sender] = (self._processes[arc.sender].address, topic)
                    wirings[arc.sender].topics[number] = topic
        self._topics = topics
        return wirings

    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        send, go = self._router.send, protocol.encode(Go(tick))
        # Liars first, since the others wait for them.
        if liars := [process for process in self._processes.values() if process.liar]:
            informed = protocol.encode(Go(tick, b"".join(states)))
            for process in liars:
                send(process.identity, _SNDMORE)
                send(informed)
        for process in self._processes.values():
            if not process.liar:
                send(process.identity, _SNDMORE)
                send(go)
        return self._gather(Report, self._processes, tick)

    def ping_all(self, tick: int) -> Lost:
        for number in self._processes:
            self._send(number, protocol.Ping())
        return self._gather(protocol.Pong, self._processes, tick)[1]

    def pid(self, number: int) -> int | None:
        process = self._processes.get(number)
        return (self.launcher.pid(process.identity) or process.pid) if process else None

    def close(self) -> None:
        try:
            self.launcher.close()
        finally:
            self._context.destroy(linger=0)

    def _send(self, number: int, order: Order) -> None:
        self._router.send_multipart((self._processes[number].identity, protocol.encode(order)))

    def _end(self, number: int) -> None:
        identity = self._processes.pop(number).identity
        del self._numbers[identity]
        self._dead.pop(number, None)
        self.launcher.kill(identity)

    def _gather(
        self, kind: type[A], numbers: Iterable[int], tick: int, slack: float = 0.0
    ) -> tuple[dict[int, A], Lost]:
        """One answer from each of these nodes, unless it is lost."""
        awaited = set(numbers)
        answers: dict[int, A] = {}
        lost: Lost = {}
        watchdog = Watchdog(self._timeout, self._timeout + slack, self._busy)
        glanced = time.monotonic()
        while awaited:
            number, answer = self._receive()
            if number in awaited:
                if isinstance(answer, kind) and self._accept(number, answer, tick):
                    answers[number] = answer
                    awaited.remove(number)
                    watchdog.answered()
                    continue
                if isinstance(answer, Failed):
                    raise failure(self._processes[number].name, tick, answer.cause)
                if isinstance(answer, Waiting):
                    watchdog.waiting(number, answer.peers)
                    if gone := [p for p in answer.peers if p in self._dead or p not in self._processes]:
                        self._send(number, protocol.Skip(gone))
                else:
                    self._dead[number] = "it sent the coordinator something that is not an answer"
            now = time.monotonic()
            if now - glanced >= _GLANCE:
                self._glance(watchdog, now - glanced, awaited)
                glanced = now
            for number in awaited & self._dead.keys():
                lost[number] = self._dead[number]
                awaited.remove(number)
                self._end(number)
                watchdog.answered()
        return answers, lost

    def _receive(self) -> tuple[int, Any]:
        """The next answer and who gave it, known by the socket's identity alone. (−1, None) if none came."""
        try:
            identity, *frames = self._router.recv_multipart()
        except zmq.Again:
            return -1, None
        try:
            return self._numbers.get(identity, -1), protocol.ANSWERS.decode(frames[0])
        except (msgspec.DecodeError, ValueError, RecursionError):
            return self._numbers.get(identity, -1), None

    def _glance(self, watchdog: Watchdog, seconds: float, awaited: set[int]) -> None:
        for identity, cause in self.launcher.deaths().items():
            if identity in self._numbers:
                self._dead[self._numbers[identity]] = cause
        hung, skips = watchdog.judge(seconds, awaited - self._dead.keys())
        for number in hung:
            self._dead[number] = f"it did not answer for {self._timeout:g} s"
        for number, peers in skips.items():
            self._send(number, protocol.Skip(peers))

    def _busy(self, number: int) -> float | None:
        return self.launcher.busy(self._processes[number].identity)

    def _accept(self, number: int, answer: object, tick: int) -> bool:
        """Whether an answer speaks only of the node's own arcs, in the right sizes."""
        if isinstance(answer, Hello):
            return answer.version == protocol.VERSION and len(answer.address) < 1000
        if not isinstance(answer, Report):
            return True
        process, row = self._processes[number], 8 * self._dimension
        wiring = process.wiring
        assert wiring is not None
        if (
            answer.tick != tick
            or len(answer.state) != row
            or (answer.mixed is not None and len(answer.mixed) != row)
        ):
            return False
        if answer.notes:
            senders = {arc.sender for arc in wiring.link_config.arcs}
            if len({note[0] for note in answer.notes}) < len(answer.notes) or not all(
                sender in senders and abs(age) <= tick and surplus >= 0
                for sender, _, age, surplus in answer.notes
            ):
                return False
        if answer.lies and (not process.liar or len(answer.lies) > len(wiring.topics)):
            return False
        for told in answer.lies:
            if told.receiver not in wiring.topics or len(told.head) > 64:
                return False
            if told.value is not None and len(told.value) != row:
                return False
            if told.longest > wire.longest(self._dimension) and told.receiver in self._processes:
                self._send(told.receiver, protocol.Close(number))
        return True
