"""The runs that a page or a figure shows, each with a label and what is worked out from its folder."""

import os
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core.errors import InputError
from byzopt.core.specs import Spec
from byzopt.optimum import Optimum
from byzopt.runs.results import Run
from byzopt.view.data.curves import Curve, Problems, measure
from byzopt.view.data.marks import Mark, kind_of, marks_of, tables
from byzopt.view.data.motion import Motion, motion_of
from byzopt.view.scale import spread_out, thinned
from byzopt.view.style import shortened

Source: TypeAlias = Run | str | os.PathLike[str]
Runs: TypeAlias = Source | Iterable[Source] | Mapping[str, Source]
MAX_RUNS = 12


class RunView:
    def __init__(self, source: Source) -> None:
        if not isinstance(source, Run | str | os.PathLike):
            raise InputError(f"a run is a Run or its folder, not {type(source).__name__}", key="runs")
        self.run = source if isinstance(source, Run) else Run(Path(source))
        # The run's own, so that all of a page shows one moment of a live run.
        self.history = self.run._history
        self.dimension = self.history.manifest.dimension
        self.label = ""

    @cached_property
    def table(self) -> Spec:
        return self.history.table()

    @cached_property
    def marks(self) -> list[Mark]:
        return marks_of(self.table, self.run.ticks)

    @cached_property
    def curves(self) -> dict[str, Curve]:
        return measure(self.history, self._problems)

    @property
    def optimum(self) -> Optimum | None:
        """X* of the nodes that are present at the end."""
        return self._problems.final.optimum

    @property
    def attacks(self) -> list[str]:
        faults = [fault for fault in tables(self.table.get("fault")) if "attack" in fault]
        return sorted({kind_of(liar.get("attack")) for liar in tables(self.table.get("byzantine")) + faults})

    def notable_ticks(self, most: int) -> NDArray[np.intp]:
        """At most about `most` ticks: from all over, where faults begin, and at the errors' spikes."""
        count = self.run.ticks + 1
        if count <= most:
            return np.arange(count)
        starts = np.unique([mark.start for mark in self.marks]).astype(np.intp)
        spikes = [thinned(self.curves[name].values, most // 5) for name in ("consensus", "distance")]
        evenly = spread_out(count, max(most // 2, 2))
        return np.unique(np.concatenate([evenly, starts[spread_out(len(starts), most // 10)], *spikes]))

    def motion(self, most: int, snapshots: Collection[int] = ()) -> Motion:
        return motion_of(self.history, self.notable_ticks(most), snapshots if self.dimension == 2 else ())

    @cached_property
    def _problems(self) -> Problems:
        return Problems(self.history.last)


def open_runs(runs: Runs) -> list[RunView]:
    if isinstance(runs, Mapping):
        sources = list(runs.values())
    else:
        sources = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    if not 0 < len(sources) <= MAX_RUNS:
        raise InputError(f"give 1 to {MAX_RUNS} runs, not {len(sources):,}; `byzopt sweep` compares more")
    run_views = [RunView(source) for source in sources]
    for run_view, label in zip(
        run_views, runs if isinstance(runs, Mapping) else _labels(run_views), strict=True
    ):
        run_view.label = shortened(label, 60)
    return run_views


def _labels(run_views: list[RunView]) -> list[str]:
    """What sets the runs apart, if a few words can say it, or else their folders' names."""
    traits = [
        (
            kind_of(run_view.table.get("rule", "hull")),
            " + ".join(run_view.attacks) or "no liar",
            f"n = {len(run_view.run.nodes)}",
            f"d = {run_view.dimension}",
            f"β = {run_view.history.manifest.beta}",
            f"seed {run_view.history.manifest.seed}",
        )
        for run_view in run_views
    ]
    differing = [column for column in zip(*traits, strict=True) if len(set(column)) > 1]
    by_traits = [", ".join(row) for row in zip(*differing, strict=True)] or [traits[0][0]]
    by_folder = [run_view.history.folder.resolve().name for run_view in run_views]
    # Where these differ too, the traits would credit the outcome to the wrong cause.
    others = {repr([each.table.get(key) for key in ("fault", "step", "network")]) for each in run_views}
    for labels in ([by_traits] if len(differing) <= 2 and len(others) == 1 else []) + [by_folder]:
        if len(set(labels)) == len(run_views):
            return labels
    return [f"{number}: {name}" for number, name in enumerate(by_folder, 1)]
