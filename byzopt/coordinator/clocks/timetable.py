"""When each agent updates and which messages it then has: a queue of events in emulated time.

Nothing here depends on what a message says, so the coordinator works it out, and the values still go from
agent to agent. A tick's updates are cut into *waves*. Within one, agents wait only for their neighbours. A
new one begins wherever a liar must first see the states of that moment.

`kernels/network/timetable.c` does the same for the compiled engine, and tests hold the two to the same log.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from byzopt.attacks import Attack
from byzopt.attacks.fixed import Silent
from byzopt.core import randomness
from byzopt.core.codes import Fate, Role
from byzopt.core.kinds import Context
from byzopt.faults.links import Bandwidth, LinkFault, MessageInFlight, Timeout, link_fault
from byzopt.node import wire
from byzopt.node.agent import describe, failure
from byzopt.node.codec import Codec
from byzopt.node.protocol import Arc, LinkConfig, Offer, Turn
from byzopt.runs.log.ticklog import Traffic
from byzopt.scenario.clocks import Timing
from byzopt.scenario.cluster_state import ClusterState

# Of events at one instant, messages are sent first.
_SEND, _DUE = 0, 1


class Wave(NamedTuple):
    """By node: its turns in order, and for a liar the number of its message to each receiver, by update."""

    turns: dict[int, list[Turn]]
    speeches: dict[int, dict[int, dict[int, int]]]


class TickPlan(NamedTuple):
    """A tick's waves, of which there is at least one, and what its `Times` has of it."""

    waves: list[Wave]
    blocked: list[tuple[int, list[int]]]
    traffic: list[Traffic]
    sends: list[int]


class _Parcel(NamedTuple):
    # How many updates its sender's clock has counted, which is the round that it is for.
    round: int
    number: int
    made: float
    sent: float


@dataclass(eq=False)
class _Link:
    """An arc between two particular processes."""

    sender: int
    receiver: int
    arc: Arc
    faults: dict[str, tuple[LinkFault, bytes]] = field(default_factory=dict)
    # Messages on their way, or arrived and not yet used, with their times of arrival and flipped bits.
    messages: list[tuple[_Parcel, float, bytes]] = field(default_factory=list)
    # The count of the newest message that the receiver has been offered.
    newest: int = -1
    # False once the arc, or a process at either end, has gone.
    is_up: bool = True
    # As in `Traffic`.
    sent: int = 0
    dropped: int = 0
    late: int = 0
    rejected: int = 0
    corrupted: int = 0
    # The bits that were flipped in the last message that was sent, or none.
    flipped: bytes = b""
    # From a liar: whether its lie for the receiver's next update will get through, once that is settled.
    told: bool | None = None


@dataclass(eq=False)
class _ClockedNode:
    name: str
    timing: Timing
    epoch: int = -1
    # The number of its next update.
    update: int = 0
    ins: list[_Link] = field(default_factory=list)
    from_liars: list[_Link] = field(default_factory=list)
    outs: list[_Link] = field(default_factory=list)
    is_alive: bool = False
    is_honest: bool = False
    is_liar: bool = False
    is_silent: bool = False
    is_mute: bool = False
    every: int = 1
    # Whether it may update in this tick, and whether an update is due and waits for its quorum.
    is_active: bool = False
    is_waiting: bool = False
    # How many messages it has sent on each arc in this tick.
    sends: int = 0


_Event: TypeAlias = tuple[float, int, int, int, _Parcel | None, list[_Link]]


