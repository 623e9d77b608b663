"""Theorem 1 of Zhu, Lin, Velasquez and Liu, "Resilient Distributed Optimization", as a list of conditions."""

import os
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from byzopt.guarantee import remedies
from byzopt.guarantee.algorithm import problem_conditions, update_conditions
from byzopt.guarantee.conditions import (
    MORE_TIME,
    Condition,
    covers,
    subgradient_condition,
)
from byzopt.guarantee.connectivity import Connectivity
from byzopt.guarantee.constants import Constants, constants
from byzopt.guarantee.liars import liars_of, most_heard, neighbourhood_condition, silence_conditions
from byzopt.guarantee.lockstep import network_condition
from byzopt.guarantee.objectives import redundancy_condition, survey
from byzopt.guarantee.step_size import out_of_reach, step_condition
from byzopt.rules.hull import Hull
from byzopt.scenario.schema import Scenario, load_scenario
from byzopt.scenario.tables import Source
from byzopt.topologies.resilience import TIME_LIMIT, Witness
from byzopt.topologies.resilience.decision import deadline_after
from byzopt.topologies.resilience.solver import share
from byzopt.topologies.resilience.witness import list_nodes

# The paper's Proposition 1, that the honest agents agree on some point, does without these.
_ONLY_FOR_OPTIMALITY = ("redundancy", "optimal set")
# The graph is the hardest part, and may take this share of the time limit.
_GRAPH_SHARE = 0.6
# The exact κ is only for show once its bounds settle the redundancy.
_EXACT_KAPPA_SECONDS = 2


@dataclass(frozen=True)
class Guarantee:
    """What the theorem says of one scenario."""

    conditions: tuple[Condition, ...]
    kappa_bounds: tuple[int, int] | None
    # The objectives' k, if it is known.
    redundancy: int | None
    # Why the graph is not (β, dβ)-resilient.
    witness: Witness | None
    # η and λ, where the rule and the graph give them a meaning.
    constants: Constants | None
    # Agents that are honest at the last tick, but not covered: they lie or crash in a longer run.
    left_out: tuple[str, ...] = ()
    # Why no run can get as far as the limit that the theorem promises, if that is proven.
    caveat: str = ""

    @property
    def guaranteed(self) -> bool:
        """Whether the honest agents are proven to converge to one point of X*."""
        return not self._unmet()

    @property
    def refuted(self) -> bool:
        """Whether some condition is proven to fail. The run may converge all the same."""
        return any(condition.status == "fails" for condition in self.conditions)

    @property
    def consensus(self) -> bool:
        """Whether the honest agents are proven to converge to one another, in X* or not."""
        return all(condition.name in _ONLY_FOR_OPTIMALITY for condition in self._unmet())

    @property
    def lacks_only_time(self) -> bool:
        """Whether no condition fails, and a longer check may yet settle one that is unknown."""
        return not self.refuted and any(MORE_TIME in condition.remedy for condition in self._unmet())

    @property
    def reasons(self) -> list[str]:
        """Each condition that fails or is unknown, in words."""
        return [f"{each.name} ({each.status}): {each.finding}" for each in self._unmet()]

    @property
    def verdict(self) -> str:
        """One line."""
        if self.guaranteed:
            promise = "Guaranteed: given enough ticks, the honest agents converge to one optimal point."
            late = f"That leaves out {list_nodes(self.left_out)}, whose faults begin after the last tick."
            return " ".join(filter(None, [promise, late if self.left_out else "", self.caveat]))
        parts = [
            f"{word}: {', '.join(names)}."
            for status, word in (("fails", "Fails"), ("unknown", "Unknown"))
            if (names := [each.name for each in self.conditions if each.status == status])
        ]
        opening = "Not guaranteed." if self.refuted else "Not known to be guaranteed."
        return " ".join([opening, *parts, *["Agreement on some point is guaranteed."] * self.consensus])

    def as_dict(self) -> dict[str, Any]:
        """What `byzopt check --json` prints."""
        bounds = self.kappa_bounds
        return {
            "guaranteed": self.guaranteed,
            "consensus": self.consensus,
            "verdict": self.verdict,
            "reasons": self.reasons,
            "conditions": [asdict(condition) for condition in self.conditions],
            "left_out": list(self.left_out),
            "kappa": bounds[0] if bounds and bounds[0] == bounds[1] else None,
            "kappa_bounds": bounds and list(bounds),
            "redundancy": self.redundancy,
            "witness": self.witness and self.witness.as_dict(),
            "log10_eta": self.constants and self.constants.log10_eta,
            "log10_one_minus_lambda": self.constants and self.constants.log10_one_minus_lambda,
        }

    def __bool__(self) -> bool:
        return self.guaranteed

    def __str__(self) -> str:
        return self.verdict

    def _unmet(self) -> list[Condition]:
        return [condition for condition in self.conditions if condition.status != "holds"]


def check(scenario: Source | Scenario, time_limit: float | None = TIME_LIMIT) -> Guarantee:
    """Test a scenario, given as a TOML file or a dict, against each condition of the paper's main theorem.

    What is not settled within `time_limit` seconds of loading it is "unknown", and so not guaranteed.
    """
    file = Path(scenario) if isinstance(scenario, str | os.PathLike) else None
    return check_loaded(load_scenario(scenario), time_limit, file)


def check_loaded(scenario: Scenario, time_limit: float | None, file: Path | None) -> Guarantee:
    """`check`, with the file that its remedies may name."""
    deadline = deadline_after(time_limit)
    agents, liars = len(scenario.graph), liars_of(scenario)
    graph = Connectivity(scenario, liars.lasting, share(deadline, _GRAPH_SHARE))
    left = deadline - time.monotonic()
    found = survey(scenario.objectives, scenario.dimension, max(len(liars.lasting), 1), left)
    proven_k = found.redundancy.at_least
    graph.settle(agents - proven_k, deadline, spare=min(left / 10, _EXACT_KAPPA_SECONDS))
    too_many = most_heard(scenario, liars) > scenario.beta or graph.liars_condition("").status == "fails"
    fewer_liars = remedies.fewer_liars(scenario, liars, proven_k, deadline) if too_many else ""
    conditions = (
        *update_conditions(scenario, liars.lasting),
        *problem_conditions(scenario, liars.lasting),
        graph.resilience_condition(remedies.more_links(scenario, file)),
        redundancy_condition(found, graph.kappa_bounds, agents),
        found.optimal_set,
        subgradient_condition(scenario.objectives),
        step_condition(scenario, found.optimum),
        graph.liars_condition(fewer_liars),
        neighbourhood_condition(scenario, liars, fewer_liars),
        *silence_conditions(scenario, liars),
        network_condition(scenario, liars.lasting),
    )
    rates = _constants(scenario, graph) if graph.kappa_bounds else None
    guarantee = Guarantee(
        conditions, graph.kappa_bounds, found.redundancy.k, graph.answer.witness, rates, tuple(liars.late)
    )
    return replace(guarantee, caveat=out_of_reach(scenario, found.optimum)) if guarantee else guarantee


def _constants(scenario: Scenario, graph: Connectivity) -> Constants | None:
    """The paper defines them only for its own rule, and for two agents or more."""
    rule, d, beta = scenario.rule, scenario.dimension, scenario.beta
    if not scenario.all_plain or not covers(rule) or not isinstance(rule, Hull) or graph.network.size < 2:
        return None
    degrees = {degree for degree in graph.network.degrees if degree >= rule.needs(d, beta)}
    return constants(graph.network.size, max(rule.subsets(degree, d, beta) for degree in degrees), d, beta)
