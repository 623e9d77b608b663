"""Every kind of fault. Those that act on messages run in the receiver; those here change the cluster.

Applying a fault never fails, since a real crash may come between planning it and its tick: where it
makes no sense by then, it does nothing.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from byzopt.faults.links import Fault

if TYPE_CHECKING:
    from byzopt.scenario.cluster_state import ClusterState

Undo: TypeAlias = Callable[[], None] | None


class Change(Fault):
    """A fault that changes who is in the network, what they are, or how they are linked."""

    def apply(self, cluster: "ClusterState") -> Undo:
        """Make the change. What it returns is called at `until`."""
        raise NotImplementedError

    def objection(self, cluster: "ClusterState") -> str:
        """Why injecting it right now would do nothing, if so."""
        return ""
