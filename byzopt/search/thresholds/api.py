"""`byzopt.threshold`."""

import math
import time
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from typing import Any

from byzopt.core.errors import InputError, RunError, at_key, in_file
from byzopt.runs.judging import MAX_TICKS
from byzopt.scenario.tables import Source, assign, read_table
from byzopt.search.thresholds.answer import Threshold, value_text
from byzopt.search.thresholds.axis import Axis, read_axis
from byzopt.search.thresholds.curve import MAX_VALUES, Point, deciding, next_values
from byzopt.search.thresholds.sample import Criteria, Sample, take_sample
from byzopt.topologies.size import counted
from byzopt.workers.jobs import JobError, Loaded, Variant
from byzopt.workers.pool import Pool
from byzopt.workers.progress import Progress

SEEDS, MAX_SEEDS = 3, 1000
TIME_LIMIT = 120.0
# A search tries about this many values.
_USUAL_VALUES = 17
# The time left is shared as if this many values were still to be lengthened. Most runs need no lengthening.
_LONG_VALUES, _CONFIRMED_VALUES = 5, 2
_POLL_SECONDS = 0.25


def threshold(
    scenario: Source,
    vary: str | Mapping[str, Any],
    *,
    seeds: int = SEEDS,
    in_time: bool = False,
    longest: int | None = None,
    time_limit: float = TIME_LIMIT,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    dask: str | None = None,
    progress: bool = True,
) -> Threshold:
    """Find the value of a numeric key at which a scenario, given as a TOML file or a dict, stops converging.

    `vary` is `"loss=0..1"` or `{"loss": (0, 1)}`. A value holds if, under each of so many `seeds`, the run
    meets `[expect]` or, with none, converges. A slow run is followed for up to `longest` ticks, by default
    256 times its length, and has not failed unless it had to arrive `in_time`. `overrides` sets other dotted
    keys first. The result has `holds_at`, `fails_at`, `monotone` and the `points` of the curve.

    It runs on local `workers`, or on the Dask scheduler at the address `dask`. After `time_limit` seconds, or
    Ctrl-C, it returns what it has.
    """
    began = time.monotonic()
    _check_options(seeds, longest, time_limit)
    with at_key("vary"):
        axis = read_axis(vary)
    table, folder, name = read_table(scenario)
    with in_file(name):
        for key, value in (overrides or {}).items():
            assign(table, key, value)
    # Lengthening a run would undo a change to its length.
    criteria = Criteria(bool(in_time) or axis.key == "ticks", longest, math.inf)
    with Pool(None, workers, dask) as pool, Progress(progress) as shown:
        search = _Search(Variant(table, folder), axis, criteria, pool, shown)
        search.prepare(seeds, name)
        shown.say(f"Searching on {pool.describe()}. Ctrl-C gives the answer so far.")
        try:
            stopped = search.run(began + time_limit)
        except KeyboardInterrupt:
            stopped = "it was interrupted"
    points = search.points()
    if points and all(sample.message for point in points for sample in point.samples):
        raise RunError(f"no run gave a result: {points[0].samples[0].message}")
    seconds = time.monotonic() - began
    return Threshold(search.axis, points, search.seeds, criteria.in_time, search.remarks, stopped, seconds)


