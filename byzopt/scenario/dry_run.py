"""Play a scenario's faults through with no agents, so that mistakes show before the run and not in it."""

from typing import TYPE_CHECKING

from byzopt.core.errors import at_key
from byzopt.faults.links import Timeout
from byzopt.faults.network import Measured
from byzopt.node.protocol import Role
from byzopt.scenario.cluster_state import ClusterState

if TYPE_CHECKING:
    from byzopt.scenario.schema import Scenario

_NAMED = 10


def dry_run(scenario: "Scenario") -> list[str]:
    """Raise InputError for what cannot run. Returns warnings."""
    rehearsal = _DryRun(scenario)
    rehearsal.inspect_nodes("")
    for tick in rehearsal.cluster.dry_run():
        rehearsal.inspect_nodes(f" at tick {tick}")
        rehearsal.inspect_links(tick)
    return rehearsal.warnings()


class _DryRun:
    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        self.cluster = ClusterState(scenario)
        self.needs = scenario.rule.needs(scenario.dimension, scenario.beta)
        self.admitted: set[int] = set()
        self.short: dict[str, str] = {}
        self.idle: list[str] = []

    def inspect_nodes(self, when: str) -> None:
        scenario = self.scenario
        for member in self.cluster.members:
            degree = len(member.senders)
            if degree < self.needs:
                if member.role is Role.HONEST:
                    self.short.setdefault(member.name, f"{member.name!r} has {degree}{when}")
            elif member.listens and degree not in self.admitted:
                fewest = max(self.needs, 1) if scenario.network.missing == "drop" else degree
                for count in sorted(set(range(fewest, degree + 1)) - self.admitted, reverse=True):
                    with at_key("rule"):
                        scenario.rule.admit(count, scenario.dimension, scenario.beta)
                    self.admitted.add(count)

    def inspect_links(self, tick: int) -> None:
        for fault, _ in self.cluster.link_faults.values():
            if isinstance(fault, Measured) or (fault.at == tick and not isinstance(fault, Timeout)):
                covered = {arc: data for arc, data in self.cluster.arcs().items() if fault.covers(*arc)}
                if not covered and fault.at == tick:
                    self.idle.append(f"the {fault.kind} fault at tick {tick} covers no arc")
                with at_key(f"fault[{self.cluster.faults.index(fault)}]"):
                    for arc, data in covered.items():
                        fault.on_arc(*arc, data)

    def warnings(self) -> list[str]:
        ticks = self.scenario.ticks
        late = [fault for fault in self.scenario.faults if fault.at > ticks]
        warnings = self.idle + [f"the {f.kind} fault at tick {f.at} comes after the last tick" for f in late]
        if self.short:
            named = ", ".join(f"agent {text}" for text in list(self.short.values())[:_NAMED])
            more = f", and {len(self.short) - _NAMED:,} more" if len(self.short) > _NAMED else ""
            warnings.append(
                f"too few in-neighbours to mix: the rule needs {self.needs}, but {named}{more}. "
                "Such an agent follows its own objective alone"
            )
        return warnings
