"""Read what happened from a run's folder, tick by tick. Nothing here runs code from the folder.

All reading of the log goes through `History`, so that only this module and `ticklog` know how it is stored.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.running.states import StateLayout
from byzopt.core import journal
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.specs import Spec
from byzopt.node.protocol import Fate, Role
from byzopt.runs import ticklog
from byzopt.runs.folder import EVENTS, SCENARIO, TICKS, read_manifest
from byzopt.runs.ticklog import UPDATED, Record
from byzopt.scenario.goal import Goal, stored_goal
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import read_table
from byzopt.topologies.construction import collector_paused

_ROLE_BYTES = bytes([*Role, Role.HONEST + UPDATED, Role.BYZANTINE + UPDATED])
_WITHOUT_UPDATED = bytes(code % UPDATED for code in range(256))


@dataclass(slots=True)
class Frame:
    """One update, or with `tick` −1, the start. It knows only the nodes that have entered so far."""

    tick: int
    record: Record
    # The offset in the log at which the record ends.
    end: int
    layout: StateLayout
    # These three are the same objects from frame to frame until they change.
    nodes: list[str]
    objectives: list[Spec]
    in_neighbours: list[list[int]]
    _before: bytes
    # As `Record.rest`, but before the update.
    _rest_before: list[bytes] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return self.layout.dimension

    @property
    def roles(self) -> NDArray[np.uint8]:
        """Each node's `Role` during the update."""
        return np.frombuffer(self.record.roles.translate(_WITHOUT_UPDATED), np.uint8)

    @property
    def final_roles(self) -> NDArray[np.uint8]:
        """Each node's `Role` as the update ends."""
        roles = self.roles.copy()
        roles[self.record.dying] = Role.CRASHED
        return roles

    @property
    def updated(self) -> NDArray[np.bool_]:
        """Whether each node mixed and stepped."""
        return np.frombuffer(self.record.roles, np.uint8) >= UPDATED

    @property
    def before(self) -> Array:
        """The states at `tick`, which are what honest nodes sent."""
        return np.frombuffer(self._before).reshape(-1, self.dimension)

    @property
    def after(self) -> Array:
        """The states at `tick` + 1."""
        return np.frombuffer(self.record.states).reshape(-1, self.dimension)

    def packed_before(self) -> list[bytes]:
        """Each node's whole state at `tick`, for `layout` to unpack."""
        return _packed(self.before, self._rest_before)

    def packed_after(self) -> list[bytes]:
        """Each node's whole state at `tick` + 1."""
        return _packed(self.after, self.record.rest)

    @property
    def mixed(self) -> Array:
        """What each node's rule made of x, or NaN where it did not update or its algorithm did not ask."""
        mixed = np.full((len(self.nodes), self.dimension), np.nan)
        mixed[self.updated] = np.frombuffer(self.record.mixed).reshape(-1, self.dimension)
        return mixed


def _packed(points: Array, rest: list[bytes]) -> list[bytes]:
    return [x.tobytes() + (rest[node] if node < len(rest) else b"") for node, x in enumerate(points)]


class Snapshot(NamedTuple):
    """The nodes that have entered by a tick, as they are before that tick's update."""

    tick: int
    # Each is a `Role`.
    roles: NDArray[np.uint8]
    states: Array


