"""The changes worth trying for each kind of cause, the smallest first."""

import math
import random
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import median
from typing import Literal, get_args, get_origin

import numpy as np

from byzopt.algorithms.steps import Constant, Power
from byzopt.algorithms.subgradient import is_default
from byzopt.algorithms.weights import EQUAL, METROPOLIS, takes_weights
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError
from byzopt.core.kinds import parameters
from byzopt.core.specs import Spec, build
from byzopt.guarantee.conditions import affords, covers
from byzopt.objectives import Objective
from byzopt.objectives.data import DataLoss
from byzopt.objectives.geometry import length
from byzopt.objectives.quadratic import Quadratic
from byzopt.objectives.redundant import Redundant
from byzopt.objectives.sets import Box, Polytope, Zero
from byzopt.optimum import mean_value
from byzopt.optimum.groups import count_equal
from byzopt.rules import Rule
from byzopt.runs.convergence import Convergence
from byzopt.runs.judging.ending import at_honest_optimum
from byzopt.scenario.schema import Scenario
from byzopt.scenario.toml_text import inline
from byzopt.scenario.witness import short_spec
from byzopt.search.diagnosis import SignKind
from byzopt.search.explaining.case import Case, CauseKind, ScenarioChange
from byzopt.topologies.resilience import resilience
from byzopt.topologies.resilience.repair import MAX_SEARCHED_NODES, repair
from byzopt.topologies.size import counted

# Up to this many nodes the complete graph is tried, and beyond it one of twice the degree.
_COMPLETE_NODES = 16
_ARCS_NAMED = 6
# The first steps that are tried: multiples of the present one, and of one that moves an agent by the error.
_OF_PRESENT = (3.0, 1 / 3, 10.0, 0.1)
_OF_ERROR = (1.0, 0.3, 0.1, 0.03, 0.01)
_POWER = 0.6
# The multiples of an algorithm's number and of the deadline that are tried, and the ages.
_OF_KEY, _OF_DEADLINE, _AGES = (3, 1 / 3, 10, 0.1, 30, 100, 0.01), (1.5, 2, 4, 10, 100), (2, 20, 200)
_SAMPLED_AGENTS = 16


def rule_changes(case: Case, most_liars: int) -> Iterator[ScenarioChange]:
    """`most_liars` is the most that any honest agent heard at once."""
    scenario = case.scenario
    rule, beta = scenario.rule, scenario.beta
    if not all(map(is_default, scenario.algorithms())):
        settings: Spec = {"algorithm": "subgradient"}
        if any(agent.algorithm for agent in scenario.agents.values()):
            settings["agents"] = _agents_without(case, "algorithm")
        words = "the algorithm subgradient, with its defaults"
        yield _using("rule", words, settings, like_for_like=True)
    if not any(algorithm.uses_rule for algorithm in scenario.algorithms()):
        return

    def other(kind: str, *, like_for_like: bool, new_beta: int = beta) -> ScenarioChange:
        words = f"the rule {kind}" + (f" and beta = {new_beta}" if new_beta != beta else "")
        settings = {"rule": kind} | ({"beta": new_beta} if new_beta != beta else {})
        return _using("rule", words, settings, like_for_like=like_for_like)

    own = not is_built_in(type(rule))
    if beta and (most_liars or rule.kind != "mean"):
        hull = next((kind for kind in ("hull", "hull-cover") if _suits(scenario, kind, beta)), None)
        if hull and not covers(rule):
            yield other(hull, like_for_like=True)
        if (own or rule.kind != "trimmed-mean") and _suits(scenario, "trimmed-mean", beta):
            yield other("trimmed-mean", like_for_like=not covers(rule))
    if most_liars != beta and (own or rule.kind != "mean"):
        words = f"beta = {most_liars}"
        yield ScenarioChange("rule", f"with {words}", f"set {words}", {"beta": most_liars})
    if most_liars > beta and rule.kind != "trimmed-mean" and _suits(scenario, "trimmed-mean", most_liars):
        yield other("trimmed-mean", like_for_like=False, new_beta=most_liars)
    if not most_liars and (own or rule.kind != "mean"):
        yield other("mean", like_for_like=own)
    if not most_liars and not takes_weights(type(rule)) and _is_irregular(scenario):
        words, table = "the rule mean and Metropolis weights", {"kind": "mean", "weights": METROPOLIS}
        yield _using("rule", words, {"rule": table})


