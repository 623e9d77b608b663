"""What each receiver got in a tick, rebuilt from the log with nothing that tells of roles."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from byzopt.core.codes import Fate
from byzopt.node.wire import MAX_MESSAGES
from byzopt.runs.history import Frame, History

# About this many messages are read. A run with more is read at its start, and at scattered pairs of ticks.
_MESSAGES = 300_000
_FIRST_TICKS = 8
_LEAST_PAIRS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


class Round(NamedTuple):
    """One tick's messages. Nodes are given by name."""

    tick: int
    # Each node's in-neighbours, in the order in which its rule sees them.
    in_neighbours: dict[str, list[str]]
    # By receiver and then sender, the values that arrived in time and intact.
    values: dict[str, dict[str, bytes]]
    # The senders of bytes that were no valid message, or of a flood.
    malformed: set[str]
    # The receivers that used a value which the log does not hold: a corrupted one, or an old one.
    unsure: set[str]


class Rounds:
    """Iterates over the rounds of a run, until the deadline."""

    def __init__(self, history: History, deadline: float) -> None:
        self._history = history
        self._deadline = deadline
        # Set to the first tick that was not read, if the time ran out.
        self.unread: int | None = None

    def __iter__(self) -> Iterator[Round]:
        history = self._history
        work = sum(map(len, history.last.in_neighbours)) * (1 + history.layout.width / 100)
        share = max(_MESSAGES / max(work, 1), 2 * _LEAST_PAIRS) / max(history.ticks, 1)
        known, in_neighbours = None, {}
        for frame in history.frames():
            # Scattered by the golden ratio, so that no period of lying hides between them.
            if frame.tick < 0 or (frame.tick >= _FIRST_TICKS and frame.tick // 2 * _GOLDEN % 1 >= share):
                continue
            if time.monotonic() > self._deadline:
                self.unread = frame.tick
                return
            if frame.in_neighbours is not known:
                known, names = frame.in_neighbours, frame.nodes
                in_neighbours = {
                    names[node]: [names[s] for s in senders] for node, senders in enumerate(known)
                }
            yield _round(frame, in_neighbours)


def _round(frame: Frame, in_neighbours: dict[str, list[str]]) -> Round:
    """The log keeps a broadcast once, as its sender's state, and any other message by its arc."""
    names, record = frame.nodes, frame.record
    broadcast = [state[frame.layout.sent] for state in frame.packed_before()]
    by_arc = {(sent.liar, sent.receiver): sent for sent in record.lies}
    values = {
        names[receiver]: {names[sender]: broadcast[sender] for sender in frame.in_neighbours[receiver]}
        for receiver in np.flatnonzero(frame.updated).tolist()
    }
    for (sender, receiver), sent in by_arc.items():
        if sent.value is None:
            values.get(names[receiver], {}).pop(names[sender], None)
        elif names[sender] in values.get(names[receiver], ()):
            values[names[receiver]][names[sender]] = sent.value
    malformed, unsure = set(), set()
    for note in record.notes:
        receiver_name, sender_name = names[note.receiver], names[note.sender]
        if note.fate != Fate.DELIVERED:
            values[receiver_name].pop(sender_name, None)
        if note.fate == Fate.CORRUPTED or note.age:
            unsure.add(receiver_name)
        # A value that is not finite is rejected too, but an honest agent that overflows sends one.
        raw = by_arc.get((note.sender, note.receiver)) if note.fate == Fate.REJECTED else None
        if raw and (raw.messages > MAX_MESSAGES or (raw.value is None and raw.longest)):
            malformed.add(sender_name)
    return Round(frame.tick, in_neighbours, values, malformed, unsure)
