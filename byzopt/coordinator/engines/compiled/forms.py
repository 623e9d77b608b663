"""Load the states of a batch from the compiled network, where they lie packed, and store them again."""

from typing import Any, NamedTuple

import numpy as np

from byzopt import kernels
from byzopt.algorithms.running.batch_calls import States
from byzopt.algorithms.running.states import StateLayout
from byzopt.coordinator.engines.compiled.arrays import Numbers
from byzopt.core.arrays import Array


class _Form(NamedTuple):
    """The entries of a state: each one's name, type and shape, and where it lies in a packed `example`."""

    entries: list[tuple[str, np.dtype[Any], tuple[int, ...]]]
    offsets: list[int]
    example: bytes


class Forms:
    """The forms of state that have been met, by number. A batch's states have one form."""

    def __init__(self, network: "kernels._native.Network", layout: StateLayout) -> None:
        self._network, self._layout = network, layout
        self._forms: list[_Form] = []
        self._numbers: dict[object, int] = {}
        self.bare = self.of(bytes(layout.row))

    def load(self, numbers: Numbers, form: int) -> States:
        entries, offsets, _ = self._forms[form]
        states = {name: np.empty((len(numbers), *shape), dtype) for name, dtype, shape in entries}
        self._network.load(numbers, offsets, [*states.values()])
        return states

    def store(
        self, numbers: Numbers, old: int, states: States, mixed: Array | bytes, source: str | None
    ) -> int:
        """Returns their new form. `source` names the method that made them, unless they are x alone."""
        entries, form = [(name, rows.dtype, rows.shape[1:]) for name, rows in states.items()], old
        if source and (old == self.bare or entries != self._forms[old].entries):
            first = {name: rows[0] for name, rows in states.items()}
            form = self._numbers.get(tuple(entries)) or self.of(self._layout.pack(first, source))
        _, offsets, example = self._forms[form]
        arrays: list[Array] = [*map(np.ascontiguousarray, states.values())]
        self._network.store(numbers, b"" if form == old else example, offsets, arrays, mixed)
        return form

    def of(self, packed: bytes) -> int:
        """The number of a packed state's form."""
        arrays = {name: np.asarray(value) for name, value in self._layout.unpack(packed).items()}
        entries = [(name, array.dtype, array.shape) for name, array in arrays.items()]
        number = self._numbers.setdefault(tuple(entries) if self._forms else None, len(self._forms))
        if number == len(self._forms):
            self._forms.append(_Form(entries, self._layout.offsets(packed), packed))
        return number
