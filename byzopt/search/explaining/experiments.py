"""Run a scenario with some changes, and grade the result beside that of the unchanged one."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

from byzopt.coordinator.trials import JudgedTrial
from byzopt.coordinator.trials.judged import LONGEST, SHORTEST
from byzopt.core.errors import InputError, RunError
from byzopt.optimum import Optimum
from byzopt.optimum.regions import Region
from byzopt.runs.history import Snapshot
from byzopt.runs.judging import Curves, Outcome, Verdict
from byzopt.scenario.schema import Scenario
from byzopt.search.explaining.case import Case, ScenarioChange
from byzopt.search.explaining.loss_gap import LossGap

# A change made a difference if it left this many times less error. With the second, it nearly cured the run.
_LESS_ERROR, _FAR_LESS_ERROR = 3.0, 10.0
# Or, in a run that was only slow, if it arrived this many times sooner: within the run's ticks, or later.
_SOONER_IN_TIME, _SOONER = 1.5, 4.0
# A changed run is followed from the first of these times its length, up to the second.
_LEAST_FOLLOWED, _MOST_FOLLOWED = 4, 64
# The shares of the time limit that one test may take: to grow longer, and in all.
_SHARE_TO_LENGTHEN, _SHARE_IN_ALL = 1 / 15, 1 / 4
# The unchanged run may grow for this share of it, and for the second as long as it is undecided.
_BASE_SHARE, _SHARE_TO_DECIDE = 1 / 5, 1 / 2
# The deadline is looked at after measuring each so many numbers.
_NUMBERS_AT_ONCE = 20_000


class Effect(IntEnum):
    """What a change did, from least to most."""

    NONE = 0
    # It left much less error, in a run that still fails.
    HELPED = 1
    # It left much less error, and that is still falling. Or it left hardly any.
    RECOVERED = 2
    CURED = 3


@dataclass(frozen=True)
class ExperimentResult:
    """How a changed scenario ran. It *arrives* when it converges or, with `[expect]`, when that holds."""

    changes: tuple[ScenarioChange, ...]
    curves: Curves
    # The verdict at each length that the run had.
    verdicts: list[Verdict]
    effect: Effect = Effect.NONE

    @property
    def latest(self) -> Verdict:
        return self.verdicts[-1]

    @property
    def arrival(self) -> int | None:
        """The tick from which it stayed converged, or the first length at which `[expect]` held."""
        if self.latest.expected is None:
            return self.latest.converged_at
        return next((each.ticks for each in self.verdicts if each.expected), None)

    @property
    def ticks(self) -> int:
        """A length of run at which it has arrived, if it did."""
        arrival = self.latest.ticks if self.arrival is None else self.arrival
        return next(each.ticks for each in self.verdicts if each.ticks >= arrival)

    @property
    def is_stuck(self) -> bool:
        """Whether it has not arrived, and shows no sign of doing so."""
        latest = self.latest
        on_its_way = latest.expected is None and (latest.outcome == Outcome.CONVERGING or latest.more_ticks)
        return self.arrival is None and not on_its_way

    @property
    def needed(self) -> float:
        """The ticks that it took to arrive, or would take at its present pace."""
        if self.arrival is not None:
            return self.arrival
        return math.inf if self.is_stuck else self.latest.ticks + (self.latest.more_ticks or math.inf)

    def level(self, tick: int) -> float:
        """The mean error in the last half of the run up to a tick, or by how much it fails `[expect]`."""
        own = self.verdicts[0]
        if own.expected is None:
            return self.curves.level(tick)
        return 0.0 if own.expected else max(own.excesses) if max(own.excesses) > 0 else math.inf


class Experiments:
    """The tests of one case. Making it runs the unchanged scenario. Any run may raise `TimeoutError`."""

    def __init__(
        self, case: Case, deadline: float, on_run: Callable[[Sequence[ScenarioChange]], None]
    ) -> None:
        self.case = case
        self.runs = 0
        self.has_expect = bool(case.scenario.goal.expect)
        self._deadline = deadline
        self._seconds = deadline - time.monotonic()
        self._on_run = on_run
        self._results: dict[tuple[ScenarioChange, ...], ExperimentResult | None] = {}
        self._gaps: dict[tuple[ScenarioChange, ...], LossGap] = {}
        self._length = max(case.ticks, SHORTEST)
        began = time.monotonic()
        run = self._start((), deadline)
        # Twice the run's length is the least that a test needs, however little time that leaves for others.
        self._allowance = max(_SHARE_IN_ALL * self._seconds, 4 * (time.monotonic() - began))
        self.own = run.own
        self._follow(run, 2 * _LEAST_FOLLOWED, _BASE_SHARE, lambda verdict: verdict.fails)
        if not self.has_expect:
            seconds = (_SHARE_TO_DECIDE - _BASE_SHARE) * self._seconds
            with contextlib.suppress(RunError):
                run.lengthen(at_most=LONGEST * self._length, seconds=seconds)
        self.base = self._result((), run)

    @property
    def sees_only_agreement(self) -> bool:
        """Whether neither X* nor the loss can tell where the agents should be."""
        return not self.has_expect and () in self._gaps and not self._gaps[()].is_known

    def test(self, *changes: ScenarioChange) -> ExperimentResult | None:
        """Run with these changes until it is plain what they did. None if the scenario cannot run so."""
        if not changes:
            return self.base
        if changes not in self._results:
            try:
                run = self._start(changes, time.monotonic() + self._allowance)
            except (InputError, RunError):
                self._results[changes] = None
            else:
                if not self.has_expect:
                    enough = partial(self._is_plain, run)
                    self._follow(run, _LEAST_FOLLOWED, _SHARE_TO_LENGTHEN, enough)
                result = self._result(changes, run)
                self._results[changes] = replace(result, effect=self._effect(result))
        return self._results[changes]

    def glance(self, *changes: ScenarioChange) -> float:
        """The `level` at the end of the run's own ticks, or 0 if it has arrived by then."""
        try:
            run = self._start(changes, time.monotonic() + self._allowance)
        except (InputError, RunError):
            return math.inf
        if self.has_expect:
            return ExperimentResult(changes, run.curves, [run.own]).level(run.trial.ticks)
        has_arrived = run.curves.error[-1] <= run.trial.end.tolerance.distance
        return 0.0 if has_arrived else run.curves.level(run.trial.ticks)

    def _start(self, changes: tuple[ScenarioChange, ...], deadline: float) -> JudgedTrial:
        deadline = min(deadline, self._deadline)
        if time.monotonic() >= deadline:
            raise TimeoutError
        self._on_run(changes)
        scenario = self.case.changed(changes)

        def measure(samples: Sequence[Snapshot], optimum: Optimum | None) -> Curves:
            known = optimum is not None and type(optimum.region) is not Region
            gap = None if known or self.has_expect else self._gap(scenario, changes)
            count, parts = max(1, _NUMBERS_AT_ONCE // samples[-1].states.size), []
            for first in range(0, len(samples), count):
                if time.monotonic() > deadline:
                    raise TimeoutError
                some = samples[first : first + count]
                parts.append(gap.curves(some) if gap else Curves.of(some, optimum))
            return Curves.joined(parts)

        run = JudgedTrial(scenario, deadline, measure)
        self.runs += 1
        return run

    def _result(self, changes: tuple[ScenarioChange, ...], run: JudgedTrial) -> ExperimentResult:
        is_by_distance = not (self.has_expect or self._gaps)
        latest = run.exact_verdict(_SHARE_TO_LENGTHEN * self._seconds) if is_by_distance else run.verdict
        return ExperimentResult(changes, run.curves, [*run.verdicts[:-1], latest])

    def _gap(self, scenario: Scenario, changes: tuple[ScenarioChange, ...]) -> LossGap:
        key = tuple(change for change in changes if change.kind == "objectives")
        if key not in self._gaps:
            self._gaps[key] = LossGap(scenario, self._deadline)
        return self._gaps[key]

    def _follow(
        self, run: JudgedTrial, least: int, share: float, is_plain: Callable[[Verdict], bool]
    ) -> None:
        """Lengthen a run until it arrives or, from `least` times its length, until its course is plain."""

        def enough(verdict: Verdict) -> bool:
            if verdict.expected is not None:
                return verdict.expected or any(breach.tick < verdict.ticks for breach in verdict.breaches)
            return verdict.converged_at is not None or (
                verdict.ticks >= least * self._length and is_plain(verdict)
            )

        # What has been seen stands, even if a plug-in fails later on.
        with contextlib.suppress(RunError):
            at_least = 0 if self.has_expect else 2 * self.case.ticks
            run.lengthen(
                at_least=at_least,
                at_most=_MOST_FOLLOWED * self._length,
                seconds=share * self._seconds,
                enough=enough,
            )

    def _is_plain(self, run: JudgedTrial, verdict: Verdict) -> bool:
        """A run that is neither about to arrive nor ahead of the unchanged one will show nothing more."""
        base, tick = self.base, min(verdict.ticks, self.base.latest.ticks)
        ahead = run.curves.level(tick) < base.level(tick) / _SOONER_IN_TIME
        is_near = (verdict.more_ticks or math.inf) <= _MOST_FOLLOWED * self._length
        if base.latest.fails:
            return verdict.fails or not (verdict.more_ticks or ahead)
        return verdict.fails or not (ahead or is_near)

    def _effect(self, result: ExperimentResult) -> Effect:
        base, first_error = self.base, self.own.first_error
        if result.arrival is not None:
            sooner = _SOONER_IN_TIME if result.arrival <= self.case.ticks else _SOONER
            return Effect.CURED if self.has_expect or sooner * result.arrival <= base.needed else Effect.NONE
        if base.arrival is not None:
            return Effect.NONE
        if self.turns_forecast(result):
            return Effect.RECOVERED
        level, base_level = self.levels(result)
        # Beside a run that blew up, almost anything has less error. It must also be an error that is of use.
        of_use = level < first_error or (level < math.inf and (self.has_expect or not self.own.began_off))
        if not (of_use and _LESS_ERROR * level < base_level):
            return Effect.NONE
        if not result.is_stuck or (
            _FAR_LESS_ERROR * level < min(base_level, first_error) and not self.has_expect
        ):
            return Effect.RECOVERED
        return Effect.HELPED if base.is_stuck else Effect.NONE

    def turns_forecast(self, result: ExperimentResult) -> bool:
        """Whether it is forecast to converge, where the unchanged run is not."""
        return not self.has_expect and self.base.latest.fails and result.latest.outcome == Outcome.CONVERGING

    def saves_little(self, result: ExperimentResult) -> bool:
        """Whether the unchanged run arrives too, and not many times later."""
        return self.base.arrival is not None and _SOONER * result.needed > self.base.arrival

    def levels(self, result: ExperimentResult) -> tuple[float, float]:
        """Its error and the unchanged run's, at the same tick. A run that has stalled stays where it is."""
        base, tick = self.base, min(result.latest.ticks, self.base.latest.ticks)
        if base.latest.outcome == Outcome.OVERFLOWED:
            return result.level(result.latest.ticks), math.inf
        return result.level(result.latest.ticks if base.latest.fails else tick), base.level(tick)
