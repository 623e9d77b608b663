"""Graphs that change with time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from byzopt.core import randomness
from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.kinds import Context, Node, param
from byzopt.faults import TimedFault
from byzopt.faults.cluster import Cluster, ClusterChange, Undo
from byzopt.faults.cluster.graph import Ends
from byzopt.faults.cluster.members import Attributes
from byzopt.topologies.checking import graph_of
from byzopt.topologies.generators import Topology


class _TopologyArcs:
    """A topology's arcs, which take the place of those among its nodes."""

    def __init__(self, topology: Topology, context: Context, *purpose: object) -> None:
        # Two random topologies with the same settings should still differ.
        seed = int.from_bytes(randomness.key(context.seed, *purpose)[:7], "little")
        graph = graph_of(topology, replace(context, seed=seed))
        for name in graph:
            if context.nodes is not None and name not in context.nodes:
                raise InputError(f"has the unknown node {name!r}; {suggest(name, context.nodes)}")
        self.nodes = frozenset(graph)
        self.arcs = {(sender, receiver): dict(data) for sender, receiver, data in graph.edges(data=True)}


class Rewire(ClusterChange, TimedFault):
    """Arcs are added or removed, or another topology takes over. With `until`, that is then undone.

    Where several of these and `schedule` are in force, the one that began last decides each arc it names.
    """

    kind = "rewire"
    add: list[tuple[Node, Node]] = param([], doc="New arcs, each as [sender, receiver].")
    remove: list[tuple[Node, Node]] = param([], doc="Arcs that go.")
    topology: Topology | None = param(None, doc="Replaces the arcs among its nodes.")

    def setup(self, context: Context) -> None:
        super().setup(context)
        if not (self.add or self.remove or self.topology):
            raise InputError("give add, remove or topology")
        with at_key("topology"):
            self._layout = self.topology and _TopologyArcs(self.topology, context, "rewire", self.at)

    def apply(self, cluster: Cluster) -> Undo:
        arcs: dict[Ends, Attributes | None] = dict(self._layout.arcs) if self._layout else {}
        arcs |= dict.fromkeys(self.remove)
        # An arc that is added where there is one keeps its attributes.
        arcs |= {arc: arcs.get(arc) or cluster.attributes(arc) or {} for arc in self.add}
        layer = cluster.new_layer()
        cluster.lay(layer, arcs, self._layout.nodes if self._layout else frozenset())
        return lambda: cluster.lift(layer)

    def objection(self, cluster: Cluster) -> str:
        missing = [arc for arc in self.remove if cluster.attributes(arc) is None]
        return f"there is no arc {missing[0][0]!r} → {missing[0][1]!r}" if missing else ""


class Schedule(ClusterChange, TimedFault):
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
                self._layouts.append(_TopologyArcs(topology, context, "schedule", self.at, turn))

    def apply(self, cluster: Cluster) -> Undo:
        layer = cluster.new_layer()
        turns: list[Callable[[], None]] = [
            partial(cluster.lay, layer, layout.arcs, layout.nodes) for layout in self._layouts
        ]
        cluster.cycle(self, self.period, turns)
        return lambda: cluster.lift(layer)
