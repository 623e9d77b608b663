"""In a worker: follow one run until it is plain whether it converges.

A slow run has not failed, so one that has not arrived by its last tick is lengthened. Only arriving and
overflowing are seen outright. Any other outcome is an extrapolation, which counts only once the run has been
followed to several times its length.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from byzopt.coordinator.trials import Errors
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.optimum import Optimum
from byzopt.runs.history import Snapshot
from byzopt.scenario.schema import Scenario
from byzopt.search.lengthening import LONGEST, LongRun, errors_at
from byzopt.search.trend import MAX_TICKS, Outcome, Trend, step_sum
from byzopt.sweeps.jobs import Job, Pack, Reply, unpack

# A run shorter than this counts as this long, since little has settled before.
SHORTEST = 128
# In multiples of its length: how far a run must go before its trend counts, and before it is given up on.
_LEAST_FOLLOWED, _FOLLOWED = 4, 16
# And how far it goes when it is one of the two that the answer rests on.
_CONFIRMED = 256
# A run makes headway if its error falls by more than this share.
_HEADWAY = 0.1
# Agents are not held back if they cover this share of the way that plain gradient descent would.
_FULL_SPEED = 0.25
# A fall of less than this share of the error is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sample:
    """One run, at one value and seed."""

    seed: int
    # None if it is undecided.
    holds: bool | None
    # Where it was heading, in the words of `explain`. It is "late" if it had to arrive by its last tick and
    # did not, and "unknown" if it gave no result, for the reason in `message`.
    outcome: str
    # At the scenario's own last tick.
    error: float = math.nan
    tolerance: float = math.nan
    # How far it was followed, and its error there.
    ticks: int = 0
    last_error: float = math.nan
    # About the tick from which it stays within the tolerance, if it has come or is on course to.
    arrival: float | None = None
    # If not, its errors are the consensus error alone.
    knows_optimum: bool = True
    # Whether the time limit ended it sooner than it would have ended otherwise.
    cut_short: bool = False
    message: str = ""

    @property
    def extrapolated(self) -> bool:
        """Whether a longer run could change its verdict."""
        return self.outcome in (Outcome.CONVERGING, Outcome.STALLED, Outcome.DRIFTING)


@dataclass(frozen=True)
class Rules:
    """How a run is judged."""

    # Whether it must arrive by the scenario's last tick.
    in_time: bool
    # The most ticks to follow it for. None leaves it to the scenario's length.
    longest: int | None
    # It is not lengthened beyond this many seconds.
    seconds: float
    # Whether to follow it as far as can be, however plainly it seems to fail.
    confirms: bool = False


@dataclass
class Checked(Reply):
    """The reply to `Check`."""

    seed: int = 0


@dataclass
class Followed(Reply):
    """The reply to a run that gave a result."""

    sample: Sample | None = None


@dataclass
class Check(Pack):
    """Read a scenario with its changes, and do not run it."""

    def do(self, scratch: Path) -> Reply:
        scenario, _ = self.load()
        return Checked(warnings=scenario.warnings, seed=scenario.seed)


@dataclass
class FollowHere(Pack):
    """Read a scenario with its changes, as a sweep would, and follow it."""

    rules: Rules

    def do(self, scratch: Path) -> Reply:
        return Followed(sample=follow(self.load()[0], self.rules))


@dataclass
class FollowPacked(Job):
    """Follow a scenario that another machine packed."""

    files: dict[str, bytes]
    rules: Rules

    def do(self, scratch: Path) -> Reply:
        return Followed(sample=follow(unpack(self.files, scratch), self.rules))


class _Run(LongRun):
    """Also keeps the honest agents' mean state at each sampled tick."""

    def __init__(self, scenario: Scenario) -> None:
        self.means: dict[int, Array] = {}
        super().__init__(scenario, self._keep_means)

    def _keep_means(self, samples: Sequence[Snapshot], optimum: Optimum | None) -> Errors:
        for sample in samples:
            honest = sample.states[sample.roles == Role.HONEST]
            with np.errstate(all="ignore"):
                self.means[sample.tick] = honest.sum(axis=0) / len(honest)
        return errors_at(samples, optimum)