class History:
    """A run's folder as it was when opened, even if the run goes on."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        sends = self.manifest.sends
        self.layout = StateLayout(self.manifest.dimension, sends if isinstance(sends, tuple) else ("x",))
        if not (folder / TICKS).is_file():
            raise InputError("is missing", file=folder / TICKS)
        self._size = (folder / TICKS).stat().st_size

    def frames(self) -> Iterator[Frame]:
        """The start, then each update. Memory stays flat."""
        path, layout = self.folder / TICKS, self.layout
        frame = Frame(-2, Record(-2, b"", b""), 0, layout, [], [], [], b"")
        for record, end in ticklog.read(path, self._size):
            last = frame.record
            frame = Frame(
                record.tick,
                record,
                end,
                layout,
                frame.nodes,
                frame.objectives,
                frame.in_neighbours,
                last.states,
                last.rest,
            )
            try:
                if record.changes:
                    _apply_changes(frame, record.changes)
                _check_fit(frame)
            except (ValueError, IndexError) as error:
                raise ticklog.damaged(path, record.tick, str(error)) from None
            yield frame
        if frame.tick < -1:
            raise InputError("holds no state: the run ended before it began", file=path)

    def snapshots(self) -> Iterator[Snapshot]:
        """The tick, roles and states, for ticks 0 … `ticks`."""
        for frame in self.frames():
            if frame.tick >= 0:
                yield Snapshot(frame.tick, frame.roles, frame.before)
        yield Snapshot(frame.tick + 1, frame.final_roles, frame.after)

    @cached_property
    @collector_paused()
    def first(self) -> Frame:
        """The start."""
        return next(self.frames())

    @cached_property
    def last(self) -> Frame:
        """The last update, or the start if there was none."""
        frames = self.frames()
        with collector_paused():
            frame = self.first = next(frames)
        for frame in frames:  # noqa: B007
            pass
        return frame

    def trust(self, last: Frame, size: int) -> None:
        """Take the last update from the writer of a log of `size` bytes, and spare reading it all."""
        if size == self._size:
            self.last = replace(last, end=size)

    @property
    def all_plain(self) -> bool:
        """Whether every agent ran the plain default, so that each state is x alone."""
        return not isinstance(self.manifest.sends, tuple)

    @property
    def ticks(self) -> int:
        """The number of updates in the log."""
        return self.last.tick + 1

    @property
    def unread(self) -> int:
        """The number of bytes that follow the last whole record."""
        return self._size - self.last.end

    def ends_mid_record(self) -> bool:
        """Whether those bytes are the start of a record, as a writer that is cut off leaves them."""
        return ticklog.is_cut_short(self.folder / TICKS, self.last.end, self._size)

    def damaged(self, tick: int, cause: str) -> InputError:
        """The error for a record that cannot be right."""
        return ticklog.damaged(self.folder / TICKS, tick, cause)

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """What was injected, detected and commanded, in order, without what a resumed run did over."""
        path = self.folder / EVENTS
        events: list[dict[str, Any]] = []
        for number, line in journal.entries(path):
            try:
                event = json.loads(line)
                if type(event["tick"]) is not int or not isinstance(event["event"], str):
                    raise ValueError
                if not isinstance(event.get("faults", []), list):
                    raise ValueError
                if event["event"] == "detected" and not type(event["node"]) is type(event["cause"]) is str:
                    raise ValueError
            except (ValueError, KeyError, TypeError, RecursionError):
                raise InputError("is not an event", key=f"line {number}", file=path) from None
            if event["event"] == "resumed":
                events = _without_undone(events, event["tick"])
            events.append(event)
        return events

    def table(self) -> Spec:
        """The scenario's tables, with every fault that was injected or detected, which reproduce the run."""
        table = read_table(self.folder / SCENARIO)[0]
        events = _without_undone(self.events, self.ticks)
        happened = [fault for event in events for fault in event.get("faults", [])] + self._timeouts()
        if happened and isinstance(table.setdefault("fault", []), list):
            table["fault"] += happened
        return table

    @cached_property
    def goal(self) -> Goal:
        """The scenario's constraint, stated optimum and held-out rows."""
        manifest = self.manifest
        context = Context(manifest.dimension, manifest.beta, manifest.seed, folder=self.folder, plugins=False)
        return stored_goal(self.folder / SCENARIO, context)

    def scenario(self, *, plugins: bool) -> Scenario:
        """`table`, checked. Its plug-in files are code, and are refused unless `plugins` allows them."""
        return from_table(self.table(), self.folder.absolute(), str(self.folder / SCENARIO), plugins=plugins)

    def _timeouts(self) -> list[Spec]:
        """The messages that missed a real deadline, as faults."""
        faults: list[Spec] = []
        for frame in self.frames():
            names = frame.nodes
            late = [note for note in frame.record.notes if note.fate == Fate.TIMED_OUT]
            links = [[names[note.sender], names[note.receiver]] for note in late]
            if links and faults and faults[-1]["until"] == frame.tick and faults[-1]["links"] == links:
                faults[-1]["until"] += 1
            elif links:
                faults.append({"kind": "timeout", "at": frame.tick, "until": frame.tick + 1, "links": links})
        return faults


