"""What the commands that search under a time limit have in common."""

import contextlib
import math
import threading
from collections.abc import Iterator

import click

from byzopt.cli.options import seconds_option
from byzopt.cli.output import note
from byzopt.topologies.resilience import TIME_LIMIT

time_limit_option = seconds_option(
    type=click.FloatRange(min=0),
    default=TIME_LIMIT,
    help="How long to search. 0 leaves only the cheap tests, and inf sets no limit.",
)


@contextlib.contextmanager
def reassurance(time_limit: float, hint: str = "") -> Iterator[None]:
    """Say why nothing is happening, once a search has taken a few seconds."""
    limit = f"for up to {time_limit:.0f} s" if math.isfinite(time_limit) else "with no time limit"
    timer = threading.Timer(3, note, [f"Searching {limit}. {hint}".strip()])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
