"""Count what became of the messages on each arc."""

from collections import Counter, defaultdict
from typing import TypeAlias

import numpy as np

from byzopt.core.codes import Fate, Role
from byzopt.runs.history import Frame, History
from byzopt.runs.log.ticklog import Traffic

# By sender and receiver, as node numbers.
_Counts: TypeAlias = Counter[tuple[int, int]]


def count_deliveries(history: History) -> dict[tuple[str, str], dict[str, int]]:
    """The table that `Run.delivery` describes."""
    if history.is_timed:
        return _count_timed(history)
    # The log has a note only where an arc did not simply deliver one message.
    noted: dict[int, _Counts] = {fate: Counter() for fate in Fate}
    surplus: _Counts = Counter()
    listened: _Counts = Counter()
    # Ticks with the same arcs and the same updating nodes are counted together.
    stretch: Counter[bytes] = Counter()
    in_neighbours: list[list[int]] = []
    for frame in history.stored():
        if frame.in_neighbours is not in_neighbours:
            _add_stretch(listened, stretch, in_neighbours)
            stretch.clear()
            in_neighbours = frame.in_neighbours
        stretch[frame.updated.tobytes()] += 1
        for note in frame.record.notes:
            noted[note.fate][note.sender, note.receiver] += 1
            surplus[note.sender, note.receiver] += note.surplus
    _add_stretch(listened, stretch, in_neighbours)

    table = {}
    names = history.last_stored.nodes
    for arc in sorted(listened):
        sent = listened[arc] - noted[Fate.SILENT][arc]
        lost = {
            "dropped": noted[Fate.DROPPED][arc],
            "late": noted[Fate.LATE][arc] + noted[Fate.TIMED_OUT][arc],
            "rejected": noted[Fate.REJECTED][arc],
        }
        table[names[arc[0]], names[arc[1]]] = {
            "sent": sent,
            "delivered": sent - sum(lost.values()),
            **lost,
            "corrupted": noted[Fate.CORRUPTED][arc],
            "surplus": surplus[arc],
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


def _count_timed(history: History) -> dict[tuple[str, str], dict[str, int]]:
    """A message that is still on its way counts as delivered."""
    totals: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    for frame in history.stored():
        for sender, receiver, sent, dropped, late, rejected, corrupted in timed_traffic(frame):
            totals[sender, receiver].update(
                sent=sent,
                delivered=sent - dropped - late - rejected,
                dropped=dropped,
                late=late,
                rejected=rejected,
                corrupted=corrupted,
            )
    names = history.last_stored.nodes
    return {(names[u], names[v]): dict(counts, surplus=0) for (u, v), counts in sorted(totals.items())}


def _add_stretch(listened: _Counts, stretch: Counter[bytes], in_neighbours: list[list[int]]) -> None:
    """Count, for each arc, the ticks of a stretch on which its receiver updated."""
    for updated, ticks in stretch.items():
        for receiver in np.flatnonzero(np.frombuffer(updated, np.bool_)).tolist():
            listened.update({(sender, receiver): ticks for sender in in_neighbours[receiver]})
