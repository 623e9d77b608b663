"""Count what became of the messages on each arc."""

import itertools
from collections import Counter, defaultdict
from typing import TypeAlias

import numpy as np

from byzopt.core.codes import Fate, Role
from byzopt.runs.history import Frame, History
from byzopt.runs.log.ticklog import Traffic

# For each column of the table, a count by sender and receiver, as node numbers.
_Counts: TypeAlias = defaultdict[str, Counter[tuple[int, int]]]

_LOST = ("dropped", "late", "rejected")
# The column that counts each fate.
_COLUMNS: dict[int, str] = {
    Fate.DROPPED: "dropped",
    Fate.LATE: "late",
    Fate.TIMED_OUT: "late",
    Fate.REJECTED: "rejected",
    Fate.CORRUPTED: "corrupted",
}


def count_deliveries(history: History) -> dict[tuple[str, str], dict[str, int]]:
    """The table that `Run.delivery` describes. A message that is still on its way counts as delivered."""
    counts = _count_timed(history) if history.is_timed else _count_in_lockstep(history)
    table, names = {}, history.last_stored.nodes
    for arc, sent in sorted(counts["sent"].items()):
        lost = {column: counts[column][arc] for column in _LOST}
        table[names[arc[0]], names[arc[1]]] = {
            "sent": sent,
            "delivered": sent - sum(lost.values()),
            **lost,
            "corrupted": counts["corrupted"][arc],
            "surplus": counts["surplus"][arc],
        }
    return table


def timed_traffic(frame: Frame) -> list[Traffic]:
    """On the agents' own clocks: every arc on which something happened in a tick."""
    if (times := frame.record.times) is None:
        return []
    sends, noted = dict(enumerate(times.sends)), {each[:2]: each for each in times.traffic}
    honest = np.flatnonzero(frame.roles == Role.HONEST).tolist()
    usual = {(u, v): Traffic(u, v, sends.get(u, 0), 0, 0) for v in honest for u in frame.in_neighbours[v]}
    return [each for each in (usual | noted).values() if each.sent or each.late]


def _count_timed(history: History) -> _Counts:
    counts: _Counts = defaultdict(Counter)
    for frame in history.stored():
        for traffic in timed_traffic(frame):
            for column in ("sent", *_LOST, "corrupted"):
                counts[column][traffic.sender, traffic.receiver] += getattr(traffic, column)
    return counts


def _count_in_lockstep(history: History) -> _Counts:
    """An arc delivers one message whenever its receiver updates, unless the log has a note on it."""
    counts: _Counts = defaultdict(Counter)
    for in_neighbours, frames in itertools.groupby(history.stored(), lambda frame: frame.in_neighbours):
        # Ticks with the same arcs and the same updating nodes are counted together.
        ticks_by_updated: Counter[bytes] = Counter()
        for frame in frames:
            ticks_by_updated[frame.updated.tobytes()] += 1
            for receiver, sender, fate, _, surplus in frame.record.notes:
                counts["surplus"][sender, receiver] += surplus
                if fate in _COLUMNS:
                    counts[_COLUMNS[fate]][sender, receiver] += 1
                elif fate == Fate.SILENT:
                    counts["sent"][sender, receiver] -= 1
        for updated, ticks in ticks_by_updated.items():
            for receiver in np.flatnonzero(np.frombuffer(updated, np.bool_)).tolist():
                counts["sent"].update({(sender, receiver): ticks for sender in in_neighbours[receiver]})
    return counts
