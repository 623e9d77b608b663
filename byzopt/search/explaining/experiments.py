"""Run a scenario with some changes, and grade the result beside that of the unchanged one."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from byzopt.coordinator.trials import Errors
from byzopt.core.errors import InputError, RunError
from byzopt.optimum import Optimum
from byzopt.optimum.regions import Region
from byzopt.runs.history import Snapshot
from byzopt.scenario.schema import Scenario
from byzopt.search.diagnosis import Sign, SignKind
from byzopt.search.diagnosis.course import early_tolerance
from byzopt.search.diagnosis.outcome import with_drift, with_signs
from byzopt.search.explaining.case import SHORTEST, Case, Change
from byzopt.search.explaining.loss_gap import LossGap
from byzopt.search.lengthening import LONGEST, LongRun, errors_at
from byzopt.search.trend import Outcome, Trend

# A change made a difference if it left this many times less error.
_LESS_ERROR = 3.0
# Or, in a run that was only slow, if it arrived this many times sooner: within the run's ticks, or later.
_SOONER_IN_TIME, _SOONER = 1.5, 4.0
# No run is given up before this many times its length, and the unchanged one before twice that.
_LEAST_FOLLOWED = 4
# The shares of the time limit that one test may take: to grow longer, and in all.
_SHARE_TO_LENGTHEN, _SHARE_IN_ALL = 1 / 15, 1 / 4
# The unchanged run may grow for this many times as long as a test.
_BASE_SHARES = 3
# The deadline is looked at after measuring each so many numbers.
_NUMBERS_AT_ONCE = 20_000


class Effect(IntEnum):
    """What a change did, from least to most."""

    NONE = 0
    # It left much less error, in a run that still fails.
    HELPED = 1
    # It left much less error, and that is still falling.
    RECOVERED = 2
    CURED = 3


@dataclass(frozen=True)
class Result:
    """How a changed scenario ran."""

    changes: tuple[Change, ...]
    errors: Errors
    trend: Trend
    # If it converged: the sampled tick from which it stayed so, and a length of run that ends converged.
    arrival: int | None
    ticks: int
    effect: Effect = Effect.NONE

    def level(self, tick: int) -> float:
        """The mean error in the last half of the run up to a tick."""
        ticks = self.errors.ticks
        error = np.nan_to_num(
            self.errors.error[(ticks > tick / 2) & (ticks <= tick)], nan=math.inf, posinf=math.inf
        )
        return float((error / len(error)).sum()) if len(error) else math.inf

    @property
    def needed(self) -> float:
        """The ticks that it took to converge, or is on course to take."""
        if self.arrival is not None:
            return self.arrival
        return self.trend.ticks + (self.trend.more_ticks or math.inf)


class Experiments:
    """The tests of one case. Making it runs the unchanged scenario. Any run may raise `TimeoutError`."""

    def __init__(
        self, case: Case, signs: list[Sign], deadline: float, on_run: Callable[[Sequence[Change]], None]
    ) -> None:
        self.case = case
        self.runs = 0
        self._deadline = deadline
        self._seconds = deadline - time.monotonic()
        self._on_run = on_run
        self._results: dict[tuple[Change, ...], Result | None] = {}
        self._gaps: dict[tuple[Change, ...], LossGap] = {}
        self._length = max(case.ticks, SHORTEST)
        began = time.monotonic()
        run = self._start((), deadline)
        # Twice the run's length is the least that a test needs, however little time that leaves for others.
        self._allowance = max(_SHARE_IN_ALL * self._seconds, 4 * (time.monotonic() - began))
        self.error = run.error
        self.tolerance = run.tolerance
        self.first_error = float(run.errors.error[0])
        base = self._follow(run, (), 2 * _LEAST_FOLLOWED, _BASE_SHARES * _SHARE_TO_LENGTHEN)
        if any(sign.kind == SignKind.NO_MINIMISER for sign in signs):
            base = replace(base, arrival=None)
        trend = with_drift(base.trend, self.first_error, early_tolerance(self.tolerance, base.errors))
        self.base = replace(base, trend=trend if base.arrival is not None else with_signs(trend, signs))

    @property
    def sees_only_agreement(self) -> bool:
        """Whether neither X* nor the loss can tell where the agents should be."""
        return () in self._gaps and not self._gaps[()].is_known

    def test(self, *changes: Change) -> Result | None:
        """Run with these changes until it is plain what they did. None if the scenario cannot run so."""
        if not changes:
            return self.base
        if changes not in self._results:
            try:
                run = self._start(changes, time.monotonic() + self._allowance)
            except (InputError, RunError):
                self._results[changes] = None
            else:
                result = self._follow(run, changes, _LEAST_FOLLOWED, _SHARE_TO_LENGTHEN)
                self._results[changes] = replace(result, effect=self._effect(result))
        return self._results[changes]

    def glance(self, *changes: Change) -> float:
        """The error in the last half of the run's own ticks, or 0 if it ends converged."""
        try:
            run = self._start(changes, time.monotonic() + self._allowance)
        except (InputError, RunError):
            return math.inf
        return 0.0 if run.error <= run.tolerance else self._result(run, changes).level(run.trial.ticks)

    def _start(self, changes: tuple[Change, ...], deadline: float) -> LongRun:
        deadline = min(deadline, self._deadline)
        if time.monotonic() >= deadline:
            raise TimeoutError
        self._on_run(changes)
        scenario = self.case.changed(changes)

        def measure(samples: Sequence[Snapshot], optimum: Optimum | None) -> Errors:
            known = optimum is not None and type(optimum.region) is not Region
            gap = None if known else self._gap(scenario, changes)
            count, parts = max(1, _NUMBERS_AT_ONCE // samples[-1].states.size), []
            for first in range(0, len(samples), count):
                if time.monotonic() > deadline:
                    raise TimeoutError
                some = samples[first : first + count]
                parts.append(gap.errors(some) if gap else errors_at(some, optimum))
            return Errors(*(np.concatenate(column) for column in zip(*parts, strict=True)))

        run = LongRun(scenario, measure, deadline)
        self.runs += 1
        return run

    def _gap(self, scenario: Scenario, changes: tuple[Change, ...]) -> LossGap:
        key = tuple(change for change in changes if change.kind == "objectives")
        if key not in self._gaps:
            self._gaps[key] = LossGap(scenario, self._deadline)
        return self._gaps[key]

    def _follow(self, run: LongRun, changes: tuple[Change, ...], least: int, share: float) -> Result:
        longest = LONGEST * self._length

        def enough(trend: Trend) -> bool:
            if trend.outcome == Outcome.CONVERGED:
                return True
            if trend.ticks < least * self._length or not trend.settled:
                return False
            if trend.fails or not changes:
                return trend.fails
            # One that is neither about to arrive nor ahead of the unchanged run will show nothing more.
            tick = min(trend.ticks, self.base.trend.ticks)
            ahead = self._result(run, changes).level(tick) < self.base.level(tick) / (
                1 if self.base.trend.fails else _SOONER_IN_TIME
            )
            return not ahead and not self.base.trend.fails and (trend.more_ticks or 0) > longest

        # What has been seen stands, even if the time runs out or a plug-in fails later on.
        with contextlib.suppress(TimeoutError, RunError):
            if not math.isnan(run.error):
                run.lengthen(
                    at_least=2 * self.case.ticks,
                    at_most=longest,
                    seconds=share * self._seconds,
                    enough=enough,
                )
        return self._result(run, changes)

    def _result(self, run: LongRun, changes: tuple[Change, ...]) -> Result:
        errors, ticks = run.errors, self.case.ticks
        if math.isnan(errors.error[-1]):
            nobody = Trend(Outcome.STALLED, True, int(errors.ticks[-1]), math.inf, math.inf, math.inf)
            return Result(changes, errors, nobody, None, ticks)
        trend, arrival = run.trend, None
        if trend.outcome == Outcome.CONVERGED:
            outside = np.flatnonzero(~(errors.error <= run.tolerance))
            arrival = int(errors.ticks[outside[-1] + 1]) if len(outside) else 0
        while ticks < (trend.ticks if arrival is None else arrival):
            ticks *= 2
        return Result(changes, errors, trend, arrival, ticks)

    def _effect(self, result: Result) -> Effect:
        base, trend = self.base, result.trend
        if result.arrival is not None:
            sooner = _SOONER_IN_TIME if result.arrival <= self.case.ticks else _SOONER
            return Effect.CURED if base.trend.fails or sooner * result.arrival <= base.needed else Effect.NONE
        if base.arrival is not None:
            return Effect.NONE
        level, base_level = self.levels(result)
        # Beside a run that blew up, almost anything has less error. It must also be an error that is of use.
        of_use = level < self.first_error or (self.first_error <= self.tolerance and level < math.inf)
        if not (of_use and _LESS_ERROR * level < base_level):
            return Effect.NONE
        if trend.fails:
            return Effect.HELPED if base.trend.fails else Effect.NONE
        return Effect.RECOVERED

    def saves_little(self, result: Result) -> bool:
        """Whether the unchanged run arrives too, and not many times later."""
        return self.base.arrival is not None and _SOONER * result.needed > self.base.arrival

    def levels(self, result: Result) -> tuple[float, float]:
        """Its error and the unchanged run's, at the same tick. A run that has stalled stays where it is."""
        base = self.base
        tick = min(result.trend.ticks, base.trend.ticks)
        if base.trend.fails and base.trend.settled:
            return result.level(result.trend.ticks), base.level(
                base.trend.ticks if base.trend.outcome == Outcome.OVERFLOWED else tick
            )
        return result.level(tick), base.level(tick)
