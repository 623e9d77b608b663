"""Play a scenario's faults through with no agents, so that mistakes show before the run and not in it."""

import bisect
import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple

from byzopt.core.catalog import plug_in_errors
from byzopt.core.codes import Role
from byzopt.core.errors import InputError, at_key
from byzopt.faults import Fault
from byzopt.faults.cluster import Undo
from byzopt.faults.cluster.graph import ArcChanges
from byzopt.faults.cluster.members import Member
from byzopt.faults.links import ArcChoice, LinkFault, Timeout
from byzopt.faults.network import Measured
from byzopt.faults.nodes import Byzantine
from byzopt.rules.coordinatewise import TrimmedMean
from byzopt.rules.hull import Hull, HullBlocks
from byzopt.scenario.checked import Scenario
from byzopt.scenario.clock_checks import check_clocks
from byzopt.scenario.cluster_state import ClusterState
from byzopt.topologies.construction import collector_paused
from byzopt.topologies.size import check_size

# The link faults in force at once, each counted for every arc that it covers: this many, and so many more
# for each arc of the graph. A receiver builds each of them, and draws for it at every tick.
MAX_ARC_FAULTS = 100_000
MAX_FAULTS_PER_ARC = 20
# Schedules in force at once. Each relinks its nodes at every turn.
MAX_SCHEDULES = 100

# The most agents, or faults, that warnings name one by one.
_NAMED = 10


@collector_paused()
def dry_run(scenario: Scenario) -> list[str]:
    """Raise InputError for what cannot run. Returns warnings."""
    check_clocks(scenario)
    cluster = _DryRun(scenario)
    cluster.inspect_nodes("")
    for tick in cluster.eventful_ticks():
        cluster.inspect_nodes(f" at tick {tick}")
        cluster.inspect_links(tick)
    return cluster.warnings()


class _Need(NamedTuple):
    """The fewest in-neighbours that a rule or an algorithm can use."""

    whose: str
    neighbours: int


