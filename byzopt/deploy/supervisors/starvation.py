"""Finds out which of a host's overdue agents only lack CPU time, for the coordinator's watchdog.

Asking the kernel about hundreds of processes takes seconds on a machine that is short of CPU time, which is
just when the answer is needed. So a thread asks, and heartbeats never wait for it.
"""

import threading
from collections.abc import Mapping

from byzopt.node import activity


class StarvationSampler:
    """One thread calls `busy` with each heartbeat."""

    def __init__(self) -> None:
        # By pid: its CPU seconds when it was first seen runnable, and those that it has had since.
        # The latter is None if it was not runnable at the last look.
        self._first: dict[int, float] = {}
        self._used: dict[int, float | None] = {}
        self._thread: threading.Thread | None = None

    def busy(self, overdue: Mapping[str, int]) -> dict[str, float]:
        """For the pids of the overdue slots, the CPU seconds that those which want more have had lately.

        One that has not been looked at yet counts as starved. That delays a verdict, but makes no wrong one.
        """
        if not (self._thread and self._thread.is_alive()):
            pids = list(overdue.values())
            self._first = {pid: self._first[pid] for pid in pids if pid in self._first}
            self._used = {pid: self._used[pid] for pid in pids if pid in self._used}
            if pids:
                self._thread = threading.Thread(target=self._look, args=(pids,), daemon=True)
                self._thread.start()
        return {slot: used for slot, pid in overdue.items() if (used := self._used.get(pid, 0.0)) is not None}

    def _look(self, pids: list[int]) -> None:
        for pid in pids:
            seconds = activity.busy(pid)
            self._used[pid] = None if seconds is None else seconds - self._first.setdefault(pid, seconds)
