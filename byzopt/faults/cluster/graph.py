"""The members and their arcs, as faults change them.

Each `rewire` or `schedule` in force is a *layer* over the original graph. An arc is as the latest layer
that speaks of it says, or else as it originally was. So the end of one fault never undoes another.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TypeAlias

from byzopt.core.errors import InputError
from byzopt.faults.cluster.members import Attributes, InArc, Member

# (sender, receiver)
Ends: TypeAlias = tuple[str, str]
# The attributes of each arc that is to be there, or None for one that is not.
ArcChanges: TypeAlias = Mapping[Ends, Attributes | None]

_rank = attrgetter("rank")


@dataclass(eq=False)
class Layer:
    """What one fault says of the arcs."""

    # A later layer has a higher rank.
    rank: int
    arcs: dict[Ends, Attributes | None] = field(default_factory=dict)
    # For each topology that it has laid, those of its nodes among which there are no arcs but `arcs`.
    groups: dict[frozenset[str], set[str]] = field(default_factory=dict)

    def encloses(self, arc: Ends) -> bool:
        return any(group.issuperset(arc) for group in self.groups.values())


class LayeredGraph:
    """The members and the arcs between them, under the layers that faults have laid."""

    def __init__(self) -> None:
        # Numbered in the order in which they first entered.
        self.members: list[Member] = []
        self.numbers: dict[str, int] = {}
        self.arc_count = 0
        self._serial = itertools.count()
        # What `in_neighbours` last gave, and the nodes that have entered or been relinked since.
        self._in_neighbours: list[list[int]] = []
        self._outdated: set[int] = set()
        # Only for arcs that a layer has touched: how each was before any, and the layers that list it.
        self._original: dict[Ends, Attributes | None] = {}
        self._listed_by: dict[Ends, list[Layer]] = {}
        # Those arcs by either end, for when a node leaves.
        self._original_of: defaultdict[str, list[Ends]] = defaultdict(list)
        # The layers that have groups. Like those above, they are sorted by rank.
        self._enclosing: list[Layer] = []
        # The numbers of each node's out-neighbours. Made when first needed, since most runs never do.
        self._receivers: defaultdict[int, set[int]] | None = None

    def member(self, name: str) -> Member:
        if name not in self.numbers:
            raise InputError(f"node {name!r} has not joined by then")
        return self.members[self.numbers[name]]

    def is_present(self, name: str) -> bool:
        return name in self.numbers and self.member(name).present

    def enter(self, member: Member) -> None:
        """Add a node. One that had left gets its old number."""
        number = self.numbers.setdefault(member.name, len(self.members))
        if number < len(self.members):
            member.epoch = self.members[number].epoch + 1
        self.members[number : number + 1] = [member]
        self._outdated.add(number)

    def leave(self, name: str) -> None:
        """Remove a node with its arcs, which the end of no layer brings back."""
        self.relink(dict.fromkeys(self.arcs_of(name)))
        self.member(name).present = False
        for arc in self._original_of.pop(name, ()):
            self._original.pop(arc, None)
            for layer in self._listed_by.pop(arc, ()):
                del layer.arcs[arc]
        for layer in self._enclosing:
            for group in layer.groups.values():
                group.discard(name)

    def in_neighbours(self) -> list[list[int]]:
        """For each node, the numbers of its in-neighbours in rising order.

        These lists are replaced when arcs change, and never altered, so a caller may keep them.
        """
        if self._outdated:
            self._in_neighbours = self._in_neighbours.copy()
            for number in sorted(self._outdated):
                self._in_neighbours[number : number + 1] = [sorted(self.members[number].senders)]
            self._outdated.clear()
        return self._in_neighbours

    def arcs(self) -> dict[Ends, Attributes]:
        return dict(self.each_arc())

    def each_arc(self) -> Iterator[tuple[Ends, Attributes]]:
        for member in self.members:
            for sender, arc in member.senders.items():
                yield (self.members[sender].name, member.name), arc.attributes

    def arcs_of(self, name: str) -> Iterator[Ends]:
        """The arcs to and from a node."""
        if name not in self.numbers:
            return
        number = self.numbers[name]
        yield from ((self.members[sender].name, name) for sender in self.members[number].senders)
        if self._receivers is None:
            self._receivers = defaultdict(set)
            for receiver, member in enumerate(self.members):
                for sender in member.senders:
                    self._receivers[sender].add(receiver)
        yield from ((name, self.members[receiver].name) for receiver in self._receivers[number])

    def attributes(self, arc: Ends) -> Attributes | None:
        """An arc's attributes, or None if it is not there."""
        sender, receiver = arc
        if sender not in self.numbers or receiver not in self.numbers:
            return None
        found = self.members[self.numbers[receiver]].senders.get(self.numbers[sender])
        return found.attributes if found else None

    def relink(self, changes: ArcChanges) -> None:
        """Add and remove arcs between nodes that are present, without regard to layers."""
        for arc, attributes in changes.items():
            if not self._possible(arc):
                continue
            sender, receiver, member = self.numbers[arc[0]], self.numbers[arc[1]], self.member(arc[1])
            if receiver not in self._outdated:
                self._outdated.add(receiver)
                member.senders = member.senders.copy()
            senders = member.senders
            old = senders.pop(sender, None)
            if old:
                self.arc_count -= 1
            if attributes is not None:
                senders[sender] = InArc(old.generation if old else next(self._serial), attributes)
                self.arc_count += 1
            if self._receivers is not None and attributes is None:
                self._receivers[sender].discard(receiver)
            elif self._receivers is not None:
                self._receivers[sender].add(receiver)

    def _possible(self, arc: Ends) -> bool:
        sender, receiver = self.member(arc[0]), self.member(arc[1])
        return sender is not receiver and sender.present and receiver.present

    def new_layer(self) -> Layer:
        return Layer(next(self._serial))

    def lay(self, layer: Layer, arcs: ArcChanges, among: frozenset[str] = frozenset()) -> None:
        """Have a layer say that these arcs are so, and that there are no others `among` these nodes."""
        touched: list[Ends] = []
        if among:
            if not layer.groups:
                bisect.insort(self._enclosing, layer, key=_rank)
            layer.groups[among] = set(filter(self.is_present, among))
            replaced = [arc for arc in layer.arcs if among.issuperset(arc)]
            self._unlist(layer, replaced)
            touched = replaced + self._arcs_among(among)
        for arc in filter(self._possible, arcs):
            if arc not in layer.arcs:
                bisect.insort(self._listed_by.setdefault(arc, []), layer, key=_rank)
            layer.arcs[arc] = arcs[arc]
            touched.append(arc)
        self._refresh(touched)

    def _arcs_among(self, names: frozenset[str]) -> list[Ends]:
        numbers = sorted(self.numbers[name] for name in names if name in self.numbers)
        receivers = [self.members[number] for number in numbers]
        arcs = ((self.members[sender].name, each.name) for each in receivers for sender in each.senders)
        return [arc for arc in arcs if arc[0] in names]

    def lift(self, layer: Layer) -> None:
        """End a layer, and let what lies under it show."""
        touched = list(layer.arcs)
        self._unlist(layer, touched)
        if layer.groups:
            self._enclosing.remove(layer)
            touched += filter(layer.encloses, self._original)
        self._refresh(touched)

    def _unlist(self, layer: Layer, arcs: list[Ends]) -> None:
        for arc in arcs:
            layers = self._listed_by[arc]
            del layers[bisect.bisect_left(layers, layer.rank, key=_rank)]
            del layer.arcs[arc]

    def _refresh(self, arcs: Iterable[Ends]) -> None:
        """Bring these arcs into line with the layers."""
        changes = {}
        for arc in dict.fromkeys(arcs):
            if arc not in self._original:
                self._original[arc] = self.attributes(arc)
                for end in arc:
                    self._original_of[end].append(arc)
            changes[arc] = self._as_layers_say(arc)
        self.relink(changes)

    def _as_layers_say(self, arc: Ends) -> Attributes | None:
        layers = self._listed_by.get(arc)
        latest = layers[-1] if layers else None
        for layer in reversed(self._enclosing):
            if latest and layer.rank <= latest.rank:
                break
            if layer.encloses(arc):
                return None
        return latest.arcs[arc] if latest else self._original[arc]
