"""A run's files, its manifest and whether it is live. docs/reference/run-folder.md gives the format."""

import contextlib
import itertools
import os
import platform
import time
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import msgspec
import networkx as nx

from byzopt import __version__
from byzopt.algorithms.running.states import StateLayout
from byzopt.core.errors import InputError, in_file
from byzopt.core.files import manifests, whole_folder
from byzopt.core.files.locks import is_locked
from byzopt.core.files.store import FILES, store
from byzopt.core.files.whole_file import replace_file, replacing
from byzopt.core.shell import command_line
from byzopt.core.text import read_bytes
from byzopt.runs.log import ticklog
from byzopt.scenario.schema import Scenario
from byzopt.scenario.size import check_stored
from byzopt.scenario.toml_text import toml_text
from byzopt.topologies.io.formats import node_link

# The newest format. A run that needs nothing of it is stored in the earliest that will do.
FORMAT = 4
# Only versions between two releases wrote this one. Its runs open, but are not computed again.
INTERIM_FORMAT = 3
MANIFEST = "run.json"
SCENARIO = "scenario.toml"
GRAPH = "graph.json"
TICKS = "ticks.log"
EVENTS = "events.jsonl"
MEASURES = "measures.jsonl"
CONTROL = "control.json"
LOGS = "logs"

_MAX_MANIFEST_BYTES = 2**20
# All that byzopt 0.1.0 wrote before the manifest, with its drafts.
_BEFORE_MANIFEST = {
    TICKS,
    EVENTS,
    GRAPH,
    SCENARIO,
    FILES,
    CONTROL,
    LOGS,
    f".{CONTROL}.new",
    f".{MANIFEST}.new",
}


class Manifest(msgspec.Struct, kw_only=True):
    """The content of `run.json`."""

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
    # The scenario's own, if it sets one.
    tolerance: Annotated[float, msgspec.Meta(ge=0, le=1e300)] | None = None
    # A tick's length in emulated milliseconds. Earlier releases have it only in the scenario.
    deadline: Annotated[float, msgspec.Meta(gt=0)] | None = None
    # From format 2: the vectors that agents send. In format 1 it is x alone.
    sends: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET
    # From format 2: the log keeps vectors only every so many ticks. Otherwise it keeps them all.
    keep_every: Annotated[int, msgspec.Meta(ge=2)] | msgspec.UnsetType = msgspec.UNSET
    # From format 3: each part's length where messages are addressed, and whether agents have their own
    # clocks.
    lengths: tuple[int, ...] | msgspec.UnsetType = msgspec.UNSET
    clocks: bool | msgspec.UnsetType = msgspec.UNSET
    versions: dict[str, str]
    # Whether the last coordinator had the C kernels. The first release did not say.
    kernels: bool | None = None
    startup_seconds: float | None = None
    ticks_per_second: float | None = None


def described(scenario: Scenario) -> dict[str, Any]:
    """The fields of a manifest that say how the log of a scenario's run is to be read."""
    layout, is_first = scenario.layout, scenario.all_plain and scenario.keep_every == 1
    return {
        "format": FORMAT if scenario.counts_bits else 1 if is_first else 2,
        "sends": msgspec.UNSET if scenario.all_plain else layout.sends,
        "lengths": layout.lengths if layout.addressed else msgspec.UNSET,
        "clocks": scenario.is_timed or msgspec.UNSET,
    }


def layout_of(manifest: Manifest) -> StateLayout:
    """How each state in the run's log is packed into bytes."""
    sends = ("x",) if manifest.sends is msgspec.UNSET else manifest.sends
    if manifest.lengths is msgspec.UNSET:
        return StateLayout(manifest.dimension, sends)
    if len(manifest.lengths) != len(sends):
        raise InputError("must have a number for each of sends", key="lengths")
    return StateLayout(manifest.dimension, dict(zip(sends, manifest.lengths, strict=True)))


def read_manifest(folder: Path) -> Manifest:
    """The manifest, with the state "died" if it says running and no coordinator holds the folder."""
    manifest = _stored_manifest(folder)
    if manifest.state == "running" and not is_live(folder):
        # It may have ended between the two looks.
        again = _stored_manifest(folder)
        return msgspec.structs.replace(again, state="died") if again.state == "running" else again
    return manifest


def _stored_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(_why_no_manifest(folder), file=folder)
    manifest = manifests.read(path, Manifest, FORMAT, _MAX_MANIFEST_BYTES)
    if manifest.dimension < 1:
        raise InputError("the dimension is not positive", file=path)
    if min(manifest.ticks, manifest.beta) < 0:
        raise InputError("ticks or beta is negative", file=path)
    if manifest.sends is not msgspec.UNSET:
        with in_file(path):
            layout_of(manifest)
    if manifest.state not in ("running", "finished", "stopped", "interrupted", "failed"):
        raise InputError(f"{manifest.state!r} is not a run's state", file=path)
    return manifest


def _why_no_manifest(folder: Path) -> str:
    if not folder.exists():
        return "no such run"
    if folder.is_dir() and (whole_folder.is_unfinished(folder) or never_began(folder, os.listdir(folder))):
        remedy = f"run the scenario again with --out {command_line(folder)}"
        return f"its run has not begun. Unless a coordinator is just starting it, {remedy}"
    return f"is not a run's folder: it has no {MANIFEST}"


def is_live(folder: Path) -> bool:
    """Whether a coordinator holds the folder. The kernel drops its lock however it dies."""
    return is_locked(folder / TICKS)


def never_began(folder: Path, names: Collection[str]) -> bool:
    """Whether a folder with these entries is what byzopt 0.1.0 left when it died before the first tick."""
    if TICKS not in names or not _BEFORE_MANIFEST.issuperset(names) or is_live(folder):
        return False
    try:
        return _records(folder) <= 1
    except InputError:
        return False


def holds_only_its_start(folder: Path) -> bool:
    """Whether a run never began, but logged its start. Its scenario was written first, and so is whole."""
    return folder.is_dir() and never_began(folder, os.listdir(folder)) and _records(folder) == 1


def _records(folder: Path) -> int:
    """How many whole records the log holds, counting no further than two."""
    path = folder / TICKS
    return len(list(itertools.islice(ticklog.read(path, path.stat().st_size), 2)))


def write_scenario(scenario: Scenario, path: Path, graph: str, files: str) -> None:
    """Write a scenario to `path`. Beside it go its graph, named `graph`, and its files, under `files`."""
    table = scenario.table(lambda file: store(path.parent, file.name, read_bytes(file), files))
    text = toml_text({"topology": {"file": graph}, **table})
    with in_file(scenario.name):
        check_stored(text)
    with replacing(path.with_name(graph)) as stream:
        stream.writelines(node_link.pieces(scenario.graph))
    try:
        replace_file(path, text.encode())
    except BaseException:
        # The graph alone would stand in the way of another attempt.
        path.with_name(graph).unlink()
        raise


def refuse_taken(path: Path) -> None:
    """A run needs a folder that is new or empty, or whose run never began."""
    whole_folder.refuse_taken(path, never_began)


def fresh_name(parent: Path, scenario: str) -> Path:
    """Make a new, empty folder named for the time and the scenario."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{Path(scenario).stem}"
    parent.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (path := parent / (stem if count == 1 else f"{stem}-{count}")).mkdir()
            break
    return path


def versions() -> dict[str, str]:
    """The software that can change a result's last bits."""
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
