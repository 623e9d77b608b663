"""The process engine: one process for each agent, held in step by the barrier in `barrier.py`.

Honest values go from agent to agent. The coordinator gets each state for the log, and relays them to liars.
"""

import secrets
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import zmq

from byzopt.algorithms.command import Command
from byzopt.algorithms.running.states import StateLayout
from byzopt.coordinator.engines import batches, reports
from byzopt.coordinator.engines.barrier import Audience, Barrier, NodeProcess
from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.core.errors import RunError
from byzopt.node import protocol, wire
from byzopt.node.protocol import Go, Hello, LinkConfig, Report, Wiring
from byzopt.node.transport import Socket
from byzopt.scenario.cluster_state import ClusterState

# Making many connections at once can take long with no node done, so each buys a little more time.
_CONNECTIONS_PER_SECOND = 500
_MAX_ADDRESS = 1000


class _Connection(NamedTuple):
    """An arc between two particular processes. If any of this changes, it is connected anew."""

    receiver: int
    sender: int
    generation: int
    sender_epoch: int
    receiver_epoch: int


class ProcessEngine(Engine):
    """Gets its processes from a launcher, which may be on this machine or on others."""

    name = "process"

    def __init__(self, launcher: Launcher, width: int) -> None:
        """`width` is the count of numbers in a message: the dimension, for each vector that is sent."""
        self.launcher = launcher
        self._layout = StateLayout(width)
        # The nodes whose agents run anything but the plain default.
        self._with_algorithms: set[int] = set()
        self._context: zmq.Context[Socket] = zmq.Context()
        router = self._context.socket(zmq.ROUTER)
        router.linger = 0
        router.backlog = 4096
        # Nodes speak only when spoken to, so a long queue is a flood.
        router.rcvhwm = 16
        router.maxmsgsize = batches.longest_answer(width)
        launcher.listen(router)
        self._barrier = Barrier(router, launcher)
        self._processes = self._barrier.processes
        # Each connection's private topic.
        self._topics: dict[_Connection, bytes] = {}
        self._timeout = 0.0

    def configure(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        network = cluster.scenario.network
        self._layout = cluster.scenario.layout
        self._timeout = network.timeout + (network.deadline / 1000 if network.realtime else 0)
        # An agent that waits for its program is not hung, and will say what became of the program.
        programs = [each for each in cluster.scenario.algorithms() if isinstance(each, Command)]
        self._timeout += max((program.longest_tick() for program in programs), default=0)
        for number, process in list(self._processes.items()):
            member = cluster.members[number]
            if not member.alive or member.epoch != process.epoch:
                self._barrier.kill(number)
        # A loss changes the cluster, so the caller comes back, and the links are made then.
        return self._start_missing(cluster, states, tick) or self._connect(cluster, tick)

    def start(self, numbers: list[int], tick: int) -> tuple[dict[int, bytes], Lost]:
        def accept(_: int, answer: protocol.Started) -> bool:
            return self._layout.is_started(answer.state)

        self._barrier.broadcast(Audience.of(self._processes[n] for n in numbers), protocol.Start(tick))
        answers = self._barrier.wait(protocol.Started, numbers, tick, self._timeout, accept=accept)
        return {number: answer.state for number, answer in answers.given.items()}, answers.lost

    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        barrier = self._barrier
        # Liars first, since the others wait for them.
        liars = barrier.audience(liars=True)
        if liars.direct or liars.by_relay:
            barrier.broadcast(liars, Go(tick, self._layout.fronts(states)))
        barrier.broadcast(barrier.audience(liars=False), Go(tick))
        row = self._layout.row
        with_algorithms = self._with_algorithms

        def accept(number: int, report: Report) -> bool:
            # Nearly every report is of this kind, and checking it takes much of the coordinator's time.
            if not (report.notes or report.lies or number in with_algorithms) and report.mixed is not None:
                return report.tick == tick and len(report.state) == row == len(report.mixed)
            return self._accept_report(tick, number, report)

        return barrier.wait(Report, self._processes, tick, self._timeout, accept=accept)

    def take_turns(
        self, orders: dict[int, protocol.Turns], tick: int, meanwhile: Callable[[], None]
    ) -> tuple[dict[int, protocol.Turned], Lost]:
        def accept(number: int, answer: protocol.Turned) -> bool:
            is_plain = not (answer.lies or answer.timed_out or number in self._with_algorithms)
            # As in `update`.
            if is_plain and answer.mixed is not None and min(answer.bits, default=0) >= 0:
                return answer.tick == tick and len(answer.state) == self._layout.row == len(answer.mixed)
            process, asked = self._processes[number], orders[number]
            assert process.wiring is not None, "a node is linked before its first tick"
            report, plain = (
                Report(answer.tick, answer.state, answer.mixed, [], []),
                number not in self._with_algorithms,
            )
            lies = [msgspec.structs.replace(report, lies=[lie]) for lie in answer.lies]
            offered = (offer[0] for turn in asked.turns for offer in turn.offers)
            return (
                (not answer.timed_out or set(offered).issuperset(answer.timed_out))
                and min(answer.bits, default=0) >= 0
                and all(
                    reports.is_valid(each, tick, process.wiring, process.liar, self._layout, plain)
                    for each in (report, *lies)
                )
            )

        for number, order in orders.items():
            self._barrier.send(number, order)
        self._barrier.flush()
        meanwhile()
        return self._barrier.wait(protocol.Turned, orders, tick, self._timeout, accept=accept)

    def ping_all(self, tick: int) -> Lost:
        self._barrier.broadcast(Audience.of(self._processes.values()), protocol.Ping())
        return self._barrier.wait(protocol.Pong, self._processes, tick, self._timeout).lost

    def pid(self, number: int) -> int | None:
        process = self._processes.get(number)
        return process.pid if process else None

    def close(self) -> None:
        try:
            self.launcher.close()
        finally:
            self._context.destroy(linger=0)

    def _start_missing(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        """Start a process for each live node that has none, and tell it which agent it is."""
        members = cluster.members
        new = [n for n, member in enumerate(members) if member.alive and n not in self._processes]
        if not new:
            return {}
        for number, identity in zip(new, self.launcher.start(cluster, new), strict=True):
            member = members[number]
            relay = self.launcher.relay(identity)
            process = NodeProcess(identity, member.name, member.epoch, bool(member.attack), relay)
            self._barrier.add(number, process)
        hellos = self._barrier.wait(Hello, new, tick, self._timeout, accept=_accept_hello)
        for number, hello in hellos.given.items():
            process = self._processes[number]
            process.address = hello.address
            process.pid = hello.pid
            config = cluster.agent_config(number, states[number])
            if config.algorithm is not None:
                self._with_algorithms.add(number)
            self._barrier.send(number, config)
        return hellos.lost

    def _connect(self, cluster: ClusterState, tick: int) -> Lost:
        """Tell each node whose links have changed, and wait until they are up."""
        changed = []
        for number, wiring in self._wirings(cluster.link_configs(), tick).items():
            process = self._processes[number]
            if process.wiring is None or msgspec.structs.replace(process.wiring, tick=tick) != wiring:
                self._barrier.send(number, wiring)
                changed.append(number)
            process.wiring = wiring
        slack = len(self._topics) / _CONNECTIONS_PER_SECOND
        answers = self._barrier.wait(protocol.Wired, changed, tick, self._timeout, slack=slack)
        for number, wired in answers.given.items():
            if number in self._with_algorithms and wired.version < protocol.WITH_ALGORITHMS:
                raise RunError(
                    f"node {cluster.members[number].name!r} speaks version 1 of the wire protocol, which has "
                    "no other algorithm than the default, no weights and no constraint. Upgrade its software"
                )
        return answers.lost

    def _wirings(self, link_configs: dict[int, LinkConfig], tick: int) -> dict[int, Wiring]:
        """Add addresses and topics to each node's links. A connection keeps its topic while it lasts."""
        wirings = {number: Wiring(tick, link_config, {}, {}) for number, link_config in link_configs.items()}
        topics: dict[_Connection, bytes] = {}
        for number, link_config in link_configs.items():
            epoch = self._processes[number].epoch
            for arc in link_config.arcs:
                if arc.epoch is not None:
                    connection = _Connection(number, arc.sender, arc.generation, arc.epoch, epoch)
                    topic = topics[connection] = self._topics.get(connection) or b"@" + secrets.token_bytes(7)
                    wirings[number].sources[arc.sender] = (self._processes[arc.sender].address, topic)
                    wirings[arc.sender].topics[number] = topic
        self._topics = topics
        return wirings

    def _accept_report(self, tick: int, number: int, report: Report) -> bool:
        """Check a report. The receiver of an oversized lie still waits for it, and is told at once."""
        process = self._processes[number]
        assert process.wiring is not None, "a node is linked before its first tick"
        plain = number not in self._with_algorithms
        if not reports.is_valid(report, tick, process.wiring, process.liar, self._layout, plain):
            return False
        for lie in report.lies:
            oversized = lie.longest > wire.longest(self._layout.room)
            if oversized and lie.receiver in self._processes:
                self._barrier.send(lie.receiver, protocol.Close(number))
        return True


def _accept_hello(_: int, hello: Hello) -> bool:
    return hello.version == protocol.VERSION and len(hello.address) < _MAX_ADDRESS
