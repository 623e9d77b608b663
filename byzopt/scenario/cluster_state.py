"""The network as it stands at a tick: who is in it, what they are, and which faults hold. No I/O.

It depends only on the scenario and on the faults planned, in their order. That is what makes a replay exact.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from byzopt.attacks import Attack
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, at_key
from byzopt.core.specs import Spec, spec_of
from byzopt.faults import Change
from byzopt.faults.links import ArcChoice, Fault, LinkFault, TimedFault
from byzopt.faults.nodes import Pause, Slow, Stall
from byzopt.node.protocol import AgentConfig, Arc, GlobalView, LinkConfig, Role
from byzopt.objectives import Objective

if TYPE_CHECKING:
    from byzopt.scenario.schema import Scenario

# Arcs by (sender, receiver): the attributes of one that is to be there, or None for one that is not.
Relinking: TypeAlias = dict[tuple[str, str], Mapping[str, Any] | None]

_ARC_CHOICE = ("links", "node", "direction", "until")


@dataclass(eq=False)
class Member:
    name: str
    start: bytes
    objective: Objective
    attack: Attack | None
    present: bool = True
    up: bool = True
    # Counts the processes that have stood in its place.
    epoch: int = 0
    # Whether its state is to be set to `start`.
    fresh: bool = True
    stalls: set[Stall] = field(default_factory=set)
    # Each in-neighbour's number, with the arc's generation and attributes.
    senders: dict[int, tuple[int, Mapping[str, Any]]] = field(default_factory=dict)

    @property
    def role(self) -> Role:
        if not self.alive:
            return Role.CRASHED if self.present else Role.ABSENT
        return Role.HONEST if self.attack is None else Role.BYZANTINE

    @property
    def alive(self) -> bool:
        return self.present and self.up

    @property
    def listens(self) -> bool:
        """A liar that never rests has no use for its in-arcs."""
        attack = self.attack
        return self.alive and (attack is None or bool(attack.at or attack.off or attack.until is not None))

    @property
    def mute(self) -> bool:
        return any(isinstance(fault, Pause) and fault.silent for fault in self.stalls)

    @property
    def every(self) -> int:
        return math.lcm(*(fault.every if isinstance(fault, Slow) else 0 for fault in self.stalls))

    def revive(self) -> None:
        self.up = True
        self.epoch += 1


class ClusterState:
    def __init__(self, scenario: "Scenario", place: Callable[[Path], str] = str) -> None:
        """`place` says what name nodes know each file by."""
        self.scenario = scenario
        self.members: list[Member] = []
        self.numbers: dict[str, int] = {}
        # The link faults in force by name, each with the heals that have lifted it from some arcs.
        self.link_faults: dict[str, tuple[LinkFault, list[ArcChoice]]] = {}
        self.faults: list[Fault] = []
        self.changed = True
        # A rehearsal visits only the ticks where something happens, to find mistakes before the run.
        self.in_dry_run = False
        self._place = place
        self._agenda: list[tuple[int, int, int, int, Callable[[], None]]] = []
        self._order: dict[Fault, int] = {}
        self._kinds: Counter[str] = Counter()
        self._serial = itertools.count()
        self._specs: dict[object, Spec] = {}
        for name, objective in scenario.objectives.items():
            self._enter(Member(name, scenario.start(name).tobytes(), objective, scenario.liars.get(name)))
        self.relink({(sender, receiver): data for sender, receiver, data in scenario.graph.edges(data=True)})
        for fault in scenario.faults:
            self.plan(fault)

    def member(self, name: str) -> Member:
        if name not in self.numbers:
            raise InputError(f"node {name!r} has not joined by then")
        return self.members[self.numbers[name]]

    def admit(self, name: str, start: Array | None, own: Objective | None, attack: Attack | None) -> None:
        """Bring in a new node, or one that had left."""
        scenario = self.scenario
        # A newcomer has nobody to share the default objective with, so it holds all of it.
        objective = scenario.share(own or scenario.objective.with_redundancy(0), [name])[0]
        first = scenario.start(name) if start is None else start
        self._enter(Member(name, first.tobytes(), objective, attack))

    def _enter(self, member: Member) -> None:
        number = self.numbers.setdefault(member.name, len(self.members))
        if number < len(self.members):
            member.epoch = self.members[number].epoch + 1
        self.members[number : number + 1] = [member]

    def arcs(self) -> dict[tuple[str, str], Mapping[str, Any]]:
        return {
            (self.members[sender].name, member.name): attributes
            for member in self.members
            for sender, (_, attributes) in member.senders.items()
        }

    def relink(self, changes: Relinking) -> Relinking:
        """Add and remove arcs between nodes that are present. Returns the changes that would undo it."""
        before: Relinking = {}
        for (first, second), attributes in changes.items():
            sender, receiver = self.member(first), self.member(second)
            if sender is not receiver and sender.present and receiver.present:
                old = receiver.senders.pop(self.numbers[first], None)
                before[first, second] = old and old[1]
                if attributes is not None:
                    generation = old[0] if old else next(self._serial)
                    receiver.senders[self.numbers[first]] = (generation, attributes)
        return before

    def plan(self, fault: Fault) -> None:
        """Put a fault on the agenda. Faults of one tick apply in the order planned, after those that end."""
        self._order[fault] = len(self.faults)
        self.faults.append(fault)
        self._kinds[fault.kind] += 1
        # The name seeds its draws, which therefore stay the same when its settings or other kinds change.
        name = f"{fault.kind} {self._kinds[fault.kind]}"
        self.later(fault.at, fault, lambda: self._begin(fault, name))

    def later(self, tick: int, fault: Fault, action: Callable[[], None], *, ends: bool = False) -> None:
        heapq.heappush(self._agenda, (tick, not ends, self._order[fault], next(self._serial), action))

    def _begin(self, fault: Fault, name: str) -> None:
        def lift() -> None:
            self.link_faults.pop(name, None)

        if isinstance(fault, LinkFault):
            self.link_faults[name] = (fault, [])
        undo = fault.apply(self) if isinstance(fault, Change) else lift
        if undo and isinstance(fault, TimedFault) and fault.until is not None:
            self.later(fault.until, fault, undo, ends=True)

    def advance(self, tick: int) -> None:
        """Apply all that is due by `tick`."""
        while self._agenda and self._agenda[0][0] <= tick:
            heapq.heappop(self._agenda)[-1]()
            self.changed = True

    def dry_run(self) -> Iterator[int]:
        """Go through the agenda, yielding each tick at which something happened once all of it has."""
        self.in_dry_run = True
        while self._agenda and self._agenda[0][0] < self.scenario.ticks:
            tick, _, order, _, action = heapq.heappop(self._agenda)
            with at_key(f"fault[{order}]"):
                action()
            if not self._agenda or self._agenda[0][0] > tick:
                yield tick

    def faults_on(self, sender: str, receiver: str, data: Mapping[str, Any]) -> list[tuple[str, LinkFault]]:
        """The link faults in force on one arc, by name."""
        return [
            (name, made)
            for name, (fault, healed) in self.link_faults.items()
            if fault.covers(sender, receiver) and not any(heal.covers(sender, receiver) for heal in healed)
            for made in fault.on_arc(sender, receiver, data)
        ]

    def spec(self, kind: Any) -> Spec:
        """A kind's table, as nodes are sent it."""
        if kind not in self._specs:
            self._specs[kind] = spec_of(kind, self._place)
        return self._specs[kind]

    def part(self, number: int, state: bytes) -> AgentConfig:
        scenario, member = self.scenario, self.members[number]
        return AgentConfig(
            name=member.name,
            seed=scenario.seed,
            dimension=scenario.dimension,
            beta=scenario.beta,
            ticks=scenario.ticks,
            rule=self.spec(scenario.rule),
            step=self.spec(scenario.step),
            network=self.spec(scenario.network),
            objective=self.spec(member.objective),
            attack=self.spec(member.attack) if member.attack else None,
            state=state,
        )

    def link_configs(self) -> dict[int, LinkConfig]:
        """What each living node is told."""
        members = self.members
        arcs: list[list[Arc]] = [[] for _ in members]
        receivers: list[list[int]] = [[] for _ in members]
        tables: dict[LinkFault, Spec] = {}
        for number, member in enumerate(members):
            for other, (generation, data) in sorted(member.senders.items()) if member.listens else ():
                sender, faults = members[other], []
                for name, fault in self.faults_on(sender.name, member.name, data):
                    if fault not in tables:
                        tables[fault] = {k: v for k, v in spec_of(fault).items() if k not in _ARC_CHOICE}
                    faults.append((name, tables[fault]))
                epoch = sender.epoch if sender.alive else None
                arcs[number].append(Arc(other, sender.name, generation, epoch, sender.mute, faults))
                receivers[other].append(number)
        global_view = GlobalView(
            [member.name for member in members],
            [member.role for member in members],
            [sorted(member.senders) for member in members],
            [self.spec(member.objective) for member in members],
        )
        return {
            number: LinkConfig(
                arcs[number],
                receivers[number],
                member.every,
                member.mute,
                global_view if member.attack else None,
            )
            for number, member in enumerate(members)
            if member.alive
        }
