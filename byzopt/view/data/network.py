"""A run's graph, with each node's role and what each arc delivered."""

from dataclasses import dataclass

from byzopt.coordinator.results import Run, history_of
from byzopt.core.arrays import Array
from byzopt.core.codes import ROLE_NAMES
from byzopt.view.data.layout import run_positions
from byzopt.view.scale import spread_out

COUNTS = ("sent", "delivered", "dropped", "late", "rejected", "corrupted")
MAX_DRAWN_ARCS = 6000


@dataclass(frozen=True)
class ArcView:
    """An arc between two nodes' numbers, with the `COUNTS` of its messages."""

    sender: int
    receiver: int
    # Empty if its receiver never updated, as a liar does not.
    counts: dict[str, int]

    @property
    def idle(self) -> bool:
        """Whether nothing was ever sent or nobody listened."""
        return not self.counts.get("sent")

    @property
    def loss(self) -> float:
        """The share of what was sent that did not arrive intact."""
        sent = self.counts.get("sent")
        return 1 - (self.counts["delivered"] - self.counts["corrupted"]) / sent if sent else 0.0


@dataclass(frozen=True)
class NetworkView:
    """A run's graph as it is drawn: `places` has a point for each node."""

    nodes: list[str]
    # At the end.
    roles: list[str]
    places: Array
    # Every arc that there ever was, the worst first.
    arcs: list[ArcView]

    def drawn(self, most: int = MAX_DRAWN_ARCS) -> list[ArcView]:
        """Of too many arcs, the worst, and then some of the flawless ones from all over."""
        flawed = sum(arc.loss > 0 for arc in self.arcs)
        if flawed >= most - 1:
            return self.arcs[:most]
        rest = self.arcs[flawed:]
        return self.arcs[:flawed] + [rest[place] for place in spread_out(len(rest), most - flawed)]


def network_of(run: Run) -> NetworkView:
    """A run's graph, with the counts over all its ticks."""
    last, delivery = history_of(run).last_stored, run.delivery()
    numbers = {name: number for number, name in enumerate(last.nodes)}
    counted = {(numbers[u], numbers[v]): counts for (u, v), counts in delivery.items()}
    for receiver, senders in enumerate(last.in_neighbours):
        for sender in senders:
            counted.setdefault((sender, receiver), {})
    arcs = [ArcView(u, v, counts) for (u, v), counts in counted.items()]
    places = run_positions(run.folder, last.nodes, [(last.nodes[u], last.nodes[v]) for u, v in counted])
    roles = [ROLE_NAMES[role] for role in last.final_roles]
    return NetworkView(last.nodes, roles, places, sorted(arcs, key=lambda arc: (-arc.loss, arc.idle)))
