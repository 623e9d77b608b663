"""A run's folder, and the one coordinator that may write to it. docs/run-folder.md gives the format."""

import contextlib
import fcntl
import hashlib
import itertools
import json
import os
import platform
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import msgspec
import networkx as nx
import tomli_w

from byzopt import __version__
from byzopt.core import journal
from byzopt.core.errors import InputError, RunError
from byzopt.core.text import read_bytes, read_text
from byzopt.runs import ticklog
from byzopt.scenario.schema import Scenario

FORMAT = 1
MANIFEST, SCENARIO, GRAPH, TICKS, EVENTS = (
    "run.json",
    "scenario.toml",
    "graph.json",
    "ticks.log",
    "events.jsonl",
)
CONTROL = "control.json"
# Space that is given back when the disk fills, so that the manifest can still say so.
_RESERVE = ".reserve"
_TAKEN = "already exists, and a run is never written over; choose another folder"


class Manifest(msgspec.Struct, kw_only=True):
    format: int
    # running, finished, stopped, interrupted or failed. To readers, running with no coordinator is "died".
    state: str
    error: str | None = None
    scenario: str
    engine: str
    created: str
    seed: int
    # As planned.
    ticks: int
    dimension: int
    beta: int
    versions: dict[str, str]
    startup_seconds: float | None = None
    ticks_per_second: float | None = None


def read_manifest(folder: Path) -> Manifest:
    manifest = _stored_manifest(folder)
    if manifest.state == "running" and not is_live(folder):
        # It may have ended between the two looks.
        again = _stored_manifest(folder)
        return msgspec.structs.replace(again, state="died") if again.state == "running" else again
    return manifest


def _stored_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"is not a run's folder: it has no {MANIFEST}" if folder.exists() else "no such run"
        raise InputError(cause, file=folder)
    try:
        fields = json.loads(read_text(path, limit=2**20))
        if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > FORMAT:
            raise ValueError(f"format {fields['format']} is from a later byzopt; upgrade to open it")
        manifest = msgspec.convert(fields, Manifest)
        if manifest.dimension < 1:
            raise ValueError("the dimension is not positive")
        if min(manifest.ticks, manifest.beta) < 0:
            raise ValueError("ticks or beta is negative")
        if manifest.state not in ("running", "finished", "stopped", "interrupted", "failed"):
            raise ValueError(f"{manifest.state!r} is not a run's state")
    except InputError:
        raise
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(str(error), file=path) from None
    return manifest


def is_live(folder: Path) -> bool:
    """Whether a coordinator holds the folder. The kernel drops its lock however it dies."""
    try:
        with (folder / TICKS).open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def write_scenario(scenario: Scenario, path: Path, graph: str, files: str) -> None:
    """Write a scenario that stands alone: its graph and a folder of its files lie beside it, so named."""
    nodes = [{**data, "id": name} for name, data in scenario.graph.nodes(data=True)]
    links = [{**data, "source": u, "target": v} for u, v, data in scenario.graph.edges(data=True)]
    node_link = {"directed": True, "multigraph": False, "graph": {}, "nodes": nodes, "links": links}
    path.with_name(graph).write_text(json.dumps(node_link, default=_plain) + "\n", encoding="utf-8")
    table = scenario.table(lambda file: keep(path.parent, files, file.name, read_bytes(file)))
    path.write_text(tomli_w.dumps({"topology": {"file": graph}, **table}), encoding="utf-8")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def keep(folder: Path, files: str, name: str, content: bytes) -> str:
    """Store a file under its content's hash, so that an edited one never replaces it. Returns its path."""
    place = f"{files}/{hashlib.sha256(content).hexdigest()[:12]}/{Path(name).name}"
    if not (folder / place).exists():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        _replace(folder / place, content)
    return place


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(content)
    draft.replace(path)


def refuse_taken(path: Path) -> None:
    """A run needs a folder that is new or empty."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(_TAKEN, file=path)


def fresh_name(parent: Path, scenario: str) -> Path:
    """Make a new, empty folder named for the time and the scenario."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{Path(scenario).stem}"
    parent.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (path := parent / (stem if count == 1 else f"{stem}-{count}")).mkdir()
            break
    return path


class Writer:
    """Holds a run's folder, and appends to it."""

    def __init__(self, path: Path, flags: int, manifest: Manifest) -> None:
        self.path = path.absolute()
        self.manifest = manifest
        self._log = os.open(path / TICKS, os.O_WRONLY | os.O_APPEND | flags, 0o666)
        # A reader that asks whether the run is live holds the lock for an instant.
        for _ in range(50):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(self._log, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.01)
        else:
            os.close(self._log)
            raise InputError("is still running", file=path)
        self._events = os.open(path / EVENTS, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)

    @classmethod
    def create(cls, path: Path, scenario: Scenario, engine: str) -> Self:
        refuse_taken(path)
        manifest = Manifest(
            format=FORMAT,
            state="running",
            scenario=Path(scenario.name).name,
            engine=engine,
            created=_now(),
            seed=scenario.seed,
            ticks=scenario.ticks,
            dimension=scenario.dimension,
            beta=scenario.beta,
            versions=versions(),
        )
        try:
            path.mkdir(parents=True, exist_ok=True)
            writer = cls(path, os.O_CREAT | os.O_EXCL, manifest)
        except FileExistsError:
            raise InputError(_TAKEN, file=path) from None
        except OSError as error:
            raise InputError(f"cannot be made: {error.strerror}", file=path) from None
        try:
            write_scenario(scenario, path / SCENARIO, GRAPH, "files")
        except BaseException as error:
            writer.release()
            if isinstance(error, OSError):
                raise writer.failure(error) from None
            raise
        return writer

    def begin(self) -> None:
        """Show the folder as a live run."""
        (self.path / "logs").mkdir(exist_ok=True)
        self.manifest.state, self.manifest.error = "running", None
        self._write_manifest()
        (self.path / _RESERVE).write_bytes(bytes(2**15))

    def cut(self, size: int) -> None:
        """Drop a torn last record and a torn last event, so as to append after them."""
        os.ftruncate(self._log, size)
        journal.mend(self.path / EVENTS, self._events)

    def place(self, file: Path) -> str:
        """Where the run's own copy of a file lies."""
        return keep(self.path, "files", file.name, read_bytes(file))

    def append(self, record: ticklog.Record) -> None:
        ticklog.append(self._log, record)

    def event(self, tick: int, event: str, **fields: Any) -> None:
        line = json.dumps({"tick": tick, "event": event, **fields, "time": _now()})
        ticklog.write_all(self._events, line.encode() + b"\n")

    def failure(self, error: OSError) -> RunError:
        return RunError(f"{error.filename or self.path}: cannot go on: {error.strerror}")

    def end(self, tick: int, state: str, error: str | None) -> None:
        self.manifest.state, self.manifest.error = state, error
        try:
            (self.path / _RESERVE).unlink(missing_ok=True)
            self._write_manifest()
            self.event(tick, state)
            os.fsync(self._log)
        except OSError:
            pass  # The ticks are still readable, and the run shows as having died.
        finally:
            self.release()

    def release(self) -> None:
        os.close(self._events)
        os.close(self._log)

    def _write_manifest(self) -> None:
        _replace(self.path / MANIFEST, msgspec.json.format(msgspec.json.encode(self.manifest)) + b"\n")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def versions() -> dict[str, str]:
    import numpy
    import zmq

    return {
        "byzopt": __version__,
        "python": platform.python_version(),
        "numpy": numpy.__version__,
        "networkx": nx.__version__,
        "libzmq": zmq.zmq_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
