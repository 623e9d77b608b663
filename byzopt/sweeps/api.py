"""Run a sweep."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from byzopt.bounds.api import TIME_LIMIT
from byzopt.core.errors import InputError
from byzopt.scenario.tables import DEMO, Source
from byzopt.sweeps.folder import MANIFEST, TABLE, Journal, how_to_show
from byzopt.sweeps.grid import Cell, SweepGrid, read_grid
from byzopt.sweeps.outcome import CellOutcome, run_cell
from byzopt.sweeps.results import Sweep, one_line, write_table
from byzopt.topologies.size import counted
from byzopt.workers.jobs import JobError, Variant
from byzopt.workers.pool import TIMEOUT, Pool, check_options
from byzopt.workers.progress import Progress

_NAMED_FAILURES = 5


def sweep(
    scenario: Source = DEMO,
    vary: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    dask: str | None = None,
    timeout: float = TIMEOUT,
    keep_runs: bool = False,
    progress: bool = True,
    worst_case: bool = False,
) -> Sweep:
    """Run a scenario, or a sweep file, once for each combination of the values in `vary`.

    Results are stored in the folder `out`, and cells that it already holds are not run again. Cells run on
    `workers` local processes, or on the Dask scheduler at the address `dask`, for `timeout` seconds at most.
    One that fails has its cause in its row. `keep_runs` stores each cell's whole run under `out`.
    `worst_case` adds each cell's bracket from `bound`, in columns such as `worst_distance_upper`.
    Given a sweep's folder as `scenario`, it returns the results there, whichever version made them.

    >>> result = sweep(vary={"rule": ["hull", "mean"]}, progress=False)
    >>> [(row["rule"], row["converged"]) for row in result.rows]
    [('hull', True), ('mean', False)]
    """
    if isinstance(scenario, str | os.PathLike) and os.path.isdir(scenario):
        return stored_sweep(Path(scenario), adding=bool(vary) or out is not None)
    grid = grid_for(scenario, vary or {}, None if out is None else Path(out))
    options = SweepOptions(workers, dask, timeout, keep_runs, progress, worst_case)
    if out is not None:
        return run_grid(grid, Path(out), options)
    if keep_runs:
        raise InputError("needs a folder as `out`", key="keep_runs")
    with tempfile.TemporaryDirectory(prefix="byzopt-sweep-") as scratch:
        result = run_grid(grid, Path(scratch), options)
    result.folder = None
    return result


def stored_sweep(folder: Path, *, adding: bool) -> Sweep:
    """The results in a folder, without its scenario. `adding` is whether axes or an `out` were given too."""
    if adding:
        raise InputError("a sweep's folder is only shown; to add to it, name it with --out", file=folder)
    result = Sweep(folder)
    # A sweep that was killed outright, or is still going, has no current table. A read-only one has.
    with contextlib.suppress(InputError):
        write_table(result, folder / TABLE)
    return result


def grid_for(source: Source, vary: Mapping[str, Any], out: Path | None) -> SweepGrid:
    """`read_grid`. If that fails and `out` holds a sweep, the error says how to see its results anyway."""
    try:
        return read_grid(source, vary)
    except InputError as error:
        if out is None or not os.path.isfile(out / MANIFEST):
            raise
        raise InputError(f"{error}\n{out} has earlier results. {how_to_show(out)}") from None


@dataclass(frozen=True)
class SweepOptions:
    """How cells are run. `sweep` describes each."""

    workers: int | None
    dask: str | None
    timeout: float
    keep_runs: bool
    progress: bool
    worst_case: bool = False

    def __post_init__(self) -> None:
        check_options(self.workers, self.dask, self.timeout)


def run_grid(grid: SweepGrid, folder: Path, options: SweepOptions) -> Sweep:
    """Run the cells that the folder lacks. However it ends, the table shows all that were done."""
    if isinstance(own := grid.table.get("measures"), dict) and (both := own.keys() & grid.axes.keys()):
        raise InputError(f"{min(both)!r} is both a measure and an axis; rename the measure", file=grid.name)
    cells = list(grid.cells())
    with contextlib.closing(Journal(folder, grid, cells)) as journal:
        # Two cells are one if, say, two cases are alike.
        distinct = {cell.key: cell for cell in cells}.values()
        # Those that failed before come last, since they may hang again.
        left = [cell for cell in distinct if not journal.has(cell, options.keep_runs, options.worst_case)]
        left.sort(key=lambda cell: cell.key in journal.outcomes)
        if journal.other_version:
            # Its failed cells stand as they are, since this version's results would not be comparable.
            if any(journal.outcomes[cell.key].ran for cell in left):
                raise journal.version_error()
            left = []
        try:
            if left:
                _run(grid, left, len(distinct) - len(left), journal, options)
        finally:
            result = Sweep(folder)
            write_table(result, folder / TABLE)
    if all(row["status"] == "invalid" for row in result.rows):
        raise InputError(f"no cell is valid: {result.rows[0]['message']}", file=grid.name)
    return result


def _run(grid: SweepGrid, cells: list[Cell], done: int, journal: Journal, options: SweepOptions) -> None:
    """Run cells, and add each outcome to the journal as it arrives. `done` counts those from before."""
    total, failed = done + len(cells), 0

    def status() -> str:
        return f"{done:,} of {total:,} cells" + f", {failed:,} failed" * bool(failed)

    with (
        Pool(None, options.workers, options.dask, options.timeout) as pool,
        Progress(options.progress) as progress,
    ):
        earlier = f" Done already: {done:,}." if done else ""
        progress.say(f"Running {counted(len(cells), 'cell')} on {pool.describe()}.{earlier}")
        seconds = min(TIME_LIMIT, options.timeout / 2) if options.worst_case else 0.0
        waiting, job = iter(cells), partial(run_cell, options.keep_runs, seconds)
        running: dict[Future[tuple[CellOutcome, dict[str, bytes]]], Cell] = {}
        while True:
            for cell in itertools.islice(waiting, max(0, pool.capacity() - len(running))):
                running[pool.submit(job, Variant(grid.table, grid.folder, cell.changes))] = cell
            if not running:
                return
            for future in wait(running, 1, FIRST_COMPLETED).done:
                cell = running.pop(future)
                try:
                    outcome, files = future.result()
                except (InputError, JobError) as error:
                    outcome, files = CellOutcome(getattr(error, "status", "invalid"), message=str(error)), {}
                journal.add(cell, outcome, files)
                done, failed = done + 1, failed + (not outcome.ran)
                if not outcome.ran and failed <= _NAMED_FAILURES:
                    where = ", ".join(f"{name}={label}" for name, label in cell.labels.items())
                    progress.say(f"warning: {where}: {outcome.status}: {one_line(outcome.message)}")
            progress.show(done / total, status)
