"""Treat every signal that asks a command to end like Ctrl-C."""

import contextlib
import signal
from collections.abc import Iterator

from byzopt.core.processes import ending_signals


def interrupt(*_: object) -> None:
    """A second Ctrl-C must not cut the clean-up short."""
    for ending in ending_signals():
        signal.signal(ending, lambda *_: None)
    raise KeyboardInterrupt


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Within the block, the first such signal raises KeyboardInterrupt."""
    before = {ending: signal.signal(ending, interrupt) for ending in ending_signals()}
    try:
        yield
    finally:
        for ending, handler in before.items():
            signal.signal(ending, handler)
