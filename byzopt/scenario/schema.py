"""A checked scenario: all that decides a run's result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import networkx as nx

from byzopt.algorithms.steps import Step
from byzopt.attacks import Attack
from byzopt.core import randomness
from byzopt.core.arrays import Array, Vector
from byzopt.core.errors import InputError, at_key, in_file, suggest
from byzopt.core.kinds import Context, Kind, Node, param, parameters
from byzopt.core.specs import Spec, build, convert, spec_of
from byzopt.core.text import node_name
from byzopt.faults.links import Fault
from byzopt.node.links import Network
from byzopt.node.wire import MAX_NAME
from byzopt.objectives import Objective
from byzopt.objectives.data import DataLoss
from byzopt.rules import Rule
from byzopt.scenario.dry_run import dry_run
from byzopt.scenario.tables import Source, assign, read_table
from byzopt.topologies.generators import Topology

VERSION = 1
# Nodes × dimension, and arcs × dimension.
MAX_NUMBERS, MAX_TRAFFIC = 10**7, 2 * 10**8
_TABLES = ("topology", "rule", "step", "network", "objective", "agents", "byzantine", "fault")


class Settings(Kind):
    """The keys at the top of a scenario."""

    version: int = param(VERSION, doc="The scenario format's version.", ge=1)
    seed: int = param(0, doc="Seeds everything random.")
    ticks: int = param(400, doc="The number of updates.", ge=0, le=10**9)
    dimension: int = param(2, doc="d, the length of a state.", ge=1, le=10**6)
    beta: int = param(1, doc="β, the number of liars that each agent's rule allows for.", ge=0, le=10**4)
    spread: float = param(10.0, doc="Starts that are not given are uniform on ±spread.", ge=0, le=1e300)
    tolerance: float | None = param(
        None,
        doc="The largest distance, between agents or to X*, that the verdict counts as none. By default, "
        "1e-4 × the spread of the starts, and at most 1e-2 × the width of X*.",
        ge=0,
        le=1e300,
    )

    def setup(self, context: Context) -> None:
        if self.version > VERSION:
            raise InputError(
                f"this byzopt reads scenarios up to version {VERSION}; upgrade it", key="version"
            )


class AgentSettings(Kind):
    """One agent's own settings, under `[agents."NAME"]`."""

    start: Vector | None = param(None, doc="Its first state. Otherwise drawn from the seed.")
    objective: Objective | None = param(None, doc="Its objective. Otherwise the scenario's `[objective]`.")


class LiarSettings(Kind):
    """A node that is Byzantine from the start, under `[[byzantine]]`."""

    node: Node = param(doc="The node.")
    attack: Attack = param("equivocate", doc="What it tells its out-neighbours.")


@dataclass
class Scenario:
    # Its file, for messages.
    name: str
    seed: int
    ticks: int
    dimension: int
    beta: int
    spread: float
    tolerance: float | None
    # What kinds are checked against. Its nodes include those that join later.
    context: Context
    graph: nx.DiGraph
    rule: Rule
    step: Step
    network: Network
    # As declared, for agents that give none.
    objective: Objective
    agents: dict[str, AgentSettings]
    liars: dict[str, Attack]
    faults: list[Fault]
    # Each node's own objective, in the graph's order.
    objectives: dict[str, Objective] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def start(self, name: str) -> Array:
        given = self.agents[name].start if name in self.agents else None
        if given is not None:
            return given
        return (2 * randomness.uniform(self.dimension, self.seed, "start", name) - 1) * self.spread

    def share(self, objective: Objective, names: Sequence[str]) -> list[Objective]:
        if objective.wants_redundancy():
            objective = objective.with_redundancy(len(names) - 1)
        return objective.share(names, self.context)

    def table(self, place: Callable[[Path], str] = str) -> Spec:
        """All but the topology as plain tables, defaults filled in. `place` says where each file now lies."""
        settings = {name: getattr(self, name, VERSION) for name in parameters(Settings)}
        top = {name: value for name, value in settings.items() if value is not None}
        tables = {name: spec_of(getattr(self, name), place) for name in _TABLES[1:5]}
        lists = {
            "agents": {name: spec_of(agent, place) for name, agent in self.agents.items()},
            "byzantine": [{"node": name, "attack": spec_of(a, place)} for name, a in self.liars.items()],
            "fault": [spec_of(fault, place) for fault in self.faults],
        }
        return top | tables | {name: items for name, items in lists.items() if items}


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


