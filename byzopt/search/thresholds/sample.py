"""In a worker: one run at one value and seed, and whether it holds.

With `[expect]`, that alone decides. Otherwise a slow run has not failed, so one that has not arrived by its
last tick is lengthened until the judge can tell where it is heading.
"""

import math
import time
from dataclasses import dataclass

from byzopt.coordinator.trials import JudgedTrial, Trials
from byzopt.coordinator.trials.judged import LONGEST, SHORTEST
from byzopt.core.errors import InputError
from byzopt.runs.judging import MAX_TICKS, Outcome, Verdict
from byzopt.runs.judging.forecast import ARRIVES
from byzopt.runs.judging.wording import breach_text

# A forecast is taken only from a run that has gone this many times its length.
_LEAST_FOLLOWED = 4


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
    # Whether `[expect]` held, or None if there is none. `breach` is the first of its lines that failed.
    expect: bool | None = None
    breach: str = ""
    # `arrival` in emulated seconds.
    arrival_seconds: float | None = None

    @property
    def extrapolated(self) -> bool:
        """Whether a longer run could change its verdict."""
        return self.expect is None and self.outcome in (Outcome.CONVERGING, Outcome.STALLED, Outcome.DRIFTING)


@dataclass(frozen=True)
class Criteria:
    """How a run is judged."""

    # Whether it must arrive by the scenario's last tick.
    in_time: bool
    # The most ticks to follow it for. None leaves it to the scenario's length.
    longest: int | None
    # It is not lengthened beyond this many seconds.
    seconds: float
    # Whether to follow it as far as can be, however plainly it seems to fail.
    confirms: bool = False


def take_sample(criteria: Criteria, trials: Trials) -> Sample:
    """A job: run the scenario, and lengthen it as far as the criteria allow."""
    scenario = trials.scenario
    began, length = time.monotonic(), max(scenario.ticks, SHORTEST)
    run = JudgedTrial(scenario)
    if not len(run.trial.end.honest):
        raise InputError("no honest agent is left")

    def enough(verdict: Verdict) -> bool:
        if verdict.error <= verdict.tolerance:
            return True
        is_long = verdict.ticks >= _LEAST_FOLLOWED * length
        return is_long and not criteria.confirms and _holds(verdict) is not None

    own, cut_short = run.own, False
    holds, outcome = own.expected, own.outcome.value
    if holds is None and criteria.in_time:
        holds = own.error <= own.tolerance
        outcome = outcome if holds else "late"
    elif holds is None:
        longest = min(criteria.longest or LONGEST * length, MAX_TICKS)
        last = run.lengthen(
            at_most=longest, seconds=criteria.seconds - (time.monotonic() - began), enough=enough
        )
        cut_short = math.isfinite(last.error) and not enough(last) and 2 * last.ticks <= longest
        holds, outcome = _holds(run.standing), run.standing.outcome.value
    last, more = run.exact_verdict() if holds else run.verdict, run.standing.more_ticks
    arrival = last.converged_at if last.converged_at is not None else more and own.ticks + more
    return Sample(
        scenario.seed,
        holds,
        # Seen to arrive, if only later.
        Outcome.CONVERGED.value if holds and last.outcome == Outcome.CONVERGED else outcome,
        own.error,
        own.tolerance,
        last.ticks,
        last.error,
        arrival if holds else None,
        knows_optimum=own.knows_optimum,
        cut_short=cut_short,
        expect=own.expected,
        breach=breach_text(own.breaches[0]) if own.breaches else "",
        arrival_seconds=arrival * scenario.network.deadline / 1000 if holds and arrival is not None else None,
    )


def _holds(verdict: Verdict) -> bool | None:
    """Where X* is unknown, only agreement can be judged."""
    if verdict.decided:
        return not verdict.fails
    agrees = verdict.agreement == ARRIVES or verdict.error <= verdict.tolerance
    return True if agrees and not verdict.knows_optimum else None