class Timetable:
    """Call `follow` after each change of the cluster, and `tick` for each tick in turn. It can be pickled."""

    def __init__(self, cluster: ClusterState, folder: Path) -> None:
        """`folder` is where the paths of plug-in link faults start."""
        scenario = cluster.scenario
        self._context = Context(scenario.layout.width, scenario.beta, scenario.seed, folder=folder)
        self._seed, self._beta, self._deadline = scenario.seed, scenario.beta, scenario.network.deadline
        self._value = Codec(scenario.layout, scenario.compression, scenario.seed).sample()
        self._zero = bytes(8 * scenario.layout.width)
        self._nodes: list[_ClockedNode] = []
        self._events: list[_Event] = []
        self._shared: dict[str, LinkFault] = {}
        self._new_links: list[_Link] = []
        # Numbers the messages and the events. No number is used twice, even if a tick is run again.
        self.serial = 0
        # With a quorum, a value can be used at the instant it is made, even if that ends the tick.
        self._has_quorum = False

    def follow(self, cluster: ClusterState, tick: int) -> None:
        """Take up the cluster as it is."""
        scenario, configs = cluster.scenario, cluster.link_configs()
        for member in cluster.members[len(self._nodes) :]:
            node = _ClockedNode(member.name, scenario.timing(member.name))
            self._has_quorum |= node.timing.accept == "quorum"
            while node.timing.due(node.update) <= tick * self._deadline:
                node.update += 1
            self._push(node.timing.due(node.update), _DUE, len(self._nodes))
            self._nodes.append(node)
        for node in self._nodes:
            node.outs = []
        for number, (node, member) in enumerate(zip(self._nodes, cluster.members, strict=True)):
            node.is_alive, node.is_mute, node.every = member.alive, member.mute, member.every
            node.is_honest, node.is_liar = member.role is Role.HONEST, member.role is Role.BYZANTINE
            self._relink(cluster, number, configs.get(number), member.epoch == node.epoch)
            node.epoch = member.epoch
        for node in self._nodes:
            node.from_liars = [link for link in node.ins if self._nodes[link.sender].is_liar]

    def tick(self, attacks: Sequence[Attack | None], tick: int) -> TickPlan:
        self._tick, end, events = tick, (tick + 1) * self._deadline, self._events
        self._waves = [Wave(defaultdict(list), defaultdict(dict))]
        self._has_updates = False
        for number, (node, attack) in enumerate(zip(self._nodes, attacks, strict=True)):
            is_lying = attack is not None and attack._byzopt_is_on(tick)
            node.sends = 0
            node.is_silent = is_lying and type(attack) is Silent
            node.is_active = node.is_alive and node.every > 0 and tick % node.every == 0 and not is_lying
            if node.is_waiting:
                # Its neighbours may have changed, or it may have been paused. The tick before has ended.
                self._push(math.nextafter(tick * self._deadline, math.inf), _DUE, number)
        self._greet(tick * self._deadline)
        deferred: list[_Event] = []
        while events and (now := events[0][0]) <= end:
            due: dict[int, None] = {}
            while events and events[0][0] == now:
                event = _, kind, number, _, message, links = heapq.heappop(events)
                if kind == _DUE:
                    due[number] = None
                elif message and message.made == end and not self._has_quorum:
                    # As in lockstep, it meets the faults of the tick that it is for.
                    deferred.append(event)
                elif message and self._nodes[number].is_alive and not self._nodes[number].is_mute:
                    self._nodes[number].sends += 1
                    self._send(message, links)
            self._take_turns([number for number in due if self._is_ready(number, now)], now)
        for event in deferred:
            heapq.heappush(events, event)
        traffic, sends = [], [node.sends for node in self._nodes]
        for node in self._nodes:
            for link in node.ins:
                mishaps = link.dropped, link.late, link.rejected, link.corrupted
                if any(mishaps) or link.sent != sends[link.sender] * node.is_honest:
                    traffic.append(Traffic(link.sender, link.receiver, link.sent, *mishaps))
                link.sent = link.dropped = link.late = link.rejected = link.corrupted = 0
        waves, self._waves = self._waves, []
        return TickPlan(waves, self._blocked(), traffic, sends)

    def _blocked(self) -> list[tuple[int, list[int]]]:
        """The agents whose quorum can never come as the network stands, each with whom it waits for."""
        nodes = self._nodes
        stuck = {number for number, node in enumerate(nodes) if node.is_waiting}
        if not stuck:
            return []
        coming = {id(link) for *_, message, links in self._events if message for link in links}

        def may_come(link: _Link, node: _ClockedNode) -> bool:
            sender = nodes[link.sender]
            if sender.is_liar:
                return bool(link.told)
            if any(message.round == node.update for message, *_ in link.messages) or id(link) in coming:
                return True
            return sender.is_alive and sender.update < node.update and link.sender not in stuck

        def lacks(node: _ClockedNode) -> list[int]:
            return [link.sender for link in node.ins if not may_come(link, node)]

        while freed := {number for number in stuck if len(lacks(nodes[number])) <= self._beta}:
            stuck -= freed
        return [(number, lacks(nodes[number])) for number in sorted(stuck)]

    def _relink(self, cluster: ClusterState, number: int, config: LinkConfig | None, is_same: bool) -> None:
        """A link lasts while its arc and the processes at both ends do. What was on its way goes with it."""
        node = self._nodes[number]
        old, node.ins = {link.sender: link for link in node.ins}, []
        for arc in config.arcs if config else ():
            link = old.get(arc.sender)
            faults = link.faults if link and is_same and link.arc.generation == arc.generation else None
            if link and faults is not None and link.arc.epoch == arc.epoch:
                del old[arc.sender]
            else:
                link = _Link(arc.sender, number, arc)
                self._new_links.append(link)
            link.arc, earlier, link.faults = arc, faults or {}, {}
            for name, spec in arc.faults:
                fault = earlier[name][0] if name in earlier else link_fault(spec, self._context)
                if isinstance(fault, Bandwidth) and fault.shared:
                    fault = self._shared.setdefault(name, fault)
                link.faults[name] = fault, randomness.key(self._seed, "link", name, arc.name, node.name)
            link.faults = dict(sorted(link.faults.items(), key=lambda item: (item[1][0].stage, item[0])))
            if any(isinstance(fault, Timeout) for fault, _ in link.faults.values()):
                # What really did not come cannot be offered later.
                link.is_up = False
                link = _Link(link.sender, number, arc, link.faults)
            node.ins.append(link)
            self._nodes[arc.sender].outs.append(link)
        for link in old.values():
            link.is_up = False

    def _greet(self, now: float) -> None:
        """Each sender tells its new receivers its state: at once, or when its clock starts."""
        new: dict[int, list[_Link]] = defaultdict(list)
        for link in self._new_links:
            new[link.sender].append(link)
        self._new_links = []
        for number, links in new.items():
            if self._nodes[number].is_honest:
                time = max(now, self._nodes[number].timing.offset)
                self._publish(number, time, time, links, None)

    def _is_ready(self, number: int, now: float) -> bool:
        node = self._nodes[number]
        if now < node.timing.due(node.update):
            return False
        for link in node.from_liars if node.is_active else ():
            if link.told is None:
                link.told = self._lie_arrives(link, node, now)
        node.is_waiting = False
        if node.is_active and node.timing.accept == "quorum":
            come = sum(
                link.told or any(m.round == node.update and arrives <= now for m, arrives, _ in link.messages)
                for link in node.ins
            )
            node.is_waiting = come < len(node.ins) - self._beta
        return not node.is_waiting

    def _lie_arrives(self, link: _Link, node: _ClockedNode, now: float) -> bool:
        """A lie meets its arc's faults as if it had been sent one period before the update."""
        liar, interval = self._nodes[link.sender], node.timing.interval
        if liar.is_mute or liar.is_silent:
            return False
        delay = self._delay(link, node.update, now - interval)
        link.late += interval < delay < math.inf
        return delay <= interval

    def _take_turns(self, numbers: list[int], now: float) -> None:
        """Updates of one instant. None of them sees what another makes."""
        nodes = self._nodes
        liars = [link for number in numbers if nodes[number].is_active for link in nodes[number].from_liars]
        if liars and self._has_updates:
            self._waves.append(Wave(defaultdict(list), defaultdict(dict)))
            self._has_updates = False
        offers = {number: self._offers(nodes[number], now) for number in numbers if nodes[number].is_active}
        for link in liars:
            node, self.serial = nodes[link.receiver], self.serial + 1
            self._waves[-1].speeches[link.sender].setdefault(node.update, {})[link.receiver] = self.serial
            # One that does not get through is valid for no update, but its abuse still closes the link.
            update = node.update if link.told else -1
            offers[link.receiver].append(
                (link.sender, self.serial, update, now - node.timing.interval, link.flipped)
            )
        for number in numbers:
            node = nodes[number]
            node.update += 1
            for link in node.from_liars:
                link.told = None
            self._has_updates |= node.is_active
            # As in lockstep, one that skips an update sends the state that it has.
            if node.is_active or node.is_honest:
                self._publish(number, now, now + node.timing.compute, node.outs, offers.get(number))
            self._push(max(node.timing.due(node.update), now), _DUE, number)

    def _offers(self, node: _ClockedNode, now: float) -> list[Offer]:
        """The messages that an update is to read. Those that it can no longer use are forgotten."""
        accept, offers = node.timing.accept, []
        for link in node.ins:
            chosen = None
            for each, arrives, flipped in link.messages:
                is_here = arrives <= now and (each.made < now or accept == "quorum")
                if is_here and (
                    each.round > link.newest if accept == "newest" else each.round == node.update
                ):
                    chosen, link.newest = (
                        (link.sender, each.number, each.round, each.sent, flipped),
                        each.round,
                    )
            if chosen:
                offers.append(chosen)
            past = link.newest if accept == "newest" else node.update
            is_all_used = chosen and len(link.messages) == 1
            kept = [] if is_all_used else [each for each in link.messages if each[0].round > past]
            if accept != "newest":
                link.late += len(link.messages) - len(kept) - bool(chosen)
            link.messages = kept
        return offers

    def _publish(
        self, number: int, made: float, sent: float, links: list[_Link], offers: list[Offer] | None
    ) -> None:
        """Give a node a turn, which is an update if it has `offers`, and plan the sending of its state."""
        node, self.serial = self._nodes[number], self.serial + 1
        expiry = node.timing.expiry
        expiry = None if node.timing.accept != "newest" else math.inf if expiry is None else expiry
        self._waves[-1].turns[number].append(
            Turn(node.update, made, self.serial, offers is not None, offers or [], expiry)
        )
        if not node.is_liar:
            self._push(sent, _SEND, number, _Parcel(node.update, self.serial, made, sent), links)

    def _send(self, message: _Parcel, links: list[_Link]) -> None:
        for link in links:
            if link.is_up and (delay := self._delay(link, message.round, message.sent)) < math.inf:
                link.messages.append((message, message.sent + delay, link.flipped))
                if self._has_quorum and self._nodes[link.receiver].timing.accept == "quorum":
                    self._push(message.sent + delay, _DUE, link.receiver)

    def _delay(self, link: _Link, count: int, sent: float) -> float:
        """How long a message takes. Infinity if it is lost."""
        link.sent, link.flipped = link.sent + 1, b""
        if not link.faults:
            return 0.0
        size = len(wire.encode(count, link.arc.name, self._value))
        ends = link.arc.name, self._nodes[link.receiver].name
        message = MessageInFlight(
            self._tick, self._deadline, size, self._zero, Fate.DELIVERED, 0.0, 1, *ends, sent
        )
        for fault, stream in link.faults.values():
            if (self._tick - fault.at) % (fault.on + fault.off) < fault.on:
                try:
                    fault.affect(message, randomness.draws(stream, count))
                except (Exception, SystemExit) as error:
                    raise failure(ends[1], self._tick, describe(error)) from None
        link.rejected += message.fate is Fate.REJECTED
        link.dropped += not (message.moving or message.fate is Fate.REJECTED)
        if message.fate is Fate.CORRUPTED:
            link.corrupted, link.flipped = link.corrupted + 1, message.value
        return message.delay if message.moving else math.inf

    def _push(
        self,
        time: float,
        kind: int,
        node: int,
        message: _Parcel | None = None,
        links: list[_Link] | None = None,
    ) -> None:
        self.serial += 1
        heapq.heappush(self._events, (time, kind, node, self.serial, message, links or []))
