"""What the compiled network leaves to Python. It calls each public method here."""

import numpy as np

from byzopt import kernels
from byzopt.algorithms.filtering import Filtering
from byzopt.coordinator.engines.compiled.instances import Instances
from byzopt.coordinator.engines.compiled.kept_lies import KEPT_LIES
from byzopt.coordinator.engines.compiled.link_faults import FaultTable
from byzopt.coordinator.engines.compiled.updates import Updates
from byzopt.coordinator.engines.threads import OneThread
from byzopt.core.codes import Fate
from byzopt.faults.links import MessageInFlight
from byzopt.node.agent import describe, failure
from byzopt.node.liar import Liar
from byzopt.node.raw_lies import RawLie
from byzopt.rules import Kernel
from byzopt.scenario.schema import Scenario


class PythonCalls:
    """For one compiled network. An error names the agent in whose place it came."""

    def __init__(
        self,
        scenario: Scenario,
        network: "kernels._native.Network",
        instances: Instances,
        faults: FaultTable,
        updates: Updates,
        threads: OneThread,
    ) -> None:
        self._scenario, self._network, self._threads = scenario, network, threads
        self._is_timed = scenario.is_timed
        self._instances, self._faults, self._updates = instances, faults, updates

    def update(self, tick: int, numbers: bytes, counts: bytes) -> None:
        """Update these agents, which have heard so many rows."""
        self._threads.hold()
        self._updates.update(tick, numbers, counts)

    def send(self, tick: int, update: int, numbers: bytes) -> None:
        """Post these agents' addressed messages, which no update has just made."""
        self._threads.hold()
        self._updates.send(tick, update, numbers)

    def apply(self, method: str, tick: int, numbers: bytes, points: bytearray) -> bytes:
        """In the fused loop: `gradient` or `project`, at those agents' points that no kernel has taken."""
        self._threads.hold()
        return self._updates.apply(method, tick, numbers, points).tobytes()

    def kernel(self, number: int, tick: int, count: int) -> Kernel | None:
        """In the fused loop: the compiled rule or filter for this many values."""
        scenario = self._scenario
        if isinstance(scenario.algorithm, Filtering):
            return scenario.algorithm._filter_kernel(count, scenario.dimension, scenario.beta)
        if not self._instances.mixer.is_shared:
            return None
        try:
            return scenario.rule._byzopt_kernel(count, scenario.dimension, scenario.beta)
        except Exception as error:
            raise self._instances.failure(number, tick, error) from None

    def mix(self, number: int, tick: int, call: int, own: bytes, rows: bytes, weights: bytes | None) -> bytes:
        """In the fused loop: an update's first, second, … mix, or its filter, where no kernel does it."""
        instances, scenario = self._instances, self._scenario
        self._threads.hold()
        try:
            if isinstance(scenario.algorithm, Filtering):
                received = np.frombuffer(rows).reshape(-1, scenario.dimension)
                return scenario.algorithm._filter_one(np.frombuffer(own), received, scenario.beta).tobytes()
            mixer = instances.parts(number).mixer
            assert mixer
            return mixer(call).mix(own, rows, None if weights is None else np.frombuffer(weights))
        except (Exception, SystemExit) as error:
            raise instances.failure(number, tick, error) from None

    def lie(
        self, number: int, tick: int, update: int, states: bytes, receivers: bytes
    ) -> list[bytes | RawLie]:
        """What a liar sends these honest receivers, for their update of this number."""
        self._threads.hold()
        try:
            liar = self._instances.agent(number)
            assert isinstance(liar, Liar)
            liar.state = self._network.state(number)
            if self._is_timed:
                lies = liar.lies(update, states, liar.names(memoryview(receivers).cast("i")))
            else:
                lies = KEPT_LIES.of(liar, tick, states)
            return [_compressed(liar, update, lie) for lie in lies] if self._scenario.compression else lies
        except (Exception, SystemExit) as error:
            raise self._instances.failure(number, tick, error) from None

    def affect(
        self, index: int, tick: int, fields: tuple[int, bytes, int, float, int, float], draws: list[float]
    ) -> tuple[bytes, int, float, int]:
        """Apply a row of the fault table to a message. Returns its value, fate, delay and copies."""
        row = self._faults.rows[index]
        size, value, fate, delay, copies, sent = fields
        deadline = self._scenario.network.deadline
        message = MessageInFlight(
            tick,
            deadline,
            size,
            value,
            Fate(fate),
            delay,
            copies,
            row.sender,
            row.receiver,
            sent if self._is_timed else None,
        )
        self._threads.hold()
        try:
            row.built.fault.affect(message, draws)
        except (Exception, SystemExit) as error:
            raise failure(row.receiver, tick, describe(error)) from None
        return message.value, message.fate, message.delay, message.copies


def _compressed(liar: Liar, tick: int, lie: bytes | RawLie) -> RawLie:
    if isinstance(lie, RawLie):
        return lie
    message = liar.codec.encode(tick, liar.config.name, lie)
    return RawLie([message], liar.codec.decode(message, tick), len(message), b"", 0, False)
