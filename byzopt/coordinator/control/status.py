"""A live run's status. The control thread builds it from what the coordinator last published."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from byzopt.coordinator.engines.base import Engine
from byzopt.core.specs import Spec, spec_of
from byzopt.node.protocol import Role
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.gap import worst_gap
from byzopt.runs.measures import diameter, farthest
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.goal import Goal


@dataclass
class ClusterSnapshot:
    """A copy of the cluster, which stays as it is while the cluster moves on."""

    dimension: int
    goal: Goal
    nodes: list[dict[str, Any]] = field(default_factory=list)
    honest: list[int] = field(default_factory=list)
    objectives: list[Objective] = field(default_factory=list)
    faults: list[Spec] = field(default_factory=list)
    # Each arc with the kinds of the faults on it.
    arcs: list[tuple[str, str, list[str]]] = field(default_factory=list)
    # Whether the objectives are still those that the run began with.
    as_started: bool = True
    earlier: "ClusterSnapshot | None" = None

    @cached_property
    def optimum(self) -> Optimum | None:
        """X*, solved for only when someone asks."""
        if self.earlier:
            return self.earlier.optimum
        return self.goal.optimum(self.objectives, self.dimension, as_started=self.as_started)


def snapshot(cluster: ClusterState, earlier: ClusterSnapshot | None = None) -> ClusterSnapshot:
    """Copy the cluster as it is now. X* is taken from the `earlier` copy if it is still the same."""
    made = ClusterSnapshot(cluster.scenario.dimension, cluster.scenario.goal)
    for number, member in enumerate(cluster.members):
        attack = cluster.spec(member.attack)["kind"].rpartition("/")[2] if member.attack else None
        stalls = sorted({fault.kind for fault in member.stalls})
        role = member.role.name.lower()
        made.nodes.append({"name": member.name, "role": role, "attack": attack, "faults": stalls})
        if member.role is Role.HONEST:
            made.honest.append(number)
        if member.present:
            made.objectives.append(member.objective)
    made.as_started = made.objectives == list(cluster.scenario.objectives.values())
    made.faults = [spec_of(fault, lambda file: file.name) for fault, _ in cluster.link_faults.values()]
    for arc in cluster.arcs():
        made.arcs.append((*arc, [name.split()[0] for name, _ in cluster.faults_on(*arc)]))
    # Solving again is needless while the objectives stay.
    if earlier and earlier.objectives == made.objectives:
        made.earlier = earlier.earlier or earlier
    return made


def describe(shown: ClusterSnapshot, states: list[bytes], engine: Engine, detail: bool) -> dict[str, Any]:
    """The part of the status that tells of the nodes, the link faults and the errors."""
    rows = np.frombuffer(b"".join([state[: 8 * shown.dimension] for state in states])).reshape(
        -1, shown.dimension
    )
    honest = rows[[number for number in shown.honest if number < len(rows)]]
    nodes = [{**node, "pid": engine.pid(number)} for number, node in enumerate(shown.nodes)]
    if detail:
        for node, row in zip(nodes, rows, strict=False):
            node["state"] = row[:8].tolist()
    status: dict[str, Any] = {
        "nodes": [node for node in nodes if node["role"] != "absent"],
        "faults": shown.faults,
        "consensus_error": diameter(honest),
    }
    if shown.goal.classifier:
        status["test_accuracy"] = shown.goal.accuracy(honest)
    if detail:
        status |= {"distance_to_optimum": farthest(shown.optimum, honest), "arcs": shown.arcs}
        status["objective_gap"] = worst_gap(honest, shown.objectives, shown.optimum)
    return status