def weight_changes(scenario: Scenario) -> Iterator[ScenarioChange]:
    """Equal weights favour the objective of an agent with many neighbours. Metropolis weights do not."""
    if takes_weights(type(scenario.rule)) and any(each.uses_rule for each in scenario.algorithms()):
        if scenario.weights != METROPOLIS and (scenario.weights != EQUAL or _is_irregular(scenario)):
            advice = f'use Metropolis weights: weights = "{METROPOLIS}" under [rule]'
            yield ScenarioChange("weights", "with Metropolis weights", advice, {"rule.weights": METROPOLIS})
        if scenario.weights != EQUAL:
            yield _setting("weights", "rule.weights", EQUAL)


def _is_irregular(scenario: Scenario) -> bool:
    return len({degree for _, degree in scenario.graph.in_degree}) > 1


def algorithm_changes(scenario: Scenario) -> list[ScenarioChange]:
    """Other values for each of the algorithm's own keys. Those outside a key's bounds will not run."""
    changes = []
    for key, parameter in parameters(type(scenario.algorithm)).items():
        present, values = getattr(scenario.algorithm, key), list[object]()
        if get_origin(parameter.type) is Literal:
            values = list(get_args(parameter.type))
        elif isinstance(present, bool):
            values = [not present]
        elif isinstance(present, int | float):
            scaled = [float(f"{present * factor:.2g}") for factor in _OF_KEY]
            values = [*(map(round, scaled) if parameter.type is int else scaled)]
            values += [parameter.default] if isinstance(parameter.default, int | float) else []
        changes += [
            _setting("algorithm", f"algorithm.{key}", v) for v in dict.fromkeys(values) if v != present
        ]
    return changes


def start_changes(case: Case) -> list[ScenarioChange]:
    """A common start: at the origin, which is the remedy, and at one agent's own start, which tests it.

    The origin may lie in X*, and would then cure almost any run.
    """
    scenario = case.scenario
    starts = scenario.starts(list(scenario.graph))
    if (starts == starts[0]).all():
        return []
    agents = _agents_without(case, "start")
    has_own = any(agent.start is not None for agent in scenario.agents.values())
    advice = "give the agents a common start: set spread = 0" + ", and remove their own starts" * has_own
    elsewhere = {name: agents.get(name, {}) | {"start": starts[0].tolist()} for name in scenario.graph}
    common = {"spread": 0} | ({"agents": agents} if has_own else {})
    return [
        ScenarioChange("starts", "with a common start", advice, common),
        ScenarioChange("starts", "with another common start", "", {"agents": elsewhere}, is_remedy=False),
    ]


def deadline_changes(scenario: Scenario) -> list[ScenarioChange]:
    """Longer ticks, in which late messages are on time."""
    return [
        _setting("deadline", "network.deadline", scenario.network.deadline * times) for times in _OF_DEADLINE
    ]


def age_changes(scenario: Scenario) -> list[ScenarioChange]:
    """Older values that may stand in for those that are missing."""
    return [_setting("max_age", "network.max_age", age) for age in _AGES if age > scenario.network.max_age]


def _using(kind: CauseKind, words: str, settings: Spec, *, like_for_like: bool = False) -> ScenarioChange:
    return ScenarioChange(kind, f"with {words}", f"use {words}", settings, like_for_like=like_for_like)


def _setting(kind: CauseKind, key: str, value: object) -> ScenarioChange:
    table, _, name = key.rpartition(".")
    words = f"{name} = {inline(value).removesuffix('.0')}"
    return ScenarioChange(kind, f"with {words}", f"set {words} under [{table}]", {key: value})


def _agents_without(case: Case, key: str) -> Spec:
    """The scenario's `[agents]`, with that setting taken from each."""
    tables = {name: short_spec(agent, case.place) for name, agent in case.scenario.agents.items()}
    kept = {name: {k: v for k, v in table.items() if k != key} for name, table in tables.items()}
    return {name: table for name, table in kept.items() if table}


def _suits(scenario: Scenario, kind: str, beta: int) -> bool:
    """Whether most agents could mix by a rule."""
    rule = build(Rule, kind, scenario.context)
    degree = median(degree for _, degree in scenario.graph.in_degree)
    return rule.needs(scenario.dimension, beta) <= degree and affords(rule, scenario, beta)


def _resilience_needed(scenario: Scenario) -> tuple[int, int]:
    """The r and s that the rule calls for: (β, dβ) for the paper's, and about (β, β) for other defences."""
    beta = 0 if scenario.rule.kind == "mean" else scenario.beta
    return beta, beta * (scenario.dimension if covers(scenario.rule) else 1)


