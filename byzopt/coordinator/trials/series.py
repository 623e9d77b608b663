"""Many runs of one scenario, each with something changed."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from byzopt.algorithms.steps import Step
from byzopt.algorithms.weights import EQUAL
from byzopt.attacks import Attack
from byzopt.coordinator.trials.trial import Trial
from byzopt.core.errors import InputError, at_key, in_file
from byzopt.core.kinds import Kind, Node
from byzopt.core.specs import build, convert
from byzopt.faults import Fault
from byzopt.node.links import Network
from byzopt.rules import Rule
from byzopt.scenario.algorithms import read_rule
from byzopt.scenario.checked import Settings
from byzopt.scenario.dry_run import dry_run
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import assign

K = TypeVar("K", bound=Kind)

# How many scenarios with another seed are kept, so as not to be read again.
_KEPT_SEEDS = 16


class Trials:
    """A scenario that is read and checked once. Its graph and objectives are shared by every run."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._by_seed: dict[int, Scenario] = {}

    def run(self, *, sample: Iterable[int] = (), **changes: Any) -> Trial:
        """Run the scenario with the changes that `vary` takes, keeping the states at the ticks `sample`."""
        return Trial(self.vary(**changes), sample)

    def vary(
        self,
        *,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        ticks: int | None = None,
        liars: Mapping[str, object] | None = None,
        faults: Sequence[object] | None = None,
        rule: object = None,
        step: object = None,
        network: object = None,
    ) -> Scenario:
        """The scenario with these in place of its own, checked. Raises `InputError` if it cannot run.

        Each kind is an instance, a table or a name, and `liars` gives each liar's attack. `overrides` sets
        any dotted key, which costs reading the scenario again. The graph stays, even under another seed.
        """
        base = self._read_again(seed, overrides)
        if all(change is None for change in (ticks, liars, faults, rule, step, network)):
            return base
        varied = replace(base, warnings=[])
        with in_file(base.name):
            if ticks is not None:
                varied.ticks = build(Settings, {"ticks": ticks}, base.context).ticks
            if liars is not None:
                varied.undrawn = {}
                varied.liars = {
                    _liar(name, base): _kind(Attack, attack, base, f"byzantine[{index}].attack")
                    for index, (name, attack) in enumerate(liars.items())
                }
            if faults is not None:
                varied.faults = [_kind(Fault, fault, base, f"fault[{i}]") for i, fault in enumerate(faults)]
            if rule is not None:
                with at_key("rule"):
                    given = (rule, EQUAL) if isinstance(rule, Rule) else read_rule(rule, base.context)
                varied.rule, varied.weights = given
            if step is not None:
                varied.step = _kind(Step, step, base, "step")
            if network is not None:
                varied.network = _kind(Network, network, base, "network")
            varied.warnings = dry_run(varied)
        return varied

    def _read_again(self, seed: int | None, overrides: Mapping[str, Any] | None) -> Scenario:
        """The seed also deals out data and draws objectives, liars and rewirings, so those are made anew."""
        base = self.scenario
        seed = base.seed if seed is None else seed
        if not overrides and seed == base.seed:
            return base
        if not overrides and seed in self._by_seed:
            return self._by_seed[seed]
        table = base.table() | copy.deepcopy(base.undrawn) | {"topology": base.graph, "seed": seed}
        with in_file(base.name):
            for key, value in (overrides or {}).items():
                assign(table, key, value)
        read = from_table(table, base.context.folder, base.name, plugins=base.context.plugins)
        if not overrides and len(self._by_seed) < _KEPT_SEEDS:
            self._by_seed[seed] = read
        return read


def _kind(family: type[K], given: object, scenario: Scenario, key: str) -> K:
    with at_key(key):
        return given if isinstance(given, family) else build(family, given, scenario.context)


def _liar(given: object, scenario: Scenario) -> str:
    with at_key("byzantine"):
        name: str = convert(given, Node, scenario.context)
        if name not in scenario.graph:
            raise InputError(f"node {name!r} joins later; give the attack in its join")
    return name
