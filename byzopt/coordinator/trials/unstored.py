"""A trial in the shape of a stored run, so that one piece of code measures and judges both."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from byzopt.coordinator.changes import frame_of as frame_of
from byzopt.coordinator.preparation import new_run
from byzopt.core.specs import Spec
from byzopt.runs.convergence import Convergence
from byzopt.runs.folder import FORMAT, Manifest
from byzopt.runs.history import Frame, History
from byzopt.runs.results import Run
from byzopt.scenario.schema import Scenario


class UnstoredHistory(History):
    """Holds the start and the last update. Asking for more runs the scenario again, in a temporary folder."""

    def __init__(self, scenario: Scenario, first: Frame, last: Frame) -> None:
        self._scenario = scenario
        self._first = first
        self.last_stored = last
        self.plugins = True
        self.events: list[dict[str, Any]] = []
        self.manifest = Manifest(
            format=FORMAT,
            state="finished",
            scenario=os.path.basename(scenario.name),
            engine="inline",
            created="",
            seed=scenario.seed,
            ticks=scenario.ticks,
            dimension=scenario.dimension,
            beta=scenario.beta,
            tolerance=scenario.tolerance,
            sends=msgspec.UNSET if scenario.all_plain else scenario.layout.sends,
            versions={},
        )
        self.layout = scenario.layout
        self.goal = scenario.goal
        self._size = last.end

    @cached_property
    def folder(self) -> Path:  # type: ignore[override]
        self._scratch = tempfile.TemporaryDirectory(prefix="byzopt-run-")
        folder = Path(self._scratch.name)
        new_run(replace(self._scenario, keep_every=1), folder, "inline").run()
        return folder

    def stored(self) -> Iterator[Frame]:
        yield self._first
        frames = History(self.folder).stored()
        next(frames)
        yield from frames

    def table(self) -> Spec:
        return self._scenario.table() | {"topology": self._scenario.graph}

    def scenario(self, *, plugins: bool) -> Scenario:
        return self._scenario


class UnstoredRun(Run):
    """A `Run` over an `UnstoredHistory`. It has no folder of its own."""

    def __init__(self, scenario: Scenario, first: Frame, last: Frame) -> None:
        self.folder = Path()
        self._history = UnstoredHistory(scenario, first, last)
        self._convergence = Convergence(self._history)
