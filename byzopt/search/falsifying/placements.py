"""Who lies, who crashes and which arcs are cut: what the graph suggests, and small changes to that."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice

import networkx as nx
import numpy as np

from byzopt.scenario.liars import attacks_in
from byzopt.scenario.schema import Scenario
from byzopt.search.falsifying.adversary import Adversary, Budget, Crashed, Cut, Part
from byzopt.search.falsifying.survey import BaselineSurvey

# How many of the least connected nodes are tried as the victim.
_VICTIMS = 8
# The smallest cuts of nodes and of arcs are sought in graphs with at most this many nodes × arcs.
_MOST_FLOW_WORK = 20_000


class Placements:
    """Each placement is an `Adversary` with no attack. Those that it makes up spend the whole budget."""

    def __init__(self, scenario: Scenario, budget: Budget) -> None:
        self._graph = scenario.graph
        self._ticks = scenario.ticks
        self._budget = budget
        self._own = [name for name in attacks_in(scenario) if name in self._graph]
        # Those that more nodes hear come first.
        self.nodes = sorted(self._graph, key=lambda name: -len(self._graph.succ[name]))

    def suggested(self, survey: BaselineSurvey) -> list[Adversary]:
        """The placements that the graph and the objectives suggest, the likeliest first."""
        if not self._budget.has_places:
            return [self.filled([], [])]
        graph = self._graph
        victims = sorted(graph, key=lambda name: len(graph.pred[name]))[:_VICTIMS]
        found = [self._around([victim]) for victim in victims]
        if cut := survey.weak_cut:
            sides = [[str(name) for name in side] for side in cut.closed]
            found[:0] = [self._around(side, [str(name) for name in cut.removed]) for side in sides]
        found.insert(1, self.filled(self._own, []))
        # Silence all who know some part of the objective, or cut them off.
        found += [self.filled(group, graph.out_edges(group)) for group in survey.holders]
        if (
            len(graph) * graph.number_of_edges() <= _MOST_FLOW_WORK
            and len(graph) > 2
            and nx.is_strongly_connected(graph)
        ):
            # Numbers, unlike names, are in the same order in every process's sets.
            names, numbered = list(graph), nx.convert_node_labels_to_integers(graph)
            nodes = [names[number] for number in sorted(nx.minimum_node_cut(numbered))]
            arcs = [(names[u], names[v]) for u, v in sorted(nx.minimum_edge_cut(numbered))]
            found += [self.filled(nodes, arcs), self.filled([], arcs)]
        return list({placement.key: placement for placement in found}.values())

    def as_given(self) -> list[Adversary]:
        """The scenario's own liars with no crash or cut, if it has any and the budget allows them."""
        if self._budget.liars is None:
            return [Adversary(None)] if self._own else []
        return [Adversary(tuple(self._own))] if 0 < len(self._own) <= self._budget.liars else []

    def moved(self, adversary: Adversary, rng: np.random.Generator) -> Adversary:
        """The adversary with one liar, crash or cut put elsewhere, or begun at another tick."""
        parts = adversary.parts
        if not parts:
            return adversary
        index = int(rng.integers(len(parts)))
        part, others = parts[index], parts[:index] + parts[index + 1 :]
        if not isinstance(part, str) and rng.random() < 0.25:
            at = 0 if part.at and rng.random() < 0.5 else self._ticks >> int(rng.integers(1, 8))
            return adversary.with_parts([*others, part._replace(at=at)])
        # Faults add up where one node feels them all.
        victim = self._victim(others, rng) if others and rng.random() < 0.6 else None
        if isinstance(part, Cut):
            receiver = victim or self.nodes[rng.integers(len(self.nodes))]
            taken = {(cut.sender, cut.receiver) for cut in adversary.cuts}
            free: list[Part] = [
                Cut(sender, receiver, part.at)
                for sender in self._graph.pred[receiver]
                if (sender, receiver) not in taken
            ]
        else:
            used = {*self._liars(adversary), *(crashed.node for crashed in adversary.crashes)}
            names = [
                name for name in (self._graph.pred[victim] if victim else self.nodes) if name not in used
            ]
            free = [name if isinstance(part, str) else Crashed(name, part.at) for name in names]
        return adversary.with_parts([*others, free[rng.integers(len(free))]]) if free else adversary

    def drawn(self, rng: np.random.Generator) -> Adversary:
        """A placement at random."""
        arcs = list(self._graph.edges) if self._budget.cuts else []
        nodes = (self.nodes[index] for index in rng.permutation(len(self.nodes)))
        return self.filled(nodes, (arcs[index] for index in rng.permutation(len(arcs))))

    def receivers(self, adversary: Adversary) -> list[str]:
        """The honest nodes that hear one of its liars."""
        liars = self._liars(adversary)
        heard = dict.fromkeys(name for liar in liars for name in self._graph.succ[liar])
        return [name for name in heard if name not in liars]

    def _liars(self, adversary: Adversary) -> Sequence[str]:
        return self._own if adversary.liars is None else adversary.liars

    def _victim(self, parts: list[Part], rng: np.random.Generator) -> str | None:
        """A node that feels one of the parts."""
        part = parts[rng.integers(len(parts))]
        if isinstance(part, Cut):
            return part.receiver
        hearers = list(self._graph.succ[part if isinstance(part, str) else part.node])
        return hearers[rng.integers(len(hearers))] if hearers else None

    def _around(self, victims: list[str], first: Sequence[str] = ()) -> Adversary:
        """Spend the budget on what a group of nodes hears from outside."""
        inside = set(victims)
        arcs = [
            (sender, receiver) for sender, receiver in self._graph.in_edges(victims) if sender not in inside
        ]
        senders = {sender for sender, _ in arcs}
        outside = [name for name in self.nodes if name not in inside]
        return self.filled([*first, *sorted(outside, key=lambda name: name not in senders)], arcs)

    def filled(self, nodes: Iterable[str], arcs: Iterable[tuple[str, str]]) -> Adversary:
        """Take liars and then crashes from `nodes`, and cuts from `arcs`, and the rest from anywhere."""
        budget = self._budget
        kept = self._own if budget.liars is None else []
        free = [name for name in dict.fromkeys([*nodes, *self.nodes]) if name not in kept]
        liars = free[: budget.liars or 0]
        crashed = free[len(liars) : len(liars) + budget.crashes]
        # Nothing is gained by cutting an arc of a node that is faulty already.
        faulty = {*kept, *liars, *crashed}
        useful = (arc for arc in chain(arcs, self._graph.edges) if faulty.isdisjoint(arc))
        cuts = islice(dict.fromkeys(useful), budget.cuts) if budget.cuts else ()
        return Adversary(
            None if budget.liars is None else tuple(liars),
            None,
            tuple(map(Crashed, crashed)),
            tuple(Cut(*arc) for arc in cuts),
        )