class _DryRun(ClusterState):
    """Visits only the ticks at which something happens, and inspects only what changed in them."""

    def __init__(self, scenario: Scenario) -> None:
        # Since the last inspection: the nodes that were touched, the faults begun, and whether arcs changed.
        self._touched: set[str] = set()
        self._begun: dict[str, Fault] = {}
        self._relinked = False
        super().__init__(scenario)
        self._touched.update(self.numbers)
        self._needs = scenario.rule.needs(scenario.dimension, scenario.beta)
        algorithms = {
            scenario.algorithm,
            *(agent.algorithm for agent in scenario.agents.values() if agent.algorithm),
        }
        self._most_needed = max(
            self._needs, *(each.needs(scenario.dimension, scenario.beta) for each in algorithms)
        )
        self._degrees_checked: set[int] = set()
        self._measured: list[str] = []
        self._schedules: list[Fault] = []
        # At most how many arcs each link fault covers, and the sum. Some may have ended since.
        self._covered: dict[str, int] = {}
        self._arc_faults = 0
        # Those of them that have not been counted, and are taken to cover every arc.
        self._uncounted: list[str] = []
        self._starts_and_ends = sorted({tick for fault in scenario.faults for tick in (fault.at, fault.end)})
        self._short_of_neighbours: dict[_Need, dict[str, str]] = {}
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
        check_size(arcs=self.arc_count)

    def _apply(self, fault: Fault, name: str) -> Undo:
        self._begun[name] = fault
        return super()._apply(fault, name)

    def cycle(self, fault: Fault, period: int, turns: list[Callable[[], None]]) -> None:
        self._schedules = [other for other in self._schedules if other.end > fault.at] + [fault]
        if len(self._schedules) > MAX_SCHEDULES:
            raise InputError(
                f"at tick {fault.at:,}, more than the limit of {MAX_SCHEDULES} schedules are in force. "
                "End the earlier ones with until"
            )
        super().cycle(fault, period, turns)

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
        # The largest first, since a refusal's advice is worked out for the in-degree that was refused.
        degrees: set[int] = set()
        touched = [self.members[number] for number in sorted(map(self.numbers.__getitem__, self._touched))]
        for member in touched:
            if len(member.senders) not in degrees and self._mixes(member):
                degrees.add(len(member.senders))
        for degree in sorted(degrees - self._degrees_checked, reverse=True):
            self._check_degree(degree)
        for member in touched:
            if len(member.senders) < self._most_needed:
                self._inspect_neighbours(member, when)
            try:
                self.weights(member)
            except InputError as error:
                cause = f"{when.strip()}, {error}" if when else str(error)
                raise InputError(cause, key="rule.weights") from None
        self._touched.clear()

    def _inspect_neighbours(self, member: Member, when: str) -> None:
        scenario = self.scenario
        degree = len(member.senders)
        algorithm = scenario.algorithm_of(member.name)
        need = _Need("the algorithm", algorithm.needs(scenario.dimension, scenario.beta))
        if algorithm.uses_rule and self._needs >= need.neighbours:
            need = _Need("the rule", self._needs)
        if degree < need.neighbours and member.role is Role.HONEST:
            short = self._short_of_neighbours.setdefault(need, {})
            short.setdefault(member.name, f"{member.name!r} has {degree}{when}")

    def _mixes(self, member: Member) -> bool:
        uses_rule = self.scenario.algorithm_of(member.name).uses_rule
        return uses_rule and member.listens and len(member.senders) >= self._needs

    def _check_degree(self, degree: int) -> None:
        """Ask the rule about every number of values that an agent of this in-degree may have to mix."""
        scenario = self.scenario
        fewest = max(self._needs, 1) if scenario.network.missing == "drop" else degree
        for count in sorted(set(range(fewest, degree + 1)) - self._degrees_checked, reverse=True):
            with at_key("rule"):
                scenario.rule.check_cost(count, scenario.dimension, scenario.beta)
            self._degrees_checked.add(count)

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
                with at_key(f"fault[{self._order[fault]}]"), plug_in_errors(fault, "covers"):
                    if not any(self.covered_by(fault)):
                        self._without_effect.append(f"the {fault.kind} fault at tick {tick} covers no arc")
                    self._count_arc_faults(name, tick)
                if isinstance(fault, Measured):
                    self._try_on_arcs(fault)
                    self._measured.append(name)
        self._begun.clear()
        self._relinked = False

    def _try_on_arcs(self, fault: LinkFault) -> None:
        """Put a fault on each arc that it covers, which may refuse it."""
        with at_key(f"fault[{self._order[fault]}]"):
            for arc, attributes in self.covered_by(fault):
                fault.on_arc(*arc, attributes)

    def _count_arc_faults(self, name: str, tick: int) -> None:
        """Add a fault that has begun. Arcs are counted only if the limit may have been passed."""
        self._covered[name] = self.arc_count
        self._uncounted.append(name)
        self._arc_faults += self.arc_count
        limit = MAX_ARC_FAULTS + MAX_FAULTS_PER_ARC * self.arc_count
        if self._arc_faults <= limit:
            return
        self._uncounted = [each for each in self._uncounted if each in self.link_faults]
        while self._uncounted and self._arc_faults > limit:
            latest = self._uncounted.pop()
            arcs = self._arcs_covered(self.link_faults[latest].fault)
            self._arc_faults += arcs - self._covered[latest]
            self._covered[latest] = arcs
        if self._arc_faults > limit:
            self._covered = {each: arcs for each, arcs in self._covered.items() if each in self.link_faults}
            self._arc_faults = sum(self._covered.values())
        if self._arc_faults > limit:
            raise InputError(
                f"at tick {tick:,}, the link faults in force, counted once for each arc that they cover, "
                f"are over this graph's limit of {limit:,}. Merge them, or end some with until"
            )

    def _arcs_covered(self, fault: LinkFault) -> int:
        if fault.links is None and fault.node is None and type(fault).covers is ArcChoice.covers:
            return self.arc_count
        return sum(1 for _ in self.covered_by(fault))

    def warnings(self) -> list[str]:
        late = [fault for fault in self.scenario.faults if fault.at > self.scenario.ticks]
        warnings = self._without_effect + [
            f"the {fault.kind} fault at tick {fault.at} comes after the last tick" for fault in late
        ]
        if len(warnings) > _NAMED + 1:
            # The last is kept, since it may be about a fault that has just been injected.
            warnings[_NAMED:-1] = [f"there are {len(warnings) - _NAMED - 1:,} more such faults"]
        for need, agents in self._short_of_neighbours.items():
            short = list(agents.values())
            named = ", ".join(f"agent {text}" for text in short[:_NAMED])
            more = f", and {len(short) - _NAMED:,} more" if len(short) > _NAMED else ""
            warnings.append(
                f"too few in-neighbours to mix: {need.whose} needs {need.neighbours}, but {named}{more}. "
                "Such an agent follows its own objective alone" + self._other_rule(need)
            )
        return warnings

    def _other_rule(self, need: _Need) -> str:
        """Where the dimension leaves a hull rule with nobody who can mix, the rule to use instead."""
        scenario = self.scenario
        most = max(degree for _, degree in scenario.graph.in_degree)
        trimming = TrimmedMean().needs(scenario.dimension, scenario.beta)
        is_hull = isinstance(scenario.rule, Hull | HullBlocks) and need.whose == "the rule"
        if not is_hull or not trimming <= most < need.neighbours:
            return ""
        return (
            f". Nobody can mix with {scenario.rule.kind} in dimension {scenario.dimension:,}: "
            f'use rule = "trimmed-mean", which needs {trimming} in any dimension'
        )
