"""In a worker: whether the theorem, or an upper bound, covers every adversary within a budget."""

import time
from dataclasses import replace
from typing import NamedTuple

from byzopt.bounds.api import MAX_TICKS
from byzopt.bounds.placements import UpperEnd, upper_end
from byzopt.coordinator.trials import Trials
from byzopt.guarantee.algorithm import update_conditions
from byzopt.guarantee.conditions import Condition
from byzopt.guarantee.liars import liars_of
from byzopt.guarantee.lockstep import network_condition
from byzopt.guarantee.theorem import check_loaded
from byzopt.scenario.schema import Scenario
from byzopt.search.falsifying.adversary import NOBODY, Budget, scenario_under
from byzopt.topologies.size import counted


class SafetyProof(NamedTuple):
    """Whether the theorem proves safety. `remark` is any caveat, or else what stands in the way."""

    holds: bool
    remark: str


def prove(budget: Budget, seconds: float, trials: Trials) -> SafetyProof:
    """A job: whether the theorem covers every adversary within a budget.

    The theorem already holds whatever the liars say, so only the choice of nodes needs an argument. A crashed
    node is a silent liar, whenever it crashes. With at most β faulty nodes in all, the conditions on how many
    there are and how many each agent hears hold wherever they are. Those on the algorithm, the objectives and
    the network only excuse a faulty node, so they are hardest to meet before any is chosen. That leaves the
    condition on missing values, which is tested here for the worst choice. A cut arc is not covered.
    """
    if trials.scenario.goal.expect:
        return SafetyProof(False, "The theorem says nothing of [expect].")
    scenario = trials.scenario if budget.liars is None else scenario_under(NOBODY, trials)
    faulty = liars_of(scenario)
    # These are quick, and spare the search through the graph.
    quick = [*update_conditions(scenario, faulty.lasting), network_condition(scenario, faulty.lasting)]
    if obstacle := _first_unmet(quick) or _beyond_theorem(budget, scenario, set(faulty.ever)):
        return SafetyProof(False, obstacle)
    guarantee = check_loaded(scenario, seconds, None)
    if not guarantee:
        return SafetyProof(False, _first_unmet(list(guarantee.conditions)))
    return SafetyProof(True, guarantee.caveat)


def _beyond_theorem(budget: Budget, scenario: Scenario, faulty: set[str]) -> str:
    chosen = (budget.liars or 0) + budget.crashes
    if budget.cuts:
        return "The theorem does not cover a cut arc."
    if chosen and len(faulty) + chosen > scenario.beta:
        return f"{counted(len(faulty) + chosen, 'node')} may lie or crash, but β is {scenario.beta}."
    if chosen and scenario.network.missing == "drop":
        needs = (scenario.dimension + 1) * scenario.beta + 1
        for name, senders in scenario.graph.pred.items():
            if senders and name not in faulty and len(senders.keys() - faulty) - chosen < needs:
                return f"Silent liars can leave node {name} fewer than the {needs} values needed to mix."
    return ""


def _first_unmet(conditions: list[Condition]) -> str:
    """The finding of one that fails, or else of one that is unknown."""
    unmet = [condition for condition in conditions if condition.status != "holds"]
    return min(unmet, key=lambda condition: condition.status != "fails").finding if unmet else ""


def upper_bound(budget: Budget, seconds: float, trials: Trials) -> UpperEnd | None:
    """A job: what `bound` proves of every adversary within a budget. None if that is nothing."""
    scenario = trials.scenario
    if budget.crashes or budget.cuts or scenario.ticks > MAX_TICKS:
        return None
    found = upper_end(scenario, budget.liars, time.monotonic() + seconds, for_ever=False)
    if found.uncovered or not found.is_whole:
        return None
    # Only the greatest matters from here on.
    return replace(found, total=1, placements=[replace(found.placements[0], curves=found.curves)])
