"""The network as it stands at a tick: who is in it, what they are, and which faults hold. No I/O.

It depends only on the scenario and on the faults planned, in their order. That is what makes a replay exact.
"""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from byzopt.algorithms.weights import EQUAL, InLink, weights_of
from byzopt.attacks import Attack
from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError
from byzopt.core.kinds import Kind
from byzopt.core.specs import Spec, spec_of
from byzopt.faults import Fault, TimedFault
from byzopt.faults.cluster import Cluster, ClusterChange, Undo
from byzopt.faults.cluster.graph import Ends
from byzopt.faults.cluster.members import Member as Member
from byzopt.faults.links import SERIES, LinkFault, TraceSeries
from byzopt.node.protocol import AgentConfig, Arc, GlobalView, LinkConfig
from byzopt.objectives import Objective
from byzopt.scenario.beginning import FIRST_GENERATION, beginning_of
from byzopt.scenario.checked import Scenario

# The keys that say where and until when a link fault holds, which its receiver has no need of.
_ARC_CHOICE = ("links", "node", "direction", "until")


class Event(NamedTuple):
    """Something due. Within a tick, faults end first, and then begin in the order planned."""

    tick: int
    begins: bool
    # The fault's place in the plan.
    order: int
    # Settles ties, so that actions are never compared.
    serial: int
    action: Callable[[], None]


