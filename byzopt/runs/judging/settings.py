"""What the judge needs to know of a run's scenario: its step, when things change, and what is proven."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

from byzopt.algorithms import Algorithm
from byzopt.algorithms.steps import Step
from byzopt.algorithms.subgradient import is_default
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Kind
from byzopt.core.specs import Spec, build
from byzopt.guarantee import Guarantee, check
from byzopt.guarantee.conditions import covers
from byzopt.rules import Rule
from byzopt.runs.history import History
from byzopt.scenario.schema import Scenario

K = TypeVar("K", bound=Kind)

# What a verdict spends on the theorem's conditions. `byzopt check` takes longer.
CHECK_SECONDS = 1.0


class RunSettings:
    """A run's step, rule and faults, each read on first use. No plug-in runs unless the history allows it."""

    def __init__(self, history: History, check_seconds: float = CHECK_SECONDS) -> None:
        self._history = history
        self.check_seconds = check_seconds
        # What `check` says of the scenario as planned. A caller that has asked already may set it.
        self.checked: Guarantee | None = None

    def take(self, scenario: Scenario) -> None:
        """Keep the scenario that was run if `check` will need it, which spares loading it again."""
        if covers(scenario.rule):
            self._scenario = scenario

    @cached_property
    def step(self) -> Step | None:
        """The scenario's step, or None if it is a plug-in that may not be run."""
        built_in = self._built(Step, self._table.get("step", {}))
        return built_in or (self._scenario.step if self._scenario else None)

    def step_size(self, tick: int) -> float:
        """The step at a tick. For an unknown step it is 1/t, under which any power of t can be fitted."""
        return self.step.size(tick, max(self._history.manifest.ticks, 1)) if self.step else 1 / (tick + 1)

    @cached_property
    def rule(self) -> Rule | None:
        """The scenario's rule. None if it is a plug-in, or if some agent's algorithm may not use it."""
        rule = self._table.get("rule", {})
        if not isinstance(rule, dict) or not all(each and each.uses_rule for each in self._algorithms):
            return None
        return self._built(Rule, {key: value for key, value in rule.items() if key != "weights"})

    @property
    def subgradient(self) -> bool:
        """Whether every agent mixes, and then steps along its own subgradient."""
        return all(each and is_default(each) for each in self._algorithms)

    @cached_property
    def changes(self) -> list[int]:
        """The ticks at which a fault or an attack begins or ends. A missed deadline is no such change."""
        faults = [fault for fault in _tables(self._table.get("fault")) if fault.get("kind") != "timeout"]
        return _changes(
            [*faults, *_tables([liar.get("attack") for liar in _tables(self._table.get("byzantine"))])]
        )

    @property
    def guarantee(self) -> Guarantee | None:
        """What `check` says, or None where the theorem plainly does not apply."""
        # What is proven is proven of the scenario as planned.
        if any("faults" in event or "links" in event for event in self._history.events):
            return None
        if self.checked is None and self.rule and covers(self.rule) and self._scenario:
            self.checked = check(self._scenario, time_limit=self.check_seconds)
        return self.checked

    @cached_property
    def _table(self) -> Spec:
        try:
            return self._history.table(timeouts=False)
        except InputError:
            return {"step": None, "rule": None, "algorithm": None}

    @cached_property
    def _scenario(self) -> Scenario | None:
        try:
            return self._history.scenario(plugins=self._history.plugins)
        except InputError:
            return None

    @cached_property
    def _algorithms(self) -> list[Algorithm | None]:
        agents = self._table.get("agents")
        tables = _tables([*agents.values()] if isinstance(agents, dict) else [])
        own = [agent["algorithm"] for agent in tables if "algorithm" in agent]
        return [self._built(Algorithm, spec) for spec in (self._table.get("algorithm", {}), *own)]

    def _built(self, family: type[K], spec: object) -> K | None:
        """The kind that a table describes, or None if it is a plug-in or the table is wrong."""
        manifest = self._history.manifest
        try:
            return build(
                family, spec, Context(manifest.dimension, manifest.beta, manifest.seed, plugins=False)
            )
        except InputError:
            return None


def last_change(scenario: Scenario, ticks: int) -> int:
    """The last tick before `ticks` at which a fault or an attack begins or ends."""
    changes = _changes(map(vars, [*scenario.faults, *scenario.liars.values()]))
    return max((tick for tick in changes if tick < ticks), default=0)


def _changes(timed: Iterable[Mapping[str, Any]]) -> list[int]:
    return [each[key] for each in timed for key in ("at", "until") if isinstance(each.get(key), int)]


def _tables(items: object) -> list[Spec]:
    """The tables in a list from a stored scenario, which may have been edited."""
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []
