"""The theorem is about exact subgradients and no constraint. A condition appears only where it fails."""

from collections.abc import Collection, Iterator

from byzopt.guarantee.conditions import Condition
from byzopt.objectives.data import DataLoss
from byzopt.scenario.schema import Scenario
from byzopt.topologies.resilience.witness import list_nodes


def problem_conditions(scenario: Scenario, liars: Collection[str]) -> Iterator[Condition]:
    """What the scenario adds to the paper's problem."""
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
