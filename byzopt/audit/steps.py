"""From a run's log to its honest steps: what each agent mixed, and the honest values that it held."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.coordinator.recomputing import Recomputation, trusted_scenario
from byzopt.core.arrays import Array
from byzopt.core.codes import Fate, Role
from byzopt.core.errors import InputError
from byzopt.node.turns import Corrupted
from byzopt.runs.history import Frame, History
from byzopt.runs.log.ticklog import Note

# Steps are judged together until their values have about this many coordinates.
_BATCH = 2**17
# In these orders of the subgradient method, what an agent hears reaches it only through the rule, on x.
_ORDERS = ("combine-then-adapt", "dgd")


class Steps(NamedTuple):
    """Some honest steps. Each array has an item for each."""

    ticks: NDArray[np.intp]
    agents: NDArray[np.intp]
    # How many of the values used were a liar's, or corrupted.
    bad: NDArray[np.intp]
    mixed: Array
    # The agent's own state, then the honest values used. Its own also fills the places of all others.
    values: Array


# An agent, its state before an update, each sender's value or None, and the mixed value.
_Heard: TypeAlias = tuple[int, bytes, dict[int, bytes | None], bytes]


def _recomputed(history: History, heard: list[_Heard]) -> Iterator[Frame]:
    """With clocks the log lacks what each update used, so the run is computed again for that."""
    recomputation = Recomputation(history, trusted_scenario(history, history.plugins))
    recomputation.witness = lambda *update: heard.append(update)
    yield from recomputation.frames()
    if recomputation.difference:
        raise InputError(f"does not repeat itself: {recomputation.difference}", file=history.folder)


class Coverage:
    """Which agents an audit can vouch for, as read from the stored scenario without building its algorithms.

    An audit judges what the rule made of x. Another algorithm may use what it hears in any other way.
    """

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._common = table.get("algorithm", {})
        agents = table.get("agents")
        tables = agents.items() if isinstance(agents, dict) else ()
        self._own = {name: t["algorithm"] for name, t in tables if isinstance(t, dict) and "algorithm" in t}

    def other_algorithm(self, name: str) -> str:
        """The name of an agent's algorithm, unless the audit covers the whole of it."""
        spec = self._own.get(name, self._common)
        spec = spec if isinstance(spec, dict) else {"kind": spec}
        kind = str(spec.get("kind", "subgradient"))
        if kind != "subgradient":
            return kind.rpartition(":")[2]
        order = spec.get("order", _ORDERS[0])
        return "" if order in _ORDERS else str(order)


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
        # On the agents' own clocks: the last lie that was used on each arc.
        self._lies: dict[tuple[int, int], bytes] = {}
        # The states, and which nodes were honest, at this tick and the ones before it.
        self._past: deque[tuple[Array, NDArray[np.bool_]]] = deque(maxlen=max_age + 1)

    def batches(self) -> Iterator[list[Steps]]:
        """Lists of steps, grouped by shape. No list has a tick earlier than any in the one before."""
        waiting: dict[int, list[Steps]] = defaultdict(list)
        size, graph, tables = 0, None, []
        heard: list[_Heard] = []
        for frame in _recomputed(self._history, heard) if self._history.is_timed else self._history.frames():
            self.ticks, self.nodes = frame.tick + 1, frame.nodes
            if frame.in_neighbours is not graph:
                graph, tables = frame.in_neighbours, _tables(frame.in_neighbours, frame.dimension)
            found = self._timed_steps(frame, heard) if self._history.is_timed else self._steps(frame, tables)
            for steps in found if frame.tick >= 0 else ():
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

    def _timed_steps(self, frame: Frame, heard: list[_Heard]) -> Iterator[Steps]:
        """A tick's honest steps on the agents' own clocks. It empties `heard`."""
        honest, d, sends_x = frame.roles == Role.HONEST, frame.dimension, frame.layout.sends[0] == "x"
        for agent, state, values, result in heard:
            own, mixed = np.frombuffer(state, count=d), np.frombuffer(result)
            if honest[agent] and (algorithm := self._coverage.other_algorithm(frame.nodes[agent])):
                self.uncovered[algorithm] = None
            self.overflowed += bool(honest[agent] and not np.isfinite(own).all())
            is_mixed = sends_x and not np.isnan(mixed).all()
            if honest[agent] and np.isfinite(own).all() and is_mixed:
                used = {sender: value for sender, value in values.items() if value}
                # A value that a node sent while it lied may outlast its lying.
                bad = {
                    sender
                    for sender, value in used.items()
                    if not honest[sender]
                    or isinstance(value, Corrupted)
                    or self._lies.get((sender, agent)) == value
                }
                self._lies |= {(sender, agent): used[sender] for sender in bad}
                rows = [
                    np.frombuffer(value, count=d) if value and s not in bad else own
                    for s, value in values.items()
                ]
                yield Steps(
                    np.array([frame.tick]),
                    np.array([agent]),
                    np.array([len(bad)]),
                    mixed[None],
                    np.array([[own, *rows]]),
                )
        heard.clear()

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
