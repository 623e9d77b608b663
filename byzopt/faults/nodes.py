"""Faults of nodes."""

from byzopt.attacks import Attack
from byzopt.core.arrays import Vector
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Node, param
from byzopt.core.message import MAX_NAME
from byzopt.core.text import node_name
from byzopt.faults import TimedFault
from byzopt.faults.cluster import Cluster, ClusterChange, Undo
from byzopt.faults.cluster.members import StallEffect
from byzopt.objectives import Objective


class NodeFault(ClusterChange):
    """A fault of one node."""

    node: Node = param(doc="The node.")

    def objection(self, cluster: Cluster) -> str:
        return f"node {self.node!r} has left" if cluster.member(self.node).role is Role.ABSENT else ""


class Byzantine(NodeFault, TimedFault):
    """A Byzantine process takes the node's place.

    The node lies while any such fault is in force, with the attack that began last. A crashed node stays
    down, and lies once it is back.
    """

    kind = "byzantine"
    attack: Attack = param("equivocate", doc="What it tells its out-neighbours.")

    def apply(self, cluster: Cluster) -> Undo:
        member = cluster.member(self.node)
        member.begin_attack(self, self.attack)
        return lambda: member.end_attack(self)


class Recover(NodeFault):
    """A lying, crashed, paused or slow node becomes honest and well, with its last honest state."""

    kind = "recover"

    def apply(self, cluster: Cluster) -> Undo:
        cluster.member(self.node).recover()
        return None

    def objection(self, cluster: Cluster) -> str:
        member = cluster.member(self.node)
        well = member.role is Role.HONEST and not member.stalls
        return f"node {self.node!r} is already honest and well" if well else super().objection(cluster)


class Crash(NodeFault, TimedFault):
    """The node's process is killed. With `until`, it restarts then with its last state.

    The node is down while any crash is in force. `restart` and `recover` end them all.
    """

    kind = "crash"

    def apply(self, cluster: Cluster) -> Undo:
        member = cluster.member(self.node)
        member.begin_crash(self)
        return lambda: member.end_crash(self)

    def objection(self, cluster: Cluster) -> str:
        member = cluster.member(self.node)
        if member.present and any(crash.end >= self.end for crash in member.crashes):
            return f"node {self.node!r} has already crashed"
        return super().objection(cluster)


class Restart(NodeFault):
    """A new process takes the place of a crashed or running node. A liar comes back as a liar."""

    kind = "restart"
    fresh: bool = param(False, doc="Lose the state, and begin again from the node's start.")

    def apply(self, cluster: Cluster) -> Undo:
        member = cluster.member(self.node)
        member.restart()
        member.fresh |= self.fresh and member.present
        return None


class Stall(NodeFault, TimedFault):
    """Keeps a living node from updating on some ticks."""

    def apply(self, cluster: Cluster) -> Undo:
        stalls = cluster.member(self.node).stalls
        stalls[self] = self.effect()

        def undo() -> None:
            stalls.pop(self, None)

        return undo

    def effect(self) -> StallEffect:
        raise NotImplementedError


class Pause(Stall):
    """The node keeps its state and its process, but does not update."""

    kind = "pause"
    silent: bool = param(True, doc="Whether it also falls silent, or goes on sending.")

    def effect(self) -> StallEffect:
        return StallEffect(every=0, silent=self.silent)


class Slow(Stall):
    """The node updates only on some ticks, and repeats its state in between."""

    kind = "slow"
    every: int = param(2, doc="It updates on ticks that are multiples of this.", ge=2)

    def effect(self) -> StallEffect:
        return StallEffect(every=self.every, silent=False)


class Join(ClusterChange):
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

    def apply(self, cluster: Cluster) -> Undo:
        if cluster.is_present(self.node):
            raise InputError(f"there is already a node {self.node!r}", key="node")
        hears, tells = self.hears or [], self.tells or []
        if self.links_everyone:
            hears = tells = [member.name for member in cluster.members if member.present]
        cluster.join(self.node, self.start, self.objective, self.attack)
        arcs = [(name, self.node) for name in hears] + [(self.node, name) for name in tells]
        cluster.relink({arc: {} for arc in arcs})
        return None

    @property
    def links_everyone(self) -> bool:
        return self.hears is None and self.tells is None


class Leave(NodeFault):
    """The node leaves, with its arcs, its objective and its node faults.

    Unlike a crashed one, it is nobody's neighbour.
    """

    kind = "leave"

    def apply(self, cluster: Cluster) -> Undo:
        cluster.leave(self.node)
        return None
