"""Advice that is tried before it is given."""

import itertools
from dataclasses import replace
from pathlib import Path

from byzopt.core.shell import command_line
from byzopt.faults.network import Measured
from byzopt.guarantee.conditions import affords
from byzopt.guarantee.connectivity import Connectivity
from byzopt.guarantee.liars import Liars, most_heard, silence_conditions
from byzopt.objectives.redundant import Redundant
from byzopt.scenario.schema import Scenario

# How much of a scenario's name goes into the repaired graph's, so that it stays within 255 bytes.
_STEM_LENGTH = 50


def more_links(scenario: Scenario, file: Path | None) -> str:
    """For a graph that is not resilient. `file` holds the scenario, if any does."""
    least = (2 * scenario.dimension + 1) * scenario.beta + 1
    if len(scenario.graph) < least:
        return f"Use at least {least:,} agents, or lower beta or the dimension."
    if file is None:
        return "Add links, or use the topology resilient."
    # The name goes into TOML as well as a shell, so it keeps to characters that both take as they are.
    stem = "".join(c if c.isalnum() else "-" for c in file.stem[:_STEM_LENGTH]).strip("-") or "graph"
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (file.with_name(f"{stem}-repaired{ending}.graphml") for ending in endings)
    output = next(name for name in names if not name.exists())
    flag = [] if file.suffix.lower() == ".toml" else ["--scenario"]
    measured = {f.attribute for f in scenario.faults if isinstance(f, Measured) and f.attribute}
    attributes = " and ".join(map(repr, sorted(measured)))
    return (
        "Use the topology resilient, or add links:\n"
        f"{command_line('byzopt', 'graph', 'repair', file, *flag, '-o', output)}\n"
        f'Then replace all of [topology] with file = "{output.name}".'
        + (f" In that file, give the new links {attributes}, for the measured fault." if measured else "")
    )


def fewer_liars(scenario: Scenario, liars: Liars, redundancy: int, deadline: float) -> str:
    """For too many liars. A larger β asks more of the graph and of the objectives, so it is checked first.

    `redundancy` is the objectives' proven k.
    """
    fewer = f"Have at most {scenario.beta} such node{'' if scenario.beta == 1 else 's'}."
    most = most_heard(scenario, liars)
    for beta in sorted({most, max(most, len(liars.lasting))}):
        if beta > scenario.beta and (
            advice := _raised(replace(scenario, beta=beta), liars, redundancy, deadline)
        ):
            return f"{fewer} Or {advice}."
    return f"{fewer} A larger beta alone was not found to help."


def _raised(scenario: Scenario, liars: Liars, redundancy: int, deadline: float) -> str:
    """What to set, if the scenario's β then meets every condition that depends on β. Otherwise empty."""
    graph = Connectivity(scenario, liars.lasting, deadline)
    agents = len(scenario.graph)
    graph.settle(agents - redundancy, deadline, spare=0)
    if graph.kappa_bounds is None or not affords(scenario.rule, scenario, scenario.beta):
        return ""
    if any(condition.status != "holds" for condition in silence_conditions(scenario, liars)):
        return ""
    needed = agents - graph.kappa_bounds[0]
    if isinstance(scenario.objective, Redundant) and not any(a.objective for a in scenario.agents.values()):
        # Its k may follow β by default, so it is named even where the present one would do.
        return f"set beta = {scenario.beta}, and k = {max(needed, redundancy)} under [objective]"
    return f"set beta = {scenario.beta}" if redundancy >= needed else ""
