"""What the system shows of a node's process, which tells a starved one from a hung one."""

import contextlib
import functools
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

# A process that wants the CPU gets some within this many seconds, even among hundreds of others.
_LONGEST_TURN = 2.0
# More than any machine has agents.
_REMEMBERED = 2**13


def busy(pid: int) -> float | None:
    """The CPU seconds that a process has had, if it is running or waiting its turn to."""
    return _by_thread_states(pid) if sys.platform == "linux" else _by_progress(pid)


def _by_thread_states(pid: int) -> float | None:
    """Linux says of each thread whether it wants to run. psutil gives that only for the first."""
    with contextlib.suppress(OSError, IndexError, ValueError):
        paths = Path(f"/proc/{pid}/task").glob("*/stat")
        threads = [path.read_bytes().rpartition(b")")[2].split() for path in paths]
        if any(fields[0] in (b"R", b"D") for fields in threads):
            return sum(int(fields[11]) + int(fields[12]) for fields in threads) / os.sysconf("SC_CLK_TCK")
    return None


@dataclass
class _Progress:
    """A process's CPU seconds at the last look, and when they were last seen to have changed."""

    seconds: float | None = None
    changed: float = 0.0


@functools.lru_cache(maxsize=_REMEMBERED)
def _progress_of(pid: int) -> _Progress:
    return _Progress()


def _by_progress(pid: int) -> float | None:
    """macOS calls a sleeping process "running" too, so one is busy if its CPU time has lately grown.

    At the first look it counts as busy. That delays a verdict, but makes no wrong one.
    """
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
            return None
        times = process.cpu_times()
    except psutil.Error:
        return None
    seconds: float = times.user + times.system
    progress = _progress_of(pid)
    if seconds != progress.seconds:
        progress.seconds = seconds
        progress.changed = time.monotonic()
    return seconds if time.monotonic() - progress.changed <= _LONGEST_TURN else None
