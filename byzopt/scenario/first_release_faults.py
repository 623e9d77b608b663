"""Tell whether the first release ran a scenario's faults wrongly, so that its stored runs can be explained.

That release ended a fault by putting back what it had found when the fault began. So where faults overlapped,
the end of one could undo another, or bring back one that was over. A `byzantine` fault also ended a crash.
"""

from typing import NamedTuple

from byzopt.core.codes import ROLE_NAMES
from byzopt.faults import Fault
from byzopt.faults.cluster import Undo
from byzopt.faults.cluster.graph import ArcChanges, Layer
from byzopt.faults.nodes import Byzantine, Crash
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario


class MishandledTick(NamedTuple):
    tick: int
    # A clause, such as "node '1' was honest, but should have been crashed".
    cause: str


def first_wrong_tick(scenario: Scenario, ticks: int) -> MishandledTick | None:
    """The first tick before `ticks` at which that release had a wrong role, attack or arc, if any."""
    released, right = _FirstReleaseCluster(scenario), ClusterState(scenario)
    while (tick := right.next_change) is not None and tick < ticks:
        released.advance(tick)
        right.advance(tick)
        for was, should in zip(released.members, right.members, strict=True):
            node = f"node {was.name!r}"
            if was.role is not should.role:
                had, due = ROLE_NAMES[was.role], ROLE_NAMES[should.role]
                return MishandledTick(tick, f"{node} was {had}, but should have been {due}")
            if should.alive and was.attack is not should.attack:
                return MishandledTick(tick, f"{node} had the wrong attack")
            if was.senders.keys() != should.senders.keys():
                return MishandledTick(tick, f"{node} had the wrong in-neighbours")
            if any(
                arc.attributes != should.senders[sender].attributes for sender, arc in was.senders.items()
            ):
                return MishandledTick(tick, f"an arc to {node} had the wrong attributes")
    return None


class _FirstReleaseCluster(ClusterState):
    def _apply(self, fault: Fault, name: str) -> Undo:
        if not isinstance(fault, Byzantine | Crash):
            return super()._apply(fault, name)
        member = self.member(fault.node)
        if isinstance(fault, Crash):
            member.begin_crash(fault)
            return member.restart
        before, attack = member.attack, fault.attack
        member.attack = attack
        member.restart()

        def undo() -> None:
            if member.attack is attack:
                member.attack = before

        return undo

    def lay(self, layer: Layer, arcs: ArcChanges, among: frozenset[str] = frozenset()) -> None:
        """Change the arcs at once. Here a layer holds what they were before."""
        changes = {**dict.fromkeys(arc for arc in self.arcs() if among.issuperset(arc)), **arcs}
        for arc in filter(self._possible, changes):
            layer.arcs.setdefault(arc, self.attributes(arc))
        self.relink(changes)

    def lift(self, layer: Layer) -> None:
        self.relink(layer.arcs)
