"""Follows a live run from a thread. Browsers read only what it last saw, so they cannot slow the run."""

import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from byzopt.coordinator.control.client import Handle, NotLiveError
from byzopt.coordinator.recomputing import open_history
from byzopt.core.codes import ROLE_NAMES, Role
from byzopt.core.errors import ByzoptError
from byzopt.optimum import Optimum
from byzopt.runs.folder import SCENARIO, read_manifest
from byzopt.runs.history import History
from byzopt.runs.measures.problems import Problems
from byzopt.scenario.tables import read_table
from byzopt.topologies.resilience.witness import list_nodes
from byzopt.topologies.size import counted
from byzopt.view import style
from byzopt.view.data.curves import MeasureCurve, curve_of, declared, measure, worth_showing
from byzopt.view.data.layout import run_positions
from byzopt.view.data.marks import marks_of, tables
from byzopt.view.data.network import MAX_DRAWN_ARCS
from byzopt.view.live.states import MAX_COORDINATES, states_now
from byzopt.view.pages.charts import Json, RunSeries, errors_chart, measure_text

# Seconds between looks, and the most of its time that the sampler spends on them.
_PERIOD, _SHARE = 0.25, 0.1
_POINTS = 1500
# The curves that a status feeds. A coordinator of an earlier version sends no gap.
_ERRORS = ("consensus", "distance", "gap")


