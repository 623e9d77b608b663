"""A run's states as arrays, and as the long table `tick, node, role, x0, x1, …`, then any other vectors."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.running.states import with_names
from byzopt.core.arrays import Array
from byzopt.core.codes import ROLE_NAMES, Role
from byzopt.core.errors import InputError, suggest
from byzopt.core.extras import optional
from byzopt.runs.history import Frame, History, Snapshot, states_by_tick

MAX_STATE_BYTES = 16 * 2**30
# About how many numbers one batch of the long table holds.
_BATCH_NUMBERS = 2**20
# Any string can be a key of a state, but only a plain word can head a column.
_WORD = re.compile(r"\w{1,40}")


class StateArrays(NamedTuple):
    """Every state of a run, by tick and then by node."""

    # NaN where the node is absent.
    states: Array
    # Each is a `Role`.
    roles: NDArray[np.uint8]


class RowBatch(NamedTuple):
    """Some rows of the long table, as columns. A node that is absent has no row."""

    ticks: NDArray[np.intp]
    # Node numbers.
    nodes: NDArray[np.intp]
    roles: NDArray[np.uint8]
    states: Array


def vector_names(history: History) -> list[str]:
    """x, then the vectors that are sent, then the others with shape (d,) in any node's last state."""
    if history.all_plain:
        return ["x"]
    last = history.last
    names = dict.fromkeys(history.layout.vectors)
    for packed in last.packed_after():
        state = _unpacked(history, last, packed)
        names |= {name: None for name, value in state.items() if np.shape(value) == (last.dimension,)}
    return [name for name in names if _WORD.fullmatch(name)]


def state_at(history: History, tick: int, node: str) -> dict[str, Any]:
    """One node's whole state."""
    frame = history.last if tick == history.ticks else next(f for f in history.frames() if f.tick == tick)
    if node not in frame.nodes:
        raise InputError(f"no node {node!r} at tick {tick:,}; {suggest(node, frame.nodes)}", key="node")
    packed = _packed_at(frame, tick)[frame.nodes.index(node)]
    return with_names(_unpacked(history, frame, packed), frame.nodes)


def snapshots_of(history: History, names: Sequence[str]) -> Iterator[Snapshot]:
    """As `History.snapshots`, with these vectors side by side in a row. One that a node lacks is NaN."""
    if list(names) == ["x"]:
        yield from history.snapshots()
        return
    for tick, frame, roles, _ in states_by_tick(history):
        rows = np.full((len(roles), len(names), frame.dimension), np.nan)
        for node, packed in enumerate(_packed_at(frame, tick)):
            state = _unpacked(history, frame, packed)
            for index, name in enumerate(names):
                if name in state and np.shape(state[name]) == (frame.dimension,):
                    rows[node, index] = state[name]
        yield Snapshot(tick, roles, rows.reshape(len(roles), -1))


def _packed_at(frame: Frame, tick: int) -> list[bytes]:
    """Each node's whole state at the frame's own tick, or at the next."""
    return frame.packed_before() if tick == frame.tick else frame.packed_after()


def _unpacked(history: History, frame: Frame, packed: bytes) -> dict[str, Array]:
    try:
        return frame.layout.unpack(packed)
    except ValueError as error:
        raise history.damaged(frame.tick, str(error)) from None


def state_bytes(history: History) -> int:
    """The memory that all the states take."""
    return 8 * (history.ticks + 1) * len(history.last_stored.nodes) * history.manifest.dimension


def state_arrays(history: History, vectors: Sequence[str] = ("x",)) -> StateArrays:
    """Read every state into memory, with these of its vectors side by side."""
    if state_bytes(history) * len(vectors) > MAX_STATE_BYTES:
        raise InputError("has more than 16 GB of states; export it as CSV instead", file=history.folder)
    shape = (history.ticks + 1, len(history.last_stored.nodes))
    states = np.full((*shape, history.manifest.dimension * len(vectors)), np.nan)
    roles = np.full(shape, Role.ABSENT, np.uint8)
    for snapshot in snapshots_of(history, vectors):
        entered = len(snapshot.roles)
        roles[snapshot.tick, :entered] = snapshot.roles
        states[snapshot.tick, :entered] = snapshot.states
    states[roles == Role.ABSENT] = np.nan
    return StateArrays(states, roles)


def coordinate_names(history: History) -> list[str]:
    """The headings of the long table's columns of numbers."""
    # Without the dot, the first coordinate of y1 would be called as the eleventh of y is.
    stems = [f"{name}." if name[-1].isdigit() else name for name in vector_names(history)]
    return [f"{stem}{i}" for stem in stems for i in range(history.manifest.dimension)]


def row_batches(history: History) -> Iterator[RowBatch]:
    """The long table, some rows at a time so that memory stays flat."""
    pieces: list[RowBatch] = []
    size = 0
    for tick, roles, states in snapshots_of(history, vector_names(history)):
        nodes = np.flatnonzero(roles != Role.ABSENT)
        pieces.append(RowBatch(np.full(len(nodes), tick), nodes, roles[nodes], states[nodes]))
        # A piece's four array headers weigh as much as 64 numbers.
        size += states.size + 64
        if size >= _BATCH_NUMBERS or tick == history.ticks:
            yield RowBatch._make(map(np.concatenate, zip(*pieces, strict=True)))
            pieces = []
            size = 0


def data_frame(history: History, arrays: StateArrays) -> Any:
    """The long table as a pandas DataFrame, with the names as they are."""
    pandas = optional("pandas", "tables")
    if len(vectors := vector_names(history)) > 1:
        arrays = state_arrays(history, vectors)
    ticks, nodes = np.nonzero(arrays.roles != Role.ABSENT)
    labels = {
        "tick": ticks,
        "node": np.array(history.last_stored.nodes, object)[nodes],
        "role": np.array(ROLE_NAMES, object)[arrays.roles[ticks, nodes]],
    }
    numbers = pandas.DataFrame(arrays.states[ticks, nodes], columns=coordinate_names(history))
    return pandas.concat([pandas.DataFrame(labels), numbers], axis="columns")
