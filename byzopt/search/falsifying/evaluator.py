"""Hand out runs to the workers, within the time or the number of runs allowed, and keep their results.

Results are kept in the order in which they were asked for, and a run is counted when it is handed out. So
with a fixed number of runs, nothing depends on how many workers there are, or on which finishes first.
"""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import NamedTuple, TypeVar

from byzopt.coordinator.trials import Trials
from byzopt.search.falsifying.adversary import Adversary
from byzopt.search.falsifying.scoring import Course, FailedRun, Score, Yardstick, follow_run, score_run
from byzopt.workers.jobs import JobError
from byzopt.workers.pool import Pool

T = TypeVar("T")
Kept = TypeVar("Kept")

# A run that began in time may go on for this further share of the time.
_GRACE = 0.06
# With a fixed number of runs, the clock shortens no stage until this share of the time limit has gone.
_CLOCK_MATTERS = 0.7
_POLL_SECONDS = 0.2
# With a fixed number of runs, this many are kept for lengthening.
_KEPT_FOR_VERDICT = 4


class Allowance:
    """The runs and the time that a search may take. Its stages each end at some share of them."""

    def __init__(self, runs: int | None, seconds: float) -> None:
        self.runs = runs
        self.used = 0
        self.began = time.monotonic()
        self.end = self.began + seconds
        # Shares of the time are counted from here.
        self.start = self.began

    @property
    def spent(self) -> float:
        """The share that has gone."""
        now = time.monotonic()
        clock = 1.0 if now >= self.end else (now - self.start) / (self.end - self.start)
        if self.runs is None:
            return clock
        return max(self.used / self.runs, clock if clock > _CLOCK_MATTERS else 0.0)

    def seconds_until(self, share: float) -> float:
        """How long a run of a stage that ends at `share` may still take."""
        share = 1.0 if self.runs is not None else min(share + _GRACE, 1.0)
        return self.start + share * (self.end - self.start) - time.monotonic()


class Scored(NamedTuple):
    adversary: Adversary
    score: Score


class Followed(NamedTuple):
    adversary: Adversary
    course: Course


class Evaluator:
    """Runs adversaries on the workers, and keeps each result so that no run is made twice."""

    def __init__(self, workers: Pool, allowance: Allowance, changed: Callable[[], None]) -> None:
        """`changed` is called now and then, to show progress."""
        self.workers = workers
        self.allowance = allowance
        self._changed = changed
        self.yardstick = Yardstick()
        # By the length of the run, and then by the adversary's key.
        self.scores: dict[int, dict[str, Scored]] = {}
        self.courses: dict[str, Followed] = {}
        # Why runs failed, by the adversary's key.
        self.failures: dict[str, str] = {}
        self.finished = 0
        # The share of the time that one run with no adversary takes.
        self.run_share = 0.0

    def score(
        self, adversaries: Sequence[Adversary], ticks: int, until: float, *, finish: bool = False
    ) -> list[Score | None]:
        """Run them in order, until the share `until` is spent. None is a run that failed or was not made.

        A run that would end long after that is given up, unless it is to `finish` if at all possible.
        """
        known = self.scores.setdefault(ticks, {})
        if self.allowance.runs is not None:
            until = min(until, 1 - _KEPT_FOR_VERDICT / self.allowance.runs)
        job = partial(score_run, ticks, self.yardstick)
        self._run_new(adversaries, job, known, Scored, until, 1.0 if finish else until)
        return [known[each.key].score if each.key in known else None for each in adversaries]

    def follow(self, adversaries: Sequence[Adversary], until: float) -> list[Course | None]:
        """As `score`, but each run is judged, and lengthened if need be."""
        self._run_new(adversaries, partial(follow_run, self.yardstick), self.courses, Followed, until, until)
        return [self.courses[each.key].course if each.key in self.courses else None for each in adversaries]

    def at_once(self) -> int:
        """How many runs the workers make at the same time."""
        return max(self.workers.capacity() // 2, 1)

    def result(self, future: Future[T]) -> T | None:
        """Wait for one task. None if the time runs out."""
        while not future.done() and (left := self.allowance.seconds_until(1.0)) > 0:
            wait([future], min(left, _POLL_SECONDS))
            self._changed()
        return future.result() if future.done() else None

    def _run_new(
        self,
        adversaries: Iterable[Adversary],
        job: Callable[[Adversary, float, Trials], T | FailedRun],
        known: dict[str, Kept],
        record: Callable[[Adversary, T], Kept],
        until: float,
        deadline: float,
    ) -> None:
        """Run those that are not `known`, and add a `record` of each. None begins after the share `until`."""
        allowance = self.allowance
        # A long run that waited in a queue would think that it had more time than it has.
        queued = self.run_share < _GRACE / 20
        new = {
            each.key: each for each in adversaries if each.key not in known and each.key not in self.failures
        }
        waiting = list(reversed(new.values()))
        started: list[tuple[Adversary, Future[T | FailedRun]]] = []
        running: set[Future[T | FailedRun]] = set()
        try:
            while True:
                room = self.workers.capacity() if queued else self.at_once()
                while waiting and len(running) < room and allowance.spent < min(until, 1.0):
                    adversary = waiting.pop()
                    seconds = allowance.seconds_until(deadline) if allowance.runs is None else math.inf
                    started.append((adversary, self.workers.submit(partial(job, adversary, seconds))))
                    running.add(started[-1][1])
                    allowance.used += 1
                if not running or (left := allowance.seconds_until(deadline)) <= 0:
                    return
                done, running = wait(running, min(left, _POLL_SECONDS), FIRST_COMPLETED)
                self.finished += len(done)
                self._changed()
        finally:
            # Also after Ctrl-C, so that what was done counts.
            for adversary, future in started:
                if future.done():
                    try:
                        outcome = future.result()
                    except JobError as error:
                        outcome = FailedRun(str(error))
                    if not isinstance(outcome, FailedRun):
                        known[adversary.key] = record(adversary, outcome)
                    elif outcome.cause:
                        self.failures[adversary.key] = outcome.cause
