"""A condition of the theorem, and those that can be read off a scenario's declarations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from byzopt.algorithms.steps import Horizon, Power, Step
from byzopt.core import catalog
from byzopt.objectives import Objective
from byzopt.rules import Rule
from byzopt.topologies.resilience.witness import list_nodes

Status = Literal["holds", "fails", "unknown"]

MORE_TIME = "Give `byzopt check` a longer --time-limit."


@dataclass(frozen=True)
class Condition:
    name: str
    status: Status
    finding: str
    # Empty where the condition holds.
    remedy: str = ""


def covers(rule: Rule) -> bool:
    """A plug-in can inherit or claim an empty caveat, so only a built-in rule is believed."""
    return catalog.is_built_in(type(rule)) and not rule.caveat


def rule_condition(rule: Rule) -> Condition:
    remedy = "Use the rule hull, or hull-cover, which is cheaper."
    if covers(rule):
        return Condition("rule", "holds", f"The theorem covers {rule.kind}.")
    if catalog.is_built_in(type(rule)):
        caveat = rule.caveat if rule.caveat.startswith("the ") else f"the rule {rule.caveat}"
        return Condition("rule", "fails", f"T{caveat[1:]}.", remedy)
    return Condition("rule", "unknown", f"Nothing is known of the plug-in {type(rule).__name__}.", remedy)


def step_condition(step: Step) -> Condition:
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
    return Condition(name, "holds", f"{opening} Σα is infinite and Σα² is finite.")


def subgradient_condition(objectives: Mapping[str, Objective]) -> Condition:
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