class ClusterState(Cluster):
    """A scenario's cluster, with the agenda of its faults."""

    def __init__(self, scenario: Scenario, place: Callable[[Path], str] = str) -> None:
        """`place` says what name nodes know each file by."""
        super().__init__()
        self.scenario = scenario
        self.faults: list[Fault] = []
        # Set when an event has been applied. Whoever follows the cluster clears it.
        self.changed = True
        self._place = place
        self._agenda: list[Event] = []
        self._order: dict[Fault, int] = {}
        self._kinds: Counter[str] = Counter()
        self._specs: dict[Kind, Spec] = {}
        self._arc_faults_cache: dict[Ends, list[tuple[str, Spec]]] | None = None
        self._serial = itertools.count(FIRST_GENERATION + 1)
        beginning, objectives, liars = beginning_of(scenario), scenario.objectives, scenario.liars
        self.members = [
            Member(name, start, objectives[name], liars.get(name), senders)
            for name, start, senders in zip(scenario.graph, beginning.starts, beginning.senders, strict=True)
        ]
        self.numbers = {name: number for number, name in enumerate(scenario.graph)}
        self._in_neighbours = beginning.in_neighbours
        self.arc_count = sum(map(len, beginning.senders))
        for fault in scenario.faults:
            self.plan(fault)

    def join(self, name: str, start: Array | None, own: Objective | None, attack: Attack | None) -> None:
        scenario = self.scenario
        # A newcomer has nobody to share the default objective with, so it holds all of it.
        objective = scenario.share(own or scenario.objective.with_redundancy(0), [name])[0]
        first = scenario.start(name) if start is None else start
        self.enter(Member(name, first.tobytes(), objective, attack))

    def plan(self, fault: Fault) -> None:
        """Put a fault on the agenda."""
        self._order[fault] = len(self.faults)
        self.faults.append(fault)
        self._kinds[fault.kind] += 1
        # The name seeds its draws, which therefore stay the same when its settings or other kinds change.
        name = f"{fault.kind} {self._kinds[fault.kind]}"
        self._later(fault.at, fault, lambda: self._begin(fault, name))

    def cycle(self, fault: Fault, period: int, turns: list[Callable[[], None]]) -> None:
        def take(count: int) -> None:
            turns[count % len(turns)]()
            following = self._next_turn(fault, period, len(turns), count)
            if (tick := fault.at + following * period) < fault.end:
                self._later(tick, fault, lambda: take(following))

        take(0)

    def _next_turn(self, fault: Fault, period: int, turns: int, count: int) -> int:
        """The turn to take after turn `count`. A dry run skips those that show nothing new."""
        return count + 1

    def _later(self, tick: int, fault: Fault, action: Callable[[], None], *, begins: bool = True) -> None:
        heapq.heappush(self._agenda, Event(tick, begins, self._order[fault], next(self._serial), action))

    def _begin(self, fault: Fault, name: str) -> None:
        undo = self._apply(fault, name)
        if undo and isinstance(fault, TimedFault) and fault.until is not None:
            self._later(fault.until, fault, undo, begins=False)

    def _apply(self, fault: Fault, name: str) -> Undo:
        if isinstance(fault, ClusterChange):
            return fault.apply(self)
        if not isinstance(fault, LinkFault):
            raise InputError(
                f"{fault.kind} must extend byzopt.LinkFault, "
                "or be a byzopt.FaultPlan that the scenario itself names",
                key="kind",
            )
        self.begin_link_fault(name, fault)

        def undo() -> None:
            self.link_faults.pop(name, None)

        return undo

    @property
    def next_change(self) -> int | None:
        """The tick of the next event on the agenda. Until then, the cluster stays as it is."""
        return self._agenda[0].tick if self._agenda else None

    def advance(self, tick: int) -> None:
        """Apply all that is due by `tick`."""
        while self._agenda and self._agenda[0].tick <= tick:
            heapq.heappop(self._agenda).action()
            self.changed = True
            self._arc_faults_cache = None

    def roles(self) -> bytes:
        """A `Role` for each node."""
        return bytes([member.role for member in self.members])

    def spec(self, kind: Kind) -> Spec:
        """A kind's table, as nodes are sent it."""
        if kind not in self._specs:
            self._specs[kind] = spec_of(kind, self._place)
        return self._specs[kind]

    def agent_config(self, number: int, state: bytes) -> AgentConfig:
        """What a new process in this node's place is sent first."""
        scenario, member = self.scenario, self.members[number]
        algorithm = scenario.algorithm_of(member.name)
        return AgentConfig(
            name=member.name,
            seed=scenario.seed,
            dimension=scenario.dimension,
            beta=scenario.beta,
            ticks=scenario.ticks,
            # A rule that the agent never calls has not been admitted, and could take for ever to prepare.
            rule=self.spec(scenario.rule) if algorithm.uses_rule else {"kind": "mean"},
            step=self.spec(scenario.step),
            network=self.spec(scenario.network),
            objective=self.spec(member.objective),
            attack=self.spec(member.attack) if member.attack else None,
            state=state,
            algorithm=None if scenario.is_plain(member.name) else self.spec(algorithm),
            constraint=self.spec(scenario.constraint) if scenario.constraint else None,
            compression=self.spec(scenario.compression) if scenario.compression else None,
        )

    def weights(self, member: Member) -> list[float] | None:
        """A weight for each of a node's in-neighbours, in the order of their numbers. None if equal."""
        if self.scenario.weights == EQUAL:
            return None
        senders = ((self.members[number], arc) for number, arc in sorted(member.senders.items()))
        links = [InLink(sender.name, len(sender.senders), arc.attributes) for sender, arc in senders]
        return weights_of(self.scenario.weights, member.name, links)

    def link_configs(self) -> dict[int, LinkConfig]:
        """What each living node is sent whenever the cluster changes."""
        members = self.members
        mute = [member.mute for member in members]
        arcs: list[list[Arc]] = [[] for _ in members]
        receivers: list[list[int]] = [[] for _ in members]
        for number, member in enumerate(members):
            for other, arc in sorted(member.senders.items()) if member.listens else ():
                sender = members[other]
                epoch = sender.epoch if sender.alive else None
                on_arc = self.faults_on(sender.name, member.name)
                arcs[number].append(Arc(other, sender.name, arc.generation, epoch, mute[other], on_arc))
                receivers[other].append(number)
        global_view, named = (
            self.global_view(),
            self.out_neighbours() if self.scenario.names_receivers else None,
        )
        return {
            number: LinkConfig(
                arcs[number],
                receivers[number],
                member.every,
                mute[number],
                global_view if member.attack else None,
                self.weights(member),
                None if named is None else named[number],
            )
            for number, member in enumerate(members)
            if member.alive
        }

    def out_neighbours(self) -> list[list[tuple[int, str]]]:
        """For each node, the number and name of each node that has an arc from it."""
        named: list[list[tuple[int, str]]] = [[] for _ in self.members]
        for number, member in enumerate(self.members):
            for sender in member.senders:
                named[sender].append((number, member.name))
        return named

    def global_view(self) -> GlobalView:
        """The whole network, as liars are told of it."""
        members = self.members
        return GlobalView(
            [member.name for member in members],
            [member.role for member in members],
            self.in_neighbours(),
            [self.spec(member.objective) for member in members],
        )

    def faults_on(self, sender: str, receiver: str) -> list[tuple[str, Spec]]:
        """The name and table of each link fault in force on an arc."""
        return self.arc_faults().get((sender, receiver), [])

    def arc_faults(self) -> Mapping[Ends, list[tuple[str, Spec]]]:
        """`faults_on` for each arc that has any. It is replaced at a change, and never altered."""
        if self._arc_faults_cache is None:
            self._arc_faults_cache = self._faults_by_arc()
        return self._arc_faults_cache

    def _faults_by_arc(self) -> dict[Ends, list[tuple[str, Spec]]]:
        found: dict[Ends, list[tuple[str, Spec]]] = defaultdict(list)
        for name, active in self.link_faults.items():
            tables: dict[LinkFault, Spec] = {}
            for arc, attributes in self.acted_on_by(active):
                for effect in active.fault.on_arc(*arc, attributes):
                    if effect not in tables:
                        tables[effect] = self._for_receiver(effect)
                    found[arc].append((name, tables[effect]))
        return found

    def _for_receiver(self, fault: LinkFault) -> Spec:
        # A plug-in may look at its own `node` or `until`.
        unused = _ARC_CHOICE if is_built_in(type(fault)) else ("links",)
        spec = spec_of(fault, self._place) | ({"kind": SERIES} if isinstance(fault, TraceSeries) else {})
        return {key: value for key, value in spec.items() if key not in unused}
