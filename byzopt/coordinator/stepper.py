"""Moves a run forward one tick at a time, and turns each tick into a record."""

from collections.abc import Callable
from typing import Any

from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.faults.links import Fault
from byzopt.faults.nodes import Crash, Pause, Restart
from byzopt.node.protocol import Fate, Report
from byzopt.runs.history import Frame
from byzopt.runs.ticklog import UPDATED, Changes, Entry, Lie, Note, Record
from byzopt.scenario.cluster_state import ClusterState, Member


class Stepper:
    """What really befalls a process becomes a fault like any other, so a replay needs no special case."""

    def __init__(self, cluster: ClusterState, engine: Engine, event: Callable[..., None]) -> None:
        """`event(tick, name, **fields)` journals what happens."""
        self.cluster = cluster
        self.engine = engine
        self.tick = 0
        self.states = [member.start for member in cluster.members]
        self._event = event
        self._roles = b""
        self._resets: dict[int, bytes] = {}
        self._stale = True
        # The members and in-neighbours as the log last had them.
        self._logged: list[tuple[Member | None, list[int]]] = []
        self._crashes: dict[int, list[str]] = {}
        self._noted_faults = 0
        self._timed_out: set[tuple[int, int]] = set()

    def opening(self) -> Record:
        """The record of the start."""
        for member in self.cluster.members:
            member.fresh = False
        roles = bytes(member.role for member in self.cluster.members)
        return Record(-1, roles, b"".join(self.states), changes=self._changes())

    def jump(self, last: Frame) -> None:
        """Go straight to the end of a log."""
        cluster, self.tick = self.cluster, last.tick + 1
        cluster.advance(last.tick)
        self.states = [row.tobytes() for row in last.after]
        self.opening()

    def settle(self) -> None:
        """Apply the faults that are due, and have the engine follow."""
        cluster = self.cluster
        cluster.advance(self.tick)
        while cluster.changed:
            cluster.changed, self._stale = False, True
            for number, member in enumerate(cluster.members):
                if member.fresh:
                    member.fresh, self._resets[number] = False, member.start
                    self.states[number : number + 1] = [member.start]
            self._roles = bytes(member.role for member in cluster.members)
            self._mark_crashed(self.engine.arrange(cluster, self.states, self.tick))

    def ping_all(self) -> None:
        """Notice deaths between ticks."""
        self._mark_crashed(self.engine.ping_all(self.tick))

    def restart_returned(self) -> None:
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

    def update(self) -> Record:
        """Run the tick, which must be settled."""
        tick, states = self.tick, self.states
        reports, lost = self.engine.update(states, tick)
        states, roles = states.copy(), bytearray(self._roles)
        mixed: list[bytes] = []
        notes: list[Note] = []
        lies: list[Lie] = []
        for number, report in sorted(reports.items()):
            if report.mixed is not None:
                states[number] = report.state
                roles[number] += UPDATED
                mixed.append(report.mixed)
                notes += [Note(number, *note) for note in report.notes]
            lies += [Lie(number, t.receiver, t.value, t.messages, t.head, t.longest) for t in report.lies]
        for number, cause in lost.items():
            self._lose_midway(number, cause, reports)
        self._note_timeouts(notes, lost)
        changes = self._changes() if self._stale else None
        self.states = states
        return Record(
            tick, bytes(roles), b"".join(states), b"".join(mixed), notes, lies, changes, self._dying()
        )

    def _mark_crashed(self, lost: Lost) -> None:
        for number, cause in lost.items():
            name = self.cluster.members[number].name
            self.record_fault("detected", Crash(node=name, at=self.tick), node=name, cause=cause)
        self.cluster.advance(self.tick)

    def _lose_midway(self, number: int, cause: str, reports: dict[int, Report]) -> None:
        """It may have spoken but did not update, so it was paused for this tick and crashes at the next."""
        member, tick = self.cluster.members[number], self.tick
        listeners = [
            report
            for other, report in reports.items()
            if report.mixed is not None and number in self.cluster.members[other].senders
        ]
        missed = sum(note[:2] == (number, Fate.TIMED_OUT) for report in listeners for note in report.notes)
        closed = sum(note[:2] == (number, Fate.REJECTED) for report in listeners for note in report.notes)
        # A liar that nobody heard may have hung in its attack, which a replay must then not call.
        silent = member.attack is not None and missed + closed == len(listeners)
        pause = Pause(node=member.name, at=tick, until=tick + 1, silent=silent)
        self.record_fault(
            "detected", pause, Crash(node=member.name, at=tick + 1), node=member.name, cause=cause
        )

    def _note_timeouts(self, notes: list[Note], lost: Lost) -> None:
        """Journal the arcs that have just begun to miss real deadlines."""
        arcs = {(note[1], note[0]) for note in notes if note[2] == Fate.TIMED_OUT and note[1] not in lost}
        if new := sorted(arcs - self._timed_out):
            names = [member.name for member in self.cluster.members]
            self._event(self.tick, "timed out", links=[[names[u], names[v]] for u, v in new])
        self._timed_out = arcs

    def _dying(self) -> list[int]:
        cluster = self.cluster
        for fault in cluster.faults[self._noted_faults :]:
            if isinstance(fault, Crash):
                self._crashes.setdefault(fault.at, []).append(fault.node)
        self._noted_faults = len(cluster.faults)
        numbers = {
            cluster.numbers[name] for name in self._crashes.pop(self.tick + 1, ()) if name in cluster.numbers
        }
        return sorted(number for number in numbers if cluster.members[number].present)

    def _changes(self) -> Changes | None:
        changes, logged = Changes(resets=sorted(self._resets.items())), self._logged
        for number, member in enumerate(self.cluster.members):
            if number == len(logged):
                logged.append((None, []))
            senders = sorted(member.senders)
            if logged[number][0] is not member:
                changes.entered.append(Entry(number, member.name, self.cluster.spec(member.objective)))
            if logged[number][1] != senders:
                changes.senders.append((number, senders))
            logged[number] = (member, senders)
        self._resets, self._stale = {}, False
        return changes if changes != Changes() else None
