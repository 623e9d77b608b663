"""Play a scenario's faults through with no agents, so that mistakes show before the run and not in it."""

import bisect
import heapq
from collections.abc import Iterator
from typing import TYPE_CHECKING

from byzopt.core.codes import Role
from byzopt.core.errors import InputError, at_key
from byzopt.faults import Fault
from byzopt.faults.cluster import Undo
from byzopt.faults.cluster.graph import ArcChanges
from byzopt.faults.cluster.members import Member
from byzopt.faults.links import LinkFault, Timeout
from byzopt.faults.network import Measured
from byzopt.faults.nodes import Byzantine
from byzopt.scenario.cluster_state import ClusterState

if TYPE_CHECKING:
    from byzopt.scenario.schema import Scenario

# The link faults in force at once, each counted for every arc that it covers: this many, and so many more
# for each arc of the graph. A receiver builds each of them, and draws for it at every tick.
MAX_ARC_FAULTS = 100_000
MAX_FAULTS_PER_ARC = 20

# The most agents, or faults, that warnings name one by one.
_NAMED = 10


def dry_run(scenario: "Scenario") -> list[str]:
    """Raise InputError for what cannot run. Returns warnings."""
    cluster = _DryRun(scenario)
    cluster.inspect_nodes("")
    for tick in cluster.eventful_ticks():
        cluster.inspect_nodes(f" at tick {tick}")
        cluster.inspect_links(tick)
    return cluster.warnings()


class _DryRun(ClusterState):
    """Visits only the ticks at which something happens, and inspects only what changed in them."""

    def __init__(self, scenario: "Scenario") -> None:
        # Since the last inspection: the nodes that were touched, the faults begun, and whether arcs changed.
        self._touched: set[str] = set()
        self._begun: dict[str, Fault] = {}
        self._relinked = False
        super().__init__(scenario)
        self._touched.update(self.numbers)
        self._needs = scenario.rule.needs(scenario.dimension, scenario.beta)
        self._admitted: set[int] = set()
        self._measured: list[str] = []
        # How many arcs each link fault covered when it began, and the sum. Some may have ended since.
        self._covered: dict[str, int] = {}
        self._arc_faults = 0
        self._starts_and_ends = sorted({tick for fault in scenario.faults for tick in (fault.at, fault.end)})
        self._short_of_neighbours: dict[str, str] = {}
        self._without_effect: list[str] = []

    def member(self, name: str) -> Member:
        # Faults reach a node only through here.
        self._touched.add(name)
        return super().member(name)

    def enter(self, member: Member) -> None:
        self._touched.add(member.name)
        super().enter(member)

    def relink(self, changes: ArcChanges) -> None:
        self._relinked = True
        super().relink(changes)

    def _apply(self, fault: Fault, name: str) -> Undo:
        self._begun[name] = fault
        return super()._apply(fault, name)

    def _next_turn(self, fault: Fault, period: int, turns: int, count: int) -> int:
        """After a whole round in which no fault began or ended, skip to the round in which one does."""
        now, round_length = fault.at + count * period, period * turns
        index = bisect.bisect_right(self._starts_and_ends, now)
        if now - self._starts_and_ends[index - 1] < round_length:
            return count + 1
        upcoming = min([*self._starts_and_ends[index : index + 1], self.scenario.ticks])
        return count + 1 + (int(upcoming) - now - 1) // round_length * turns

    def eventful_ticks(self) -> Iterator[int]:
        """Go through the agenda, yielding each tick at which something happened once all of it has."""
        while (tick := self.next_change) is not None and tick < self.scenario.ticks:
            while self.next_change == tick:
                event = heapq.heappop(self._agenda)
                with at_key(f"fault[{event.order}]"):
                    event.action()
            yield tick

    def inspect_nodes(self, when: str) -> None:
        for number in sorted(self.numbers[name] for name in self._touched):
            member = self.members[number]
            degree = len(member.senders)
            if degree < self._needs:
                if member.role is Role.HONEST:
                    self._short_of_neighbours.setdefault(member.name, f"{member.name!r} has {degree}{when}")
            elif member.listens and degree not in self._admitted:
                self._admit(degree)
        self._touched.clear()

    def _admit(self, degree: int) -> None:
        """Ask the rule about every number of values that an agent of this in-degree may have to mix."""
        scenario = self.scenario
        fewest = max(self._needs, 1) if scenario.network.missing == "drop" else degree
        for count in sorted(set(range(fewest, degree + 1)) - self._admitted, reverse=True):
            with at_key("rule"):
                scenario.rule.admit(count, scenario.dimension, scenario.beta)
            self._admitted.add(count)

    def inspect_links(self, tick: int) -> None:
        if self._relinked:
            # A new arc may have no measurement.
            self._measured = [name for name in self._measured if name in self.link_faults]
            for name in self._measured:
                self._try_on_arcs(self.link_faults[name].fault)
        for name, fault in self._begun.items():
            if isinstance(fault, Byzantine) and self.member(fault.node).role is Role.CRASHED:
                self._without_effect.append(
                    f"node {fault.node!r} is down at tick {tick}, so it lies only once it has restarted"
                )
            if isinstance(fault, LinkFault) and name in self.link_faults and not isinstance(fault, Timeout):
                self._count_arc_faults(name, self._try_on_arcs(fault), tick)
                if not self._covered[name]:
                    self._without_effect.append(f"the {fault.kind} fault at tick {tick} covers no arc")
                if isinstance(fault, Measured):
                    self._measured.append(name)
        self._begun.clear()
        self._relinked = False

    def _try_on_arcs(self, fault: LinkFault) -> int:
        """Put a fault on each arc that it covers, which may refuse it. Returns how many there are."""
        with at_key(f"fault[{self._order[fault]}]"):
            return len([fault.on_arc(*arc, attributes) for arc, attributes in self.covered_by(fault)])

    def _count_arc_faults(self, name: str, arcs: int, tick: int) -> None:
        self._covered[name] = arcs
        self._arc_faults += arcs
        limit = MAX_ARC_FAULTS + MAX_FAULTS_PER_ARC * self.arc_count
        if self._arc_faults > limit:
            self._covered = {name: arcs for name, arcs in self._covered.items() if name in self.link_faults}
            self._arc_faults = sum(self._covered.values())
        if self._arc_faults > limit:
            raise InputError(
                f"at tick {tick:,}, the link faults in force, counted once for each arc that they cover, "
                f"are over this graph's limit of {limit:,}. Merge them, or end some with until",
                key=f"fault[{self._order[self.link_faults[name].fault]}]",
            )

    def warnings(self) -> list[str]:
        late = [fault for fault in self.scenario.faults if fault.at > self.scenario.ticks]
        warnings = self._without_effect + [
            f"the {fault.kind} fault at tick {fault.at} comes after the last tick" for fault in late
        ]
        if len(warnings) > _NAMED + 1:
            # The last is kept, since it may be about a fault that has just been injected.
            warnings[_NAMED:-1] = [f"there are {len(warnings) - _NAMED - 1:,} more such faults"]
        if short := list(self._short_of_neighbours.values()):
            named = ", ".join(f"agent {text}" for text in short[:_NAMED])
            more = f", and {len(short) - _NAMED:,} more" if len(short) > _NAMED else ""
            warnings.append(
                f"too few in-neighbours to mix: the rule needs {self._needs}, but {named}{more}. "
                "Such an agent follows its own objective alone"
            )
        return warnings
