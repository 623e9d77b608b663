"""The theorem is about one update: an equally weighted mix, an exact subgradient step and no projection."""

from collections.abc import Collection, Iterator

from byzopt.algorithms import Algorithm
from byzopt.algorithms.subgradient import Subgradient, is_default
from byzopt.core import catalog
from byzopt.guarantee.conditions import Condition, rule_condition
from byzopt.objectives.data import DataLoss
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.witness import list_nodes

_REMEDY = "Leave out [algorithm], and each agent's own. The other conditions are those of the default."


def update_conditions(scenario: Scenario, liars: Collection[str]) -> list[Condition]:
    """The condition on the rule, led by one on the algorithm if an honest agent has another than the paper's.

    Weights need none of their own: no rule that the theorem covers takes any.
    """
    in_use = dict.fromkeys(scenario.algorithm_of(name) for name in scenario.names if name not in liars)
    others = [algorithm for algorithm in in_use if not is_default(algorithm)]
    if not others:
        return [rule_condition(scenario)]
    built_in = [algorithm for algorithm in others if catalog.is_built_in(type(algorithm))]
    if built_in:
        finding = f"The theorem covers only the paper's update, and not {_words(built_in[0])}."
        condition = Condition("algorithm", "fails", finding, _REMEDY)
    else:
        finding = f"Nothing is known of the plug-in {type(others[0]).__name__}."
        condition = Condition("algorithm", "unknown", finding, _REMEDY)
    return [condition, rule_condition(scenario)] if any(a.uses_rule for a in in_use) else [condition]


def _words(algorithm: Algorithm) -> str:
    if isinstance(algorithm, Subgradient):
        return "one with momentum" if algorithm.momentum else f"the order {algorithm.order}"
    return algorithm.kind


def problem_conditions(scenario: Scenario, liars: Collection[str]) -> Iterator[Condition]:
    """What the scenario adds to the paper's problem. A condition appears only where it fails."""
    if scenario.constraint is not None:
        finding = (
            "The theorem does not cover a constraint: its update has no projection. "
            "The other conditions are those of the problem without it."
        )
        yield Condition(
            "constraint", "fails", finding, "Leave out [constraint], and put the set in the objectives."
        )
    sampling = [
        name
        for name, part in scenario.objectives.items()
        if name not in liars
        and isinstance(part, DataLoss)
        and part.batch
        and part.batch < len(part.rows()[1])
    ]
    if sampling:
        finding = f"The theorem needs exact subgradients, but {list_nodes(sampling)} would use minibatches."
        yield Condition("exact subgradients", "fails", finding, "Leave out batch.")
