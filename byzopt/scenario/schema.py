"""Check a scenario's tables against the declarations, and make the `Scenario`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from byzopt.algorithms import Algorithm
from byzopt.algorithms.compression import Compressor
from byzopt.algorithms.steps import Step
from byzopt.attacks import Attack
from byzopt.core.errors import InputError, at_key, in_file, suggest
from byzopt.core.kinds import Context, Node, parameters
from byzopt.core.specs import build, convert
from byzopt.core.text import node_name
from byzopt.faults import Fault
from byzopt.faults.nodes import Join, Leave
from byzopt.measures.expectations import Expect
from byzopt.measures.own import OwnMeasure
from byzopt.node.links import Network
from byzopt.node.wire import MAX_NAME
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint
from byzopt.scenario.algorithms import check_algorithms, read_rule
from byzopt.scenario.batch_checks import check_batches
from byzopt.scenario.checked import TABLES, AgentSettings, LiarSettings, Settings
from byzopt.scenario.checked import Scenario as Scenario
from byzopt.scenario.clocks import Clock
from byzopt.scenario.data_files import read_as_one
from byzopt.scenario.dry_run import dry_run
from byzopt.scenario.fault_tables import FaultTables
from byzopt.scenario.goal import StatedOptimum
from byzopt.scenario.goal_checks import check_goal
from byzopt.scenario.problem_checks import check_problem, first_softmax
from byzopt.scenario.random_liars import RandomLiars
from byzopt.scenario.tables import Source, assign, read_table
from byzopt.topologies.checking import graph_of, with_plain_names
from byzopt.topologies.construction import collector_paused
from byzopt.topologies.generators import Topology
from byzopt.topologies.io.objects import from_matrix, is_matrix
from byzopt.topologies.size import check_size, count_arcs

# Nodes × dimension, and arcs × dimension.
MAX_NUMBERS, MAX_TRAFFIC = 10**7, 2 * 10**8


def load_scenario(
    source: "Source | Scenario", overrides: Mapping[str, Any] | None = None, *, plugins: bool = True
) -> Scenario:
    """Read and check a scenario. `overrides` sets dotted keys first."""
    if isinstance(source, Scenario):
        return source
    table, folder, name = read_table(source)
    with in_file(name):
        for key, value in (overrides or {}).items():
            assign(table, key, value)
    return from_table(table, folder, name, plugins=plugins)


@collector_paused()
def from_table(table: Mapping[str, Any], folder: Path, name: str, *, plugins: bool = True) -> Scenario:
    with in_file(name):
        scenario, fault_tables = _read(table, folder, name, plugins)
        scenario.warnings += check_algorithms(scenario)
        _check_width(scenario)
        _share_objectives(scenario)
        scenario.warnings += check_problem(scenario) + check_goal(scenario)
        with fault_tables.keys_as_given():
            scenario.warnings += dry_run(scenario)
        scenario.warnings += check_batches(scenario)
    return scenario


def _read(table: Mapping[str, Any], folder: Path, name: str, plugins: bool) -> tuple[Scenario, FaultTables]:
    known = [*parameters(Settings), *TABLES]
    top = {key: value for key, value in table.items() if key in parameters(Settings)}
    settings = build(Settings, top, Context())
    for key in table:
        if key not in known:
            raise InputError(f"unknown key; {suggest(key, known)}", key=str(key))
    context = Context(settings.dimension, settings.beta, settings.seed, None, folder, plugins)
    table, file_warnings = read_as_one(table, context)
    softmax_key, softmax = first_softmax(table, context) or ("", None)
    if softmax:
        # Learning starts from zero weights, and its data says how many there are.
        with at_key(softmax_key):
            settings = build(Settings, {"spread": 0.0, "dimension": softmax.dimension(), **top}, Context())
        context = replace(context, dimension=settings.dimension)
    with at_key("topology"):
        graph = _graph(table.get("topology"), context)
    first = replace(context, nodes=graph.nodes)
    fault_tables = FaultTables(table.get("fault", []), graph, settings.ticks, first)
    table = {**table, "fault": fault_tables.expanded}
    if fault_tables.plans:
        # The nodes that a plan brings in may have files too.
        table = read_as_one(table, context)[0]
    context = replace(context, nodes=dict.fromkeys([*graph, *joiners(table["fault"])]))

    def read(key: str, hint: Any, default: Any, within: Context = context) -> Any:
        with at_key(key):
            if isinstance(default, list) and isinstance(table.get(key), Mapping):
                raise InputError(f"is a list of tables: write [[{key}]], with double brackets")
            return convert(table.get(key, default), hint, within)

    liars: dict[str, Attack] = {}
    for index, liar in enumerate(read("byzantine", list[LiarSettings], [])):
        key = f"byzantine[{index}].node"
        if liar.node in liars:
            raise InputError(f"node {liar.node!r} is listed twice", key=key)
        if liar.node not in graph:
            raise InputError(f"node {liar.node!r} joins later; give the attack in its join", key=key)
        liars[liar.node] = liar.attack
    with fault_tables.keys_as_given():
        faults = read("fault", list[Fault], [])
        _check_joins(faults, graph, context)
    with at_key("rule"):
        rule, weights = read_rule(table.get("rule", {}), context)
    scenario = Scenario(
        name=name,
        **{key: getattr(settings, key) for key in parameters(Settings) if key != "version"},
        context=context,
        graph=graph,
        algorithm=read("algorithm", Algorithm, {}),
        rule=rule,
        weights=weights,
        step=read("step", Step, {}),
        network=read("network", Network, {}),
        objective=softmax if softmax and softmax_key == "objective" else read("objective", Objective, "zero"),
        constraint=read("constraint", Constraint | None, None),
        optimum=read("optimum", StatedOptimum | None, None),
        measures=read("measures", dict[str, OwnMeasure], {}),
        expect=read("expect", Expect | None, None),
        compression=read("compression", Compressor | None, None),
        clock=read("clock", Clock | None, None),
        agents=read("agents", dict[Node, AgentSettings], {}, first),
        liars=liars,
        faults=faults,
        plans=fault_tables.plans,
        warnings=file_warnings,
    )
    if isinstance(table.get("liars"), int | list):
        raise InputError(
            "is a table: give, say, count = 2 under [liars], or name nodes in [[byzantine]]", key="liars"
        )
    if drawn := read("liars", RandomLiars | None, None):
        scenario.undrawn = {
            "byzantine": table.get("byzantine", []),
            "agents": table.get("agents", {}),
            "liars": table["liars"],
        }
        _draw_liars(scenario, drawn)
    return scenario, fault_tables


def _draw_liars(scenario: Scenario, drawn: RandomLiars) -> None:
    """From here on they are like any that the scenario names, and so they are stored."""
    with at_key("liars"):
        names = drawn.place(scenario.graph, scenario.liars, scenario.context)
    for name in names:
        scenario.liars[name] = drawn.attack
        if drawn.objective is not None:
            own = scenario.agents.setdefault(name, AgentSettings())
            own.objective = own.objective or drawn.objective


def _check_width(scenario: Scenario) -> None:
    """Each vector that is sent counts towards the limit on traffic."""
    arcs, count = count_arcs(scenario.graph), len(scenario.layout.sends)
    if arcs * scenario.layout.width > MAX_TRAFFIC:
        size = f"{arcs:,} arcs × {count} vectors × dimension {scenario.dimension:,}"
        raise InputError(f"{size} is over the limit of {MAX_TRAFFIC:,}", key="algorithm")


def joiners(faults: object) -> list[str]:
    """The names that these fault tables bring in."""
    tables = [fault for fault in faults if isinstance(fault, Mapping)] if isinstance(faults, list) else []
    return [node_name(fault.get("node")) for fault in tables if fault.get("kind") == "join"]


def _graph(given: object, context: Context) -> nx.DiGraph:
    if isinstance(given, Mapping) and "n" in given and given.keys().isdisjoint({"kind", "file"}):
        raise InputError('has n but no kind; give, say, kind = "complete"')
    if given is None:
        raise InputError('is missing; give, say, kind = "complete" and n = 8, or file = "net.graphml"')
    if isinstance(given, nx.Graph):
        graph = with_plain_names(given)
    elif is_matrix(given):
        graph = from_matrix(given)
    else:
        graph = graph_of(build(Topology, given, context), context)
    if not graph:
        raise InputError("has no nodes")
    for name in graph:
        if not 0 < len(name) <= MAX_NAME:
            raise InputError(f"the name {name[:30]!r} must have 1 to {MAX_NAME} characters")
    _check_numbers(len(graph), count_arcs(graph), context)
    return graph


def _check_joins(faults: list[Fault], graph: nx.DiGraph, context: Context) -> None:
    """Refuse joins that would make the graph too large, before any is played."""
    present = set(graph)
    # The newcomers that are linked with everyone who was there when they came, and so with each other.
    linked: set[str] = set()
    for index, fault in sorted(enumerate(faults), key=lambda pair: pair[1].at):
        if isinstance(fault, Leave):
            present.discard(fault.node)
            linked.discard(fault.node)
        elif isinstance(fault, Join):
            present.add(fault.node)
            if fault.links_everyone:
                linked.add(fault.node)
            fewest_arcs = len(linked) * (len(linked) - 1)
            with at_key(f"fault[{index}]"):
                check_size(len(present), fewest_arcs)
                _check_numbers(len(present), fewest_arcs, context)


def _check_numbers(nodes: int, arcs: int, context: Context) -> None:
    for what, count, limit in (("nodes", nodes, MAX_NUMBERS), ("arcs", arcs, MAX_TRAFFIC)):
        if count * context.dimension > limit:
            raise InputError(
                f"{count:,} {what} × dimension {context.dimension:,} is over the limit of {limit:,}"
            )


def _share_objectives(scenario: Scenario) -> None:
    own = {name: agent.objective for name, agent in scenario.agents.items() if agent.objective}
    common = [name for name in scenario.graph if name not in own]
    parts = {}
    with at_key("objective"):
        if common and scenario.objective.wants_redundancy():
            k = min(_redundancy_needed(scenario), len(common) - 1)
            scenario.objective = scenario.objective.with_redundancy(k)
        if common:
            parts = dict(zip(common, scenario.share(scenario.objective, common), strict=True))
    for name, objective in own.items():
        with at_key(f'agents."{name}".objective'):
            parts[name] = scenario.share(objective, [name])[0]
    scenario.objectives = {name: parts[name] for name in scenario.graph}


def _redundancy_needed(scenario: Scenario) -> int:
    """n − κ, or as much as the proven lower bound on κ calls for."""
    from byzopt.topologies.resilience.decision import repeatable_resilience

    r, s = scenario.beta, scenario.dimension * scenario.beta
    answer = repeatable_resilience(scenario.graph, r, s)
    if not answer.resilient or not answer.kappa_bounds:
        scenario.warnings.append(
            f"the graph is not known to be ({r},{s})-resilient, so k is as large as can be"
        )
        return len(scenario.graph) - 1
    least, most = answer.kappa_bounds
    if least < most:
        scenario.warnings.append(
            f"κ is only known to be from {least} to {most}, so the objective's k may be more than is needed"
        )
    return len(scenario.graph) - least
