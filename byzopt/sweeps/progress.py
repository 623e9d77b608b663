"""A sweep's progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

import time

from rich import progress
from rich.console import Console

from byzopt.sweeps.display import LINE_SECONDS, Display
from byzopt.sweeps.grid import Cell
from byzopt.sweeps.outcome import Outcome
from byzopt.sweeps.results import one_line

_NAMED_FAILURES = 5


class Progress(Display):
    """Counts the cells as they end, and names the first few that fail."""

    def __init__(self, done: int, total: int, shown: bool) -> None:
        self._done, self._total, self._failed = done, total, 0
        self._said = time.monotonic()
        bar = progress.Progress(
            progress.BarColumn(24),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            progress.TextColumn("{task.description}"),
            console=Console(stderr=True),
            refresh_per_second=4,
            redirect_stdout=False,
        )
        super().__init__(bar, shown)
        self._task = bar.add_task("", total=total, completed=done)

    def advance(self, cell: Cell, outcome: Outcome) -> None:
        """Count a cell that has ended."""
        self._done += 1
        if not outcome.ran:
            self._failed += 1
        if not outcome.ran and self._failed <= _NAMED_FAILURES:
            where = ", ".join(f"{name}={label}" for name, label in cell.labels.items())
            self.say(f"warning: {where}: {outcome.status}: {one_line(outcome.message)}")
        failed = f"{self._failed:,} failed" if self._failed else ""
        self._bar.update(self._task, completed=self._done, description=failed)
        if not self._live and time.monotonic() - self._said > LINE_SECONDS:
            self._said = time.monotonic()
            self.say(f"{self._done:,} of {self._total:,} cells" + (failed and f", {failed}"))
