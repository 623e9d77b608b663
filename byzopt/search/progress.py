"""A search's progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

import time
from collections.abc import Callable

from rich import progress
from rich.console import Console

from byzopt.sweeps.display import LINE_SECONDS, Display

_BAR_SECONDS = 0.25


class SearchProgress(Display):
    """Shows what share of a search is done, and a few words on how it stands."""

    def __init__(self, shown: bool) -> None:
        self._last = time.monotonic()
        columns = [
            progress.BarColumn(24),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}"),
        ]
        bar = progress.Progress(
            *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False, transient=True
        )
        super().__init__(bar, shown)
        self._task = bar.add_task("starting", total=1.0)

    def show(self, share: float, status: Callable[[], str]) -> None:
        """It may be called often: `status` is asked for only when it is time to show it."""
        if not self._shown or time.monotonic() - self._last < (_BAR_SECONDS if self._live else LINE_SECONDS):
            return
        self._last = time.monotonic()
        if self._live:
            self._bar.update(self._task, completed=min(share, 0.999), description=status(), refresh=True)
        else:
            self.say(status())
