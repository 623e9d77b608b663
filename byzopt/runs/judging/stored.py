"""The curves and the verdict of a stored run."""

import contextlib
import math
import time
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np

from byzopt.runs.convergence import Convergence
from byzopt.runs.history import NotRecomputed, Snapshot
from byzopt.runs.judging.curves import Curves, sample_ticks
from byzopt.runs.judging.settings import RunSettings
from byzopt.runs.judging.verdict import Verdict, judge
from byzopt.runs.measures.curves import logged_errors_at

# A sparse log is computed again for the agents' mean states if it has no more agents × ticks than this.
MAX_RECOMPUTED = 100_000
# The errors are measured at every tick if the run has no more ticks, and ticks × agents × d, than these.
MAX_MEASURED_TICKS, MAX_MEASURED_NUMBERS = 100_000, 1_000_000
# Snapshots are measured when they add up to this many numbers.
_NUMBERS_AT_ONCE = 20_000


def measured_ticks(ticks: int, numbers: int) -> Sequence[int]:
    """Every tick if that is cheap, or else the `sample_ticks`. `numbers` is agents × dimension."""
    is_costly = ticks * numbers > MAX_MEASURED_NUMBERS or ticks > MAX_MEASURED_TICKS
    return sample_ticks(ticks) if is_costly else range(ticks + 1)


class Judgement:
    """Reads a run's log once, when its curves or its verdict are first asked for."""

    def __init__(self, end: Convergence, deadline: float = math.inf) -> None:
        """If the log is not read by `deadline`, on the monotonic clock, only the run's end is judged."""
        self.end = end
        self.settings = RunSettings(end.history)
        self.deadline = deadline

    @cached_property
    def curves(self) -> Curves:
        """The run's errors at the `sample_ticks`."""
        return self._measured_curves.at(sample_ticks(self.end.history.ticks))

    @cached_property
    def verdict(self) -> Verdict:
        always = self.end.history.goal.always
        return judge(
            self.end, self._measured_curves, self.settings, self.end.curves(always) if always else {}
        )

    @cached_property
    def _measured_curves(self) -> Curves:
        end, history = self.end, self.end.history
        try:
            return self.curves_at(measured_ticks(history.ticks, history.last.after.size)).ending_as(end)
        except (TimeoutError, NotRecomputed):
            first, last = history.first, history.last
            ends = {0: (first.roles, first.after), history.ticks: (last.final_roles, last.after)}
            snapshots = [Snapshot(tick, *each) for tick, each in ends.items()]
            return Curves.of(snapshots, end.optimum).ending_as(end)

    def curves_at(self, ticks: Collection[int]) -> Curves:
        """The run's errors at any of its ticks. Raises `TimeoutError` past the deadline."""
        history = self.end.history
        if history.keep_every > 1:
            if not self.end.converged and history.ticks * len(history.last.nodes) <= MAX_RECOMPUTED:
                with contextlib.suppress(NotRecomputed):
                    return Curves.joined(list(self._measured(ticks)))
            if (logged := logged_errors_at(history, ticks)) is not None:
                if 0 in ticks:
                    start = next(self._measured({0}))
                    logged[0] = start.consensus[0], start.distance[0]
                consensus, distance = np.array([logged[tick] for tick in sorted(logged)]).T
                return Curves(
                    np.array(sorted(logged), np.intp), consensus, distance, np.zeros((len(logged), 0))
                )
        return Curves.joined(list(self._measured(ticks)))

    def _measured(self, ticks: Collection[int]) -> Iterator[Curves]:
        wanted, last, batch = set(ticks), max(ticks), []
        for snapshot in self.end.history.snapshots():
            if time.monotonic() > self.deadline:
                raise TimeoutError
            if snapshot.tick in wanted:
                batch.append(snapshot)
            if snapshot.tick == last or len(batch) * snapshot.states.size > _NUMBERS_AT_ONCE:
                yield Curves.of(batch, self.end.optimum)
                batch = []
            if snapshot.tick == last:
                return
