"""From a run's log to its honest steps: what each agent mixed, and the honest values that it held."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.audit.coverage import Coverage
from byzopt.core.arrays import Array
from byzopt.node.protocol import Fate, Role
from byzopt.runs.history import Frame, History
from byzopt.runs.log.ticklog import Note

# Steps are judged together until their values have about this many coordinates.
_BATCH = 2**17


class Steps(NamedTuple):
    """Some honest steps. Each array has an item for each."""

    ticks: NDArray[np.intp]
    agents: NDArray[np.intp]
    # How many of the values used were a liar's, or corrupted.
    bad: NDArray[np.intp]
    mixed: Array
    # The agent's own state, then the honest values used. Its own also fills the places of all others.
    values: Array


class StepReader:
    """Streams a log. Memory depends on the network's size and `max_age`, not on the number of ticks."""

    def __init__(self, history: History, max_age: int, coverage: Coverage) -> None:
        self.ticks = 0
        # The name of each node so far.
        self.nodes: list[str] = []
        # Honest steps that began from a state that was no longer finite, and so have no hull.
        self.overflowed = 0
        # The algorithms of honest agents that the audit does not cover in full.
        self.uncovered: dict[str, None] = {}
        self._coverage = coverage
        self._history = history
        # The states, and which nodes were honest, at this tick and the ones before it.
        self._past: deque[tuple[Array, NDArray[np.bool_]]] = deque(maxlen=max_age + 1)

    def batches(self) -> Iterator[list[Steps]]:
        """Lists of steps, grouped by shape. No list has a tick earlier than any in the one before."""
        waiting: dict[int, list[Steps]] = defaultdict(list)
        size, graph, tables = 0, None, []
        for frame in self._history.frames():
            self.ticks, self.nodes = frame.tick + 1, frame.nodes
            if frame.in_neighbours is not graph:
                graph, tables = frame.in_neighbours, _tables(frame.in_neighbours, frame.dimension)
            for steps in self._steps(frame, tables) if frame.tick >= 0 else ():
                waiting[steps.values.shape[1]].append(steps)
                size += steps.values.size + 256
                if size >= _BATCH:
                    yield _join(waiting)
                    size, waiting = 0, defaultdict(list)
        yield _join(waiting)

    def _steps(self, frame: Frame, tables: list[NDArray[np.intp]]) -> Iterator[Steps]:
        """One update's honest steps, a table of agents at a time."""
        states, honest, mixed = frame.before, frame.roles == Role.HONEST, frame.mixed
        self._past.appendleft((states, honest))
        finite, stepped = np.asarray(np.isfinite(states).all(axis=1)), honest & frame.updated
        self.overflowed += int(np.count_nonzero(stepped & ~finite))
        if not self._history.all_plain:
            for agent in np.flatnonzero(stepped).tolist():
                if algorithm := self._coverage.other_algorithm(frame.nodes[agent]):
                    self.uncovered[algorithm] = None
                    stepped[agent] = not np.isnan(mixed[agent]).all()
        stepped &= finite
        notes = defaultdict(list)
        for note in frame.record.notes:
            if note.fate != Fate.DELIVERED:
                notes[note.receiver].append(note)
        for table in tables:
            table = table[stepped[table[:, 0]]]
            agents, bad = table[:, 0], ~honest[table]
            values = states[np.where(bad | ~finite[table], agents[:, None], table)]
            for row, agent in enumerate(agents.tolist() if notes else ()):
                for note in notes.get(agent, ()):
                    column = 1 + frame.in_neighbours[agent].index(note.sender)
                    value, bad[row, column] = self._stand_in(frame.tick, note)
                    values[row, column] = states[agent] if value is None else value
            if len(agents):
                yield Steps(np.full(len(agents), frame.tick), agents, bad.sum(axis=1), mixed[agents], values)

    def _stand_in(self, tick: int, note: Note) -> tuple[Array | None, bool]:
        """The honest value, if any, that was used in place of this tick's, and whether a bad one was."""
        sender, age = note.sender, note.age
        if note.fate == Fate.CORRUPTED or age < 0:
            return None, True
        if age == 0:
            return None, False
        if age >= len(self._past) or sender >= len(self._past[age][0]):
            cause = f"a value {age} ticks old is older than max_age, or than its sender"
            raise self._history.damaged(tick, cause)
        states, honest = self._past[age]
        usable = honest[sender] and np.isfinite(states[sender]).all()
        return states[sender] if usable else None, not honest[sender]


def _tables(in_neighbours: list[list[int]], dimension: int) -> list[NDArray[np.intp]]:
    """Rows of an agent and then its in-neighbours, padded with the agent. Like degrees share a table."""
    groups = defaultdict(list)
    for agent, senders in enumerate(in_neighbours):
        groups[len(senders).bit_length()].append([agent, *senders])
    tables = []
    for rows in groups.values():
        width = max(map(len, rows))
        table = np.array([row + row[:1] * (width - len(row)) for row in rows], np.intp)
        most = max(1, _BATCH // (width * dimension))
        tables += [table[start : start + most] for start in range(0, len(rows), most)]
    return tables


def _join(waiting: dict[int, list[Steps]]) -> list[Steps]:
    """Make one `Steps` of all those that have the same number of values."""
    return [Steps._make(map(np.concatenate, zip(*parts, strict=True))) for parts in waiting.values()]
