"""A checked scenario, which is all that decides a run's result, and the keys that belong to no kind."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms import Algorithm
from byzopt.algorithms.compression import Compressor
from byzopt.algorithms.running.states import StateLayout
from byzopt.algorithms.steps import Step
from byzopt.algorithms.subgradient import Subgradient, is_default
from byzopt.algorithms.weights import EQUAL
from byzopt.attacks import Attack
from byzopt.core import randomness
from byzopt.core.arrays import Array, Vector
from byzopt.core.catalog import is_built_in
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Kind, Node, is_batched, param, parameters
from byzopt.core.specs import Spec, spec_of
from byzopt.faults import Fault
from byzopt.faults.links import Bandwidth
from byzopt.faults.plans import FaultPlan
from byzopt.measures.declaration import HonestAgents, Problem, Stretch
from byzopt.measures.expectations import Expect
from byzopt.measures.own import OwnMeasure
from byzopt.node.links import Network
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint
from byzopt.objectives.softmax import Softmax
from byzopt.rules import Rule
from byzopt.scenario.clocks import Clock, Timing, timing_of
from byzopt.scenario.goal import Goal, StatedOptimum, classifier_of, goal_of

VERSION = 1
TABLES = (
    "topology",
    "rule",
    "step",
    "network",
    "objective",
    "agents",
    "byzantine",
    "fault",
    "algorithm",
    "liars",
    "constraint",
    "optimum",
    "measures",
    "expect",
    "clock",
    "compression",
)


class Settings(Kind):
    """The keys at the top of a scenario."""

    version: int = param(VERSION, doc="The scenario format's version.", ge=1)
    seed: int = param(0, doc="Seeds everything random.")
    ticks: int = param(400, doc="The number of updates.", ge=0, le=10**9)
    dimension: int = param(
        2, doc="d, the length of a state. With `softmax`, the data gives it.", ge=1, le=10**6
    )
    beta: int = param(1, doc="β, the number of liars that each agent's rule allows for.", ge=0, le=10**4)
    spread: float = param(
        10.0,
        doc="Starts that are not given are uniform on ±spread. With `softmax` it is 0 by default.",
        ge=0,
        le=1e300,
    )
    tolerance: float | None = param(
        None,
        doc="The largest distance, between agents or to X*, that the verdict counts as none. By default, "
        "1e-4 × the spread of the starts, and at most 1e-2 × the width of X*.",
        ge=0,
        le=1e300,
    )
    keep_every: int = param(
        1,
        doc="The log keeps states, mixed values and lies only every so many ticks, and errors at every tick. "
        "The rest is computed again when it is asked for. No result changes.",
        ge=1,
        le=10**9,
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
    algorithm: Algorithm | None = param(None, doc="Its algorithm. Otherwise the scenario's `[algorithm]`.")
    clock: Clock | None = param(None, doc="Keys of `[clock]` that are otherwise for this agent.")


class LiarSettings(Kind):
    """A node that is Byzantine from the start, under `[[byzantine]]`."""

    node: Node = param(doc="The node.")
    attack: Attack = param("equivocate", doc="What it tells its out-neighbours.")


@dataclass
class Scenario:
    """Made by `schema.load_scenario`."""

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
    # The plug-ins that planned some of `faults`. A run needs them no more.
    plans: list[FaultPlan] = field(default_factory=list)
    # For agents that give none, and for those that join.
    algorithm: Algorithm = field(default_factory=Subgradient)
    # `[rule] weights`: equal, metropolis or the name of a link attribute.
    weights: str = EQUAL
    constraint: Constraint | None = None
    optimum: StatedOptimum | None = None
    # With `[liars]`: the tables from before any were drawn, where `table` names the chosen nodes instead.
    undrawn: Spec = field(default_factory=dict)
    keep_every: int = 1
    measures: dict[str, OwnMeasure] = field(default_factory=dict)
    expect: Expect | None = None
    clock: Clock | None = None
    compression: Compressor | None = None
    # Batched plug-ins whose last bits depend on the size of the batch. They run one agent at a time.
    unbatched: frozenset[type] = frozenset()

    def batches(self, kind: Kind) -> bool:
        """Whether a kind may be given many agents at once."""
        return is_batched(type(kind)) and type(kind) not in self.unbatched

    @property
    def has_clocks(self) -> bool:
        return self.clock is not None or any(agent.clock for agent in self.agents.values())

    @property
    def is_timed(self) -> bool:
        """Whether it runs by a timetable, as it must with clocks, or with a queue that arcs share."""
        return self.has_clocks or any(isinstance(fault, Bandwidth) and fault.shared for fault in self.faults)

    def timing(self, name: str) -> Timing:
        """An agent's clock."""
        own = self.agents[name].clock if name in self.agents else None
        clocks = [self.clock or Clock(), own or Clock()] if self.has_clocks else []
        return timing_of(name, self.seed, self.network, clocks)

    @property
    def goal(self) -> Goal:
        """What its runs are judged against, beside the objectives."""
        classifier = classifier_of(self.objective)
        return goal_of(self.constraint, self.optimum, classifier, self.measures, self.expect)

    def measure(self, names: Iterable[str], states: Array, ticks: Sequence[int]) -> dict[str, Array]:
        """The named measures of any states[tick, agent, :] of the agents that begin honest."""
        return Stretch(self._first_agents, states, ticks).measure(self.goal.named(names))

    @cached_property
    def _first_agents(self) -> HonestAgents:
        names = list(self.graph)
        roles = np.array([Role.BYZANTINE if name in self.liars else Role.HONEST for name in names], np.uint8)
        return self.honest_agents(names, self.starts(names), list(self.objectives.values()), roles)

    def honest_agents(
        self, names: Sequence[str], starts: Array, objectives: Sequence[Objective], roles: NDArray[np.uint8]
    ) -> HonestAgents:
        """Those that are honest among some nodes, ready to be measured. Each argument has an item a node."""
        goal, honest = self.goal, np.flatnonzero(roles == Role.HONEST).tolist()
        present = [objectives[node] for node in np.flatnonzero(roles != Role.ABSENT).tolist()]
        own, as_started = [objectives[node] for node in honest], present == list(self.objectives.values())

        def problem_of(some: list[Objective], as_started: bool) -> Problem:
            return Problem(some, partial(goal.optimum, some, self.dimension, as_started=as_started))

        judged = problem_of(own if goal.honest_only else present, as_started)
        theirs = judged if len(own) == len(judged.objectives) else problem_of(own, False)
        return HonestAgents([names[node] for node in honest], starts[honest], judged, theirs, goal.classifier)

    @property
    def judged_objectives(self) -> list[Objective]:
        """Those that X* minimises as the run begins."""
        left_out = self.liars if self.goal.honest_only else {}
        return [objective for name, objective in self.objectives.items() if name not in left_out]

    @property
    def names(self) -> list[str]:
        """Every node, those that join later included."""
        return list(self.context.nodes or self.graph)

    def algorithm_of(self, name: str) -> Algorithm:
        own = self.agents[name].algorithm if name in self.agents else None
        return self.algorithm if own is None else own

    def algorithms(self) -> dict[Algorithm, str]:
        """Each algorithm in use, with the first node that runs it."""
        found: dict[Algorithm, str] = {}
        names = self.context.nodes or self.graph
        for name in names if self.agents else itertools.islice(names, 1):
            found.setdefault(self.algorithm_of(name), name)
        return found

    def is_plain(self, name: str) -> bool:
        """Whether an agent runs the plain default: the paper's update, equal weights and no constraint."""
        return (
            self.weights == EQUAL
            and not (self.constraint or self.compression)
            and is_default(self.algorithm_of(name))
        )

    @cached_property
    def all_plain(self) -> bool:
        """Whether every agent runs the plain default, and so would any that joined."""
        return is_default(self.algorithm) and all(map(self.is_plain, self.algorithms().values()))

    @cached_property
    def layout(self) -> StateLayout:
        """The vectors that are sent, and where they lie in a state."""
        first = self.algorithm_of(next(iter(self.graph)))
        return first._byzopt_layout(self.dimension, compressed=bool(self.compression))

    @property
    def counts_bits(self) -> bool:
        """Whether the agents must count the bits that they send, as the graph alone does not tell."""
        return self.layout.addressed or self.is_timed

    @property
    def names_receivers(self) -> bool:
        """Whether agents are told who their out-neighbours are."""
        return self.counts_bits or not all(is_built_in(type(each)) for each in self.algorithms())

    def start(self, name: str) -> Array:
        start: Array = self.starts([name])[0]
        return start

    def honest_starts(self) -> Array:
        """Those of the agents that begin honest."""
        return self.starts([name for name in self.graph if name not in self.liars])

    def starts(self, names: Sequence[str]) -> Array:
        """A row for each node: its first state."""
        keys = randomness.keys((self.seed, "start"), names)
        rows = (2 * randomness.uniforms(self.dimension, keys).reshape(-1, self.dimension) - 1) * self.spread
        if isinstance(self.objective, Softmax):
            # With no spread, half are −0, which the compiled rules leave to NumPy. A feature that is
            # always zero would keep it. Other objectives start as in the runs that are stored.
            rows += self.objective.centre()
        for row, name in enumerate(names if self.agents else ()):
            if name in self.agents and (given := self.agents[name].start) is not None:
                rows[row] = given
        return rows

    def share(self, objective: Objective, names: Sequence[str]) -> list[Objective]:
        if objective.wants_redundancy():
            objective = objective.with_redundancy(len(names) - 1)
        return objective.share(names, self.context)

    def table(self, place: Callable[[Path], str] = str) -> Spec:
        """All but the topology as plain tables, defaults filled in. `place` says where each file now lies."""
        settings = {name: getattr(self, name, VERSION) for name in parameters(Settings)}
        top = {name: value for name, value in settings.items() if value is not None}
        tables = {name: spec_of(getattr(self, name), place) for name in TABLES[1:5]}
        # Defaults that the first release did not know are left out, so that it can still read the rest.
        if self.keep_every == 1:
            del top["keep_every"]
        if not is_default(self.algorithm):
            tables["algorithm"] = spec_of(self.algorithm, place)
        if self.weights != EQUAL:
            tables["rule"]["weights"] = self.weights
        for name in ("constraint", "optimum", "expect", "clock", "compression"):
            if (given := getattr(self, name)) is not None:
                tables[name] = spec_of(given, place)
        lists = {
            "agents": {name: spec_of(agent, place) for name, agent in self.agents.items()},
            "measures": {name: spec_of(measure, place) for name, measure in self.measures.items()},
            "byzantine": [{"node": name, "attack": spec_of(a, place)} for name, a in self.liars.items()],
            "fault": [spec_of(fault, place) for fault in self.faults],
        }
        return top | tables | {name: items for name, items in lists.items() if items}