def weakness(scenario: Scenario, seconds: float) -> str:
    """Why the graph is not resilient enough for its rule. Empty if it is, or if that is not known in time."""
    r, s = _resilience_needed(scenario)
    answer = resilience(scenario.graph, r, s, kappa=False, time_limit=seconds)
    if answer.resilient is not False:
        return ""
    return f"The graph is {answer}." if r else "No node has a path to all the others."


def graph_changes(scenario: Scenario, *, weak: bool, seconds: float) -> Iterator[ScenarioChange]:
    """The fewest links found that make a `weak` graph resilient, and then many more."""
    graph, names = scenario.graph, list(scenario.graph)
    both_ways = all(graph.has_edge(receiver, sender) for sender, receiver in graph.edges)

    def adding(links: list[tuple[str, str]], words: str = "") -> ScenarioChange:
        pairs = [pair for u, v in links for pair in ((u, v), (v, u))[: 2 if both_ways else 1]]
        arcs = tuple(pair for pair in dict.fromkeys(pairs) if not graph.has_edge(*pair))
        count = counted(len(arcs) // 2, "more link") if both_ways else counted(len(arcs), "more arc")
        named = ", ".join(f"{u} {'–' if both_ways else '→'} {v}" for u, v in links)
        count += words or (f" ({named})" if len(links) <= _ARCS_NAMED else "")
        return ScenarioChange("topology", f"with {count}", f"add {count}", arcs=arcs)

    if weak and len(names) <= MAX_SEARCHED_NODES:
        try:
            found = repair(graph, *_resilience_needed(scenario), undirected=both_ways, time_limit=seconds)
        except InputError:
            pass  # No graph of so few nodes is resilient.
        else:
            if found.links:
                yield adding([(str(u), str(v)) for u, v in found.links])
    degrees = [degree for _, degree in graph.in_degree]
    wanted = 2 * max(int(median(degrees)), scenario.rule.needs(scenario.dimension, scenario.beta), 2)
    if min(degrees) >= len(names) - 1:
        return
    if len(names) <= max(_COMPLETE_NODES, wanted + 1):
        yield adding([(u, v) for u in names for v in names if u != v], ", for a complete graph")
        return
    rng, links = random.Random(0), []
    for name, degree in zip(names, degrees, strict=True):
        others = [u for u in rng.sample(names, wanted + 1) if u != name and not graph.has_edge(u, name)]
        links += [(sender, name) for sender in others[: max(wanted - degree, 0)]]
    if links:
        yield adding(links, ", drawn at random")


def step_changes(scenario: Scenario, error: float) -> list[ScenarioChange]:
    """Shrinking steps of other sizes, the nearest to the present one first. `error` is that at the start."""
    step = scenario.step
    present = step.size(0, max(scenario.ticks, 1))
    keeps_shape = type(step) is Power and 0.5 < step.power < 0.9
    power = step.power if isinstance(step, Power) and keeps_shape else _POWER
    sizes = [present * factor for factor in _OF_PRESENT] + ([] if keeps_shape else [present])
    if slope := _steepness(scenario):
        sizes += [error / slope * factor for factor in _OF_ERROR]
    if not 0 < present < math.inf:
        present = 1.0
    chosen: list[float] = []
    for size in sorted(
        (s for s in sizes if 0 < s < 1e300), key=lambda s: abs(math.log(s) - math.log(present))
    ):
        if all(not 0.5 < size / other < 2 for other in [*chosen, *([present] if keeps_shape else [])]):
            chosen.append(size)
    return [_step_change(Power(scale=float(f"{size:.2g}"), power=power)) for size in chosen]


def constant_step(change: ScenarioChange) -> ScenarioChange:
    """A step that stays as another begins. It covers far more ground, where the objectives are smooth."""
    return _step_change(Constant(scale=change.settings["step"]["scale"]))


def _step_change(step: Power | Constant) -> ScenarioChange:
    """The change to another step."""
    table: Spec = {"kind": step.kind, "scale": step.scale}
    table |= {"power": step.power} if isinstance(step, Power) else {}
    return _using("step", f"step = {inline(table)}", {"step": table})


def _steepness(scenario: Scenario) -> float:
    """The longest subgradient that some agents have at their starts, or 0."""
    names = list(scenario.graph)
    names = names[:: max(1, len(names) // _SAMPLED_AGENTS)]
    with np.errstate(all="ignore"):
        slopes = [
            length(np.asarray(scenario.objectives[name].subgradient(start), np.float64))
            for name, start in zip(names, scenario.starts(names), strict=True)
        ]
    return max(filter(math.isfinite, slopes), default=0.0)


def objective_changes(case: Case, signs: set[SignKind], end: Convergence) -> Iterator[ScenarioChange]:
    """Most of these give every agent the whole problem, which keeps X*. `end` is that of the stored run."""
    scenario, states = case.scenario, end.states
    if at_honest_optimum(end):
        advice = 'judge by the honest agents\' objectives alone: set of = "honest" under [optimum]'
        yield ScenarioChange("objectives", "judged by the honest optimum", advice, {"optimum.of": "honest"})
    shared, names = scenario.objective, list(scenario.graph)
    any_own = any(agent.objective for agent in scenario.agents.values())
    if SignKind.NO_MINIMISER in signs:
        reach = float(f"{np.abs(scenario.starts(names)).max() or 1.0:.1g}")
        words = f"the states constrained to ±{reach:g}"
        box = {"constraint": {"kind": "box", "lower": -reach, "upper": reach}}
        yield ScenarioChange(
            "objectives", f"with {words}", f"give the sum a minimiser, as by having {words}", box
        )
        return
    if (
        SignKind.STEP_TOO_LARGE in signs
        and isinstance(shared, DataLoss)
        and not (any_own or shared.standardise)
    ):
        advice = "standardise the features, which changes the units of x"
        yield ScenarioChange(
            "objectives", "with standardised features", advice, {"objective.standardise": True}
        )
    distinct = count_equal(list(scenario.objectives.values()))
    if len(distinct) < 2:
        return
    own = {"agents": _agents_without(case, "objective")} if any_own else {}
    redistributed = partial(ScenarioChange, "objectives", of_the_world=True)
    if not any_own and isinstance(shared, Redundant):
        for k in sorted({(len(names) - 1 + (shared.k or 0) + 1) // 2, len(names) - 1}):
            words = f"k = {k}, in place of {shared.k}"
            advice = f"make the objectives more redundant, with k = {k}"
            yield redistributed(f"with a redundancy of {words}", advice, {"objective.k": k})
    elif not any_own and isinstance(shared, DataLoss) and shared.split_by is None:
        table = short_spec(shared, case.place) | {"split": "copy"}
        table.pop("concentration", None)
        table |= {"weight": shared.weight / len(names)} if shared.weight else {}
        advice = "make the agents' data more alike, at the most by giving each all the rows"
        yield redistributed("with all the rows at every agent", advice, {"objective": table})
    elif whole := _whole(list(scenario.objectives.values())):
        advice = "make the objectives more redundant, at the most by giving each agent the whole problem"
        yield redistributed("with the whole problem at every agent", advice, {"objective": whole} | own)
    elif len(states) and np.isfinite(states).all():
        # The agent that is served worst is the one whose objective the others do not make up for.
        losses = [mean_value([each], states.mean(axis=0))[0] for each, _ in distinct]
        worst = distinct[int(np.argmax(np.nan_to_num(losses)))][0]
        name = next(name for name, each in scenario.objectives.items() if each is worst)
        yield redistributed(
            f"with the objective of {name!r} at every agent, which moves X*",
            "make the objectives more redundant, so that X* does not depend on any few of them",
            {"objective": short_spec(worst, case.place), "optimum": None} | own,
            is_remedy=False,
        )


def _whole(objectives: Sequence[Objective]) -> Spec | None:
    """One objective with the same minimisers as their sum, provided that any sets among them meet."""
    parts = [each for each in objectives if type(each) is not Zero]
    boxes = [each for each in parts if type(each) is Box]
    polytopes = [each for each in parts if type(each) is Polytope]
    quadratics = [each.coefficients() for each in parts if type(each) is Quadratic]
    if len(boxes) == len(parts) > 0:
        lower, upper = np.max([box.lower for box in boxes], 0), np.min([box.upper for box in boxes], 0)
        meeting = {"kind": "box", "lower": lower.tolist(), "upper": upper.tolist()}
        return meeting if (lower <= upper).all() else None
    if len(polytopes) == len(parts) > 0:
        rows = np.unique(
            np.vstack([np.column_stack([each.normals, each.offsets]) for each in polytopes]), axis=0
        )
        return {"kind": "polytope", "normals": rows[:, :-1].tolist(), "offsets": rows[:, -1].tolist()}
    if len(quadratics) == len(parts) > 0:
        diagonal = all(q.ndim == 1 for q, _ in quadratics)
        q = np.sum([q if diagonal or q.ndim == 2 else np.diag(q) for q, _ in quadratics], 0) / len(objectives)
        b = np.sum([b for _, b in quadratics], 0) / len(objectives)
        return {"kind": "quadratic", "q": q.tolist(), "b": b.tolist()}
    return None
