"""Sum up what became of a run's messages, in one pass over its log."""

import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from byzopt.core.codes import Fate, Role
from byzopt.runs.history import Frame, History
from byzopt.runs.measures.delivery import timed_traffic


@dataclass
class TrafficSummary:
    """The messages to agents that updated."""

    # How many were sent, by `Fate`: in the whole run, and in its last quarter.
    fates: Counter[int] = field(default_factory=Counter)
    recent_fates: Counter[int] = field(default_factory=Counter)
    # The tick after the last in which one arrived, and what became of those sent from then on.
    silent_from: int = 0
    fates_since: Counter[int] = field(default_factory=Counter)
    # The arcs, as sender and receiver, that carried a value in the last quarter.
    working: set[tuple[int, int]] = field(default_factory=set)
    # The most liars that each honest agent had among its in-neighbours at once.
    liars_heard: dict[int, int] = field(default_factory=dict)
    # The first tick at which some agent had more than β.
    crowded_at: int | None = None


def read_traffic(history: History, deadline: float) -> TrafficSummary:
    """Count the messages and the liars that were heard. Raises `TimeoutError` past the deadline."""
    traffic, recent = TrafficSummary(), history.ticks * 3 // 4
    roles, in_neighbours, count = b"", None, 0
    # The arcs of the present stretch that have carried nothing since the last quarter began.
    idle: set[tuple[int, int]] | None = None
    for frame in history.stored():
        if time.monotonic() > deadline:
            raise TimeoutError
        if frame.tick < 0:
            continue
        if frame.record.roles != roles or frame.in_neighbours is not in_neighbours:
            roles, in_neighbours, idle = frame.record.roles, frame.in_neighbours, None
            count = sum(len(in_neighbours[node]) for node in np.flatnonzero(frame.updated))
            _count_liars(traffic, frame, history.manifest.beta)
        notes = frame.record.notes
        # A late value that stood in did arrive.
        fates = Counter([Fate.DELIVERED if note.age else note.fate for note in notes])
        fates[Fate.DELIVERED] += count - len(notes)
        del fates[Fate.SILENT]
        timed = timed_traffic(frame)
        if frame.record.times:
            sent, *others = (sum(each[column] for each in timed) for column in range(2, 7))
            fates = Counter(
                dict(zip((Fate.DROPPED, Fate.LATE, Fate.REJECTED, Fate.CORRUPTED), others, strict=True))
            )
            fates[Fate.DELIVERED] = max(sent - sum(others), 0)
        traffic.fates.update(fates)
        if fates[Fate.DELIVERED] or fates[Fate.CORRUPTED]:
            traffic.silent_from = frame.tick + 1
            traffic.fates_since.clear()
        else:
            traffic.fates_since.update(fates)
        if frame.tick >= recent:
            traffic.recent_fates.update(fates)
            idle = _arcs(frame) if idle is None else idle
            if frame.record.times:
                traffic.working |= {
                    each[:2] for each in timed if each.sent > each.dropped + each.late + each.rejected
                }
            elif idle:
                arrived = (Fate.DELIVERED, Fate.CORRUPTED)
                missing = {(n.sender, n.receiver) for n in notes if n.fate not in arrived and not n.age}
                traffic.working |= idle - missing
                idle &= missing
    return traffic


def _arcs(frame: Frame) -> set[tuple[int, int]]:
    receivers = np.flatnonzero(frame.updated).tolist()
    return {(sender, receiver) for receiver in receivers for sender in frame.in_neighbours[receiver]}


def _count_liars(traffic: TrafficSummary, frame: Frame, beta: int) -> None:
    roles = frame.roles
    liars = set(np.flatnonzero(roles == Role.BYZANTINE).tolist())
    for node in np.flatnonzero(roles == Role.HONEST).tolist() if liars else ():
        heard = len(liars.intersection(frame.in_neighbours[node]))
        if heard > traffic.liars_heard.get(node, 0):
            traffic.liars_heard[node] = heard
        if heard > beta and traffic.crowded_at is None:
            traffic.crowded_at = frame.tick
