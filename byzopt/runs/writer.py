"""The one coordinator's hold on a run's folder: it makes the folder, appends to it and records the ending."""

import contextlib
import json
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import msgspec

from byzopt import kernels
from byzopt.core import journal
from byzopt.core.errors import InputError, RunError
from byzopt.core.files import manifests
from byzopt.core.files.locks import open_locked
from byzopt.core.files.own_files import open_for_appending, own_folder, refuse_link
from byzopt.core.files.pinned_folder import PinnedFolder
from byzopt.core.files.store import FILES, store, stored_name_of
from byzopt.core.files.whole_file import OPEN_FILES_MOVE, replace_file
from byzopt.core.files.whole_folder import whole_folder
from byzopt.core.text import read_bytes
from byzopt.runs.folder import (
    CONTROL,
    EVENTS,
    GRAPH,
    LOGS,
    MANIFEST,
    SCENARIO,
    TICKS,
    Manifest,
    described,
    never_began,
    versions,
    write_scenario,
)
from byzopt.runs.log import ticklog
from byzopt.scenario.schema import Scenario

# Space that is given back when the disk fills, so that the manifest can still say so.
_RESERVE = ".reserve"
_RESERVE_BYTES = 2**15


class Writer:
    """Holds the lock on a run's log until `end` or `release`. The folder may be moved meanwhile."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        """Take hold of a folder, and change nothing yet."""
        self.folder = PinnedFolder(path)
        self._manifest = manifest
        self._open(path)

    def _open(self, path: Path) -> None:
        # An agent opens its own log. One that was refused then would count as crashed, and change the result.
        for printed in (path / LOGS, *(path / LOGS).glob("*.log")):
            refuse_link(printed)
        log = open_locked(path / TICKS)
        if log is None:
            raise InputError("is still running", file=path)
        self._log = log
        self._buffer = bytearray()
        try:
            self._events = open_for_appending(path / EVENTS)
        except BaseException:
            os.close(log)
            raise
        self._held = True

    @classmethod
    @contextlib.contextmanager
    def creating(cls, path: Path, scenario: Scenario, engine: str) -> Iterator[Self]:
        """Make a new run's folder, which appears only once the block has appended the start."""
        manifest = Manifest(
            **described(scenario),
            state="running",
            scenario=Path(scenario.name).name,
            engine=engine,
            created=_now(),
            seed=scenario.seed,
            ticks=scenario.ticks,
            dimension=scenario.dimension,
            beta=scenario.beta,
            tolerance=scenario.tolerance,
            deadline=scenario.network.deadline,
            keep_every=msgspec.UNSET if scenario.keep_every == 1 else scenario.keep_every,
            versions=versions(),
        )
        with contextlib.ExitStack() as on_failure:
            with whole_folder(path, MANIFEST, never_began) as draft:
                try:
                    writer = cls(draft, manifest)
                    on_failure.callback(writer.release)
                    write_scenario(scenario, draft / SCENARIO, GRAPH, FILES)
                    writer._mark_running()
                    yield writer
                except OSError as error:
                    raise RunError(f"{path}: cannot be made: {error.strerror}") from None
                assert os.fstat(writer._log).st_size, "the log must hold the start"
                if not OPEN_FILES_MOVE:
                    on_failure.close()
            if not OPEN_FILES_MOVE:
                writer._open(path)
            writer.folder = PinnedFolder(path)
            on_failure.pop_all()

    def resume(self, tick: int, log_size: int, engine: str) -> None:
        """Go on after the log's first `log_size` bytes, dropping a torn last record and a torn last event."""
        anchor = self.folder.anchor
        # The address of a coordinator that died must not be taken for this one's.
        (anchor / CONTROL).unlink(missing_ok=True)
        os.ftruncate(self._log, log_size)
        journal.mend(anchor / EVENTS, self._events)
        self.event(tick, "resumed")
        self._manifest.engine = engine
        self._mark_running()

    def store(self, file: Path) -> str:
        """Keep the run's own copy of a file, and return its name in the folder."""
        anchor = self.folder.anchor
        # A path to the run's own copy leads nowhere once the folder has been moved.
        if not file.exists() and (name := stored_name_of(file)) and (anchor / name).is_file():
            return name
        return store(anchor, file.name, read_bytes(file))

    def append(self, record: ticklog.Record | ticklog.PackedRecord) -> None:
        """Add a tick to the log."""
        ticklog.append(self._log, record, self._buffer)

    def log_size(self) -> int:
        return os.fstat(self._log).st_size

    def append_if_possible(self, record: ticklog.Record) -> None:
        """Add a record that the log can do without, whole or not at all."""
        size = os.fstat(self._log).st_size
        try:
            self.append(record)
        except OSError:
            os.ftruncate(self._log, size)

    def event(self, tick: int, event: str, **fields: Any) -> None:
        """Add a line to the journal of events."""
        line = json.dumps({"tick": tick, "event": event, **fields, "time": _now()})
        ticklog.write_all(self._events, line.encode() + b"\n")

    def record_startup(self, seconds: float) -> None:
        """For the manifest that `end` writes."""
        self._manifest.startup_seconds = seconds

    def record_rate(self, ticks_per_second: float) -> None:
        """For the manifest that `end` writes."""
        self._manifest.ticks_per_second = ticks_per_second

    def check_present(self) -> None:
        """Raise RunError if the log has no name any more, so that all further ticks would be lost."""
        if os.fstat(self._log).st_nlink == 0 and not (self.folder.anchor / TICKS).exists():
            raise RunError(
                f"{self.folder.path}: cannot go on: the folder was deleted, or moved to another file system. "
                "If it was moved, resume the run there"
            )

    def failure(self, error: OSError) -> RunError:
        """The error to show when the folder cannot be written."""
        place = self.folder.name_in(str(error.filename or self.folder.path.absolute()))
        return RunError(f"{place}: cannot go on: {error.strerror}")

    def end(self, tick: int, state: str, error: str | None, *, durable: bool = True) -> None:
        """Record how the run ended, and release the folder."""
        self._manifest.state = state
        self._manifest.error = error
        try:
            (self.folder.anchor / _RESERVE).unlink(missing_ok=True)
            manifests.write(self.folder.anchor / MANIFEST, self._manifest)
            self.event(tick, state)
            if durable:
                os.fsync(self._log)
        except OSError:
            pass  # The ticks are still readable, and the run shows as having died.
        finally:
            self.release()

    def release(self) -> None:
        """Drop the lock."""
        assert self._held, "the folder is released once"
        self._held = False
        os.close(self._events)
        os.close(self._log)

    def _mark_running(self) -> None:
        anchor = self.folder.anchor
        own_folder(anchor, LOGS)
        self._manifest.state = "running"
        self._manifest.error = None
        self._manifest.kernels = kernels.AVAILABLE
        manifests.write(anchor / MANIFEST, self._manifest)
        replace_file(anchor / _RESERVE, bytes(_RESERVE_BYTES))


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