def follow(scenario: Scenario, rules: Rules) -> Sample:
    """Run the scenario, and lengthen it as far as the rules allow."""
    began, length = time.monotonic(), max(scenario.ticks, SHORTEST)
    run = _Run(scenario)
    if not (run.trial.roles == Role.HONEST).any():
        raise InputError("no honest agent is left")

    def enough(trend: Trend) -> bool:
        if trend.outcome == Outcome.CONVERGED:
            return True
        return not rules.confirms and trend.settled and _is_stuck(run, trend, length)

    trend, cut_short = run.trend, False
    holds: bool | None = run.error <= run.tolerance
    outcome = str(Outcome.CONVERGED) if holds else "late"
    if not rules.in_time:
        longest = rules.longest or (_CONFIRMED if rules.confirms else LONGEST) * length
        seconds = rules.seconds - (time.monotonic() - began)
        trend = run.lengthen(at_most=longest, seconds=seconds, enough=enough)
        has_room = 2 * trend.ticks <= min(longest, MAX_TICKS)
        cut_short = math.isfinite(trend.error) and not enough(trend) and has_room
        holds, outcome = _holds(run, trend, length), str(trend.outcome)
    return Sample(
        scenario.seed,
        holds,
        outcome,
        run.error,
        run.tolerance,
        trend.ticks,
        trend.error,
        _arrival(run, trend) if holds else None,
        knows_optimum=run.optimum is not None,
        cut_short=cut_short,
    )


def _holds(run: _Run, trend: Trend, length: int) -> bool | None:
    if trend.outcome in (Outcome.CONVERGED, Outcome.OVERFLOWED):
        return not trend.fails
    if trend.ticks < _LEAST_FOLLOWED * length or (trend.fails and _creeps(run)):
        return None
    if trend.settled and not trend.fails:
        # One that is still farther off than it began has shown only that it is on its way back.
        return None if trend.error > run.errors.error[0] > 0 else True
    if trend.settled and not _advances(run, trend.ticks // 4) and not _gathers_pace(run):
        return False
    # A run that is thrown about may never settle on one word, but it has made no headway either.
    return False if _is_stuck(run, trend, length) else None


def _is_stuck(run: _Run, trend: Trend, length: int) -> bool:
    """Whether a run that seems to fail has gone far, and makes no headway."""
    far = trend.ticks >= _FOLLOWED * length
    return trend.fails and far and not _advances(run, trend.ticks // 8) and not _creeps(run)


def _advances(run: _Run, since: int) -> bool:
    """Whether it has made headway since a tick. Where messages seldom arrive, that can pass for a stall."""
    return _level(run, run.trial.ticks) < (1 - _HEADWAY) * _level(run, since)


def _gathers_pace(run: _Run) -> bool:
    """Whether its last three doublings made headway, and more than the three before. A stall makes less."""
    first, middle, last = (_level(run, run.trial.ticks // share) for share in (64, 8, 1))
    return middle - last > max(first - middle, _HEADWAY * middle)


def _creeps(run: _Run) -> bool:
    """Whether the error falls, the agents go downhill at about full speed, and most steps are yet to come.

    With a small step and badly scaled data, the quick directions settle long before the slow ones show. In
    between, the errors are just those of a stall. But agents that are held back move far less than the mean
    objective's slope would take them.
    """
    end, scenario = run.trial.ticks, run.scenario
    place = int(np.searchsorted(run.errors.ticks, end // 2))
    middle = int(run.errors.ticks[place])
    if not run.errors.error[-1] < (1 - _ROUNDING) * run.errors.error[place]:
        return False

    def size(tick: int) -> float:
        return scenario.step.size(tick, max(scenario.ticks, 1))

    with np.errstate(all="ignore"):
        slopes = [objective.subgradient(run.means[end].copy()) for objective in scenario.objectives.values()]
        free = float(np.linalg.norm(np.mean(slopes, axis=0))) * step_sum(size, middle, end)
        moved = float(np.linalg.norm(run.means[end] - run.means[middle]))
    return moved > _FULL_SPEED * free > 0 and step_sum(size, end, MAX_TICKS) > step_sum(size, 0, end)


def _level(run: _Run, tick: int) -> float:
    """The mean error from half of that tick up to it."""
    inside = run.errors.error[(run.errors.ticks >= tick // 2) & (run.errors.ticks <= tick)]
    return float((inside / len(inside)).sum()) if len(inside) else math.nan


def _arrival(run: _Run, trend: Trend) -> float | None:
    if trend.error > run.tolerance:
        return None if trend.more_ticks is None else trend.ticks + trend.more_ticks
    outside = np.flatnonzero(run.errors.error > run.tolerance)
    return int(run.errors.ticks[outside[-1] + 1]) if len(outside) else 0
