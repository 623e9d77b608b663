"""A scenario as the bounds see it: the honest agents alone, as arrays. And what they do not cover."""

import math
import time
from collections.abc import Iterable, Iterator

import numpy as np

from byzopt.algorithms.subgradient import Subgradient
from byzopt.algorithms.weights import EQUAL
from byzopt.bounds.gradients import Gradients
from byzopt.bounds.inboxes import Inboxes, NoBoundError
from byzopt.core import catalog
from byzopt.core.arrays import Array
from byzopt.core.kinds import Kind
from byzopt.objectives import Objective
from byzopt.objectives.constraints import BoxConstraint
from byzopt.objectives.forms import GradientForm
from byzopt.rules import Rule
from byzopt.scenario.clock_checks import amounts_to_lockstep
from byzopt.scenario.schema import Scenario

# Faults whose only effect is that a message fails to come, at ticks that do not depend on what is sent.
_LOSSES = {
    "loss",
    "burst",
    "delay",
    "reorder",
    "duplicate",
    "partition",
    "measured",
    "trace",
    "timeout",
    "heal",
}
_COVERED_FAULTS = _LOSSES | {"rewire", "schedule"}
# Nodes × d × the greater of d and the most rows that a node has: 160 MB for each array.
MAX_ENTRIES = 2 * 10**7
# States beyond this are not followed, so that nothing overflows here or in a run.
LARGEST = 1e100
# A tick's allowance for rounding is this many times the error of its longest sum. docs/background/bounds.md
# counts them.
_SUMS_IN_A_TICK = 64


def uncovered(scenario: Scenario) -> list[str]:
    """A phrase for each part of the scenario that the upper bound does not cover."""
    return list(dict.fromkeys(_uncovered(scenario)))


def _uncovered(scenario: Scenario) -> Iterator[str]:
    names, dimension = honest_names(scenario), scenario.dimension
    if not catalog.is_built_in(type(scenario.step)):
        yield f"the step {_name(scenario.step)}"
    algorithms = dict.fromkeys(map(scenario.algorithm_of, names))
    for algorithm in algorithms:
        if type(algorithm) is not Subgradient:
            yield f"the algorithm {_name(algorithm)}"
        elif algorithm.momentum:
            yield "momentum"
    if len({algorithm.order for algorithm in algorithms if type(algorithm) is Subgradient}) > 1:
        yield "agents that update in different orders"
    if not (declares(scenario.rule, "rank_bounds") or declares(scenario.rule, "distance_from_mean")):
        yield f"the rule {_name(scenario.rule)}"
    if scenario.weights != EQUAL:
        yield "unequal weights"
    if not amounts_to_lockstep(scenario) or (scenario.is_timed and scenario.faults):
        yield "clocks or shared queues, since its proof assumes lockstep"
    if scenario.compression:
        yield "compression"
    if scenario.network.realtime:
        yield "real time"
    if scenario.network.max_age:
        yield "stale values (max_age)"
    if scenario.constraint and type(scenario.constraint) is not BoxConstraint:
        yield f"the constraint {_name(scenario.constraint)}"
    for fault in scenario.faults:
        if fault.kind not in _COVERED_FAULTS or not catalog.is_built_in(type(fault)):
            yield f"the fault {_name(fault)}"
    width = dimension
    if len(scenario.graph) * dimension * width <= MAX_ENTRIES:
        for objective in dict.fromkeys(scenario.objectives[name] for name in names):
            if getattr(objective, "batch", None) and catalog.is_built_in(type(objective)):
                yield "minibatches"
            elif (form := form_of(objective)) is None:
                yield f"the objective {_name(objective)}"
            elif form.rows is not None:
                width = max(width, len(form.rows))
    if len(scenario.graph) * dimension * width > MAX_ENTRIES:
        yield f"a problem this large: nodes × d × the greater of d and a node's rows is over {MAX_ENTRIES:,}"


def _name(kind: Kind) -> str:
    return kind.kind if catalog.is_built_in(type(kind)) else type(kind).__name__


def declares(kind: Rule | Objective, method: str) -> bool:
    """Whether it has a bound of its own. One inherited from above its own behaviour would be another's."""
    behaviour = {method, "mix", "subgradient", "slopes"}
    owner = next(cls for cls in type(kind).__mro__ if behaviour & vars(cls).keys())
    return method in vars(owner) and owner not in (Rule, Objective)


def form_of(objective: Objective) -> GradientForm | None:
    is_own = catalog.is_built_in(type(objective)) or declares(objective, "gradient_form")
    return objective.gradient_form() if is_own else None


def honest_names(scenario: Scenario) -> list[str]:
    return [name for name in scenario.graph if name not in scenario.liars]


def gradients_of(objectives: Iterable[Objective], dimension: int, terms: int) -> tuple[Gradients, float]:
    """Their gradients, and the allowance for rounding in sums of their rows and of `terms` more numbers."""
    forms = [form_of(objective) for objective in objectives]
    known = [form for form in forms if form is not None]
    if len(known) < len(forms):
        raise NoBoundError("an objective declares no form of its gradient")
    terms += max(0 if form.rows is None else len(form.rows) for form in known) + 2 * dimension + 32
    rounding = _SUMS_IN_A_TICK * terms * 2.0**-53
    return Gradients(known, dimension, rounding), rounding


class BoundModel:
    """A scenario in which nothing is `uncovered`. Work on it ends at `deadline`, on the monotonic clock."""

    def __init__(self, scenario: Scenario, deadline: float = math.inf) -> None:
        self.scenario = scenario
        self.deadline = deadline
        self.names = honest_names(scenario)
        self.starts = scenario.starts(self.names)
        self.inboxes = Inboxes(scenario, self.names)
        algorithm, constraint = scenario.algorithm_of(self.names[0]), scenario.constraint
        assert isinstance(algorithm, Subgradient) and isinstance(constraint, BoxConstraint | None)
        self.order = algorithm.order
        self.constraint = constraint
        objectives = (scenario.objectives[name] for name in self.names)
        self.gradients, self.rounding = gradients_of(objectives, scenario.dimension, len(scenario.graph))

    def check_deadline(self) -> None:
        if time.monotonic() > self.deadline:
            raise NoBoundError("time ran out")

    def step(self, tick: int) -> float:
        """α(tick). Every tick asks for it, so it checks the deadline too."""
        self.check_deadline()
        size = float(self.scenario.step._byzopt_size(tick, self.scenario.ticks))
        if not 0 <= size < LARGEST:
            raise NoBoundError(f"the step at tick {tick:,} is {size:g}")
        return size

    def allowance(self, bounds: Array, step: float = 0.0) -> float:
        """The most that rounding, in a run and here together, moves a coordinate in one stage of a tick."""
        size = float(np.abs(bounds).max())
        terms = size + step * (self.gradients.growth * size + self.gradients.base)
        if not terms < LARGEST:
            raise NoBoundError("the bound grows without limit")
        # The last term is for underflow.
        return self.rounding * (terms + 1e-140)

    def holds_in_any_direction(self) -> bool:
        """Whether the rule's bounds hold along every direction, and not only the axes, at every tick."""
        ticks = range(self.scenario.ticks if self.scenario.faults else 1)
        return all(group.any_direction for tick in ticks for group in self.inboxes[tick])

    def clip(self, points: Array) -> Array:
        """The nearest points of the constraint."""
        return np.clip(points, self.constraint.lower, self.constraint.upper) if self.constraint else points