class _Search:
    """Runs each value under each seed, a round of values at a time."""

    def __init__(
        self, scenario: Variant, axis: Axis, criteria: Criteria, pool: Pool, progress: Progress
    ) -> None:
        self.axis = axis
        self.seeds: list[int] = []
        self.remarks: list[str] = []
        self._scenario = scenario
        self._criteria = criteria
        self._pool = pool
        self._progress = progress
        self._samples: dict[float, dict[int, Sample]] = {}
        # The values and seeds that have been run a second time, for longer.
        self._confirmed: set[tuple[float, int]] = set()

    def prepare(self, seeds: int, file: str) -> None:
        """Check both ends of the range, choose the seeds, and learn whether the key takes fractions."""
        axis = self.axis
        values = [axis.low, axis.high]
        if isinstance(axis.low, int) and isinstance(axis.high, int):
            values.append(axis.low + 0.5)
        checks = [self._pool.submit(_seed_and_warnings, self._variant(value), here=True) for value in values]
        for value, check in zip(values[:2], checks, strict=False):
            if error := check.exception():
                cause = f"with {axis.key} = {value_text(value)}: {error}"
                raise InputError(cause, file=file) if isinstance(error, InputError) else RunError(cause)
        (first, low_warnings), (_, high_warnings) = (check.result() for check in checks[:2])
        for warning in dict.fromkeys([*low_warnings, *high_warnings]):
            self._progress.say(f"warning: {warning}")
        if axis.key == "liars.count" and (named := len(self._scenario.table.get("byzantine", []))):
            self.remarks.append(f"These liars come on top of the {named:,} under [[byzantine]].")
        self.axis = replace(axis, whole=any(check.exception() for check in checks[2:]))
        self.seeds = list(range(first, first + seeds))

    def run(self, deadline: float) -> str:
        """Returns why it stopped before it was done, if it did."""
        while True:
            values = next_values(self.axis, self.points())
            room = MAX_VALUES - len(self._samples)
            if values and not room:
                return f"it tried {MAX_VALUES} values, which is the most; narrow the range"
            runs = [(value, seed) for value in values[:room] for seed in self.seeds] or self._to_confirm()
            if not runs:
                return ""
            if not self._round(runs, replace(self._criteria, confirms=not values), deadline):
                return "it reached its time limit; raise --time-limit"

    def points(self) -> list[Point]:
        """The values that every seed has run, or at which one has failed."""
        points = [
            Point(value, [samples[seed] for seed in sorted(samples)])
            for value, samples in sorted(self._samples.items())
        ]
        return [point for point in points if len(point.samples) == len(self.seeds) or point.holds is False]

    def _to_confirm(self) -> list[tuple[float, int]]:
        """The extrapolated runs that the answer rests on. If one changes its verdict, the search goes on."""
        runs = [
            (point.value, sample.seed)
            for point in deciding(self.points())
            for sample in point.samples
            if sample.extrapolated and (point.value, sample.seed) not in self._confirmed
        ]
        self._confirmed.update(runs)
        return runs

    def _round(self, runs: list[tuple[float, int]], criteria: Criteria, deadline: float) -> bool:
        """Run these values and seeds. Returns whether all ended in time."""
        waiting = runs[::-1]
        running: dict[Future[Sample], tuple[float, int]] = {}
        while waiting or running:
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            capacity = self._pool.capacity()
            long_values = _CONFIRMED_VALUES if criteria.confirms else _LONG_VALUES
            seconds = left / long_values * min(capacity / 2 / len(self.seeds), 1)
            while waiting and len(running) < capacity:
                value, seed = waiting.pop()
                job = partial(take_sample, replace(criteria, seconds=seconds))
                running[self._pool.submit(job, self._variant(value, ("seed", seed)))] = (value, seed)
            for future in wait(running, min(_POLL_SECONDS, left), FIRST_COMPLETED).done:
                value, seed = running.pop(future)
                samples, sample = self._samples.setdefault(value, {}), _sample(future, seed)
                if seed not in samples or sample.ticks >= samples[seed].ticks:
                    samples[seed] = sample
            done = sum(map(len, self._samples.values()))
            self._progress.show(done / (_USUAL_VALUES * len(self.seeds)), self._status)
        return True

    def _variant(self, value: float, *first: tuple[str, Any]) -> Variant:
        return replace(self._scenario, changes=[*first, *self.axis.changes(value, self._scenario.table)])

    def _status(self) -> str:
        so_far = Threshold(self.axis, self.points(), self.seeds)
        ends = {"holds": so_far.holds_at, "fails": so_far.fails_at}
        known = [f"{word} at {value_text(value)}" for word, value in ends.items() if value is not None]
        return ", ".join([counted(so_far.runs, "run"), *known])


def _seed_and_warnings(loaded: Loaded) -> tuple[int, list[str]]:
    return loaded.scenario.seed, loaded.scenario.warnings


def _sample(future: Future[Sample], seed: int) -> Sample:
    """A run that was refused, raised or hung decides nothing."""
    try:
        return future.result()
    except (InputError, JobError) as error:
        return Sample(seed, None, "unknown", message=str(error))


def _check_options(seeds: int, longest: int | None, time_limit: float) -> None:
    counts = {"seeds": (seeds, MAX_SEEDS), "longest": (1 if longest is None else longest, MAX_TICKS)}
    for key, (count, most) in counts.items():
        if isinstance(count, bool) or not isinstance(count, int) or not 1 <= count <= most:
            raise InputError(f"must be a whole number from 1 to {most:,}, not {count!r}", key=key)
    if not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"must be a number of seconds above 0, not {time_limit!r}", key="time_limit")
