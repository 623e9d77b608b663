"""The built-in kinds of a stored scenario, read without running any plug-in."""

from typing import NamedTuple, TypeVar

from byzopt.algorithms import Algorithm
from byzopt.algorithms.steps import Step
from byzopt.algorithms.subgradient import is_default
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Kind
from byzopt.core.specs import build
from byzopt.rules import Rule
from byzopt.runs.folder import SCENARIO
from byzopt.runs.history import History
from byzopt.scenario.tables import read_table

K = TypeVar("K", bound=Kind)


class Settings(NamedTuple):
    """Each kind is None if it is a plug-in, or cannot be read."""

    step: Step | None = None
    # None too if some agent's algorithm may not use it.
    rule: Rule | None = None
    # Whether every agent mixes, and then steps along its own subgradient.
    subgradient: bool = False


def read_settings(history: History) -> Settings:
    """Those that the signs depend on."""
    manifest = history.manifest
    context = Context(manifest.dimension, manifest.beta, manifest.seed, plugins=False)

    def built(family: type[K], spec: object) -> K | None:
        try:
            return build(family, spec, context)
        except InputError:
            return None

    try:
        table = read_table(history.folder / SCENARIO)[0]
    except InputError:
        return Settings()
    agents, rule = table.get("agents", {}), table.get("rule", {})
    if not isinstance(agents, dict) or not isinstance(rule, dict):
        return Settings()
    own = [
        agent["algorithm"] for agent in agents.values() if isinstance(agent, dict) and "algorithm" in agent
    ]
    algorithms = [built(Algorithm, spec) for spec in (table.get("algorithm", {}), *own)]
    mixes = all(algorithm is not None and algorithm.uses_rule for algorithm in algorithms)
    return Settings(
        built(Step, table.get("step", {})),
        built(Rule, {key: value for key, value in rule.items() if key != "weights"}) if mixes else None,
        all(algorithm is not None and is_default(algorithm) for algorithm in algorithms),
    )
