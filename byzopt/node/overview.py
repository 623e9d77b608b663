"""What a liar knows of the whole network. Liars in one process can share it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from byzopt.algorithms.running.states import StateLayout
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.node.protocol import GlobalView


class HonestVectors(NamedTuple):
    """For x and each vector that is sent, the honest agents' read-only values."""

    rows: dict[str, Array]
    by_name: dict[str, dict[str, Array]]


class Overview:
    """A `GlobalView`, by name. It holds until the cluster changes."""

    def __init__(self, view: GlobalView) -> None:
        names, roles = view.names, np.array(view.roles)
        present = np.flatnonzero(roles != Role.ABSENT).tolist()
        self.liars = tuple(names[i] for i in np.flatnonzero(roles == Role.BYZANTINE))
        self._view, self._numbers = view, {names[i]: i for i in present}
        self.objectives = {names[i]: view.objectives[i] for i in present}
        self._honest = np.flatnonzero(roles == Role.HONEST)
        self._honest_names = [names[i] for i in self._honest.tolist()]
        self._states = b""
        self._vectors = HonestVectors({}, {})

    @cached_property
    def in_neighbours(self) -> dict[str, tuple[str, ...]]:
        return {name: self.senders(name) for name in self._numbers}

    def senders(self, name: str) -> tuple[str, ...]:
        """One node's in-neighbours. A liar whose attack is compiled needs no more."""
        return tuple(map(self._view.names.__getitem__, self._view.in_neighbours[self._numbers[name]]))

    def honest_vectors(self, states: bytes, layout: StateLayout) -> HonestVectors:
        """`states` has each node's x and the other vectors that it sends."""
        if states != self._states:
            everyone = np.frombuffer(states).reshape(-1, layout.front // 8)
            self._states, self._vectors = states, HonestVectors({}, {})
            columns = {"x": everyone[:, : layout.dimension]} | layout.split(everyone[:, -layout.width :])
            for name, column in columns.items():
                rows = self._vectors.rows[name] = column.take(self._honest, 0)
                rows.setflags(write=False)
                self._vectors.by_name[name] = dict(zip(self._honest_names, rows, strict=True))
        return self._vectors
