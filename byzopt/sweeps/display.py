"""Where the progress of many runs is shown: standard error, which has a bar only if it is a terminal."""

import sys
from typing import Self

from rich import progress

from byzopt.core.text import printable_line

# With no terminal, a line is printed this often.
LINE_SECONDS = 10


class Display:
    """Draws its bar while it is entered, if there is a terminal and progress is `shown`."""

    def __init__(self, bar: progress.Progress, shown: bool) -> None:
        self._bar, self._shown = bar, shown
        self._live = shown and sys.stderr.isatty()

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def say(self, text: str) -> None:
        """Print a line, unless progress is hidden."""
        if self._shown:
            print(printable_line(text), file=sys.stderr, flush=True)
