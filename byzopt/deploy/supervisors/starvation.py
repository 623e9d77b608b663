"""Finds out which of a host's overdue agents only lack CPU time, for the coordinator's watchdog.

Asking the kernel about hundreds of processes takes seconds on a machine that is short of CPU time, which is
just when the answer is needed. So a thread asks, and heartbeats never wait for it.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass

from byzopt.node import activity

# An agent that waits for its peers sleeps for moments, and what one look finds may stand for seconds.
# So it counts as asleep only when this many looks in a row have found it so.
_LOOKS = 2


@dataclass
class _Seen:
    """What the looks at one process have shown."""

    # Its CPU seconds when it was first seen runnable, and those that it has had since.
    first: float | None = None
    used: float = 0.0
    # At how many looks in a row it has been asleep.
    asleep: int = 0


class StarvationSampler:
    """One thread calls `busy` with each heartbeat."""

    def __init__(self) -> None:
        self._seen: dict[int, _Seen] = {}
        self._thread: threading.Thread | None = None

    def busy(self, overdue: Mapping[str, int]) -> dict[str, float]:
        """For the pids of the overdue slots, the CPU seconds that those which want more have had lately.

        One that has not been looked at yet counts as starved. That delays a verdict, but makes no wrong one.
        """
        if not (self._thread and self._thread.is_alive()):
            self._seen = {pid: self._seen.get(pid, _Seen()) for pid in overdue.values()}
            if self._seen:
                self._thread = threading.Thread(target=self._look, daemon=True)
                self._thread.start()
        by_slot = {slot: self._seen.get(pid, _Seen()) for slot, pid in overdue.items()}
        return {slot: seen.used for slot, seen in by_slot.items() if seen.asleep < _LOOKS}

    def _look(self) -> None:
        for pid, seen in self._seen.items():
            if (seconds := activity.busy(pid)) is None:
                seen.asleep += 1
            else:
                seen.first = seconds if seen.first is None else seen.first
                seen.used, seen.asleep = seconds - seen.first, 0
