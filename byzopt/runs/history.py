"""Read what happened from a run's folder, tick by tick. No code from the folder is run without consent.

All reading of the log goes through `History`. Where a log is sparse (`thinning.py`), `frames`, `snapshots`
and `last` compute again what it left out. What needs no vectors uses `stored` and `last_stored`.
"""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core import journal
from byzopt.core.arrays import Array
from byzopt.core.codes import Fate
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.specs import Spec
from byzopt.objectives import Objective
from byzopt.runs.folder import EVENTS, MANIFEST, SCENARIO, TICKS, layout_of, read_manifest
from byzopt.runs.log import ticklog
from byzopt.runs.log.frames import Frame as Frame
from byzopt.runs.log.frames import before_start, next_frame
from byzopt.scenario.goal import Goal, stored_goal
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import read_table
from byzopt.topologies.construction import collector_paused


class Snapshot(NamedTuple):
    """The nodes that have entered by a tick, as they are before that tick's update."""

    tick: int
    # Each is a `Role`.
    roles: NDArray[np.uint8]
    states: Array


class NotRecomputed(InputError):
    """The ticks that a sparse log left out cannot be had: that needs consent, or they come out otherwise."""


# Gives a sparse log's updates in full, from some tick on. That takes an engine, so the coordinator has it.
Recompute: TypeAlias = Callable[["History", int], Iterator[Frame]]


def _not_recomputed(history: "History", since: int) -> Iterator[Frame]:
    raise NotRecomputed(f"does not hold the states of tick {since:,}", file=history.folder)


class History:
    """A run's folder as it was when opened, even if the run goes on."""

    # Whether ticks are always recomputed from tick 0, as the run keeps state that the log does not hold.
    recomputes_from_start = False
    # Whether only link faults are known to have acted, so that the same nodes sent on the same arcs always.
    is_steady = False
    # Built-in objectives that have just been run, with their tables. They need not be built again.
    objectives_run: Mapping[Objective, Spec] = MappingProxyType({})
    # The log's `_stamp` when all its records were last known to fit. If it changes, they are checked again.
    _fitted: tuple[int, ...] = ()

    def __init__(
        self, folder: Path, recompute: Recompute = _not_recomputed, *, plugins: bool = False
    ) -> None:
        """`recompute` gives what a sparse log left out, and `plugins` lets it run the folder's plug-ins."""
        self._recompute = recompute
        self.folder = folder
        self.plugins = plugins
        self.manifest = read_manifest(folder)
        self.layout = layout_of(self.manifest)
        if not (folder / TICKS).is_file():
            raise InputError("is missing", file=folder / TICKS)
        self._size = (folder / TICKS).stat().st_size

    @property
    def keep_every(self) -> int:
        """Above 1, the log is sparse: it has vectors only every so many ticks."""
        every = self.manifest.keep_every
        return every if isinstance(every, int) else 1

    @property
    def is_timed(self) -> bool:
        """Whether the agents had their own clocks, so that a tick's record does not show each update."""
        return self.manifest.clocks is True

    @cached_property
    def deadline(self) -> float:
        """A tick's length in emulated milliseconds. NaN if neither the manifest nor the scenario says."""
        if self.manifest.deadline is not None:
            return self.manifest.deadline
        with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
            return float(read_table(self.folder / SCENARIO)[0]["network"]["deadline"])
        return math.nan

    def frames(self, since: int = -1, *, skim: bool = False) -> Iterator[Frame]:
        """The start, then each update, in full. Memory stays flat.

        With `since`, it begins at that update, whose `before` may then be missing. `skim` is as in `stored`.
        """
        for frame in self.stored(skim=skim):
            if frame.tick < since:
                continue
            if frame.is_thin:
                yield from self._recompute(self, frame.tick)
                return
            yield frame

    def stored(self, *, skim: bool = False) -> Iterator[Frame]:
        """The start, then each update, as the log has them. In a sparse log, most are thin.

        With `skim`, a record's notes, lies and `rest` may be left out, which is much quicker.
        """
        path, frame, sparse = self.folder / TICKS, before_start(self.layout), self.keep_every > 1
        stamp = _stamp(path)
        fits = stamp == self._fitted
        start = self.first.record if fits else None
        for record, end in ticklog.read(path, self._size, start, skim=skim and fits):
            try:
                if (record.digest or record.errors) and not sparse:
                    raise ValueError(f"it is of a sparse log, but {MANIFEST} has no keep_every")
                if sparse and record.tick >= 0 and not record.errors:
                    raise ValueError("it has no errors")
                frame = self.first if record is start else next_frame(frame, record, end, fits=fits)
            except (ValueError, IndexError) as error:
                raise ticklog.damaged(path, record.tick, str(error)) from None
            if record.tick < 0:
                self.first = frame
            yield frame
        if frame.tick < -1:
            raise InputError("holds no state: the run ended before it began", file=path)
        self._fitted = stamp

    def snapshots(self) -> Iterator[Snapshot]:
        """The tick, roles and states, for ticks 0 … `ticks`."""
        for tick, _, roles, states in states_by_tick(self, skim=True):
            yield Snapshot(tick, roles, states)

    @cached_property
    @collector_paused()
    def first(self) -> Frame:
        """The frame of the start, before any update."""
        return next(self.stored())

    @cached_property
    def last(self) -> Frame:
        """The last update in full, or the start if there was none. A sparse log's may lack `before`."""
        last = self.last_stored
        return next(self._recompute(self, last.tick)) if last.is_thin else last

    @cached_property
    def last_stored(self) -> Frame:
        """The log's last frame as stored. It is thin only if the run is live, or its coordinator died."""
        frames = self.stored()
        with collector_paused():
            frame = next(frames)
        for frame in frames:  # noqa: B007
            pass
        return frame

    def trust(self, first: Frame, last: Frame, *, is_steady: bool) -> None:
        """Take the first and last frames from the writer of the log, which spares reading and checking it."""
        if last.end == self._size:
            self.first, self.last_stored, self.is_steady = first, last, is_steady
            self._fitted = _stamp(self.folder / TICKS)

    @property
    def all_plain(self) -> bool:
        """Whether every agent ran the plain default, so that each state is x alone."""
        return not isinstance(self.manifest.sends, tuple)

    @property
    def ticks(self) -> int:
        """The number of updates in the log."""
        return self.last_stored.tick + 1

    @property
    def unread(self) -> int:
        """The number of bytes that follow the last whole record."""
        return self._size - self.last_stored.end

    def ends_mid_record(self) -> bool:
        """Whether the `unread` bytes are the start of a record, as a writer that is cut off leaves them."""
        return ticklog.is_cut_short(self.folder / TICKS, self.last_stored.end, self._size)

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

    def table(self, *, timeouts: bool = True) -> Spec:
        """The scenario's tables, with every fault that was injected or detected, which reproduce the run.

        Finding the `timeouts` among those takes a pass over the log.
        """
        table = read_table(self.folder / SCENARIO)[0]
        events = _without_undone(self.events, self.ticks)
        happened = [fault for event in events for fault in event.get("faults", [])]
        happened += self._timeouts() if timeouts else []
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
        timed_out = int(Fate.TIMED_OUT)
        for frame in self.stored():
            names = frame.nodes
            late = [note for note in frame.record.notes if note.fate == timed_out]
            links = [[names[note.sender], names[note.receiver]] for note in late]
            if links and faults and faults[-1]["until"] == frame.tick and faults[-1]["links"] == links:
                faults[-1]["until"] += 1
            elif links:
                faults.append({"kind": "timeout", "at": frame.tick, "until": frame.tick + 1, "links": links})
        return faults


