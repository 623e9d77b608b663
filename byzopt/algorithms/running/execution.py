"""Call an algorithm with what an agent heard, and check what it returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.agent_view import AgentView, Equipment, Neighbourhood
from byzopt.algorithms.running.states import StateLayout
from byzopt.core.arrays import Array
from byzopt.core.message import is_finite


class Update(NamedTuple):
    state: bytes
    # What the rule made of x, or NaN unless it was given just that and the x that were heard.
    mixed: bytes


class Execution:
    """One agent's instance of an algorithm. States go in and out packed, so a restart changes nothing."""

    def __init__(
        self, algorithm: Algorithm, equipment: Equipment, layout: StateLayout, drops_missing: bool
    ) -> None:
        self.algorithm = algorithm
        self.layout = layout
        self._equipment = equipment
        self._drops_missing = drops_missing
        self._unmixed = np.full(layout.dimension, np.nan).tobytes()

    def start(self, tick: int, x: bytes, senders: Sequence[str], weights: Array | None) -> bytes:
        """The first state of an agent whose first tick is `tick`."""
        agent = AgentView(self._equipment, tick, Neighbourhood(senders, weights), starting=True)
        state = self._pack(self.algorithm.start(agent, np.frombuffer(x).copy()), "start")
        # The scenario's start may lie outside the constraint. Only a new x is projected.
        return state if state.startswith(x) else self._project(agent, state)

    def update(
        self,
        tick: int,
        state: bytes,
        senders: Sequence[str],
        weights: Array | None,
        values: Sequence[bytes | None],
    ) -> Update:
        """Update on each sender's message, which is None where it is missing."""
        layout = self.layout
        x = state[: layout.row]
        if not is_finite(x):
            # A state that has overflowed stays as it is, for the results to show.
            return Update(state, x)
        neighbourhood = self._neighbourhood(senders, weights, values)
        own = b"" if self._drops_missing else state[layout.sent]
        joined = b"".join([value or own for value in values])
        rows = np.frombuffer(joined).reshape(-1, len(layout.sends), layout.dimension)
        heard = {name: rows[:, index].copy() for index, name in enumerate(layout.sends)}
        agent = AgentView(self._equipment, tick, neighbourhood, starting=False)
        result = self.algorithm.update(agent, layout.unpack(state), heard)
        state = self._project(agent, self._pack(result, "update"))
        heard_x = rows[:, 0].tobytes() if layout.sends[0] == "x" else None
        of_x = (mix.result for mix in agent._mixes if mix.own == x and mix.rows == heard_x)
        return Update(state, next(of_x, self._unmixed))

    def _neighbourhood(
        self, senders: Sequence[str], weights: Array | None, values: Sequence[bytes | None]
    ) -> Neighbourhood:
        if all(values):
            return Neighbourhood(senders, weights)
        missing = [name for name, value in zip(senders, values, strict=True) if not value]
        if not self._drops_missing:
            return Neighbourhood(senders, weights, missing)
        if weights is not None:
            # The weights that are left, the agent's own among them, keep their proportions.
            came = np.array([bool(value) for value in values])
            total = weights[came].sum() + max(1 - weights.sum(), 0.0)
            weights = weights[came] / (total or 1.0)
        kept = [name for name, value in zip(senders, values, strict=True) if value]
        return Neighbourhood(kept, weights, missing, senders)

    def _pack(self, state: object, method: str) -> bytes:
        return self.layout.pack(state, f"{type(self.algorithm).__name__}.{method}()")

    def _project(self, agent: AgentView, state: bytes) -> bytes:
        if self._equipment.project is None:
            return state
        row = self.layout.row
        return agent.project(np.frombuffer(state[:row])).tobytes() + state[row:]
