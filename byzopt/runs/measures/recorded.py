"""Measures that take the user's code. The coordinator records them, so that a reader never runs a plug-in.

They are the scenario's own measures and, if an objective is a plug-in, those that need objectives' values.
With a sparse log, those that `[expect]` needs at every tick are recorded too.
Each line of `measures.jsonl` has a tick and values at it. A later line for the same tick replaces them.
"""

import json
import math
import os
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from byzopt.core import catalog, journal
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.core.files.own_files import open_for_appending
from byzopt.measures.declaration import HonestAgents, Measure, Stretch, spaced_ticks
from byzopt.runs.folder import MEASURES
from byzopt.runs.log import ticklog
from byzopt.runs.log.ticklog import UPDATED, PackedRecord, Record
from byzopt.runs.measures.problems import starts_of
from byzopt.scenario.checked import Scenario
from byzopt.scenario.cluster_state import ClusterState, Member

# Measuring every plug-in objective at every agent's state costs as much as a tick for each agent. Unless
# it is expected of the run, it is done only if the run is that long, or there are no more agents than this.
_FEW_AGENTS = 64


def recorded_measures(scenario: Scenario) -> list[Measure]:
    """The scenario's measures that only its plug-ins can give."""
    goal = scenario.goal
    objectives = {
        *scenario.objectives.values(),
        *(getattr(each, "objective", None) for each in scenario.faults),
    }
    has_plug_in = not all(map(catalog.is_built_in, {type(each) for each in objectives if each}))
    affordable = len(scenario.graph) <= max(scenario.ticks, _FEW_AGENTS)
    expected = {each.measure for each in goal.expect}
    return [
        each
        for name, each in goal.measures.items()
        if name in goal.own
        or (each.needs == "held-out rows" and goal.has_network)
        or (name in goal.always and scenario.keep_every > 1 and not each.read)
        or (each.needs == "values" and has_plug_in and (affordable or name in expected))
    ]


def running_agents(scenario: Scenario, members: Sequence[Member], roles: NDArray[np.uint8]) -> HonestAgents:
    """The members that are honest, with the very objectives that the run has, plug-ins included."""
    names, objectives = [each.name for each in members], [each.objective for each in members]
    return scenario.honest_agents(names, starts_of(members), objectives, roles)


class Recorder:
    """Writes a run's `recorded_measures` as it goes. With none, it does nothing."""

    def __init__(self, cluster: ClusterState) -> None:
        scenario = cluster.scenario
        goal = scenario.goal
        self._cluster = cluster
        self._at_end = recorded_measures(scenario)
        self._always = [each for each in self._at_end if each.name in goal.always or not each.is_costly]
        # An accuracy is costly, but its curve is what a learner wants to see.
        self._shares = [each for each in self._at_end if each.is_share and each not in self._always]
        self._spaced = set(spaced_ticks(scenario.ticks) if self._shares else ())
        self._file: int | None = None
        # The roles at the last tick that was measured, and the agents that were honest then.
        self._latest: tuple[bytes, HonestAgents] | None = None

    def open(self, folder: Path, tick: int, points: bytes) -> None:
        """Begin at `tick`, with every node's x. A resumed run's first update measures that tick again."""
        if not self._at_end:
            return
        self._file = open_for_appending(folder / MEASURES)
        journal.mend(folder / MEASURES, self._file)
        if tick == 0:
            self._write(0, np.frombuffer(self._cluster.roles(), np.uint8), points)

    def append(self, record: Record | PackedRecord, before: bytes) -> None:
        """Measure the update that has just been made. `before` is every node's x as it began."""
        reached = record.tick + 1
        if self._file is None or not (
            self._always or reached == self._cluster.scenario.ticks or reached in self._spaced
        ):
            return
        roles = np.frombuffer(record.roles, np.uint8) % UPDATED
        if record.changes or not self._latest or self._latest[0] != roles.tobytes():
            # Faults have changed who is honest, or their states, since the last update ended.
            row = len(record.states) // len(roles)
            points = bytearray(before).ljust(len(record.states), b"\0")
            for number, state in record.changes.resets if record.changes else ():
                points[number * row : (number + 1) * row] = state[:row]
            self._latest = None
            self._write(record.tick, roles, bytes(points))
        roles[record.dying] = Role.CRASHED
        self._write(reached, roles, record.states)

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _write(self, tick: int, roles: NDArray[np.uint8], points: bytes) -> None:
        scenario = self._cluster.scenario
        measures = self._at_end if tick == scenario.ticks else self._always
        if tick < scenario.ticks and tick in self._spaced:
            measures = [*measures, *self._shares]
        if not measures:
            return
        if not self._latest or self._latest[0] != roles.tobytes():
            self._latest = roles.tobytes(), running_agents(scenario, self._cluster.members, roles)
        states = np.frombuffer(points).reshape(1, len(roles), -1)[:, roles == Role.HONEST]
        found = Stretch(self._latest[1], states, [tick]).measure(measures)
        # JSON has no words for what is not finite, so those are the strings "inf", "-inf" and "nan".
        line = {name: float(v[0]) if math.isfinite(v[0]) else str(v[0]) for name, v in found.items()}
        assert self._file is not None
        ticklog.write_all(self._file, json.dumps({"tick": tick, **line}).encode() + b"\n")


def read_recorded(folder: Path, names: Collection[str], ticks: int) -> dict[str, Array]:
    """The curve over ticks 0 … `ticks` of each named measure that was recorded. NaN marks a gap."""
    path = folder / MEASURES
    found: dict[str, Array] = {}
    for number, line in journal.entries(path) if names and path.exists() else ():
        try:
            values = json.loads(line)
            if type(tick := values.pop("tick")) is not int or tick < 0:
                raise ValueError
            for name in values.keys() & names if tick <= ticks else ():
                if name not in found:
                    found[name] = np.full(ticks + 1, np.nan)
                found[name][tick] = float(values[name])
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise InputError("is not a tick's measures", key=f"line {number}", file=path) from None
    return found
