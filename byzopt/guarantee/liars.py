"""Who may lie, and how many liars each honest agent hears.

The theorem holds from any start. So it applies from the tick at which the last node has turned or returned,
and speaks of every agent that is honest from then on. Those are the agents by which a long run is judged.
A fault planned after the scenario's last tick counts, since the guarantee is for a run that goes on.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from byzopt.faults.nodes import Byzantine, Crash, Recover, Restart
from byzopt.guarantee.conditions import Condition
from byzopt.node.protocol import Role
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.witness import list_nodes


class Liars(NamedTuple):
    """The faulty nodes, in the graph's order. To its neighbours, a crashed node's silence is one more lie."""

    # Those that lie, crash or lose their state at any tick.
    ever: list[str]
    # Those of them that lie or stay down for good. The guarantee is for all the others.
    lasting: list[str]
    # Those of these that are still honest at the scenario's last tick.
    late: list[str]


def liars_of(scenario: Scenario) -> Liars:
    """Play the node faults through to their end."""
    graph = scenario.graph
    kinds = (Byzantine, Crash, Restart, Recover)
    faults = [fault for fault in scenario.faults if isinstance(fault, kinds) and fault.node in graph]
    ever = set(scenario.liars)
    lasting, late = set(ever), set[str]()
    if faults:
        ever |= {f.node for f in faults if isinstance(f, Byzantine | Crash) or getattr(f, "fresh", False)}
        cluster = ClusterState(replace(scenario, faults=list(faults)))
        cluster.advance(scenario.ticks - 1)
        at_last_tick = _faulty(cluster)
        cluster.advance(max(getattr(fault, "until", None) or fault.at for fault in faults))
        lasting = _faulty(cluster)
        late = lasting - at_last_tick
    return Liars(*([name for name in graph if name in group] for group in (ever, lasting, late)))


def _faulty(cluster: ClusterState) -> set[str]:
    """Who lies or is down just now."""
    return {member.name for member in cluster.members if member.role is not Role.HONEST}


def _heard(scenario: Scenario, senders: Collection[str], liars: Liars) -> Counter[str]:
    """How many of `senders` each agent hears, for the agents that end honest."""
    heard = Counter(receiver for sender in senders for receiver in scenario.graph.succ[sender])
    for liar in liars.lasting:
        del heard[liar]
    return heard


def most_heard(scenario: Scenario, liars: Liars) -> int:
    """The least β that every honest agent's neighbourhood allows."""
    return max(_heard(scenario, liars.ever, liars).values(), default=0)


def neighbourhood_condition(scenario: Scenario, liars: Liars, remedy: str) -> Condition:
    """Liars count even if they return: more than β at once can throw a state beyond the range of floats."""
    name, beta, most = "liars per neighbourhood", scenario.beta, most_heard(scenario, liars)
    if most <= beta:
        return Condition(name, "holds", f"The most that an honest agent hears is {most}, and β is {beta}.")
    heard = _heard(scenario, liars.ever, liars)
    exposed = list_nodes([agent for agent in scenario.graph if heard[agent] > beta])
    finding = f"{exposed} can hear up to {most} Byzantine or crashed nodes, but β is {beta}."
    if liars.late:
        finding += (
            f" The faults of {list_nodes(liars.late)} begin after the last tick, so a longer run has them."
        )
    return Condition(name, "fails", finding, remedy)


def silence_conditions(scenario: Scenario, liars: Liars) -> list[Condition]:
    """Where missing values are dropped, a liar's silence must not leave an agent too few to mix.

    If it mixes at all, every dβ + 1 of its honest in-neighbours still lie together in a subset, which is all
    that the proof uses. Where the own state stands in, there is no such condition.
    """
    if scenario.network.missing != "drop":
        return []
    name, needs = "missing values", (scenario.dimension + 1) * scenario.beta + 1
    graph, heard = scenario.graph, _heard(scenario, liars.lasting, liars)
    short = [agent for agent in graph if heard[agent] and len(graph.pred[agent]) - heard[agent] < needs]
    if not short:
        return [
            Condition(name, "holds", f"Whoever hears a liar also hears {needs} honest agents, enough to mix.")
        ]
    finding = (
        f"If the liars fall silent, {list_nodes(short)} keep fewer than the {needs} values needed to mix."
    )
    return [Condition(name, "fails", finding, 'Set missing = "own" under [network].')]