class Sampler:
    """Keeps in `scene` all that the live page draws, as of the run's last status."""

    def __init__(self, folder: Path, handle: Handle | None = None) -> None:
        """Fails unless the run is live and its secret can be read. With `handle`, `folder` may be a copy."""
        self.folder = folder
        self.handle = handle or Handle(folder)
        self._status = self.handle.status(detail=True)
        self._table = read_table(folder / SCENARIO)[0]
        names = ("accuracy", *_ERRORS) if "test_accuracy" in self._status else _ERRORS
        self._curves = {name: curve_of({}, name) for name in names}
        manifest = read_manifest(folder)
        self._beta, self._dimension = manifest.beta, manifest.dimension
        # X*, and the nodes whose objectives it is of.
        self._optimum: Optimum | None = None
        self._solved_for: set[str] = set()
        self._places: dict[str, list[float]] = {}
        self._graph: Json = {"version": 0}
        self._wake, self._closing = threading.Event(), False
        # Replaced whole, so that any thread may read it.
        self.scene: Json = {"version": 0}
        self._add_sample()
        self._publish()
        self._thread = threading.Thread(target=self._sample_until_closed, name="byzopt sampler", daemon=True)
        self._thread.start()

    def sample_now(self) -> None:
        """Look again now, since a command has changed the run."""
        self._wake.set()

    def close(self) -> None:
        """Stop sampling."""
        self._closing = True
        self._wake.set()
        self._thread.join(2)

    def _sample_until_closed(self) -> None:
        pause, read = 0.0, False
        while True:
            self._wake.wait(pause)
            self._wake.clear()
            if self._closing:
                return
            pause = 1.0
            try:
                if not read:
                    read = True
                    self._read_log()
                began = time.monotonic()
                self._sample()
                pause = min(max(_PERIOD, (time.monotonic() - began) / _SHARE), 5)
            except (ByzoptError, OSError) as error:
                self._publish(str(error))

    def _sample(self) -> None:
        """A run that has ended is still looked for, since it may be resumed."""
        if self._status.get("ended") and not self.handle._is_live():
            return
        try:
            status = self.handle.status(detail=True)
        except NotLiveError:
            self._end()
        else:
            if status == self._status and not self.scene["trouble"]:
                return
            self._status = status
            self._add_sample()
            if self._solved_for != self._present():
                self._solve(open_history(self.folder))
        self._publish()

    def _present(self) -> set[str]:
        return {node["name"] for node in self._status["nodes"] if node["role"] != "absent"}

    def _solve(self, history: History) -> Problems:
        """Find X* of the nodes that are present at the end of the log."""
        problems, last = Problems(history), history.last
        roles = zip(last.nodes, last.final_roles, strict=True)
        self._optimum = problems.final.problem.optimum
        self._solved_for = {name for name, role in roles if role != Role.ABSENT}
        return problems

    def _add_sample(self) -> None:
        """Extend the curves by the last status. A resumed run may have gone back, so later ticks go."""
        tick = self._status["tick"]
        for name, curve in self._curves.items():
            value, earlier = self._status.get(declared(name).name), curve.ticks < tick
            values = np.append(curve.values[earlier], np.nan if value is None else value)
            curve = MeasureCurve(np.append(curve.ticks[earlier], tick), values)
            self._curves[name] = curve.thinned(_POINTS) if len(values) > 2 * _POINTS else curve

    def _read_log(self) -> History:
        """Replace the sampled curves by those of every tick in the log."""
        history = open_history(self.folder)
        curves = measure(history, self._solve(history), stored=True)
        self._curves = {name: curves.get(name, old).thinned(_POINTS) for name, old in self._curves.items()}
        self._publish()
        return history

    def _end(self) -> None:
        """Take the final status from the folder, since the coordinator has gone."""
        history = self._read_log()
        last, known = history.last_stored, {node["name"]: node for node in self._status["nodes"]}
        nodes = [
            {"attack": None, "faults": [], **known.get(name, {}), "name": name, "role": ROLE_NAMES[role]}
            for name, role in zip(last.nodes, last.final_roles, strict=True)
        ]
        for node, state in zip(nodes, last.after[:, :MAX_COORDINATES].tolist(), strict=True):
            node["state"] = state
        finals = {declared(name).name: float(curve.values[-1]) for name, curve in self._curves.items()}
        self._status = self._status | finals | {"nodes": nodes, "tick": history.ticks, "ended": True}
        self._status["state"] = read_manifest(self.folder).state

    def _publish(self, trouble: str = "") -> None:
        """Make a new `scene`. With `trouble`, it keeps the last one's content and shows the message."""
        status, scene = self._status, dict(self.scene)
        if not trouble:
            happened = [
                fault for event in open_history(self.folder).events for fault in event.get("faults", [])
            ]
            marks = marks_of(
                {**self._table, "fault": tables(self._table.get("fault")) + happened}, status["tick"]
            )
            shown = {name: self._curves[name] for name in worth_showing([self._curves])}
            optimum = self._optimum if self._solved_for == self._present() else None
            beyond = self._beyond_beta()
            scene |= {
                **{key: status[key] for key in ("state", "tick", "ticks")},
                **{name: measure_text(name, status.get(declared(name).name)) for name in shown},
                "ended": bool(status.get("ended")),
                "graph": self._graph_now(beyond),
                "beyond_beta": _beyond_beta_text(beyond, self._beta),
                "states": states_now(status["nodes"], self._dimension, optimum),
                "chart": errors_chart([RunSeries("", status["tick"], shown, marks)], panel=150),
                "faults": [[mark.when, mark.kind, mark.text] for mark in marks[:-51:-1]],
            }
        self.scene = scene | {"trouble": trouble, "version": scene["version"] + 1}

    def _beyond_beta(self) -> dict[str, int]:
        """The honest nodes with more than β liars among their in-neighbours, each with how many."""
        roles = {node["name"]: node["role"] for node in self._status["nodes"]}
        heard = Counter(
            receiver
            for sender, receiver, _ in self._status["arcs"]
            if roles.get(sender) == "byzantine" and roles.get(receiver) == "honest"
        )
        return {name: count for name, count in heard.most_common() if count > self._beta}

    def _graph_now(self, beyond_beta: dict[str, int]) -> Json:
        """The graph to draw. Its version rises only when it changes, so that it is seldom sent."""
        nodes, arcs = self._status["nodes"], self._status["arcs"]
        names = [node["name"] for node in nodes]
        if not self._places.keys() >= set(names):
            places = run_positions(self.folder, names, [(u, v) for u, v, _ in arcs])
            self._places = dict(zip(names, places.round(4).tolist(), strict=True))
        numbers = {name: number for number, name in enumerate(names)}
        drawn = sorted(arcs, key=lambda arc: not arc[2])[:MAX_DRAWN_ARCS]
        graph = {
            "nodes": [self._node(node, beyond_beta.get(node["name"], 0)) for node in nodes],
            "arcs": [[numbers[u], numbers[v], faults] for u, v, faults in drawn],
            "undrawn": len(arcs) - len(drawn),
            "version": self._graph["version"],
        }
        if graph != self._graph:
            self._graph = graph | {"version": self._graph["version"] + 1}
        return self._graph

    def _node(self, node: dict[str, Any], too_many_liars: int) -> Json:
        hears = f"hears {counted(too_many_liars, 'liar')}" if too_many_liars else ""
        return {
            "id": node["name"],
            "name": style.shortened(node["name"]),
            "role": node["role"],
            "place": self._places[node["name"]],
            "hint": ", ".join(filter(None, [node["role"], node["attack"], *node["faults"], hears])),
            "ringed": bool(too_many_liars),
            "well": node["role"] == "honest" and not node["faults"],
        }


def _beyond_beta_text(heard: dict[str, int], beta: int) -> str:
    """The page's warning, if there is one."""
    if not heard:
        return ""
    names, most = [style.shortened(name) for name in heard], counted(max(heard.values()), "liar")
    who = (
        f"Agent {names[0]} hears {most}"
        if len(names) == 1
        else f"Agents {list_nodes(names)} hear up to {most}"
    )
    return f"{who}, but the rule allows for only β = {beta:,}. The theorem's guarantee does not hold."
