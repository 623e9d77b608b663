"""The runs that a page or a figure shows, each with a label and what is worked out from its folder."""

import time
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.bounds.answer import Bracket, WorstCase
from byzopt.bounds.api import TIME_LIMIT, bracket
from byzopt.coordinator.results import RunOrFolder, history_of, run_of
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.core.specs import Spec
from byzopt.optimum import Optimum
from byzopt.optimum.solver import stated_optimum
from byzopt.runs.measures.problems import Problems
from byzopt.runs.measures.times import seconds_at
from byzopt.view.data.curves import MeasureCurve, WorstCaseBand, declared, measure
from byzopt.view.data.labels import DifferingSetting, differences, labels_of
from byzopt.view.data.marks import Mark, kind_of, marks_of, tables
from byzopt.view.data.motion import Motion, motion_of
from byzopt.view.scale import BITS, SECONDS, TimeAxis, spread_out, thinned
from byzopt.view.style import shortened

Runs: TypeAlias = RunOrFolder | Iterable[RunOrFolder] | Mapping[str, RunOrFolder]
MAX_RUNS = 12


class RunView:
    """A run and what is drawn of it. Each part is worked out when it is first needed."""

    def __init__(self, source: RunOrFolder) -> None:
        self.run = run_of(source)
        # The run's own, so that all of a page shows one moment of a live run.
        self.history = history_of(self.run)
        self.dimension = self.history.manifest.dimension
        self.label = ""
        # By a measure's short name: the worst case, if it was asked for.
        self.brackets: dict[str, Bracket] = {}
        self.worst_case: WorstCase | None = None

    def find_worst_case(self, seconds: float) -> None:
        """Bracket its scenario, with the liars where they are."""
        scenario = self.history.scenario(plugins=self.history.plugins)
        self.worst_case = found = bracket(scenario, None, time.monotonic() + seconds)[0]
        self.brackets = {"distance": found.distance_to_optimum, "consensus": found.consensus_error}

    def band(self, name: str, most: int) -> WorstCaseBand | None:
        """A measure's bracket at about `most` of the run's ticks."""
        if (found := self.brackets.get(name)) is None or (found.lower is None and found.upper is None):
            return None
        ticks = spread_out(min(self.run.ticks + 1, len(found.upper_curve)), most)
        upper = found.upper_curve[ticks] if found.useful else np.full(len(ticks), np.nan)
        return WorstCaseBand(ticks, found.lower_curve[ticks], np.where(np.isfinite(upper), upper, np.nan))

    @cached_property
    def table(self) -> Spec:
        """The scenario's tables, with the faults that were injected or detected."""
        return self.history.table()

    @cached_property
    def marks(self) -> list[Mark]:
        """Its liars and faults on the time axis."""
        return marks_of(self.table, self.run.ticks)

    @cached_property
    def curves(self) -> dict[str, MeasureCurve]:
        """Each measure at every tick."""
        return measure(self.history, self._problems)

    def include(self, names: Iterable[str]) -> None:
        """Add to `curves` those of these measures that the run has, but does not give unasked."""
        wanted = [declared(name).name for name in names if name not in self.curves]
        if wanted := [name for name in wanted if name in self.history.goal.measures]:
            self.curves.update(measure(self.history, self._problems, wanted))

    def places(self, axis: TimeAxis) -> Array:
        """Where each of the ticks 0 … `ticks` lies on a horizontal axis."""
        if axis == BITS:
            self.include(["bits"])
            return self.curves["bits"].values
        tick_length = seconds_at(self.history, 1) if axis == SECONDS else 1
        return np.arange(self.run.ticks + 1.0) * np.float64(tick_length)

    @property
    def optimum(self) -> Optimum | None:
        """X* of the nodes that are present at the end."""
        return self._problems.final.problem.optimum

    def constraint_outline(self, lower: Array, upper: Array) -> Array:
        """The corners of the constraint within a window, for d = 2. There are none without a constraint."""
        constraint = self.history.goal.constraint
        allowed = constraint and stated_optimum(constraint.shape(), [])
        return allowed.outline(lower, upper) if allowed else np.zeros((0, 2))

    @property
    def attacks(self) -> list[str]:
        """The kinds of attack that any liar uses."""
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
        """The paths at about `most` ticks, and for d = 2 a snapshot at each tick in `snapshots`."""
        return motion_of(self.history, self.notable_ticks(most), snapshots if self.dimension == 2 else ())

    @cached_property
    def _problems(self) -> Problems:
        return Problems(self.history)


class Overlay(NamedTuple):
    """The runs on one page or figure, and the settings that set them apart."""

    run_views: list[RunView]
    differences: list[DifferingSetting]


def open_runs(runs: Runs, worst_case: bool = False) -> Overlay:
    """Open and label one run or several. The keys of a mapping are the labels."""
    if isinstance(runs, Mapping):
        sources = list(runs.values())
    else:
        sources = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    if not 0 < len(sources) <= MAX_RUNS:
        raise InputError(f"give 1 to {MAX_RUNS} runs, not {len(sources):,}; `byzopt sweep` compares more")
    run_views = [RunView(source) for source in sources]
    histories = [run_view.history for run_view in run_views]
    found = differences(histories)
    given = [shortened(label, 60) for label in runs] if isinstance(runs, Mapping) else None
    for run_view, label in zip(run_views, given or labels_of(histories, found), strict=True):
        run_view.label = label
        if worst_case:
            run_view.find_worst_case(TIME_LIMIT / len(run_views))
    return Overlay(run_views, found)
