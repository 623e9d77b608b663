"""Refuse, before the run, a measure that does not work and an expectation that could never be decided."""

from byzopt.core import catalog
from byzopt.core.errors import InputError, RunError
from byzopt.faults.nodes import Join, Leave
from byzopt.measures.own import HIDDEN_NAMES
from byzopt.optimum.solver import falls_for_ever
from byzopt.scenario.checked import Scenario


def check_goal(scenario: Scenario) -> list[str]:
    """Raise InputError for `[measures]` or `[expect]` that cannot be used. Returns warnings."""
    goal, warnings = scenario.goal, []
    for name in goal.own:
        try:
            _at_start(scenario, name)
        except RunError as error:
            raise InputError(str(error), key=f"measures.{name}") from None
        if name in HIDDEN_NAMES:
            warnings.append(
                f"byzopt already uses the name {name!r} in summaries, which will not show this measure; "
                f"choose another, such as 'my_{name}'"
            )
    for each in goal.expect:
        needs, key = goal.measures[each.measure].needs, f"expect.{each.when}"
        if needs == "held-out rows" and not goal.classifier:
            raise InputError(f"{str(each)!r} needs held-out rows; give test under [objective]", key=key)
        if (needs == "optimum" or each.measure == "error") and (why := _why_no_optimum(scenario)):
            if needs:
                raise InputError(f"{str(each)!r} needs X*, which {why}", key=key)
            warnings.append(f"{str(each)!r} tests only whether the agents agree, since X* {why}")
    if goal.stated and any(isinstance(fault, Join | Leave) for fault in scenario.faults):
        warnings.append(
            "the stated optimum is not used once a node has joined or left, since X* may move then"
        )
    return warnings


def _at_start(scenario: Scenario, name: str) -> None:
    honest = [node for node in scenario.graph if node not in scenario.liars]
    scenario.measure([name], scenario.starts(honest)[None], [0])


def _why_no_optimum(scenario: Scenario) -> str:
    """The end of a sentence on why X* cannot be known, or nothing if it may be."""
    goal, objectives = scenario.goal, scenario.judged_objectives
    if goal.stated:
        return ""
    if not all(map(catalog.is_built_in, set(map(type, objectives)))):
        return (
            "is unknown for an objective that is a plug-in. State it under [optimum], or use objective_value"
        )
    if goal.constraint is None and falls_for_ever(objectives):
        return "does not exist: the sum of the objectives falls for ever"
    return ""
