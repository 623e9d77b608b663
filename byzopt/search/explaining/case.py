"""A stored run's scenario, and the same with some things changed."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any, Literal, TypeAlias

import networkx as nx

from byzopt.algorithms.steps import Horizon
from byzopt.algorithms.weights import EQUAL
from byzopt.coordinator.trials.judged import LONGEST, SHORTEST
from byzopt.core.shell import command_line
from byzopt.core.specs import Spec
from byzopt.faults.network import Measured
from byzopt.runs.folder import SCENARIO
from byzopt.runs.history import History
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import assign, read_table
from byzopt.scenario.toml_text import inline
from byzopt.scenario.witness import short_spec

CauseKind: TypeAlias = Literal[
    "ticks",
    "step",
    "rule",
    "algorithm",
    "weights",
    "starts",
    "deadline",
    "max_age",
    "topology",
    "objectives",
    "liars",
    "faults",
]

# A longer command is not offered for pasting.
_LONGEST_COMMAND = 1500


@dataclass(frozen=True, eq=False)
class ScenarioChange:
    """One thing done differently."""

    kind: CauseKind
    # As in "with the rule hull", and "use the rule hull".
    condition: str
    advice: str
    # Values for dotted keys. None deletes a table.
    settings: Mapping[str, Any] = field(default_factory=dict)
    # The places in the scenario's list of the faults that go, the liars that turn honest, and new arcs.
    faults: frozenset[int] = frozenset()
    liars: frozenset[str] = frozenset()
    arcs: tuple[tuple[str, str], ...] = ()
    # False if it only tests a cause, and answers another question than the user's.
    is_remedy: bool = True
    # For a rule: whether the new one promises as much as the old.
    like_for_like: bool = False
    # Whether it changes the world, such as the faults or who has which data, and not what the user sets.
    of_the_world: bool = False


class Case:
    """The scenario that reproduces a run, with what was injected and detected."""

    def __init__(self, history: History, scenario: Scenario, shown_as: Path) -> None:
        """`shown_as` is the run's folder as the user named it."""
        self.history = history
        self.scenario = scenario
        self.folder = shown_as
        self.table = history.table()
        self._as_stored = read_table(history.folder / SCENARIO)[0]
        # The length of every test. A run that was stopped gets the ticks that were planned, within reason.
        planned = scenario.ticks
        resumable = history.manifest.state != "failed" and planned <= LONGEST * max(history.ticks, SHORTEST)
        self.ticks = max(planned if resumable else history.ticks, 1)

    def changed(self, changes: Sequence[ScenarioChange], ticks: int | None = None) -> Scenario:
        """The scenario with these changes, read afresh. Raises `InputError` if it cannot run."""
        table = copy.deepcopy(self.table) | {"topology": self._graph(changes)}
        for key, value in self._settings(changes, self.ticks if ticks is None else ticks).items():
            if value is None:
                table.pop(key, None)
            else:
                assign(table, key, value)
        context = self.scenario.context
        return from_table(table, context.folder, self.scenario.name, plugins=context.plugins)

    def command(self, changes: Sequence[ScenarioChange], ticks: int) -> str | None:
        """A command that runs the changed scenario, if a short one can."""
        settings = self._settings(changes, ticks)
        if arcs := [list(arc) for change in changes for arc in change.arcs]:
            if self._needs_attributes():
                return None
            if topology := self.topology(changes):
                settings["topology"] = topology
            else:
                settings["fault"] = [{"kind": "rewire", "add": arcs}, *self._faults(changes)]
        if "fault" not in settings and self.table.get("fault", []) != self._as_stored.get("fault", []):
            settings["fault"] = self._faults(changes)
        if any(value is None for value in settings.values()):
            return None
        words = [word for key, value in settings.items() for word in ("--set", f"{key}={inline(value)}")]
        line = command_line("byzopt", "run", self.folder / SCENARIO, *words)
        return line if len(line) <= _LONGEST_COMMAND else None

    def topology(self, changes: Sequence[ScenarioChange]) -> Spec | None:
        """The changed graph as a generator's table, where one gives it."""
        graph, count = self._graph(changes), len(self.scenario.graph)
        numbered = list(graph) == [str(number) for number in range(count)]
        if numbered and graph.number_of_edges() == count * (count - 1) and not self._needs_attributes():
            return {"kind": "complete", "n": count}
        return None

    def place(self, file: Path) -> str:
        """A stored file's name in the stored scenario."""
        for base in (self.history.folder.absolute(), self.history.folder.resolve()):
            if file.is_relative_to(base):
                return file.relative_to(base).as_posix()
        return str(file)

    def _settings(self, changes: Sequence[ScenarioChange], ticks: int) -> dict[str, Any]:
        settings = {key: value for change in changes for key, value in change.settings.items()}
        scenario = self.scenario
        if liars := {name for change in changes for name in change.liars}:
            kept = [(name, attack) for name, attack in scenario.liars.items() if name not in liars]
            if len(kept) < len(scenario.liars):
                settings["byzantine"] = [{"node": n, "attack": short_spec(a, self.place)} for n, a in kept]
        if any(change.faults for change in changes) or any(map(self.lying_faults, liars)):
            settings["fault"] = self._faults(changes)
        if ticks != scenario.ticks:
            settings["ticks"] = ticks
        # The tests keep such a step's size as they grow longer, and so must what repeats them.
        if ticks != scenario.ticks and type(scenario.step) is Horizon and "step" not in settings:
            settings["step.ticks"] = scenario.step.ticks or max(scenario.ticks, 1)
        return settings

    def lying_faults(self, name: str) -> list[int]:
        """The places of the faults that make a node lie."""
        return [
            place
            for place, fault in enumerate(self.scenario.faults)
            if getattr(fault, "attack", None) is not None and getattr(fault, "node", None) == name
        ]

    def _faults(self, changes: Sequence[ScenarioChange]) -> list[Spec]:
        gone = {place for change in changes for place in change.faults}
        lying = {place for change in changes for name in change.liars for place in self.lying_faults(name)}
        faults = []
        for place, fault in enumerate(self.scenario.faults):
            if place not in gone and (place not in lying or fault.kind == "join"):
                faults.append(short_spec(fault, self.place))
                if place in lying:
                    del faults[-1]["attack"]
        return faults

    def _needs_attributes(self) -> bool:
        measured = any(isinstance(fault, Measured) for fault in self.scenario.faults)
        return measured or self.scenario.weights not in (EQUAL, "metropolis")

    def _graph(self, changes: Sequence[ScenarioChange]) -> nx.DiGraph:
        """A new arc gets the median of each number that the others have, such as a measured loss."""
        graph, arcs = self.scenario.graph, [arc for change in changes for arc in change.arcs]
        if not arcs:
            return graph
        numbers: dict[str, list[float]] = {}
        for _, _, attributes in graph.edges(data=True):
            for key, value in attributes.items():
                if isinstance(value, int | float):
                    numbers.setdefault(key, []).append(value)
        graph = graph.copy()
        graph.add_edges_from((*arc, {key: median(each) for key, each in numbers.items()}) for arc in arcs)
        return graph
