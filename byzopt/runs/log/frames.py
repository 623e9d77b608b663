"""A record of the log, checked and set among the nodes and arcs that the records before it brought."""

from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.running.states import StateLayout
from byzopt.core.arrays import Array
from byzopt.core.codes import Fate, Role
from byzopt.core.specs import Spec
from byzopt.runs.log import ticklog
from byzopt.runs.log.digests import DIGEST_BYTES
from byzopt.runs.log.ticklog import UPDATED, Record

_ROLE_BYTES = bytes([*Role, Role.HONEST + UPDATED, Role.BYZANTINE + UPDATED])
_WITHOUT_UPDATED = bytes(code % UPDATED for code in range(256))
# A record can have thousands of notes, and looking a member up on its enum is slow.
_LAST_FATE = int(Fate.TIMED_OUT)
_ends_of = itemgetter(0, 1)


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
    def is_thin(self) -> bool:
        """Whether its vectors were left out. The frame after a thin one then has no `before`."""
        return bool(self.record.digest)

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
        assert self._before, "the states before this update were not kept"
        return np.frombuffer(self._before).reshape(-1, self.dimension)

    @property
    def after(self) -> Array:
        """The states at `tick` + 1."""
        assert not self.is_thin, "the states after this update were not kept"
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


def before_start(layout: StateLayout) -> Frame:
    """What the log's first record follows."""
    return Frame(-2, Record(-2, b"", b""), 0, layout, [], [], [], b"")


def next_frame(last: Frame, record: Record, end: int, *, fits: bool = False) -> Frame:
    """The frame of the record that follows `last`. Raises ValueError or IndexError if it does not fit.

    Most checks are left out for a record that is already known to be one that `fits`.
    """
    frame = Frame(
        record.tick,
        record,
        end,
        last.layout,
        last.nodes,
        last.objectives,
        last.in_neighbours,
        last.record.states,
        last.record.rest,
    )
    if record.changes:
        _apply_changes(frame, record.changes)
    if not fits:
        _check_fit(frame)
    return frame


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
    if len(frame.record.states) != (0 if frame.is_thin else count * row):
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
    has_more = frame.record.rest or frame.is_thin
    for number, state in changes.resets:
        if not 0 <= number < count or len(state) < row or (len(state) > row and not has_more):
            raise ValueError("a new state does not fit")
    if frame.tick >= 0 and not frame._before:
        return  # The record before was thin.
    before = bytearray(frame._before or frame.record.states).ljust(count * row, b"\0")
    rest = frame._rest_before + [b""] * (count - len(frame._rest_before))
    for number, state in changes.resets:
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
    if frame.is_thin:
        if frame.tick < 1 or record.rest or not record.errors or len(record.digest) != DIGEST_BYTES:
            raise ValueError("its vectors cannot have been left out")
        row = 0
    if len(record.states) != count * row or len(record.mixed) != updated * row:
        raise ValueError("its states do not fit the nodes and the dimension")
    if record.rest and (
        len(record.rest) != count or any(0 < len(r) <= layout.front - row for r in record.rest)
    ):
        raise ValueError("its states do not fit the vectors that are sent")
    if record.notes and len(set(map(_ends_of, record.notes))) < len(record.notes):
        raise ValueError("an arc has two notes")
    arcs, tick = frame.in_neighbours, frame.tick
    for receiver, sender, fate, age, surplus in record.notes:
        known = 0 <= receiver < count and roles[receiver] >= UPDATED and sender in arcs[receiver]
        if not (known and 0 <= fate <= _LAST_FATE and -tick <= age <= tick and surplus >= 0):
            raise ValueError("a note on an arc does not fit")
    for lie in record.lies:
        known = 0 <= lie.liar < count and 0 <= lie.receiver < count
        if not (known and (lie.value is None or len(lie.value) == 8 * layout.width * bool(row))):
            raise ValueError("a lie does not fit")
    if times := record.times:
        named = [node for each in times.traffic for node in each[:2]]
        named += [node for agent, senders in times.blocked for node in (agent, *senders)]
        if (
            len(times.updates) != count
            or len(times.sends) not in (0, count)
            or not all(0 <= node < count for node in named)
        ):
            raise ValueError("its times do not fit the nodes")
    if not all(0 <= node < count for node in record.dying):
        raise ValueError("an unknown node dies")