def _without_undone(events: list[dict[str, Any]], ticks: int) -> list[dict[str, Any]]:
    """Drop the deaths noticed in a tick that never reached the log."""
    return [event for event in events if event["event"] != "detected" or event["tick"] < ticks]


def _apply_changes(frame: Frame, changes: ticklog.Changes) -> None:
    """Bring a frame's nodes, arcs and earlier states up to date."""
    row = 8 * frame.dimension
    if changes.entered:
        frame.nodes, frame.objectives = frame.nodes.copy(), frame.objectives.copy()
    frame.in_neighbours = frame.in_neighbours.copy()
    for number, name, objective in changes.entered:
        if not 0 <= number <= len(frame.nodes):
            raise ValueError(f"node {number} enters out of turn")
        frame.nodes[number : number + 1], frame.objectives[number : number + 1] = [name], [objective]
    count = len(frame.nodes)
    if changes.entered and len(set(frame.nodes)) < count:
        raise ValueError("two nodes have the same name")
    if frame.tick >= 0 and {entry.number for entry in changes.entered} - dict(changes.resets).keys():
        raise ValueError("a node enters with no state")
    if len(frame.record.states) != count * row:
        raise ValueError("its states do not fit the nodes and the dimension")
    frame.in_neighbours += [[] for _ in range(count - len(frame.in_neighbours))]
    known = set(range(count))
    for number, senders in changes.senders:
        ends = {number, *senders}
        if not known.issuperset(ends):
            raise ValueError("an arc has an unknown node")
        if len(ends) <= len(senders):
            raise ValueError("its arcs include a repeat or a loop")
        frame.in_neighbours[number] = senders
    before = bytearray(frame._before or frame.record.states).ljust(count * row, b"\0")
    rest = frame._rest_before + [b""] * (count - len(frame._rest_before))
    for number, state in changes.resets:
        if not 0 <= number < count or len(state) < row or (len(state) > row and not frame.record.rest):
            raise ValueError("a new state does not fit")
        before[number * row : (number + 1) * row] = state[:row]
        rest[number] = state[row:]
    frame._before = bytes(before)
    frame._rest_before = rest


def _check_fit(frame: Frame) -> None:
    """Refuse a record that is sound as bytes but does not fit the run."""
    record, count, row = frame.record, len(frame.nodes), 8 * frame.dimension
    roles, layout = record.roles, frame.layout
    if not count or len(roles) != count or roles.translate(None, _ROLE_BYTES):
        raise ValueError("its roles do not fit the nodes")
    updated = roles.count(_ROLE_BYTES[-1]) + roles.count(_ROLE_BYTES[-2])
    if len(record.states) != count * row or len(record.mixed) != updated * row:
        raise ValueError("its states do not fit the nodes and the dimension")
    if record.rest and (
        len(record.rest) != count or any(0 < len(r) <= layout.front - row for r in record.rest)
    ):
        raise ValueError("its states do not fit the vectors that are sent")
    if record.notes and len({(note.receiver, note.sender) for note in record.notes}) < len(record.notes):
        raise ValueError("an arc has two notes")
    for receiver, sender, fate, age, surplus in record.notes:
        known = (
            0 <= receiver < count and roles[receiver] >= UPDATED and sender in frame.in_neighbours[receiver]
        )
        if not (known and 0 <= fate <= Fate.TIMED_OUT and abs(age) <= frame.tick and surplus >= 0):
            raise ValueError("a note on an arc does not fit")
    for lie in record.lies:
        known = 0 <= lie.liar < count and 0 <= lie.receiver < count
        if not (known and (lie.value is None or len(lie.value) == 8 * layout.width)):
            raise ValueError("a lie does not fit")
    if not all(0 <= node < count for node in record.dying):
        raise ValueError("an unknown node dies")
