"""A live run's status. The control thread builds it from what the coordinator last published."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from byzopt.coordinator.engines.base import Engine
from byzopt.core.specs import Spec, spec_of
from byzopt.faults.cluster.graph import Ends
from byzopt.node.protocol import Role
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.measures.errors import diameter, farthest
from byzopt.runs.measures.gap import worst_gap
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.goal import Goal


@dataclass
class ClusterSnapshot:
    """A copy of the cluster, which stays as it is while the cluster moves on.

    One is made at every change, and most are never looked at, so it is put into words only when asked.
    """

    dimension: int
    goal: Goal
    # An item for each node.
    names: list[str]
    roles: bytes
    senders: list[tuple[int, ...]]
    # By node, for those that have any: the kind of its attack, and of each stall.
    attacks: dict[int, str]
    stalls: dict[int, list[str]]
    # Those of the nodes that are present, and whether they are still those that the run began with.
    objectives: list[Objective]
    as_started: bool
    faults: list[Spec]
    arc_faults: Mapping[Ends, list[tuple[str, Spec]]]
    earlier: "ClusterSnapshot | None" = None

    @cached_property
    def optimum(self) -> Optimum | None:
        """X*, solved for only when someone asks."""
        if self.earlier:
            return self.earlier.optimum
        return self.goal.optimum(self.objectives, self.dimension, as_started=self.as_started)

    @cached_property
    def honest(self) -> list[int]:
        return [number for number, role in enumerate(self.roles) if role == Role.HONEST]

    @cached_property
    def nodes(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "role": Role(role).name.lower(),
                "attack": self.attacks.get(n),
                "faults": self.stalls.get(n, []),
            }
            for n, (name, role) in enumerate(zip(self.names, self.roles, strict=True))
        ]

    @cached_property
    def arcs(self) -> list[tuple[str, str, list[str]]]:
        """Each arc with the kinds of the faults on it."""
        names = self.names
        ends = ((names[u], name) for name, senders in zip(names, self.senders, strict=True) for u in senders)
        return [(*arc, [name.split()[0] for name, _ in self.arc_faults.get(arc, ())]) for arc in ends]


def snapshot(cluster: ClusterState, earlier: ClusterSnapshot | None = None) -> ClusterSnapshot:
    """Copy the cluster as it is now. X* is taken from the `earlier` copy if it is still the same."""
    scenario, members = cluster.scenario, cluster.members
    objectives = [member.objective for member in members if member.present]
    made = ClusterSnapshot(
        dimension=scenario.dimension,
        goal=scenario.goal,
        names=[member.name for member in members],
        roles=cluster.roles(),
        senders=[tuple(member.senders) for member in members],
        attacks={
            n: cluster.spec(m.attack)["kind"].rpartition("/")[2] for n, m in enumerate(members) if m.attack
        },
        stalls={n: sorted({fault.kind for fault in m.stalls}) for n, m in enumerate(members) if m.stalls},
        objectives=objectives,
        as_started=objectives == list(scenario.objectives.values()),
        faults=[spec_of(fault, lambda file: file.name) for fault, _ in cluster.link_faults.values()],
        arc_faults=cluster.arc_faults(),
    )
    # Solving again is needless while the objectives stay.
    if earlier and earlier.objectives == made.objectives:
        made.earlier = earlier.earlier or earlier
    return made


def describe(shown: ClusterSnapshot, points: bytes, engine: Engine, detail: bool) -> dict[str, Any]:
    """The part of the status that tells of the nodes, the link faults and the errors."""
    rows = np.frombuffer(points).reshape(-1, shown.dimension)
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
