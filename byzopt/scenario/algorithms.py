"""Check that a scenario's algorithms, rule and weights fit together."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from byzopt.algorithms import Algorithm
from byzopt.algorithms.admm import ADMM
from byzopt.algorithms.choco import Choco
from byzopt.algorithms.gradient_filter import GradientFilter
from byzopt.algorithms.push_sum import PushSum
from byzopt.algorithms.running.states import checked_sends
from byzopt.algorithms.weights import EQUAL, check_rule
from byzopt.attacks.vectors import PerVector
from byzopt.core import catalog
from byzopt.core.errors import InputError, at_key
from byzopt.core.kinds import Context, parameters
from byzopt.core.specs import build
from byzopt.rules import Rule
from byzopt.scenario.checked import Scenario


class WeightedRule(NamedTuple):
    """What `[rule]` says."""

    rule: Rule
    weights: str


def read_rule(table: object, context: Context) -> WeightedRule:
    """`weights` is the scenario's key, unless a plug-in rule has a parameter of that name."""
    if not isinstance(table, Mapping) or "weights" not in table or _has_own_weights(table, context):
        return WeightedRule(build(Rule, table, context), EQUAL)
    rule = build(Rule, {key: value for key, value in table.items() if key != "weights"}, context)
    with at_key("weights"):
        check_rule(table["weights"], rule)
    return WeightedRule(rule, table["weights"])


def _has_own_weights(table: Mapping[str, Any], context: Context) -> bool:
    kind = table.get("kind")
    try:
        cls = catalog.find(Rule, kind, context) if isinstance(kind, str) else kind
    except InputError:
        return False  # Building it will say why.
    return isinstance(cls, type) and "weights" in parameters(cls)


def check_algorithms(scenario: Scenario) -> list[str]:
    """Refuse algorithms that cannot understand one another. Returns warnings."""
    first: tuple[str, tuple[str, ...]] | None = None
    for algorithm, name in scenario.algorithms().items():
        own = name in scenario.agents and scenario.agents[name].algorithm is not None
        with at_key(f'agents."{name}".algorithm' if own else "algorithm"):
            sends = checked_sends(algorithm.sends)
            if type(algorithm).update is Algorithm.update:
                raise InputError(f"{type(algorithm).__name__} must define update(agent, state, heard)")
            first = first or (name, sends)
            layout = algorithm._byzopt_layout(scenario.dimension, compressed=bool(scenario.compression))
            if sends == first[1] and (layout.lengths, layout.addressed) != (
                scenario.layout.lengths,
                scenario.layout.addressed,
            ):
                raise InputError(
                    f"agents {name!r} and {first[0]!r} must declare their messages' parts in the same way"
                )
            if sends != first[1]:
                raise InputError(
                    f"agent {name!r} would send {' and '.join(sends)}, but agent {first[0]!r} "
                    f"{' and '.join(first[1])}. All agents must send the same vectors"
                )
    for key, attack in _attacks(scenario).items():
        if isinstance(attack, PerVector):
            with at_key(key):
                attack.check_names(scenario.layout.sends)
    return _unused_rule(scenario) + _apart_for_good(scenario) + _one_way(scenario) + _used_twice(scenario)


def _used_twice(scenario: Scenario) -> list[str]:
    """Some algorithms add up their messages, so a value that stands in again is counted again."""
    for name in scenario.graph if scenario.has_clocks else list(scenario.graph)[:1]:
        algorithm = scenario.algorithm_of(name)
        if type(algorithm) in (PushSum, Choco) and scenario.timing(name).accept == "newest":
            remedy = 'give [clock] accept = "round"' if scenario.has_clocks else "leave out max_age"
            return [
                f"{algorithm.kind} adds up its messages, so one that is used twice biases the result; "
                f"to prevent that, {remedy}"
            ]
    return []


def _one_way(scenario: Scenario) -> list[str]:
    has_admm = any(type(each) is ADMM for each in scenario.algorithms())
    arc = (
        next(((u, v) for u, v in scenario.graph.edges if not scenario.graph.has_edge(v, u)), None)
        if has_admm
        else None
    )
    return (
        [f"admm is for an undirected graph, but the arc {arc[0]!r} → {arc[1]!r} goes one way"] if arc else []
    )


def _attacks(scenario: Scenario) -> dict[str, object]:
    """Each attack, by where it is given."""
    first = {f"the attack of {name!r}": attack for name, attack in scenario.liars.items()}
    return first | {f"fault[{i}].attack": getattr(f, "attack", None) for i, f in enumerate(scenario.faults)}


def _apart_for_good(scenario: Scenario) -> list[str]:
    if not all(type(each) is GradientFilter for each in scenario.algorithms()):
        return []
    starts = set(map(tuple, scenario.honest_starts().tolist()))
    nodes = len(scenario.graph)
    causes = []
    if len(starts) > 1:
        causes.append("their starts differ (spread = 0 starts all at the origin)")
    if scenario.graph.number_of_edges() < nodes * (nodes - 1):
        causes.append("the graph is not complete")
    opening = "under gradient-filter nothing draws the agents together, and "
    return [opening + " and ".join(causes)] if causes else []


def _unused_rule(scenario: Scenario) -> list[str]:
    algorithms = scenario.algorithms()
    if any(each.uses_rule or not catalog.is_built_in(type(each)) for each in algorithms):
        return []
    if scenario.rule.kind == Rule.default_kind or scenario.weights != EQUAL:
        return []
    return [f"[rule] has no effect, as {next(iter(algorithms)).kind} has a filter of its own"]
