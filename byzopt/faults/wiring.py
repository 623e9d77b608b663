"""Graphs that change with time."""

from dataclasses import replace
from typing import TYPE_CHECKING

from byzopt.core import randomness
from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.kinds import Context, Node, param
from byzopt.faults import Change, Undo
from byzopt.faults.links import TimedFault
from byzopt.topologies.generators import Topology

if TYPE_CHECKING:
    from byzopt.scenario.cluster_state import ClusterState, Relinking


class _Layout:
    """A topology's arcs, which take the place of those among its nodes."""

    def __init__(self, topology: Topology, context: Context, *purpose: object) -> None:
        # Two random topologies with the same settings should still differ.
        seed = int.from_bytes(randomness.key(context.seed, *purpose)[:7], "little")
        graph = topology.graph(replace(context, seed=seed))
        for name in graph:
            if context.nodes is not None and name not in context.nodes:
                raise InputError(f"has the unknown node {name!r}; {suggest(name, context.nodes)}")
        self.nodes = set(graph)
        self.arcs = {(sender, receiver): dict(data) for sender, receiver, data in graph.edges(data=True)}

    def changes(self, cluster: "ClusterState") -> "Relinking":
        removed: Relinking = {arc: None for arc in cluster.arcs() if self.nodes.issuperset(arc)}
        return removed | self.arcs


class Rewire(Change, TimedFault):
    """Arcs are added or removed, or another topology takes over. With `until`, that is then undone."""

    kind = "rewire"
    add: list[tuple[Node, Node]] = param([], doc="New arcs, each as [sender, receiver].")
    remove: list[tuple[Node, Node]] = param([], doc="Arcs that go.")
    topology: Topology | None = param(None, doc="Replaces the arcs among its nodes.")

    def setup(self, context: Context) -> None:
        super().setup(context)
        if not (self.add or self.remove or self.topology):
            raise InputError("give add, remove or topology")
        with at_key("topology"):
            self._layout = self.topology and _Layout(self.topology, context, "rewire", self.at)

    def apply(self, cluster: "ClusterState") -> Undo:
        changes = self._layout.changes(cluster) if self._layout else {}
        changes |= dict.fromkeys(self.remove)
        existing = cluster.arcs()
        changes |= {arc: changes.get(arc) or existing.get(arc, {}) for arc in self.add}
        before = cluster.relink(changes)

        def undo() -> None:
            cluster.relink(before)

        return undo

    def objection(self, cluster: "ClusterState") -> str:
        existing = cluster.arcs()
        missing = [arc for arc in self.remove if arc not in existing]
        return f"there is no arc {missing[0][0]!r} → {missing[0][1]!r}" if missing else ""


class Schedule(Change, TimedFault):
    """The graph goes round a list of topologies. With `until`, the earlier arcs then return."""

    kind = "schedule"
    topologies: list[Topology] = param(doc="Each replaces the arcs among its nodes.")
    period: int = param(1, doc="The ticks for which each lasts.", ge=1)

    def setup(self, context: Context) -> None:
        super().setup(context)
        if not self.topologies:
            raise InputError("is empty", key="topologies")
        self._layouts = []
        for turn, topology in enumerate(self.topologies):
            with at_key(f"topologies[{turn}]"):
                self._layouts.append(_Layout(topology, context, "schedule", self.at, turn))

    def apply(self, cluster: "ClusterState") -> Undo:
        before: Relinking = {}

        def turn(count: int) -> None:
            for arc, old in cluster.relink(
                self._layouts[count % len(self._layouts)].changes(cluster)
            ).items():
                before.setdefault(arc, old)
            tick = self.at + (count + 1) * self.period
            # One round shows a rehearsal all that there is to see.
            seen = cluster.in_dry_run and count + 1 == len(self._layouts)
            if not seen and (self.until is None or tick < self.until):
                cluster.later(tick, self, lambda: turn(count + 1))

        def undo() -> None:
            cluster.relink(before)

        turn(0)
        return undo
