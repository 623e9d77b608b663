"""Call one agent's algorithm with what it heard, and check what it returns."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.agent_view import AgentParts, AgentView, Moment, Neighbourhood
from byzopt.algorithms.running.batch import Batch
from byzopt.algorithms.running.batch_calls import States, send_batch, start_batch, update_batch
from byzopt.algorithms.running.batch_view import BatchView, kept_weights
from byzopt.algorithms.running.states import StateLayout
from byzopt.core.arrays import Array
from byzopt.core.kinds import is_batched
from byzopt.core.message import is_finite

# The next state, and what the rule made of x. That is NaN unless it mixed just x and the x that were heard.
Update: TypeAlias = tuple[bytes, bytes]


class Execution:
    """One agent's instance of an algorithm. States go in and out packed, so a restart changes nothing.

    If the algorithm is batched, the agent is a batch of one.
    """

    def __init__(
        self, algorithm: Algorithm, parts: AgentParts, layout: StateLayout, drops_missing: bool
    ) -> None:
        self.algorithm = algorithm
        self.layout = layout
        self.parts = parts
        # That of the next update, on the agent's own clock.
        self.moment: Moment | None = None
        self._drops_missing = drops_missing
        # The agent's out-neighbours, which whoever follows the graph sets.
        self.receivers: tuple[str, ...] = ()
        self._is_batched = is_batched(type(algorithm))
        # The last batch of one, and the senders, weights and receivers that it was made for.
        self._alone: tuple[Batch, object] | None = None
        # The neighbourhood of the last update, had every value come.
        self._whole = Neighbourhood(())
        self._unmixed = np.full(layout.dimension, np.nan).tobytes()
        self._sources = {
            method: f"{type(algorithm).__name__}.{method}()" for method in ("start", "update", "send")
        }

    def start(self, tick: int, x: bytes, senders: Sequence[str], weights: Array | None) -> bytes:
        """The first state of an agent whose first tick is `tick`."""
        return self._with_message(tick, self._start(tick, x, senders, weights), senders, weights)

    def messages(
        self, tick: int, state: bytes, senders: Sequence[str], weights: Array | None
    ) -> Iterable[bytes | None]:
        """Where messages are addressed: the numbers for each receiver in turn, or None for silence."""
        layout, algorithm = self.layout, self.algorithm
        if self._is_batched:
            agents = BatchView(self._batch(senders, weights), tick, sending=True)
            parts, sending = send_batch(algorithm, layout, agents, self._rows(state))
            rows = np.hstack(
                [np.broadcast_to(each[0], (len(self.receivers), each.shape[-1])) for each in parts]
            )
            return [row.tobytes() if sending is None or sending[0, i] else None for i, row in enumerate(rows)]
        agent = AgentView(
            self.parts, tick, Neighbourhood(senders, weights, receivers=self.receivers), False, sending=True
        )
        entries = layout.unpack(state)
        sent = (algorithm.send(agent, entries, receiver) for receiver in self.receivers)
        source = self._sources["update" if type(algorithm).send is Algorithm.send else "send"]
        return (None if message is None else layout.join(message, source) for message in sent)

    def _with_message(self, tick: int, state: bytes, senders: Sequence[str], weights: Array | None) -> bytes:
        """Put its message for the first receiver that gets one into a packed state."""
        for message in self.messages(tick, state, senders, weights) if self.layout.addressed else ():
            if message:
                return state[: self.layout.row] + message + state[self.layout.front :]
        return state

    def _start(self, tick: int, x: bytes, senders: Sequence[str], weights: Array | None) -> bytes:
        if self._is_batched:
            agents = BatchView(self._batch(senders, weights), tick, starting=True)
            return self._only(
                start_batch(self.algorithm, self.layout, agents, np.frombuffer(x)[None]), "start"
            )
        agent = AgentView(
            self.parts, tick, Neighbourhood(senders, weights, receivers=self.receivers), starting=True
        )
        state = self.layout.pack(self.algorithm.start(agent, np.frombuffer(x).copy()), self._sources["start"])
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
        if not is_finite(x := state[: layout.row]):
            # A state that has overflowed stays as it is, for the results to show.
            return state, x
        own = b"" if self._drops_missing else state[layout.sent]
        rows = np.frombuffer(b"".join([value or own for value in values]))
        heard = {name: part.copy() for name, part in layout.split(rows.reshape(-1, layout.width)).items()}
        came = None if all(values) else np.array([bool(value) for value in values])
        return self.update_on(tick, state, senders, weights, heard, came)

    def update_on(
        self,
        tick: int,
        state: bytes,
        senders: Sequence[str],
        weights: Array | None,
        heard: dict[str, Array],
        came: NDArray[np.bool_] | None,
    ) -> Update:
        """`heard` has rows for each part, and may be changed. `came` is None if every sender's value did."""
        layout, whole = self.layout, self._whole
        if (
            whole.neighbours is not senders
            or whole.weights is not weights
            or whole.receivers is not self.receivers
        ):
            whole = self._whole = Neighbourhood(senders, weights, receivers=self.receivers)
        if self._is_batched:
            state, mixed = self._update_as_batch(tick, state, heard, came)
        else:
            x, heard_x = state[: layout.row], heard["x"].tobytes() if "x" in heard else None
            agent = AgentView(
                self.parts, tick, whole if came is None else self._without(came), False, self.moment
            )
            state = layout.pack(
                self.algorithm.update(agent, layout.unpack(state), heard), self._sources["update"]
            )
            if self.parts.constraint:
                state = self._project(agent, state)
            mixed = self._unmixed
            for own, rows, result in reversed(agent._mixes):
                if own == x and rows == heard_x:
                    mixed = result
        return self._with_message(tick + 1, state, senders, weights) if layout.addressed else state, mixed

    def _update_as_batch(
        self, tick: int, state: bytes, heard: dict[str, Array], came: NDArray[np.bool_] | None
    ) -> Update:
        batch, rows = self._batch(*self._whole[:2]), None if came is None else came[None]
        moment = self.moment and Moment(np.array([[self.moment.time]]), np.array([self.moment.ages]))
        agents = BatchView(batch, tick, rows, drops=self._drops_missing, moment=moment)
        parts = [part[None] for part in heard.values()]
        states, mixed = update_batch(self.algorithm, self.layout, agents, self._rows(state), parts)
        return self._only(states, "update"), mixed.tobytes()

    def _batch(self, senders: Sequence[str], weights: Array | None) -> Batch:
        key = tuple(senders), None if weights is None else weights.tobytes(), self.receivers
        if self._alone is None or self._alone[1] != key:
            rows = None if weights is None else weights[None]
            self._alone = Batch(1, lambda _: self.parts, lambda _: key[0], rows, None, lambda _: key[2]), key
        return self._alone[0]

    def _rows(self, state: bytes) -> States:
        return {name: np.asarray(value)[None] for name, value in self.layout.unpack(state).items()}

    def _only(self, states: States, method: str) -> bytes:
        return self.layout.pack({name: rows[0] for name, rows in states.items()}, self._sources[method])

    def _without(self, came: NDArray[np.bool_]) -> Neighbourhood:
        """The neighbourhood when not every value came."""
        senders, weights = self._whole[:2]
        missing = list(compress(senders, (~came).tolist()))
        if not self._drops_missing:
            return Neighbourhood(senders, weights, missing, (), self.receivers)
        if weights is not None:
            weights = kept_weights(weights[None], came[None])[0]
        return Neighbourhood(
            list(compress(senders, came.tolist())), weights, missing, senders, self.receivers
        )

    def _project(self, agent: AgentView, state: bytes) -> bytes:
        if self.parts.constraint is None:
            return state
        row = self.layout.row
        return agent.project(np.frombuffer(state[:row])).tobytes() + state[row:]
