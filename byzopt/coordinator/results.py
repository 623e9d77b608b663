"""A run's results, as users get them."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import byzopt
from byzopt.coordinator.recomputing import open_history
from byzopt.core.arrays import Array
from byzopt.core.codes import ROLE_NAMES
from byzopt.core.errors import InputError, suggest
from byzopt.core.files.whole_folder import copy_folder, read_files, write_files
from byzopt.runs.convergence import Convergence
from byzopt.runs.folder import MANIFEST
from byzopt.runs.history import Cursor, History
from byzopt.runs.judging.stored import Judgement
from byzopt.runs.log.ticklog import Lie
from byzopt.runs.measures.delivery import count_deliveries
from byzopt.runs.measures.times import time_fields
from byzopt.runs.states import StateArrays, data_frame, state_arrays, state_at, vector_names
from byzopt.topologies.construction import collector_paused

# The largest file of a temporary run that is sent to another process.
_MAX_PICKLED_BYTES = 2**31 - 2**20


class Run:
    """A run, read from its folder. Make one with `byzopt.run` or `byzopt.load`."""

    def __init__(self, folder: Path, *, allow_plugins: bool = False) -> None:
        self.folder = folder
        self._history = open_history(folder.absolute(), plugins=allow_plugins)
        self._convergence = Convergence(self._history)
        self._judgement = Judgement(self._convergence)

    @property
    def nodes(self) -> list[str]:
        """The names, in the order of the agent axis. Nodes that joined come last."""
        return list(self._history.last_stored.nodes)

    @property
    def ticks(self) -> int:
        """The number of updates made."""
        return self._history.ticks

    @property
    def states(self) -> Array:
        """states[tick, agent, :] for ticks 0 … `ticks`.

        A liar or a crashed node keeps its last honest state, and an absent one has NaN.
        With `keep_every`, the ticks that the log left out are computed again, once.
        """
        return self._arrays.states

    @cached_property
    def roles(self) -> NDArray[np.str_]:
        """roles[tick, agent]: "honest", "byzantine", "crashed" or "absent"."""
        return np.array(ROLE_NAMES)[self._arrays.roles]

    @property
    def consensus_error(self) -> float | None:
        """The largest distance between two honest final states."""
        return self._convergence.consensus_error

    @property
    def distance_to_optimum(self) -> float | None:
        """The largest distance from an honest final state to X*, or None where X* is unknown.

        As in the paper, X* minimises the sum over all agents, liars and crashed ones included. A scenario
        can choose another under `[optimum]`.
        """
        return self._convergence.distance_to_optimum

    @property
    def distance_to_honest_optimum(self) -> float | None:
        """The same for the sum over the agents that end honest. With enough redundancy, they are equal."""
        return self._convergence.distance_to_honest_optimum

    @property
    def test_accuracy(self) -> float | None:
        """The honest agents' mean accuracy on the held-out rows, from 0 to 1, or None if there are none."""
        return self._convergence.test_accuracy

    @property
    def events(self) -> list[dict[str, Any]]:
        """What was injected, detected and commanded, each with its `tick` and `event`."""
        return list(self._history.events)

    def vectors(self, name: str) -> Array:
        """As `states`, for another of the algorithm's vectors, such as "y". NaN where a node has none."""
        known = vector_names(self._history)
        if name not in known:
            raise InputError(f"the run has no vector {name!r}; {suggest(name, known)}", key="name")
        return state_arrays(self._history, [name]).states

    def state(self, tick: int, node: str | int) -> dict[str, Any]:
        """Every entry of a node's state at a tick, from 0 to `ticks`: numbers, arrays and dicts of them."""
        if not 0 <= tick <= self.ticks:
            raise InputError(f"the run has ticks 0 to {self.ticks}, not {tick}", key="tick")
        return state_at(self._history, tick, str(node))

    def lies(self, tick: int, vector: str | None = None) -> dict[tuple[str, str], Array | None]:
        """What each liar told each receiver at a tick. None is silence, or bytes with no valid value.

        Where the algorithm sends several vectors, `vector` names one. By default it is x, or else the first.
        """
        layout = self._history.layout
        if vector is not None and vector not in layout.sends:
            raise InputError(f"no vector {vector!r} was sent; {suggest(vector, layout.sends)}", key="vector")
        part = layout.parts[vector or layout.sends[0]]
        if not 0 <= tick < self.ticks:
            raise InputError(f"the run's updates are at ticks 0 to {self.ticks - 1}, not {tick}", key="tick")
        names = self._history.last_stored.nodes
        return {
            (names[lie.liar], names[lie.receiver]): np.frombuffer(lie.value)[part] if lie.value else None
            for lie in self._lies_at(tick)
        }

    def delivery(self) -> dict[tuple[str, str], dict[str, int]]:
        """Counts for each arc (sender, receiver), over the ticks on which its receiver updated.

        `sent` is `delivered` + `dropped` + `late` + `rejected`. Of those delivered, `corrupted` were changed
        on the way. `surplus` counts further messages in a tick, which were ignored.
        """
        return count_deliveries(self._history)

    @collector_paused()
    def summary(self) -> dict[str, Any]:
        """What `byzopt run --json` prints."""
        manifest, end = self._history.manifest, self._convergence
        return {
            "run": str(self.folder),
            "state": manifest.state,
            "engine": manifest.engine,
            "ticks": self.ticks,
            **{
                name: end.value(name) for name, each in self._history.goal.measures.items() if each.in_summary
            },
            "converged": end.converged,
            "tolerance": end.tolerance.distance,
            "nonconforming_nodes": [found.node for found in end.conformance.ignored],
            "ticks_per_second": manifest.ticks_per_second,
            "startup_seconds": manifest.startup_seconds,
            "optimum_source": end.optimum and ("stated" if end.optimum.stated else "computed"),
            **self._judgement.verdict.fields(),
            **time_fields(self._history, self._judgement.verdict.converged_at),
            "guaranteed": not end.conformance.ignored and bool(self._judgement.settings.guarantee),
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame of `tick, node, role, x0, x1, …`, with no row for a node that is absent."""
        return data_frame(self._history, self._arrays)

    def errors(self, *names: str) -> dict[str, NDArray[Any]]:
        """A column `tick`, and one for each measure or each that is named, as `pandas.DataFrame` takes them.

        They are of the agents that are honest at each tick. NaN is unknown, and infinity an overflow.
        """
        return {"tick": np.arange(self.ticks + 1), **self._convergence.curves(names or None)}

    def plot(self, show: str | Sequence[str] = (), out: str | Path | None = None, **options: Any) -> Any:
        """The errors at each tick, as a Matplotlib figure. It takes the arguments of `byzopt.plot`."""
        return byzopt.plot(self, show, out, **options)

    def save(self, folder: str | os.PathLike[str]) -> "Run":
        """Copy the run to a new or empty folder. This keeps one that was made with no `out`."""
        copy_folder(self._history.folder, Path(folder), last=MANIFEST)
        return Run(Path(folder), allow_plugins=self._history.plugins)

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {len(self.nodes)} nodes, {self.ticks} ticks>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled run is opened again from its folder."""
        return partial(Run, allow_plugins=self._history.plugins), (self._history.folder,)

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """The verdict and the curves, for a notebook's cell."""
        return byzopt._show_in_cell(self)

    def _lies_at(self, tick: int) -> list[Lie]:
        """A sparse log's lies are too many to hold. Ticks that are asked for in order cost one pass."""
        if self._history.keep_every == 1:
            return self._lies[tick + 1]
        return self._cursor.at(tick).record.lies

    @cached_property
    def _cursor(self) -> Cursor:
        return Cursor(self._history)

    @cached_property
    def _lies(self) -> list[list[Lie]]:
        return [frame.record.lies for frame in self._history.frames()]

    @cached_property
    def _arrays(self) -> StateArrays:
        return state_arrays(self._history)


class Scratch:
    """A temporary folder that goes when nothing refers to it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="byzopt-run-"))
        self.removal = weakref.finalize(self, _remove, self.path, os.getpid())


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


class TemporaryRun(Run):
    """A run made with no `out`, whose folder goes when nothing refers to `scratch` any more."""

    def __init__(self, scratch: Scratch, *, allow_plugins: bool = False) -> None:
        super().__init__(scratch.path, allow_plugins=allow_plugins)
        self.scratch = scratch

    def __reduce__(self) -> tuple[Any, ...]:
        """Its files go with it, since its folder ends with the process that made it."""
        return _unpacked, (read_files(self.folder, _MAX_PICKLED_BYTES), self._history.plugins)


def _unpacked(files: dict[str, bytes], allow_plugins: bool) -> TemporaryRun:
    scratch = Scratch()
    write_files(files, scratch.path)
    return TemporaryRun(scratch, allow_plugins=allow_plugins)


# What the functions that read a stored run accept.
RunOrFolder: TypeAlias = Run | str | os.PathLike[str]


def run_of(source: RunOrFolder) -> Run:
    """The run itself, or the one in a folder."""
    if isinstance(source, Run):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a run is a Run or its folder, not {type(source).__name__}", key="run")
    return Run(Path(source))


def history_of(source: RunOrFolder) -> History:
    """The log behind a run, for byzopt's own packages. A `Run` gives the moment at which it was opened."""
    return source._history if isinstance(source, Run) else open_history(folder_of(source))


def reopened(source: RunOrFolder, allow_plugins: bool) -> History:
    """The log as it is now. A `Run` passes on the consent to plug-ins that it was opened with."""
    inherited = isinstance(source, Run) and source._history.plugins
    return open_history(folder_of(source), plugins=allow_plugins or inherited)


def convergence_of(run: Run) -> Convergence:
    """The measures behind a run's verdict, for byzopt's own packages."""
    return run._convergence


def judgement_of(run: Run) -> Judgement:
    """The run's verdict and the curves behind it, for byzopt's own packages."""
    return run._judgement


def folder_of(source: RunOrFolder) -> Path:
    """Where a run lies, even if the working folder has changed since it was opened."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    return run_of(source)._history.folder
