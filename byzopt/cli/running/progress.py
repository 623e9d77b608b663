"""A progress bar with the live error, on a terminal's standard error."""

import contextlib
import sys
import threading
from collections.abc import Iterator

from byzopt.coordinator.runner import Runner


@contextlib.contextmanager
def progress_bar(runner: Runner) -> Iterator[None]:
    """The bar is drawn by a thread of its own, so that the ticks never wait for it."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}"), BarColumn(24), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(
        *columns, TextColumn("{task.fields[error]}"), console=Console(stderr=True), auto_refresh=False
    )
    task = bar.add_task("starting", total=runner.scenario.ticks, error="")
    done = threading.Event()

    def draw() -> None:
        status = runner.status(detail=True)
        numbers = {"apart": status["consensus_error"], "from X*": status["distance_to_optimum"]}
        error = ", ".join(f"{number:.1e} {words}" for words, number in numbers.items() if number is not None)
        bar.update(task, description=status["state"], completed=status["tick"], error=error, refresh=True)

    def keep_drawing() -> None:
        while not done.wait(0.15):
            draw()
        draw()

    drawer = threading.Thread(target=keep_drawing, daemon=True)
    with bar:
        drawer.start()
        try:
            yield
        finally:
            done.set()
            drawer.join(5)
