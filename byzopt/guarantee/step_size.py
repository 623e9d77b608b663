"""The condition on the steps. The theorem is about real numbers, so they must also make sense as floats."""

import math

import numpy as np

from byzopt.algorithms.steps import Horizon, Power
from byzopt.core import catalog
from byzopt.guarantee.conditions import Condition
from byzopt.objectives.geometry import lengths
from byzopt.optimum import Optimum
from byzopt.scenario.schema import Scenario

# The most ticks that a scenario can have.
_LONGEST_RUN = 10**9
# The steps of the longest run add up to less than 1e5 first steps, so with this one no state overflows.
_LONGEST_STEP = 1e300


def step_condition(scenario: Scenario, optimum: Optimum | None) -> Condition:
    """The steps must shrink at the right rate, and neither vanish in rounding nor overflow."""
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
    steepest = _steepest(scenario)
    if 0 < steepest < math.inf:
        if step.scale * steepest > _LONGEST_STEP:
            finding = "The steps are so large that the states may overflow."
            remedy = f"Lower the step's scale far below {_LONGEST_STEP / steepest:.2g}."
            return Condition(name, "unknown", finding, remedy)
        if optimum and step.scale * steepest <= (lost := _lost_step(scenario, optimum)):
            finding = "The steps are so small beside the states that they are lost in rounding."
            remedy = f"Raise the step's scale far above {lost / steepest:.2g}."
            return Condition(name, "unknown", finding, remedy)
    return Condition(name, "holds", f"{opening} Σα is infinite and Σα² is finite.")


def out_of_reach(scenario: Scenario, optimum: Optimum | None) -> str:
    """A sentence, if X* is provably too far for any run, although the agents get there in the limit.

    Mixing keeps the states within their hull, so only the steps can bring that nearer to X*.
    """
    step = scenario.step
    if optimum is None or not isinstance(step, Power) or not 0 < step.power <= 1:
        return ""
    starts = scenario.honest_starts()
    if not len(starts):
        return ""
    middle = starts.mean(axis=0)
    away = float(optimum.distances(middle)[0] - lengths(starts - middle).max())
    # Σ 1/tᵖ is at most 1 + ∫ 1/tᵖ.
    growth, span = 1 - step.power, math.log(_LONGEST_RUN)
    integral = math.expm1(growth * span) / growth if growth else span
    reach = step.scale * _steepest(scenario) * (1 + integral)
    if not reach < away:
        return ""
    return (
        f"But no run is long enough: the steps of {_LONGEST_RUN:,} ticks cover at most {reach:.3g}, "
        f"and X* is at least {away:.3g} away. Raise the step's scale."
    )


def _steepest(scenario: Scenario) -> float:
    """D, the bound on the subgradients of the built-in objectives."""
    distinct = {id(each): each for each in scenario.objectives.values() if catalog.is_built_in(type(each))}
    return max((each.bound() or 0.0 for each in distinct.values()), default=0.0)


def _lost_step(scenario: Scenario, optimum: Optimum) -> float:
    """The longest step that is rounded away in the largest coordinate, at every honest start or all over X*.

    It is 0 if all start in X*, and so need no step.
    """
    starts = scenario.starts(list(scenario.graph))
    if not optimum.distances(starts).any():
        return 0.0
    sizes = np.abs(starts[[name not in scenario.liars for name in scenario.graph]]).max(axis=1).tolist()
    from_origin = float(optimum.distances(np.zeros(scenario.dimension))[0])
    at_optimum = from_origin / math.sqrt(scenario.dimension) if math.isfinite(from_origin) else 0.0
    return math.ulp(max(min(sizes, default=0.0), at_optimum)) / 2
