"""A live run's status. The control thread builds it from what the coordinator last published."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from byzopt.coordinator.engines.base import Engine
from byzopt.core.codes import ROLE_NAMES, Fate, Role
from byzopt.core.specs import Spec, spec_of
from byzopt.faults.cluster.graph import Ends
from byzopt.measures.declaration import HonestAgents, Stretch
from byzopt.runs.log.ticklog import PackedRecord, Record
from byzopt.runs.measures.recorded import running_agents
from byzopt.scenario.checked import Scenario
from byzopt.scenario.cluster_state import ClusterState, Member


@dataclass
class ClusterSnapshot:
    """A copy of the cluster, which stays as it is while the cluster moves on.

    One is made at every change, and most are never looked at, so it is put into words only when asked.
    """

    scenario: Scenario
    # An item for each node.
    members: list[Member]
    roles: bytes
    senders: list[list[int]]
    # By node, for those that have any: the kind of its attack, and of each stall.
    attacks: dict[int, str]
    stalls: dict[int, list[str]]
    faults: list[Spec]
    arc_faults: Mapping[Ends, list[tuple[str, Spec]]]
    earlier: "ClusterSnapshot | None" = None

    @cached_property
    def agents(self) -> HonestAgents:
        """The honest agents. Their X* is solved for only when someone asks."""
        if self.earlier:
            return self.earlier.agents
        return running_agents(self.scenario, self.members, np.frombuffer(self.roles, np.uint8))

    @cached_property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @cached_property
    def honest(self) -> list[int]:
        return [number for number, role in enumerate(self.roles) if role == Role.HONEST]

    @cached_property
    def nodes(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "role": ROLE_NAMES[role],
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
    made = ClusterSnapshot(
        scenario=scenario,
        members=[*members],
        roles=cluster.roles(),
        senders=cluster.in_neighbours(),
        attacks={
            n: cluster.spec(m.attack)["kind"].rpartition("/")[2] for n, m in enumerate(members) if m.attack
        },
        stalls={n: sorted({fault.kind for fault in m.stalls}) for n, m in enumerate(members) if m.stalls},
        faults=[spec_of(fault, lambda file: file.name) for fault, _ in cluster.link_faults.values()],
        arc_faults=cluster.arc_faults(),
    )
    # Solving again is needless while the nodes and their roles stay.
    if earlier and (earlier.members, earlier.roles) == (made.members, made.roles):
        made.earlier = earlier.earlier or earlier
    return made


def describe(
    shown: ClusterSnapshot, tick: int, points: bytes, engine: Engine, detail: bool
) -> dict[str, Any]:
    """The keys of `Handle.status` for the nodes, the link faults and the measures."""
    rows = np.frombuffer(points).reshape(-1, shown.scenario.dimension)
    honest = rows[[number for number in shown.honest if number < len(rows)]]
    nodes = [{**node, "pid": engine.pid(number)} for number, node in enumerate(shown.nodes)]
    if detail:
        for node, row in zip(nodes, rows, strict=False):
            node["state"] = row[:8].tolist()
    status: dict[str, Any] = {
        "nodes": [node for node in nodes if node["role"] != "absent"],
        "faults": shown.faults,
    }
    if detail:
        status["arcs"] = shown.arcs
    goal = shown.scenario.goal
    # This is not the run's thread, so it runs none of the user's code. What needs X* is a detail.
    measures = [
        each
        for each in goal.named(goal.shown)
        if not (goal.may_take_code(each) or each.read) and (detail or each.needs != "optimum")
    ]
    for name, [value] in Stretch(shown.agents, honest[None], [tick], is_end=True).measure(measures).items():
        status[name] = None if math.isnan(value) else float(value)
    return status


def timed_out(shown: ClusterSnapshot, latest: Record | PackedRecord) -> list[tuple[str, str]]:
    """The arcs between running nodes that timed out in the latest tick, as those that `impair` cuts do."""
    notes = (latest.unpacked() if isinstance(latest, PackedRecord) else latest).notes
    running = {
        n: shown.names[n] for n, role in enumerate(shown.roles) if role in (Role.HONEST, Role.BYZANTINE)
    }
    arcs = sorted((note.sender, note.receiver) for note in notes if note.fate == Fate.TIMED_OUT)
    return [(running[u], running[v]) for u, v in arcs if u in running and v in running]
