"""A run's results, as users get them."""

import os
import shutil
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.node.protocol import Fate, Role
from byzopt.optimum import solve
from byzopt.runs.history import Frame, History
from byzopt.runs.measures import diameter, farthest, logged_objectives
from byzopt.runs.ticklog import Lie

ROLE_NAMES = [role.name.lower() for role in Role]
MAX_STATE_BYTES = 16 * 2**30

_COLUMNS = {
    Fate.DROPPED: "dropped",
    Fate.LATE: "late",
    Fate.TIMED_OUT: "late",
    Fate.REJECTED: "rejected",
    Fate.CORRUPTED: "corrupted",
    Fate.SILENT: "silent",
}


class Run:
    """A run, read from its folder. Make one with `byzopt.run` or `byzopt.load`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._history = History(folder.absolute())
        # Whatever must live for the folder to stay.
        self._keeps: object = None

    @property
    def nodes(self) -> list[str]:
        """The names, in the order of the agent axis. Nodes that joined come last."""
        return list(self._history.last.nodes)

    @property
    def ticks(self) -> int:
        """The number of updates made."""
        return self._history.ticks

    @property
    def states(self) -> Array:
        """states[tick, agent, :] for ticks 0 … `ticks`.

        A liar or a crashed node keeps its last honest state, and an absent one has NaN.
        """
        return self._arrays[0]

    @cached_property
    def roles(self) -> NDArray[np.str_]:
        """roles[tick, agent]: "honest", "byzantine", "crashed" or "absent"."""
        return np.array(ROLE_NAMES)[self._arrays[1]]

    @cached_property
    def consensus_error(self) -> float | None:
        """The largest distance between two honest final states."""
        return diameter(self._honest_states)

    @cached_property
    def distance_to_optimum(self) -> float | None:
        """The largest distance from an honest final state to X*, or None where X* is unknown.

        As in the paper, X* minimises the sum over all agents, liars and crashed ones included.
        """
        return self._distance(self._history.last.final_roles != Role.ABSENT)

    @cached_property
    def distance_to_honest_optimum(self) -> float | None:
        """The same for the sum over the agents that end honest. With enough redundancy, they are equal."""
        return self._distance(self._history.last.final_roles == Role.HONEST)

    @property
    def events(self) -> list[dict[str, Any]]:
        """What was injected, detected and commanded, each with its `tick` and `event`."""
        return list(self._history.events)

    def lies(self, tick: int) -> dict[tuple[str, str], Array | None]:
        """What each liar told each receiver at a tick. None is silence, or bytes with no valid value."""
        if not 0 <= tick < self.ticks:
            raise InputError(f"the run's updates are at ticks 0 to {self.ticks - 1}, not {tick}", key="tick")
        names = self._history.last.nodes
        return {
            (names[liar], names[receiver]): np.frombuffer(value) if value else None
            for liar, receiver, value, *_ in self._lies[tick + 1]
        }

    def delivery(self) -> dict[tuple[str, str], dict[str, int]]:
        """Counts for each arc (sender, receiver), over the ticks on which its receiver updated.

        `sent` is `delivered` + `dropped` + `late` + `rejected`. Of those delivered, `corrupted` were changed
        on the way. `surplus` counts further messages in a tick, which were ignored.
        """
        counts: Counter[tuple[int, int, str]] = Counter()
        # Ticks with the same arcs and updaters are counted together.
        stretch: Counter[bytes] = Counter()
        senders: list[list[int]] = []

        def close_stretch() -> None:
            for roles, ticks in stretch.items():
                for receiver in np.flatnonzero(np.frombuffer(roles, np.bool_)).tolist():
                    counts.update({(sender, receiver, "ticks"): ticks for sender in senders[receiver]})
            stretch.clear()

        for frame in self._history.frames():
            if frame.in_neighbours is not senders:
                close_stretch()
                senders = frame.in_neighbours
            stretch[frame.updated.tobytes()] += 1
            for receiver, sender, fate, _, surplus in frame.record.notes:
                counts[sender, receiver, _COLUMNS.get(Fate(fate), "")] += 1
                counts[sender, receiver, "surplus"] += surplus
        close_stretch()
        table, names = {}, self.nodes
        for u, v in sorted((u, v) for u, v, column in counts if column == "ticks"):
            lost = {column: counts[u, v, column] for column in ("dropped", "late", "rejected")}
            sent = counts[u, v, "ticks"] - counts[u, v, "silent"]
            others = {column: counts[u, v, column] for column in ("corrupted", "surplus")}
            table[names[u], names[v]] = {
                "sent": sent,
                "delivered": sent - sum(lost.values()),
                **lost,
                **others,
            }
        return table

    def summary(self) -> dict[str, Any]:
        """What `byzopt run --json` prints."""
        manifest = self._history.manifest
        return {
            "run": str(self.folder),
            "state": manifest.state,
            "engine": manifest.engine,
            "ticks": self.ticks,
            "consensus_error": self.consensus_error,
            "distance_to_optimum": self.distance_to_optimum,
            "distance_to_honest_optimum": self.distance_to_honest_optimum,
            "ticks_per_second": manifest.ticks_per_second,
            "startup_seconds": manifest.startup_seconds,
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame of `tick, node, role, x0, x1, …`, with no row for a node that is absent."""
        from byzopt.runs.exports import to_frame

        return to_frame(self)

    def save(self, folder: str | os.PathLike[str]) -> "Run":
        """Copy the run to a new folder. This keeps one that was made with no `out`."""
        if os.path.lexists(folder):
            raise InputError("already exists, and a run is never written over", file=folder)
        return Run(Path(shutil.copytree(self._history.folder, folder, symlinks=True)))

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {len(self.nodes)} nodes, {self.ticks} ticks>"

    @cached_property
    def _lies(self) -> list[list[Lie]]:
        return [frame.record.lies for frame in self._history.frames()]

    @property
    def _honest_states(self) -> Array:
        last = self._history.last
        states: Array = last.after[last.final_roles == Role.HONEST]
        return states

    def _distance(self, counted: NDArray[np.bool_]) -> float | None:
        last = self._history.last
        objectives = logged_objectives([last.objectives[i] for i in np.flatnonzero(counted)], last.dimension)
        return farthest(solve(objectives, last.dimension) if objectives else None, self._honest_states)

    @cached_property
    def _arrays(self) -> tuple[Array, NDArray[np.uint8]]:
        last: Frame = self._history.last
        shape = (self.ticks + 1, len(last.nodes))
        if 8 * shape[0] * shape[1] * last.dimension > MAX_STATE_BYTES:
            raise InputError("has more than 16 GB of states; export it as CSV instead", file=self.folder)
        states, roles = np.full((*shape, last.dimension), np.nan), np.full(shape, Role.ABSENT, np.uint8)
        for tick, tick_roles, tick_states in self._history.snapshots():
            roles[tick, : len(tick_roles)], states[tick, : len(tick_roles)] = tick_roles, tick_states
        states[roles == Role.ABSENT] = np.nan
        return states, roles
