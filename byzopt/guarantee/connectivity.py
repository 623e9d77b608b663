"""The conditions on the graph, and κ."""

import time
from collections.abc import Collection
from dataclasses import replace

from byzopt.guarantee.conditions import MORE_TIME, Condition
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.decision import Answer, decide
from byzopt.topologies.resilience.kappa import Bounds
from byzopt.topologies.resilience.numbered import NumberedGraph
from byzopt.topologies.resilience.solver import share
from byzopt.topologies.resilience.witness import list_nodes
from byzopt.topologies.size import counted


class Connectivity:
    """The paper's proof needs at most β liars in all. With more, the honest graph must be resilient too."""

    def __init__(self, scenario: Scenario, liars: Collection[str], deadline: float) -> None:
        self._liars = liars
        self._r, self._s = scenario.beta, scenario.dimension * scenario.beta
        self.network = NumberedGraph(scenario.graph)
        crowded = len(liars) > scenario.beta
        self.answer, bounds = decide(self.network, self._r, self._s, share(deadline, 0.5 if crowded else 1))
        self._bounds: list[Bounds | None] = [bounds]
        # The answer for the graph without the liars, where that is needed and anyone is left.
        self._honest: Answer | None = None
        if crowded and len(liars) < len(scenario.graph):
            self._honest, bounds = decide(NumberedGraph(scenario.graph, without=liars), 0, self._s, deadline)
            self._bounds.append(bounds)
        elif crowded:
            self._bounds.append(None)

    @property
    def kappa_bounds(self) -> tuple[int, int] | None:
        """Bounds on the fewest roots that the liars can leave. None unless every graph is resilient."""
        known = [bounds for bounds in self._bounds if bounds]
        if len(known) < len(self._bounds):
            return None
        return min(bounds.low for bounds in known), min(bounds.high for bounds in known)

    def settle(self, wanted: int, deadline: float, spare: float) -> None:
        """Learn whether κ ≥ `wanted`, and then spend at most `spare` seconds on its exact value."""
        known = list(filter(None, self._bounds)) if self.kappa_bounds else []
        for bounds in known:
            bounds.estimate()
            bounds.settle(wanted, deadline)
        for bounds in known:
            bounds.narrow(min(deadline, time.monotonic() + spare))

    def resilience_condition(self, remedy: str) -> Condition:
        """The graph must be (β, dβ)-resilient."""
        name, answer = "resilience", self.answer
        if answer.resilient is None:
            return Condition(name, "unknown", f"It is {answer}.", MORE_TIME)
        if bounds := self._bounds[0]:
            found = replace(answer, kappa_bounds=(bounds.low, bounds.high))
            return Condition(name, "holds", f"The graph is {found}.")
        return Condition(name, "fails", f"The graph is {answer}. {answer.reason}", remedy)

    def liars_condition(self, remedy: str) -> Condition:
        """At most β liars, or else a resilient graph of the others."""
        name, honest = "liars in all", self._honest
        count = (
            f"{counted(len(self._liars), 'node')} may lie or stay down for good, {list_nodes(self._liars)}"
        )
        if len(self._liars) <= self._r:
            opening = count if self._liars else "No node lies or stays down for good"
            return Condition(name, "holds", f"{opening}, and β is {self._r}.")
        opening = f"{count}, but β is {self._r}."
        if honest is None:
            return Condition(name, "fails", f"{opening} No agent is honest.", remedy)
        if honest.resilient is None:
            return Condition(name, "unknown", f"{opening} For the honest graph, it is {honest}.", MORE_TIME)
        if honest.resilient:
            finding = f"{opening} The honest graph is {honest}, which is all that the proof needs."
            return Condition(name, "holds", finding)
        return Condition(name, "fails", f"{opening} The honest graph is {honest}. {honest.reason}", remedy)
