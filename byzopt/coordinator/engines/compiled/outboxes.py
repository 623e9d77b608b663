"""Hand addressed messages to the compiled network, as their receivers will read them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from byzopt import kernels
from byzopt.coordinator.engines.compiled.arrays import Numbers
from byzopt.coordinator.engines.compiled.instances import Instances
from byzopt.core.arrays import Array
from byzopt.node import wire
from byzopt.scenario.schema import Scenario

# As in network.h.
_NOT_SENT = np.iinfo(np.int32).min


class Outboxes:
    """For one compiled network."""

    def __init__(self, scenario: Scenario, network: "kernels._native.Network", instances: Instances) -> None:
        self._layout, self._compresses = scenario.layout, bool(scenario.compression)
        self._network, self._instances = network, instances

    def post(
        self,
        numbers: Numbers,
        tick: int | Array,
        parts: list[Array],
        sending: NDArray[np.bool_] | None,
        *,
        kept: bool,
    ) -> None:
        """What `send_batch` gave, for one tick or each agent's own. If `kept`, each state gets its first."""
        extras = None if sending is None else np.where(sending, 0, _NOT_SENT).astype(np.int32)
        self._network.post(
            numbers, tick if isinstance(tick, int) else 0, parts, b"" if extras is None else extras, kept
        )
        if not self._compresses:
            return
        shape = len(numbers), len(self._instances.receivers(int(numbers[0])))
        each = [
            np.broadcast_to(part.reshape(len(part), -1, part.shape[-1]), (*shape, part.shape[-1]))
            for part in parts
        ]
        for row, messages in enumerate(np.concatenate(each, axis=2)):
            sent = [
                one.tobytes() if sending is None or sending[row, i] else None
                for i, one in enumerate(messages)
            ]
            self.post_one(int(numbers[row]), tick if isinstance(tick, int) else int(tick[row]), sent)

    def post_one(self, number: int, tick: int, messages: Iterable[bytes | None]) -> None:
        """What `Execution.messages` gave."""
        layout, values = self._layout, list(messages)
        read = {value: self._as_read(number, tick, value) for value in set(values)}
        rows = np.frombuffer(b"".join([read[value][0] for value in values])).reshape(1, -1, layout.width)
        parts: list[Array] = [*map(np.ascontiguousarray, layout.split(rows).values())]
        extras = np.array([read[value][1] for value in values], np.int32)
        self._network.post(np.array([number], np.int32), tick, parts, extras, False)

    def _as_read(self, number: int, tick: int, value: bytes | None) -> tuple[bytes, int]:
        """A message's numbers, and how many more bytes it has than a plain one."""
        if value is None:
            return bytes(8 * self._layout.width), _NOT_SENT
        if not self._compresses:
            return value, 0
        codec, name = self._instances.codec(number), self._instances.parts(number).name
        message = codec.encode(tick, name, value)
        read = codec.decode(message, tick) or np.full(self._layout.width, np.nan).tobytes()
        return read, len(message) - len(wire.encode(tick, name, value))
