"""Who may lie, and which faults break the theorem's picture of a fixed graph in lockstep."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from byzopt.faults.links import Bandwidth, Burst, Corrupt, Delay, Duplicate, Fault, LinkFault, Loss, Reorder
from byzopt.faults.network import Heal, Measured
from byzopt.faults.nodes import Byzantine, Crash, Recover, Restart, Stall
from byzopt.guarantee.conditions import Condition
from byzopt.node import wire
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.witness import list_nodes


def liars_of(scenario: Scenario) -> list[str]:
    """Every node that ever lies, crashes or loses its state. To its neighbours, silence is one more lie."""
    named = set(scenario.liars)
    for fault in _in_time(scenario):
        if isinstance(fault, Byzantine | Crash) or (isinstance(fault, Restart) and fault.fresh):
            named.add(fault.node)
    return [name for name in scenario.graph if name in named]


def neighbourhood_condition(scenario: Scenario, liars: Collection[str]) -> Condition:
    name, beta = "liars per neighbourhood", scenario.beta
    heard = Counter(receiver for liar in liars for receiver in scenario.graph.succ[liar])
    for liar in liars:
        del heard[liar]
    most = max(heard.values(), default=0)
    if most <= beta:
        return Condition(name, "holds", f"The most that an honest agent hears is {most}, and β is {beta}.")
    exposed = list_nodes([agent for agent in scenario.graph if heard[agent] > beta])
    finding = f"{exposed} can hear up to {most} Byzantine or crashed nodes, but β is {beta}."
    return Condition(name, "fails", finding, f"Raise beta to {most}, or have fewer such nodes.")


def network_condition(scenario: Scenario, liars: Collection[str]) -> Condition:
    name, voiding = "network faults", list(_voiding(scenario, set(liars)))
    if not voiding:
        return Condition(name, "holds", "The graph is fixed, and every honest message arrives in its tick.")
    sentences = [f"The {fault.kind} fault {_span(fault)} {harm}." for fault, harm in voiding]
    more = [f"So do {len(sentences) - 6:,} more."] if len(sentences) > 6 else []
    remedy = "Remove such faults: the theorem is for a fixed graph in lockstep."
    ends = [getattr(fault, "until", None) or math.inf for fault, _ in voiding]
    if max(ends) < scenario.ticks:
        remedy += f" They are over by tick {max(ends):,}, so this condition holds from then on."
    return Condition(name, "fails", " ".join(sentences[:6] + more), remedy)


def _in_time(scenario: Scenario) -> list[Fault]:
    return [fault for fault in scenario.faults if fault.at < scenario.ticks]


def _span(fault: Fault) -> str:
    until = getattr(fault, "until", None)
    return f"from tick {fault.at:,}" + (f" until {until:,}" if until else "")


def _voiding(scenario: Scenario, liars: set[str]) -> Iterator[tuple[Fault, str]]:
    """Whatever is not known to be harmless, with what it does."""
    faults = _in_time(scenario)
    copies = 1 + sum(isinstance(fault, Duplicate) for fault in faults)
    sent = wire.encode(scenario.ticks, max(scenario.graph, key=_bytes), bytes(8 * scenario.dimension))
    delays: list[tuple[Fault, float]] = []
    for fault in faults:
        if isinstance(fault, LinkFault):
            delay = 0.0
            for effect in _effects(scenario, fault, liars):
                if isinstance(effect, Delay):
                    endless = effect.jitter > 0 and effect.distribution != "uniform"
                    delay = max(delay, math.inf if endless else effect.ms + effect.jitter)
                elif isinstance(effect, Bandwidth):
                    delay = copies * 8 * len(sent) / effect.kbps
                elif harm := _harm(effect):
                    yield fault, harm
                    break
            if delay:
                delays.append((fault, delay))
        elif isinstance(fault, Stall):
            if fault.node not in liars:
                yield fault, f"makes agent {fault.node} skip updates"
        elif not isinstance(fault, Byzantine | Crash | Restart | Recover | Heal):
            yield fault, "changes the graph"
    if sum(delay for _, delay in delays) > scenario.network.deadline:
        for fault, _ in delays:
            yield fault, f"can make messages miss the deadline of {scenario.network.deadline:g} ms"


def _bytes(name: str) -> int:
    return len(name.encode(errors="replace"))


def _effects(scenario: Scenario, fault: LinkFault, liars: set[str]) -> Iterator[LinkFault]:
    """What it does between honest agents. An arc from or to a liar may do anything."""
    graph = scenario.graph
    arcs: Iterable[tuple[str, str]] = graph.edges
    if fault.links is not None:
        arcs = filter(graph.edges.__contains__, fault.links)
    elif fault.node is not None:
        arcs = chain(graph.in_edges([fault.node]), graph.out_edges([fault.node]))
    for sender, receiver in arcs:
        if sender not in liars and receiver not in liars and fault.covers(sender, receiver):
            yield from fault.on_arc(sender, receiver, graph.edges[sender, receiver])
            if not isinstance(fault, Measured):
                return


def _harm(effect: LinkFault) -> str:
    if isinstance(effect, Duplicate) or (isinstance(effect, Loss | Reorder | Corrupt) and not effect.rate):
        return ""
    if isinstance(effect, Burst) and not effect.bad_rate and not effect.good_rate:
        return ""
    if isinstance(effect, Corrupt) and not effect.checksum:
        return "changes honest messages"
    return "makes honest messages late" if isinstance(effect, Reorder) else "loses honest messages"