def from_table(table: Mapping[str, Any], folder: Path, name: str, *, plugins: bool = True) -> Scenario:
    with in_file(name):
        scenario = _read(table, folder, name, plugins)
        _share_objectives(scenario)
        scenario.warnings += _data_notes(scenario)
        scenario.warnings += dry_run(scenario)
    return scenario


def _read(table: Mapping[str, Any], folder: Path, name: str, plugins: bool) -> Scenario:
    known = [*parameters(Settings), *_TABLES]
    top = {key: value for key, value in table.items() if key in parameters(Settings)}
    settings = build(Settings, top, Context())
    for key in table:
        if key not in known:
            raise InputError(f"unknown key; {suggest(key, known)}", key=str(key))
    context = Context(settings.dimension, settings.beta, settings.seed, None, folder, plugins)
    with at_key("topology"):
        graph = _graph(table.get("topology"), context)
    first = replace(context, nodes=graph.nodes)
    context = replace(context, nodes=dict.fromkeys([*graph, *joiners(table.get("fault"))]))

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
    return Scenario(
        name=name,
        **{key: getattr(settings, key) for key in parameters(Settings) if key != "version"},
        context=context,
        graph=graph,
        rule=read("rule", Rule, {}),
        step=read("step", Step, {}),
        network=read("network", Network, {}),
        objective=read("objective", Objective, "zero"),
        agents=read("agents", dict[Node, AgentSettings], {}, first),
        liars=liars,
        faults=read("fault", list[Fault], []),
    )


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
        graph = nx.DiGraph(nx.relabel_nodes(given, node_name).to_directed())
        if len(graph) != len(given):
            raise InputError("has two nodes whose names are the same as strings")
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    else:
        graph = build(Topology, given, context).graph(context)
    if not graph:
        raise InputError("has no nodes")
    for name in graph:
        if not 0 < len(name) <= MAX_NAME:
            raise InputError(f"the name {name[:30]!r} must have 1 to {MAX_NAME} characters")
    sizes = (("nodes", len(graph), MAX_NUMBERS), ("arcs", graph.number_of_edges(), MAX_TRAFFIC))
    for what, count, limit in sizes:
        if count * context.dimension > limit:
            raise InputError(
                f"{count:,} {what} × dimension {context.dimension:,} is over the limit of {limit:,}"
            )
    return graph


def _data_notes(scenario: Scenario) -> list[str]:
    """What the user should know about how the data files were read, each said once."""
    objectives = [
        scenario.objective,
        *(agent.objective for agent in scenario.agents.values()),
        *(getattr(holder, "objective", None) for holder in [*scenario.faults, *scenario.liars.values()]),
    ]
    on_data = [objective for objective in objectives if isinstance(objective, DataLoss)]
    return list(dict.fromkeys(note for objective in on_data for note in objective.file_notes()))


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
    from byzopt.topologies.resilience import resilience

    r, s = scenario.beta, scenario.dimension * scenario.beta
    answer = resilience(scenario.graph, r, s, kappa=True, time_limit=10)
    if not answer.resilient or not answer.kappa_bounds:
        scenario.warnings.append(
            f"the graph is not known to be ({r},{s})-resilient, so k is as large as can be"
        )
        return len(scenario.graph) - 1
    least, most = answer.kappa_bounds
    if least < most:
        scenario.warnings.append(
            f"the search for κ ran out of time between {least} and {most}, so the objective's k "
            "may differ on another machine; give k to settle it"
        )
    return len(scenario.graph) - least
