"""The engine's own update, for many copies of a few agents at once."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.running.batch import Batch
from byzopt.algorithms.running.batch_calls import States, update_batch
from byzopt.algorithms.running.batch_view import BatchView
from byzopt.coordinator.engines.compiled.arrays import ArcArrays
from byzopt.coordinator.engines.compiled.instances import Instances
from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.batches import Stacks
from byzopt.objectives.data import DataLoss
from byzopt.scenario.cluster_state import ClusterState


class Copies:
    """Updates the agents of a cluster as it stands, on any states and messages. It changes nothing."""

    def __init__(self, cluster: ClusterState, starts: Array, tick: int) -> None:
        self._scenario, arcs = cluster.scenario, ArcArrays(cluster)
        self._starts = [row.tobytes() for row in starts]
        self._instances = Instances(cluster, cluster.scenario.context.folder)
        self._instances.follow(arcs, arcs.receivers_of_liars(), self._starts, tick)
        self._stacks = Stacks(
            [_on_all_rows(member.objective) for member in cluster.members], self._instances.batched
        )
        self._batches: dict[tuple[bytes, int], Batch] = {}

    def start(self, number: int, tick: int) -> dict[str, Any]:
        """An agent's first state."""
        instances, state = self._instances, self._starts[number]
        if execution := instances.agent(number).execution:
            state = execution.start(tick, state, instances.senders(number), instances.weights(number))
        return self._scenario.layout.unpack(state)

    def update(
        self, tick: int, agents: NDArray[np.intp], states: States, heard: Array, came: NDArray[np.bool_]
    ) -> States:
        """The rows repeat the `agents`. `heard` is (vectors, rows, m, d), and `came` is (agents, m)."""
        layout, rows = self._scenario.layout, len(states["x"])
        drops, arrived = self._scenario.network.missing == "drop", None
        if not came.all():
            arrived = np.tile(came, (rows // len(agents), 1))
            own = np.array([states[name] for name in layout.sends])[:, :, None]
            kept = heard[:, arrived].reshape(len(heard), rows, -1, layout.dimension) if drops else None
            heard = np.where(arrived[..., None], heard, own) if kept is None else kept
        heard = np.ascontiguousarray(heard)
        if algorithm := self._instances.algorithm(int(agents[0])):
            view = BatchView(self._batch(agents, rows), tick, arrived, drops=drops)
            return update_batch(algorithm, layout, view, states, heard)[0]
        results = []
        for row in range(rows):
            own_state = {
                name: values[row] if values.ndim > 1 else values[row].item()
                for name, values in states.items()
            }
            mask = None if arrived is None or arrived[row].all() else arrived[row]
            results.append(self._alone(tick, int(agents[row % len(agents)]), own_state, heard[:, row], mask))
        return {name: np.array([each[name] for each in results]) for name in results[0]}

    def _alone(
        self, tick: int, number: int, state: dict[str, Any], heard: Array, came: NDArray[np.bool_] | None
    ) -> dict[str, Any]:
        instances, layout = self._instances, self._scenario.layout
        execution = instances.agent(number).execution
        assert execution
        packed, senders = layout.pack(state, "a plan"), instances.senders(number)
        parts = dict(zip(layout.sends, heard, strict=True))
        return layout.unpack(
            execution.update_on(tick, packed, senders, instances.weights(number), parts, came)[0]
        )

    def _batch(self, agents: NDArray[np.intp], rows: int) -> Batch:
        if (key := (agents.tobytes(), rows)) not in self._batches:
            instances, numbers = self._instances, np.resize(agents, rows).astype(np.int32)
            weights = [instances.weights(number) for number in agents.tolist()]
            self._batches[key] = Batch(
                rows,
                lambda row: instances.parts(int(numbers[row])),
                lambda row: instances.senders(int(numbers[row])),
                None if weights[0] is None else np.tile(np.array(weights), (rows // len(agents), 1)),
                self._stacks.of(numbers),
            )
        return self._batches[key]


def _on_all_rows(objective: Objective) -> Objective:
    """Minibatches are drawn an agent at a time, which is too slow here. Their mean stands in for them."""
    if not (isinstance(objective, DataLoss) and objective.batch):
        return objective
    whole = copy.copy(objective)
    whole.batch = None
    return whole
