"""Faults of nodes."""

from typing import TYPE_CHECKING

from byzopt.attacks import Attack
from byzopt.core.arrays import Vector
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Node, param
from byzopt.core.text import node_name
from byzopt.faults import Change, Undo
from byzopt.faults.links import TimedFault
from byzopt.node.protocol import Role
from byzopt.node.wire import MAX_NAME
from byzopt.objectives import Objective

if TYPE_CHECKING:
    from byzopt.scenario.cluster_state import ClusterState


class NodeFault(Change):
    node: Node = param(doc="The node.")

    def objection(self, cluster: "ClusterState") -> str:
        return f"node {self.node!r} has left" if cluster.member(self.node).role is Role.ABSENT else ""


class Byzantine(NodeFault, TimedFault):
    """A Byzantine process takes the node's place. On a liar, it changes the attack."""

    kind = "byzantine"
    attack: Attack = param("equivocate", doc="What it tells its out-neighbours.")

    def apply(self, cluster: "ClusterState") -> Undo:
        member = cluster.member(self.node)
        before, member.attack = member.attack, self.attack
        member.revive()

        def undo() -> None:
            if member.attack is self.attack:
                member.attack = before
                member.epoch += 1

        return undo


class Recover(NodeFault):
    """A lying, crashed, paused or slow node becomes honest and well, with its last honest state."""

    kind = "recover"

    def apply(self, cluster: "ClusterState") -> Undo:
        member = cluster.member(self.node)
        member.stalls.clear()
        if member.role is not Role.HONEST:
            member.attack = None
            member.revive()
        return None

    def objection(self, cluster: "ClusterState") -> str:
        member = cluster.member(self.node)
        well = member.role is Role.HONEST and not member.stalls
        return f"node {self.node!r} is already honest and well" if well else super().objection(cluster)


class Crash(NodeFault, TimedFault):
    """The node's process is killed. With `until`, it restarts then with its last state."""

    kind = "crash"

    def apply(self, cluster: "ClusterState") -> Undo:
        member = cluster.member(self.node)
        member.up = False
        return lambda: None if member.up else member.revive()

    def objection(self, cluster: "ClusterState") -> str:
        crashed = cluster.member(self.node).role is Role.CRASHED
        return f"node {self.node!r} has already crashed" if crashed else super().objection(cluster)


class Restart(NodeFault):
    """A new process takes the place of a crashed or running node. A liar comes back as a liar."""

    kind = "restart"
    fresh: bool = param(False, doc="Lose the state, and begin again from the node's start.")

    def apply(self, cluster: "ClusterState") -> Undo:
        member = cluster.member(self.node)
        member.revive()
        member.fresh |= self.fresh and member.present
        return None


class Stall(NodeFault, TimedFault):
    """Keeps a living node from updating on some ticks."""

    def apply(self, cluster: "ClusterState") -> Undo:
        stalls = cluster.member(self.node).stalls
        stalls.add(self)
        return lambda: stalls.discard(self)


class Pause(Stall):
    """The node keeps its state and its process, but does not update."""

    kind = "pause"
    silent: bool = param(True, doc="Whether it also falls silent, or goes on sending.")


class Slow(Stall):
    """The node updates only on some ticks, and repeats its state in between."""

    kind = "slow"
    every: int = param(2, doc="It updates on ticks that are multiples of this.", ge=2)


class Join(Change):
    """A new node enters. With neither `hears` nor `tells`, it is linked both ways with every node."""

    kind = "join"
    node: str = param(doc="Its name.")
    hears: list[Node] | None = param(None, doc="Its in-neighbours.")
    tells: list[Node] | None = param(None, doc="Its out-neighbours.")
    start: Vector | None = param(None, doc="Its first state. Otherwise drawn from the seed.")
    objective: Objective | None = param(None, doc="Its objective. Otherwise the scenario's default.")
    attack: Attack | None = param(None, doc="Makes it Byzantine.")

    def setup(self, context: Context) -> None:
        self.node = node_name(self.node)
        if not 0 < len(self.node) <= MAX_NAME:
            raise InputError(f"a name has 1 to {MAX_NAME} characters", key="node")

    def apply(self, cluster: "ClusterState") -> Undo:
        others = [member.name for member in cluster.members if member.present]
        if self.node in others:
            raise InputError(f"there is already a node {self.node!r}", key="node")
        cluster.admit(self.node, self.start, self.objective, self.attack)
        everyone = self.hears is None and self.tells is None
        arcs = [(name, self.node) for name in (others if everyone else self.hears or [])]
        arcs += [(self.node, name) for name in (others if everyone else self.tells or [])]
        cluster.relink({arc: {} for arc in arcs})
        return None


class Leave(NodeFault):
    """The node leaves, with its arcs and its objective. Unlike a crashed one, it is nobody's neighbour."""

    kind = "leave"

    def apply(self, cluster: "ClusterState") -> Undo:
        cluster.relink({arc: None for arc in cluster.arcs() if self.node in arc})
        cluster.member(self.node).present = False
        return None
