"""What faults act on: the members, the arcs between them, and the link faults in force."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import takewhile
from typing import NamedTuple, TypeAlias

from byzopt.attacks import Attack
from byzopt.core.arrays import Array
from byzopt.faults import Fault
from byzopt.faults.cluster.graph import Ends, LayeredGraph
from byzopt.faults.cluster.members import Attributes
from byzopt.faults.links import ArcChoice, LinkFault, Timeout
from byzopt.objectives import Objective

Undo: TypeAlias = Callable[[], None] | None


class ActiveLinkFault(NamedTuple):
    fault: LinkFault
    # How many heals came before it, which therefore do not lift it.
    earlier_heals: int


class Cluster(LayeredGraph, ABC):
    """All that a fault may see and change. The subclass knows the scenario and the passing of ticks."""

    def __init__(self) -> None:
        super().__init__()
        # By the name that seeds each one's draws.
        self.link_faults: dict[str, ActiveLinkFault] = {}
        self._heal_count = 0
        # The latest heal of each choice of arcs, with its number, in the order in which they came.
        self._heals: dict[Hashable, tuple[int, ArcChoice]] = {}

    def begin_link_fault(self, name: str, fault: LinkFault) -> None:
        self.link_faults[name] = ActiveLinkFault(fault, self._heal_count)

    def heal(self, choice: ArcChoice) -> None:
        """Lift the link faults in force from some arcs. A time-out really happened, and so stays."""
        if choice.links is None and choice.node is None:
            active = self.link_faults.items()
            self.link_faults = {name: each for name, each in active if isinstance(each.fault, Timeout)}
            return
        self._heal_count += 1
        arcs = (None if choice.links is None else frozenset(choice.links), choice.node, choice.direction)
        self._heals.pop(arcs, None)
        self._heals[arcs] = (self._heal_count, choice)

    def acted_on_by(self, active: ActiveLinkFault) -> Iterator[tuple[Ends, Attributes]]:
        """The arcs that a fault covers, and from which no heal has lifted it."""
        later = takewhile(lambda heal: heal[0] > active.earlier_heals, reversed(self._heals.values()))
        heals = [] if isinstance(active.fault, Timeout) else [choice for _, choice in later]
        for arc, attributes in self.covered_by(active.fault):
            if not heals or not any(heal.covers(*arc) for heal in heals):
                yield arc, attributes

    def covered_by(self, choice: ArcChoice) -> Iterator[tuple[Ends, Attributes]]:
        """The arcs that are there now and that a fault covers."""
        candidates: Iterable[Ends]
        if choice.links is not None:
            candidates = dict.fromkeys(choice.links)
        elif choice.node is not None:
            candidates = self.arcs_of(choice.node)
        elif named := choice.named_ends():
            # An arc between two of them is taken at its receiver.
            candidates = (
                arc for name in named for arc in self.arcs_of(name) if arc[1] == name or arc[1] not in named
            )
        else:
            yield from ((arc, data) for arc, data in self.each_arc() if choice.covers(*arc))
            return
        for arc in candidates:
            if (attributes := self.attributes(arc)) is not None and choice.covers(*arc):
                yield arc, attributes

    @abstractmethod
    def join(self, name: str, start: Array | None, own: Objective | None, attack: Attack | None) -> None:
        """Bring in a new node, or one that had left. The scenario supplies what is not given."""

    @abstractmethod
    def cycle(self, fault: Fault, period: int, turns: list[Callable[[], None]]) -> None:
        """Take the first turn now and the next every `period` ticks, round and round until the fault ends."""


class ClusterChange(Fault):
    """A fault that changes who is in the network, what they are, or how they are linked.

    Applying one never fails once the dry run has passed it, since a real crash may come between planning it
    and its tick. Where it makes no sense by then, it does nothing.
    """

    def apply(self, cluster: Cluster) -> Undo:
        """Make the change. What it returns is called at `until`, and must leave other faults in force."""
        raise NotImplementedError

    def objection(self, cluster: Cluster) -> str:
        """Why injecting it right now would do nothing, if so."""
        return ""
