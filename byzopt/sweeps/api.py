"""Run a sweep."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from byzopt.core.errors import InputError
from byzopt.scenario.tables import DEMO, Source
from byzopt.sweeps.folder import MANIFEST, TABLE, Journal, how_to_show
from byzopt.sweeps.grid import Cell, Grid, read_grid
from byzopt.sweeps.jobs import Reply
from byzopt.sweeps.local import LocalExecutor
from byzopt.sweeps.progress import Progress
from byzopt.sweeps.results import Sweep, write_table
from byzopt.topologies.size import counted

TIMEOUT = 3600.0
MAX_WORKERS, MAX_TIMEOUT = 1024, 2_000_000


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
) -> Sweep:
    """Run a scenario, or a sweep file, once for each combination of the values in `vary`.

    Results are stored in the folder `out`, and cells that it already holds are not run again. Cells run on
    `workers` local processes, or on the Dask scheduler at the address `dask`, for `timeout` seconds at most.
    One that fails has its cause in its row. `keep_runs` stores each cell's whole run under `out`.
    Given a sweep's folder as `scenario`, it returns the results there, whichever version made them.

    >>> result = sweep(vary={"rule": ["hull", "mean"]}, progress=False)
    >>> [(row["rule"], row["converged"]) for row in result.rows]
    [('hull', True), ('mean', False)]
    """
    if isinstance(scenario, str | os.PathLike) and os.path.isdir(scenario):
        return stored_sweep(Path(scenario), adding=bool(vary) or out is not None)
    grid = grid_for(scenario, vary or {}, None if out is None else Path(out))
    options = Options(workers, dask, timeout, keep_runs, progress)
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


def grid_for(source: Source, vary: Mapping[str, Any], out: Path | None) -> Grid:
    """`read_grid`. If that fails and `out` holds a sweep, the error says how to see its results anyway."""
    try:
        return read_grid(source, vary)
    except InputError as error:
        if out is None or not os.path.isfile(out / MANIFEST):
            raise
        raise InputError(f"{error}\n{out} has earlier results. {how_to_show(out)}") from None


@dataclass(frozen=True)
class Options:
    """How cells are run. `sweep` describes each."""

    workers: int | None
    dask: str | None
    timeout: float
    keep_runs: bool
    progress: bool

    def __post_init__(self) -> None:
        if self.workers is not None and not (
            isinstance(self.workers, int) and 0 < self.workers <= MAX_WORKERS
        ):
            raise InputError(f"must be from 1 to {MAX_WORKERS:,}, not {self.workers!r}", key="workers")
        if not (isinstance(self.timeout, int | float) and 0 < self.timeout <= MAX_TIMEOUT):
            cause = f"must be above 0 and at most {MAX_TIMEOUT:,} seconds, not {self.timeout!r}"
            raise InputError(cause, key="timeout")
        if self.dask is not None and not (isinstance(self.dask, str) and self.dask):
            raise InputError("must be the scheduler's address, such as tcp://host:8786", key="dask")


def executor_for(options: Options) -> LocalExecutor:
    """The Dask cluster, if one is named, or else this machine's cores."""
    if not options.dask:
        return LocalExecutor(options.workers, options.timeout)
    from byzopt.sweeps.remote import DaskExecutor

    return DaskExecutor(options.dask, options.workers, options.timeout)


def run_grid(grid: Grid, folder: Path, options: Options) -> Sweep:
    """Run the cells that the folder lacks. However it ends, the table shows all that were done."""
    cells = list(grid.cells())
    with contextlib.closing(Journal(folder, grid, cells)) as journal:
        # Two cells are one if, say, two cases are alike.
        distinct = {cell.key: cell for cell in cells}.values()
        # Those that failed before come last, since they may hang again.
        left = [cell for cell in distinct if not journal.has(cell, options.keep_runs)]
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


def _run(grid: Grid, cells: list[Cell], done: int, journal: Journal, options: Options) -> None:
    """Run cells, and add each outcome to the journal as it arrives. `done` counts those from before."""
    executor = executor_for(options)
    with contextlib.closing(executor), Progress(done, done + len(cells), options.progress) as progress:
        earlier = f" Done already: {done:,}." if done else ""
        progress.say(f"Running {counted(len(cells), 'cell')} on {executor.describe()}.{earlier}")
        waiting = iter(cells)
        running: dict[Future[Reply], Cell] = {}
        while True:
            for cell in itertools.islice(waiting, max(0, executor.capacity() - len(running))):
                running[executor.submit(grid, cell, options.keep_runs)] = cell
            if not running:
                return
            for future in wait(running, 1, FIRST_COMPLETED).done:
                cell, reply = running.pop(future), future.result()
                assert reply.outcome
                journal.add(cell, reply.outcome, reply.files)
                progress.advance(cell, reply.outcome)
