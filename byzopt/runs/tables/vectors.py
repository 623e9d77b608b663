"""The vectors that an algorithm keeps beside x, read from the log."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from byzopt.algorithms.running.states import with_names
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.runs.history import Frame, History, Snapshot

# Any string can be a key of a state, but only a plain word can head a column.
_WORD = re.compile(r"\w{1,40}")


def vector_names(history: History) -> list[str]:
    """x, then those that are sent, then the others with shape (d,) in any node's last state."""
    if history.all_plain:
        return ["x"]
    last = history.last
    names = dict.fromkeys(history.layout.vectors)
    for state in _unpacked(history, last, last.packed_after()):
        names |= {name: None for name, value in state.items() if np.shape(value) == (last.dimension,)}
    return [name for name in names if _WORD.fullmatch(name)]


def state_at(history: History, tick: int, node: str) -> dict[str, Any]:
    """One node's whole state."""
    frame = history.last if tick == history.ticks else next(f for f in history.frames() if f.tick == tick)
    if node not in frame.nodes:
        raise InputError(f"no node {node!r} at tick {tick:,}; {suggest(node, frame.nodes)}", key="node")
    packed = frame.packed_after() if tick == history.ticks else frame.packed_before()
    return with_names(_unpacked(history, frame, [packed[frame.nodes.index(node)]])[0], frame.nodes)


def snapshots_of(history: History, names: Sequence[str]) -> Iterator[Snapshot]:
    """As `History.snapshots`, with these vectors side by side in a row. One that a node lacks is NaN."""
    if list(names) == ["x"]:
        yield from history.snapshots()
        return
    for frame in history.frames():
        if frame.tick >= 0:
            yield Snapshot(frame.tick, frame.roles, _rows(history, frame, frame.packed_before(), names))
    yield Snapshot(frame.tick + 1, frame.final_roles, _rows(history, frame, frame.packed_after(), names))


def _rows(history: History, frame: Frame, packed: list[bytes], names: Sequence[str]) -> Array:
    rows = np.full((len(packed), len(names), frame.dimension), np.nan)
    for node, state in enumerate(_unpacked(history, frame, packed)):
        for index, name in enumerate(names):
            if name in state and np.shape(state[name]) == (frame.dimension,):
                rows[node, index] = state[name]
    return rows.reshape(len(packed), -1)


def _unpacked(history: History, frame: Frame, packed: list[bytes]) -> list[dict[str, Array]]:
    try:
        return [frame.layout.unpack(state) for state in packed]
    except ValueError as error:
        raise history.damaged(frame.tick, str(error)) from None
