"""A stepper that runs all the ticks up to the next change at once."""

import math
from collections.abc import Callable

from msgspec import Raw

from byzopt.coordinator.engines.compiled.engine import CompiledEngine, Fields
from byzopt.coordinator.stepper import Log, Stepper
from byzopt.faults.links import Timeout
from byzopt.node.codec import Codec
from byzopt.runs.log.ticklog import PackedRecord, Record, Times, unpack_times
from byzopt.scenario.cluster_state import ClusterState

# The longest that ticks run before they are logged and commands are served.
_STRETCH_SECONDS = 0.01
# They are also logged once their states have this many bytes, so that the records stay in the cache.
_STRETCH_BYTES = 2**18


class CompiledStepper(Stepper):
    """Between two changes the engine holds the states. `states` is brought up to date only for a change."""

    engine: CompiledEngine

    def __init__(self, cluster: ClusterState, engine: CompiledEngine, event: Callable[..., None]) -> None:
        super().__init__(cluster, engine, event)
        # The states, while `states` is out of date.
        self._points: bytes | None = None
        self._may_time_out = False
        scenario = cluster.scenario
        self._message_bits = Codec(scenario.layout, scenario.compression, scenario.seed).bits
        # How many messages `bits` counts, and the last `Record.times`.
        self._messages = 0
        self._times: bytes | None = None

    @property
    def times(self) -> Times | None:
        return unpack_times(self._times) if self._times else None

    def points(self) -> bytes:
        return super().points() if self._points is None else self._points

    def apply_faults(self) -> bool:
        self.cluster.advance(self.tick)
        if self.cluster.changed and self._points is not None:
            self.states, self._points = self.engine.states(), None
        changed = super().apply_faults()
        if changed:
            in_force = self.cluster.link_faults.values()
            self._may_time_out = any(isinstance(active.fault, Timeout) for active in in_force)
        return changed

    def start_algorithms(self) -> None:
        if self._points is None:
            super().start_algorithms()

    def update(self) -> Record:
        fields: list[Fields] = []
        self._check_order()
        self.start_algorithms()
        self.engine.run(self.tick, self.tick + 1, 0, fields)
        return self._record(fields[0]).unpacked()

    def run(self, end: int, log: Log | None) -> None:
        self._check_order()
        self.start_algorithms()
        change = self.cluster.next_change
        end = end if change is None else min(end, change)
        if log is None:
            self.tick = self.engine.run(self.tick, end, math.inf, None)
            self._updated = self.tick - 1
            self._points = self.engine.points()
            self._note_totals(*self.engine.totals())
            return
        # A plug-in may hang or end the process, and all the ticks before that must be in the log.
        seconds = 0 if self.engine.has_plug_ins else _STRETCH_SECONDS
        finished: list[Fields] = []
        size = len(self.states) * self.cluster.scenario.layout.front
        end = min(end, self.tick + 1 + _STRETCH_BYTES // size)
        try:
            self.engine.run(self.tick, end, seconds, finished)
        finally:
            for fields in finished:
                log(self._record(fields))
                self.tick += 1

    def _note_totals(self, times: bytes | None, messages: int) -> None:
        if self.bits is not None:
            self.bits += (messages - self._messages) * self._message_bits
        self._times, self._messages = times, messages

    def _record(self, fields: Fields) -> PackedRecord:
        tick, roles, states, mixed, notes, lies, rest, totals = fields
        self._note_totals(*totals)
        self._updated = tick
        self._points = states
        record = PackedRecord(
            tick,
            roles,
            states,
            mixed,
            Raw(notes),
            Raw(lies),
            self._take_changes(),
            self.dying(tick),
            Raw(rest) if rest else None,
            Raw(self._times) if self._times else None,
            self.bits,
        )
        if self._may_time_out or self._timed_out:
            self._note_timeouts(record.unpacked().notes, {})
        return record
