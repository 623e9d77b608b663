"""A trial with its verdict, which can be run on until it is plain where it is heading."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

from byzopt.coordinator.trials.trial import Trial
from byzopt.measures.declaration import spaced_ticks
from byzopt.optimum import Optimum
from byzopt.runs.history import Snapshot
from byzopt.runs.judging import MAX_TICKS, Curves, Outcome, Verdict, sample_ticks
from byzopt.runs.judging.curves import within_from
from byzopt.runs.judging.settings import CHECK_SECONDS, RunSettings
from byzopt.runs.judging.stored import measured_ticks
from byzopt.runs.judging.verdict import judge
from byzopt.scenario.schema import Scenario

# By default a run may grow to this many times its length, and a shorter one than this counts as this long.
LONGEST, SHORTEST = 256, 128

Measuring: TypeAlias = Callable[[Sequence[Snapshot], Optimum | None], Curves]


class JudgedTrial:
    """Making it runs the scenario's own ticks. Each verdict is worked out when it is first asked for."""

    def __init__(
        self,
        scenario: Scenario,
        deadline: float = math.inf,
        measure: Measuring = Curves.of,
        sketch: Sequence[str] = (),
    ) -> None:
        """Past `deadline`, on the monotonic clock, running raises `TimeoutError`.

        The measures named in `sketch` are taken at the run's `spaced_ticks`, for drawing.
        """
        began = time.monotonic()
        self.scenario = scenario
        self._measure = measure
        spaced = spaced_ticks(scenario.ticks) if sketch else []
        sample = [*sample_ticks(scenario.ticks), *spaced]
        self.trial = Trial(scenario, sample, deadline=deadline, watch=scenario.goal.always)
        self.sketch = self.trial.curves(sketch, set(spaced)) if sketch else {}
        self._settings = RunSettings(self.trial.end.history)
        # Of the whole run so far.
        self.curves = self._measured()
        # The end of the run at each length that it has had, and the verdicts on those.
        self._ends = [self.trial.end]
        self._verdicts: dict[int, Verdict] = {}
        self._seconds = time.monotonic() - began

    @cached_property
    def own(self) -> Verdict:
        """At the scenario's own last tick, as `run` gives it."""
        return self._verdict(0)

    @property
    def verdict(self) -> Verdict:
        """At the present length."""
        return self._verdict(len(self._ends) - 1)

    def exact_verdict(self, seconds: float = math.inf) -> Verdict:
        """`verdict`, with the very tick of convergence that `run` gives for a run of this length.

        The error can leave the tolerance between two samples, so that takes another run. If there are too
        few `seconds` for it, or the deadline comes first, the tick stays that of the samples.
        """
        verdict, end = self.verdict, self._ends[-1]
        ticks = measured_ticks(verdict.ticks, end.history.last.after.size)
        deadline = min(time.monotonic() + seconds, self.trial.deadline)
        if verdict.converged_at is None or not isinstance(ticks, range):
            return verdict
        # It cannot be sooner than the sample before, which was outside the tolerance.
        earlier = [tick for tick in sample_ticks(verdict.ticks) if tick < verdict.converged_at]
        try:
            again = Trial(self.trial.scenario, ticks[max(earlier, default=-1) + 1 :], verdict.ticks, deadline)
        except TimeoutError:
            return verdict
        curves = Curves.of(again.samples, end.optimum).ending_as(end)
        return replace(verdict, converged_at=within_from(curves.ticks, curves.error, verdict.tolerance))

    @property
    def verdicts(self) -> list[Verdict]:
        """At each length that it has had."""
        return [self._verdict(index) for index in range(len(self._ends))]

    @property
    def standing(self) -> Verdict:
        """On the scenario's own run, with what running on has shown."""
        return standing_verdict(self.verdicts)

    def double(self) -> None:
        """Run as many ticks again."""
        began, ticks = time.monotonic(), min(max(2 * self.trial.ticks, 1), MAX_TICKS)
        self.trial.extend(ticks, [tick for tick in sample_ticks(ticks) if tick > self.trial.ticks])
        self.curves = Curves.joined([self.curves, self._measured()])
        self._ends.append(self.trial.end)
        self._seconds += time.monotonic() - began

    def lengthen(
        self,
        *,
        at_least: int = 0,
        at_most: int | None = None,
        seconds: float = math.inf,
        enough: Callable[[Verdict], bool] = lambda verdict: verdict.decided,
    ) -> Verdict:
        """Double the run until it has `at_least` so many ticks and its verdict is `enough`.

        It stops short rather than pass `at_most` ticks, take over `seconds`, or miss the deadline.
        """
        if at_most is None:
            at_most = max(LONGEST * max(self.scenario.ticks, SHORTEST), at_least)
        deadline = min(time.monotonic() + seconds, self.trial.deadline)
        while math.isfinite(self.curves.error[-1]):
            ticks = int(self.curves.ticks[-1])
            if ticks >= at_least and enough(self.verdict):
                break
            if 2 * ticks > min(at_most, MAX_TICKS) or time.monotonic() + self._seconds > deadline:
                break
            try:
                self.double()
            except TimeoutError:
                break
        return self.verdict

    def _measured(self) -> Curves:
        curves = self._measure(self.trial.samples, self.trial.end.optimum)
        self.trial.samples.clear()
        return curves.ending_as(self.trial.end)

    def _verdict(self, index: int) -> Verdict:
        if index not in self._verdicts:
            end = self._ends[index]
            self._settings.check_seconds = min(CHECK_SECONDS, max(self.trial.deadline - time.monotonic(), 0))
            ticks, names = end.history.ticks, self.scenario.goal.always
            always = (
                {name: values[: ticks + 1] for name, values in self.trial.curves(names).items()}
                if names
                else {}
            )
            self._verdicts[index] = judge(end, self.curves.at(sample_ticks(ticks)), self._settings, always)
        return self._verdicts[index]


def standing_verdict(verdicts: Sequence[Verdict]) -> Verdict:
    """The first of a run's verdicts, with the forecast that those at greater lengths bear out.

    The first outcome that is decided stands, so more time can decide an answer but not change it.
    If running on contradicts it, it is withdrawn, unless the run was then seen to arrive.
    """
    own, latest = verdicts[0], verdicts[-1]
    if len(verdicts) == 1 or own.outcome in (Outcome.CONVERGED, Outcome.OVERFLOWED):
        return own
    first = next((each for each in verdicts if each.decided), latest)
    if latest.converged_at is not None:
        more = max(latest.converged_at - own.ticks, 1)
        return own.with_forecast(latest, Outcome.CONVERGING, more)
    if latest.decided and latest.fails != first.fails:
        return own.with_forecast(latest.withdrawn(), Outcome.UNDECIDED, None)
    # The longest run that says the same has the best estimate of the level.
    best = next(each for each in reversed(verdicts) if each.outcome == first.outcome)
    outcome = Outcome.DRIFTING if first.outcome == Outcome.OVERFLOWED else first.outcome
    return own.with_forecast(best, outcome, best.more_ticks and best.more_ticks + best.ticks - own.ticks)
