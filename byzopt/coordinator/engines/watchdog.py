"""Decides when a wait at the barrier has gone on too long. No I/O.

Time counts from the last answer, since on a small machine a large cluster answers slowly but steadily.
When `timeout` passes with none:

1. A node that has said nothing is hung, unless it only lacks CPU time.
2. If none is, the nodes that say they are waiting for peers are told to skip them.
3. A node that still says so after that is hung too.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

# A waiting node says so more often than this, in seconds, and a starved one is seen to be runnable.
_RECENT = 1.0
_SAMPLING = 0.25
# The most seconds that count between two calls. If the coordinator was suspended, no node is to blame.
_LONGEST_STEP = 0.25
# After this many time-outs, even a starved node is hung.
_STARVED_TIMEOUTS = 20


@dataclass
class _Activity:
    """What the kernel has shown of a silent node."""

    looked: float = -math.inf
    runnable: float = -math.inf
    # Its CPU seconds when it was first seen runnable, and how many it has had since.
    first: float | None = None
    used: float = 0.0


class Decision(NamedTuple):
    """What the barrier is to do now."""

    hung: list[int]
    # For each node that waits, the peers that it should skip.
    skips: dict[int, list[int]]


class Watchdog:
    """Follows one wait at the barrier. Its clock moves only in `judge`."""

    def __init__(self, timeout: float, patience: float, busy: Callable[[int], float | None]) -> None:
        """`patience` is the time for rule 2. `busy` gives the CPU seconds of a node that wants more."""
        self._timeout = timeout
        self._patience = patience
        self._busy = busy
        self._now = self._answered = 0.0
        self._waiting: dict[int, tuple[float, list[int]]] = {}
        self._activity: dict[int, _Activity] = {}
        self._skipped: set[int] = set()

    def answered(self) -> None:
        """A node has answered or is lost, which starts the count again."""
        self._answered = self._now
        self._activity.clear()

    def waiting(self, node: int, peers: list[int]) -> None:
        """A node says that it is alive, and waits for these peers."""
        self._waiting[node] = (self._now, peers)

    def judge(self, seconds: float, awaited: Collection[int]) -> Decision:
        """Let time pass, and apply the three rules."""
        self._now += min(seconds, _LONGEST_STEP)
        quiet = self._now - self._answered
        if quiet < self._timeout / 3:
            return Decision([], {})
        silences = {node: self._now - self._waiting.get(node, (-math.inf,))[0] for node in awaited}
        if silent := {node: min(silence, quiet) for node, silence in silences.items() if silence > _RECENT}:
            starved = {
                node for node in silent if self._starved(node) and quiet <= _STARVED_TIMEOUTS * self._timeout
            }
            return Decision([n for n in silent if silent[n] >= self._timeout and n not in starved], {})
        if quiet < self._patience:
            return Decision([], {})
        hung = [node for node in awaited if node in self._skipped]
        self._skipped.update(awaited)
        self.answered()
        return Decision(hung, {node: self._waiting[node][1] for node in awaited if node not in hung})

    def _starved(self, node: int) -> bool:
        """Whether it has lately been ready to run, and has not had the CPU time that `timeout` allows."""
        seen = self._activity.setdefault(node, _Activity())
        if self._now - seen.looked >= _SAMPLING:
            seen.looked = self._now
            if (cpu := self._busy(node)) is not None:
                seen.first = cpu if seen.first is None else seen.first
                seen.runnable, seen.used = self._now, cpu - seen.first
        # The first third of the time-out passed before the first look.
        return self._now - seen.runnable <= _RECENT and seen.used < self._timeout * 2 / 3
