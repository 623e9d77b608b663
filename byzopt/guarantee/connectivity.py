"""The conditions on the graph, and κ."""

import time
from collections.abc import Collection
from dataclasses import replace

from byzopt.guarantee.conditions import MORE_TIME, Condition
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.decision import decide
from byzopt.topologies.resilience.kappa import Bounds
from byzopt.topologies.resilience.network import Network
from byzopt.topologies.resilience.solver import share
from byzopt.topologies.resilience.witness import list_nodes
from byzopt.topologies.size import counted


class Connectivity:
    """The paper's proof needs at most β liars in all. With more, the honest graph must be resilient too."""

    def __init__(self, scenario: Scenario, liars: Collection[str], deadline: float) -> None:
        self._scenario, self._liars = scenario, liars
        self._r, self._s = scenario.beta, scenario.dimension * scenario.beta
        self.network = Network(scenario.graph)
        crowded = len(liars) > scenario.beta
        self.answer, bounds = decide(self.network, self._r, self._s, share(deadline, 0.5 if crowded else 1))
        self._bounds: list[Bounds | None] = [bounds]
        self.liars_condition = self._crowd(deadline) if crowded else self._few()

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

    def resilience_condition(self) -> Condition:
        name, r, s, answer = "resilience", self._r, self._s, self.answer
        if answer.resilient is None:
            return Condition(name, "unknown", f"It is {answer}.", MORE_TIME)
        if bounds := self._bounds[0]:
            found = replace(answer, kappa_bounds=(bounds.low, bounds.high))
            return Condition(name, "holds", f"The graph is {found}.")
        remedy = f"Add links with `byzopt graph repair --r {r} --s {s}`, or use the topology resilient."
        if self.network.size <= r + 2 * s:
            remedy = f"Use at least {r + 2 * s + 1} agents, or lower beta or the dimension."
        return Condition(name, "fails", f"The graph is {answer}. {answer.reason}", remedy)

    def _count(self) -> str:
        if not self._liars:
            return "No node lies or crashes"
        return f"{counted(len(self._liars), 'node')} may lie or crash, {list_nodes(self._liars)}"

    def _few(self) -> Condition:
        return Condition("liars in all", "holds", f"{self._count()}, and β is {self._r}.")

    def _crowd(self, deadline: float) -> Condition:
        name, graph = "liars in all", self._scenario.graph
        opening, remedy = f"{self._count()}, but β is {self._r}.", "Have fewer such nodes, or raise beta."
        if len(self._liars) == len(graph):
            self._bounds.append(None)
            return Condition(name, "fails", f"{opening} No agent is honest.", remedy)
        answer, bounds = decide(Network(graph, without=self._liars), 0, self._s, deadline)
        self._bounds.append(bounds)
        if answer.resilient is None:
            return Condition(name, "unknown", f"{opening} For the honest graph, it is {answer}.", MORE_TIME)
        if answer.resilient:
            finding = f"{opening} The honest graph is {answer}, which is all that the proof needs."
            return Condition(name, "holds", finding)
        return Condition(name, "fails", f"{opening} The honest graph is {answer}. {answer.reason}", remedy)
