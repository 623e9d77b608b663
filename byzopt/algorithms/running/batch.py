"""The agents of a batch, and what is worked out once for as long as they stay together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.minimiser import ProximalMaps
from byzopt.algorithms.running.agent_view import AgentParts
from byzopt.algorithms.running.states import neighbour_id
from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in


@dataclass(eq=False)
class Batch:
    """Agents with one algorithm, one in-degree and, if they may ask, one out-degree. Each has a row."""

    size: int
    parts: Callable[[int], AgentParts]
    senders: Callable[[int], Sequence[str]]
    # A row for each, with a weight for each sender. None for equal weights.
    weights: Array | None = None
    # From `objectives.batches.Stacks`.
    subgradients: Callable[[Array], Array] | None = None
    receivers: Callable[[int], Sequence[str]] = lambda _: ()

    def __post_init__(self) -> None:
        self.first = self.parts(0)
        self.shares_step = is_built_in(type(self.first.step))
        self._proximal_maps: ProximalMaps | None = None

    @cached_property
    def degree(self) -> int:
        return len(self.senders(0))

    @cached_property
    def sender_names(self) -> NDArray[np.str_]:
        return _frozen(np.array([*map(self.senders, range(self.size))], np.str_))

    @cached_property
    def receiver_names(self) -> NDArray[np.str_]:
        return _frozen(np.array([*map(self.receivers, range(self.size))], np.str_))

    @cached_property
    def sender_ids(self) -> NDArray[np.int64]:
        return np.array([[*map(neighbour_id, self.senders(row))] for row in range(self.size)], np.int64)

    @cached_property
    def receivers_among_senders(self) -> NDArray[np.intp] | None:
        """`places_among`, or None if each agent's receivers are its senders."""
        if np.array_equal(self.receiver_names, self.sender_names):
            return None
        return places_among(self.receiver_names, self.sender_names)

    def proximal_maps(self, weight: float) -> ProximalMaps:
        """Those for the last weight are kept."""
        if self._proximal_maps is None or self._proximal_maps.weight != weight:
            objectives = [self.parts(row).objective for row in range(self.size)]
            self._proximal_maps = ProximalMaps(objectives, self.first.context.dimension, weight)
        return self._proximal_maps


def places_among(wanted: NDArray[np.generic], held: NDArray[np.generic]) -> NDArray[np.intp]:
    """Row by row: where each item of `wanted` is in `held`, or −1."""
    indices = ({item: place for place, item in enumerate(row)} for row in held.tolist())
    found = [
        [index.get(item, -1) for item in row] for index, row in zip(indices, wanted.tolist(), strict=True)
    ]
    return np.array(found, np.intp)


def _frozen(names: NDArray[np.str_]) -> NDArray[np.str_]:
    names.setflags(write=False)
    return names
