"""Moves a run forward one tick at a time, and turns each tick into a record."""

from collections.abc import Callable
from typing import Any, TypeAlias

from byzopt.coordinator.changes import ChangeTracker
from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.faults.links import Fault
from byzopt.faults.nodes import Crash, Pause, Restart
from byzopt.node.protocol import Fate, Report, Role
from byzopt.runs.history import Frame
from byzopt.runs.log.ticklog import UPDATED, Changes, Lie, Note, PackedRecord, Record, Times
from byzopt.scenario.cluster_state import ClusterState

Log: TypeAlias = Callable[[Record | PackedRecord], None]


class Stepper:
    """Call one of the `begin`s. Then, again and again, `apply_faults` and `run`, or `update` and `advance`.

    When a process really dies or hangs, that is recorded as a fault like any other, so a replay needs no
    special case. After `ping_all`, `restart_returned` or `record_fault`, call `apply_faults` again.
    """

    def __init__(self, cluster: ClusterState, engine: Engine, event: Callable[..., None]) -> None:
        """`event(tick, name, **fields)` journals what happens."""
        self.cluster = cluster
        self.engine = engine
        self.tick = 0
        # Each is x, and then the rest of its algorithm's state if it has any.
        self.states = [member.start for member in cluster.members]
        self._event = event
        self._changes = ChangeTracker(cluster)
        # Whether the cluster has changed since the last record.
        self._changed = False
        # Whether it has changed in a call of `apply_faults` that `update` made, unknown to the caller.
        self._changed_in_update = False
        # A `Role` for each node, as of the last faults applied.
        self.roles = cluster.roles()
        # The nodes that are planned to crash, by tick, as found in the cluster's first `_faults_seen` faults.
        self._crashes: dict[int, list[str]] = {}
        self._faults_seen = 0
        # The arcs that missed a real deadline in the last tick.
        self._timed_out: set[tuple[int, int]] = set()
        # The bits that honest agents have sent so far, where they count them.
        self.bits = 0 if cluster.scenario.counts_bits else None
        self._begun = False
        # The last tick for which each was called.
        self._faults_applied = -1
        self._updated = -1

    @property
    def times(self) -> Times | None:
        """On the agents' own clocks, as of the last tick run."""
        return None

    def begin(self, *, logged: bool = True) -> None:
        """Begin at tick 0. If `logged`, records tell only of what has changed since `start_record`."""
        assert not self._begun, "a stepper begins once"
        self._begun = True
        for member in self.cluster.members:
            member.fresh = False
        if logged:
            self._changes.catch_up()

    def begin_unlogged(self) -> None:
        """Begin at tick 0, for a run whose records nobody keeps."""
        self.begin(logged=False)

    def begin_after(self, last: Frame) -> None:
        """Begin at the end of a log."""
        self.cluster.advance(last.tick)
        self.begin()
        self.tick = last.tick + 1
        self.states = last.packed_after()
        self.bits = last.record.bits or self.bits

    def apply_faults(self) -> bool:
        """Apply the faults that are due, and have the engine follow. Returns whether anything changed."""
        assert self._begun and self._updated < self.tick, "faults are applied before a tick's update"
        cluster = self.cluster
        cluster.advance(self.tick)
        changed = cluster.changed or self._changed_in_update
        self._changed_in_update = False
        # Starting or linking processes can reveal deaths, which are further changes.
        while cluster.changed:
            cluster.changed = False
            self._changed = True
            for number, member in enumerate(cluster.members):
                if member.fresh:
                    member.fresh = False
                    self._changes.note_reset(number, member.start)
                    self.states[number : number + 1] = [member.start]
            self.roles = cluster.roles()
            self._mark_crashed(self.engine.configure(cluster, self.states, self.tick))
        self._faults_applied = self.tick
        return changed

    def ping_all(self) -> None:
        """Notice deaths between ticks."""
        self._mark_crashed(self.engine.ping_all(self.tick))

    def restart_returned(self) -> None:
        """Restart the lost nodes whose hosts have come back."""
        for number in self.engine.returned():
            name = self.cluster.members[number].name
            self.record_fault(
                "detected", Restart(node=name, at=self.tick), node=name, cause="its process came back"
            )

    def record_fault(self, event: str, *faults: Fault, **fields: Any) -> None:
        """Journal some faults, and plan them."""
        self._event(self.tick, event, faults=[self.cluster.spec(fault) for fault in faults], **fields)
        for fault in faults:
            self.cluster.plan(fault)

    def points(self) -> bytes:
        """Every node's x, joined."""
        return self.cluster.scenario.layout.points(self.states)

    def run(self, end: int, log: Log | None) -> None:
        """Run one tick or more, but none from `end` on and none past a change. `log` gets each record."""
        record = self.update()
        if log:
            log(record)
        self.advance()

    def update(self) -> Record:
        """Run the tick, and return its record."""
        tick = self.tick
        self._check_order()
        self.start_algorithms()
        reports, lost = self._run_agents(tick)
        self._updated = tick
        states = self.states.copy()
        roles = bytearray(self.roles)
        mixed: list[bytes] = []
        notes: list[Note] = []
        lies: list[Lie] = []
        for number in sorted(reports):
            report = reports[number]
            if report.mixed is not None:
                states[number] = report.state
                roles[number] += UPDATED
                mixed.append(report.mixed)
                if report.notes:
                    notes += [Note(number, *note) for note in report.notes]
            if report.lies:
                lies += [Lie(number, t.receiver, t.value, t.messages, t.head, t.longest) for t in report.lies]
        if self.bits is not None:
            self.bits += sum(report.bits for n, report in reports.items() if self.roles[n] == Role.HONEST)
        for number, cause in lost.items():
            self._mark_lost_in_tick(number, cause, reports)
        self._note_timeouts(notes, lost)
        changes = self._take_changes()
        self.states = states
        layout = self.cluster.scenario.layout
        points = layout.points(states)
        rest = [state[layout.row :] for state in states] if sum(map(len, states)) > len(points) else []
        return Record(
            tick,
            bytes(roles),
            points,
            b"".join(mixed),
            notes,
            lies,
            changes,
            self.dying(tick),
            rest,
            times=self.times,
            bits=self.bits,
        )

    def _run_agents(self, tick: int) -> tuple[dict[int, Report], Lost]:
        return self.engine.update(self.states, tick)

    def start_algorithms(self) -> None:
        """Have each agent that has only its x make the rest of its state. `update` does so too.

        It waits until just before the update, since `start` sees the agent's neighbours, and a replay could
        not tell whether an injection in this tick came before it or after.
        """
        scenario = self.cluster.scenario
        if scenario.all_plain or not self._changed:
            return
        waiting = [
            number
            for number, member in enumerate(self.cluster.members)
            if member.alive
            and len(self.states[number]) == scenario.layout.row
            and not scenario.is_plain(member.name)
        ]
        if not waiting:
            return
        started, lost = self.engine.start(waiting, self.tick)
        self.states = self.states.copy()
        for number, state in started.items():
            self.states[number] = state
            self._changes.note_reset(number, state)
        if lost:
            self._mark_crashed(lost)
            self._changed_in_update = self.apply_faults()

    def advance(self) -> None:
        """Go on to the next tick, once this one's record has been dealt with."""
        assert self._updated == self.tick, "a tick is run before the next"
        self.tick += 1

    def _check_order(self) -> None:
        assert self._faults_applied == self.tick > self._updated, "a tick runs once, after its faults"

    def _take_changes(self) -> Changes | None:
        changes = self._changes.take() if self._changed else None
        self._changed = False
        return changes

    def _mark_crashed(self, lost: Lost) -> None:
        for number, cause in lost.items():
            name = self.cluster.members[number].name
            self.record_fault("detected", Crash(node=name, at=self.tick), node=name, cause=cause)
        self.cluster.advance(self.tick)

    def _mark_lost_in_tick(self, number: int, cause: str, reports: dict[int, Report]) -> None:
        """It may have spoken but did not update, so it was paused for this tick and crashes at the next."""
        member, tick = self.cluster.members[number], self.tick
        listeners = [
            report
            for other, report in reports.items()
            if report.mixed is not None and number in self.cluster.members[other].senders
        ]
        unheard = [
            sender
            for report in listeners
            for sender, fate, *_ in report.notes
            if sender == number and fate in (Fate.TIMED_OUT, Fate.REJECTED)
        ]
        # A liar that nobody heard may have hung in its attack, which a replay must then not call.
        silent = member.attack is not None and len(unheard) == len(listeners)
        pause = Pause(node=member.name, at=tick, until=tick + 1, silent=silent)
        self.record_fault(
            "detected", pause, Crash(node=member.name, at=tick + 1), node=member.name, cause=cause
        )

    def _note_timeouts(self, notes: list[Note], lost: Lost) -> None:
        """Journal the arcs that have just begun to miss real deadlines."""
        arcs = {
            (note.sender, note.receiver)
            for note in notes
            if note.fate == Fate.TIMED_OUT and note.sender not in lost
        }
        if new := sorted(arcs - self._timed_out):
            names = [member.name for member in self.cluster.members]
            self._event(self.tick, "timed out", links=[[names[u], names[v]] for u, v in new])
        self._timed_out = arcs

    def dying(self, tick: int) -> list[int]:
        """The nodes that crash as `tick` ends, which must be the tick last run."""
        cluster = self.cluster
        for fault in cluster.faults[self._faults_seen :]:
            if isinstance(fault, Crash):
                self._crashes.setdefault(fault.at, []).append(fault.node)
        self._faults_seen = len(cluster.faults)
        if tick + 1 not in self._crashes:
            return []
        numbers = {cluster.numbers[name] for name in self._crashes[tick + 1] if name in cluster.numbers}
        return sorted(number for number in numbers if cluster.members[number].present)
