"""A condition of the theorem, and those that can be read off a scenario's declarations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from byzopt.algorithms.steps import Horizon, Power
from byzopt.core import catalog
from byzopt.core.errors import InputError
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.rules import Rule
from byzopt.rules.hull import Hull
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.witness import list_nodes

Status = Literal["holds", "fails", "unknown"]

MORE_TIME = "Check again with a longer --time-limit."


@dataclass(frozen=True)
class Condition:
    """One of the theorem's assumptions, and what was found of it."""

    name: str
    status: Status
    finding: str
    # Empty where the condition holds. A command stands on a line of its own, and must not be wrapped.
    remedy: str = ""


def covers(rule: Rule) -> bool:
    """A plug-in can inherit or claim an empty caveat, so only a built-in rule is believed."""
    return catalog.is_built_in(type(rule)) and not rule.caveat


def affords(rule: Rule, scenario: Scenario, beta: int) -> bool:
    """Whether the scenario would be admitted with this rule and β, as far as the rule's cost goes."""
    fewest = rule.needs(scenario.dimension, beta)
    counts = {degree for _, degree in scenario.graph.in_degree if degree >= fewest}
    if counts and scenario.network.missing == "drop":
        counts = set(range(fewest, max(counts) + 1))
    try:
        for count in sorted(counts, reverse=True):
            rule.admit(count, scenario.dimension, beta)
    except InputError:
        return False
    return True


def _rule_remedy(scenario: Scenario) -> str:
    """Name only a rule that the scenario can afford."""
    if affords(Hull(), scenario, scenario.beta):
        return "Use the rule hull, or hull-cover, which is cheaper."
    return "Use the rule hull-cover. It may also need fewer in-neighbours, or a lower beta or dimension."


def rule_condition(scenario: Scenario) -> Condition:
    """The theorem is about one rule."""
    rule = scenario.rule
    if covers(rule):
        return Condition("rule", "holds", f"The theorem covers {rule.kind}.")
    remedy = _rule_remedy(scenario)
    if catalog.is_built_in(type(rule)):
        caveat = rule.caveat if rule.caveat.startswith("the ") else f"the rule {rule.caveat}"
        return Condition("rule", "fails", f"T{caveat[1:]}.", remedy)
    return Condition("rule", "unknown", f"Nothing is known of the plug-in {type(rule).__name__}.", remedy)


def step_condition(scenario: Scenario, optimum: Optimum | None) -> Condition:
    """The steps must shrink at the right rate. The theorem is about real numbers, so they must also count."""
    step = scenario.step
    name, remedy = "step size", "Use the step power, with 0.5 < power ≤ 1."
    if not catalog.is_built_in(type(step)):
        return Condition(name, "unknown", f"Nothing is known of the plug-in {type(step).__name__}.", remedy)
    if isinstance(step, Horizon):
        finding = "The step is constant within a run. It suits the rate theorem, not the main one."
        return Condition(name, "fails", finding, remedy)
    if not isinstance(step, Power):
        return Condition(name, "fails", f"The step is {step.kind}, so Σα² is infinite.", remedy)
    opening = f"With power {step.power},"
    if step.power <= 0.5:
        return Condition(name, "fails", f"{opening} Σα² is infinite, so agents need not settle.", remedy)
    if step.power > 1:
        return Condition(name, "fails", f"{opening} Σα is finite, so agents can stop short of X*.", remedy)
    least_scale = _least_scale(scenario)
    starts = map(scenario.start, scenario.graph)
    if step.scale <= least_scale and optimum and optimum.distances(list(starts)).any():
        finding = "The steps are so small beside the states that every one is lost in rounding."
        return Condition(name, "unknown", finding, f"Raise the step's scale far above {least_scale:.2g}.")
    return Condition(name, "holds", f"{opening} Σα is infinite and Σα² is finite.")


def _least_scale(scenario: Scenario) -> float:
    """The largest step that is rounded away in the largest coordinate of every honest start."""
    distinct = {id(each): each for each in scenario.objectives.values() if catalog.is_built_in(type(each))}
    steepest = max((each.bound() or 0.0 for each in distinct.values()), default=0.0)
    sizes = (float(abs(scenario.start(name)).max()) for name in scenario.graph if name not in scenario.liars)
    return math.ulp(min(sizes, default=0.0)) / 2 / steepest if steepest else 0.0


def subgradient_condition(objectives: Mapping[str, Objective]) -> Condition:
    """One bound must serve every objective. Only a built-in one is known to be convex."""
    name = "bounded subgradients"
    distinct = {id(each): each for each in objectives.values() if catalog.is_built_in(type(each))}
    bounds = {key: each.bound() for key, each in distinct.items()}
    by_agent = {agent: bounds.get(id(each)) for agent, each in objectives.items()}
    if unbounded := [agent for agent, bound in by_agent.items() if bound == math.inf]:
        finding = f"The subgradients of {list_nodes(unbounded)} grow without bound."
        remedy = "Use a distance to a set, or a loss such as huber or epsilon-insensitive, with no ridge."
        return Condition(name, "fails", finding, remedy)
    if unproven := [agent for agent, bound in by_agent.items() if bound is None or math.isnan(bound)]:
        finding = f"Convexity and a bound cannot be proven for the objectives of {list_nodes(unproven)}."
        return Condition(name, "unknown", finding, "Prove them by hand, or use built-in objectives.")
    largest = max(bound for bound in bounds.values() if bound is not None)
    return Condition(name, "holds", f"No subgradient is longer than D = {largest:.4g}.")