def states_by_tick(
    history: History, *, skim: bool = False
) -> Iterator[tuple[int, Frame, NDArray[np.uint8], Array]]:
    """Ticks 0 … `ticks`, each with its frame, roles and states. The last shares the frame before it."""
    for frame in history.frames(skim=skim):
        if frame.tick >= 0:
            yield frame.tick, frame, frame.roles, frame.before
    yield frame.tick + 1, frame, frame.final_roles, frame.after


class Cursor:
    """Finds a log's updates by tick, and goes on from the last that it found where that is quicker."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._found: tuple[Frame, Iterator[Frame]] | None = None

    def at(self, tick: int) -> Frame:
        """An update that the log holds, in full. Its `before` may be missing."""
        # Taken away first, since frames that have raised are of no more use.
        found, self._found = self._found, None
        if found and self._goes_on(found[0].tick, tick):
            frame, frames = found
        else:
            frames = self._history.frames(tick)
            frame = next(frames)
        while frame.tick < tick:
            frame = next(frames)
        self._found = frame, frames
        return frame

    def _goes_on(self, reached: int, tick: int) -> bool:
        """Whether going on from one update to another is quicker than to begin anew from a kept one."""
        every, gap = self._history.keep_every, tick - reached
        if gap <= 1 or every == 1:
            return gap >= 0
        is_kept = (tick + 1) % every == 0
        return not is_kept and (gap <= every or self._history.recomputes_from_start)


def _stamp(path: Path) -> tuple[int, ...]:
    """Changes when a file is written to or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _without_undone(events: list[dict[str, Any]], ticks: int) -> list[dict[str, Any]]:
    """Drop the deaths noticed in a tick that never reached the log."""
    return [event for event in events if event["event"] != "detected" or event["tick"] < ticks]
