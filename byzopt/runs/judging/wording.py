"""A verdict's outcome in a sentence, whose first word says whether it is measured, proven or forecast."""

import math

from byzopt.runs.judging.curves import MAX_TICKS
from byzopt.runs.judging.forecast import ARRIVES, Outcome
from byzopt.runs.judging.verdict import Breach, Verdict
from byzopt.topologies.size import counted

# A run has made headway if it settles below this share of its first error.
_HEADWAY = 0.9


def headline(verdict: Verdict) -> str:
    """Where the run is heading."""
    error, outcome, seen = f"{verdict.error:.3g}", verdict.outcome, verdict.followed or verdict.ticks
    basis = f"This is an estimate from {counted(seen, 'tick')}."
    if outcome == Outcome.CONVERGED:
        tick = verdict.converged_at or 0
        when = f", at {tick * verdict.tick_seconds:g} emulated seconds" if verdict.tick_seconds else ""
        return f"Converged: the error has been within the tolerance from tick {tick:,}{when}."
    if outcome == Outcome.OVERFLOWED:
        return "Overflowed: the states grew beyond the largest number."
    if math.isinf(verdict.error):
        return "Stalled: no honest agent is left."
    if verdict.proven:
        return {
            Outcome.CONVERGING: f"Proven: it converges, but is slow. The error is {error}.{_pace(verdict)}",
            Outcome.STALLED: f"Proven: no run has steps enough to reach X*. The error is {error}.",
            Outcome.DRIFTING: "Proven: it drifts, since there is no optimum at which to arrive.",
        }[outcome]
    if outcome == Outcome.CONVERGING:
        return f"Forecast: it is converging. The error is {error}.{_pace(verdict)} {basis}"
    if outcome == Outcome.DRIFTING and verdict.settles_at is None:
        return f"Forecast: it is drifting. The agents have moved away, and the error is {error}. {basis}"
    if outcome == Outcome.DRIFTING:
        where = f"near {verdict.settles_at:.3g}, from {verdict.first_error:.3g} at the start"
        return f"Forecast: it has drifted away. The error settles {where}. {basis}"
    if outcome == Outcome.STALLED:
        return f"Forecast: {_settling(verdict)}. {basis}"
    if verdict.blew_up and verdict.error > verdict.first_error:
        return f"Undecided: it blew up from {verdict.first_error:.3g} at the start, and the error is {error}."
    if not verdict.knows_optimum:
        now = "agree" if verdict.error <= verdict.tolerance else f"are {error} apart"
        return f"Undecided: the agents {now}, but the optimal set is unknown. To judge that, state [optimum]."
    now = f"the error is {error}{' and falling' if verdict.more_ticks else ''}"
    return f"Undecided: {now}, but {counted(seen, 'tick')} do not show where it settles."


def _settling(verdict: Verdict) -> str:
    limit, first = verdict.settles_at, verdict.first_error
    if limit is not None and verdict.began_off and limit > _HEADWAY * first and not verdict.settled_from:
        return f"it has stalled. The error settles near {limit:.3g}, from {first:.3g} at the start"
    if verdict.settled_from:
        centre = "the optimum" if verdict.knows_optimum else "agreement"
        return (
            f"it settles within {verdict.radius:g} of {centre}, from tick {verdict.settled_from:,}. "
            f"The error stays near {limit:.3g}, and never arrives within the tolerance"
        )
    if verdict.agreement.outcome == Outcome.STALLED:
        return f"the agents never agree. They settle about {verdict.agreement.settles_at:.3g} apart"
    if limit is None:
        return f"it never arrives. The agents' mean settles near {verdict.distance.settles_at:.3g} from X*"
    return f"it never arrives. The error is {verdict.error:.3g}, and settles near {limit:.3g}"


def _pace(verdict: Verdict) -> str:
    if not verdict.more_ticks:
        return ""
    if math.isinf(verdict.more_ticks):
        return f" At this pace it would not arrive in {MAX_TICKS:,} ticks."
    return f" At this pace it needs about {counted(rounded(verdict.more_ticks), 'more tick')}."


def outlook(verdict: Verdict) -> list[str]:
    """What follows the headline: the peak of a run that blew up, and the two forecasts."""
    lines = []
    if verdict.blew_up and verdict.error < _HEADWAY * verdict.peak < math.inf:
        peak = f"{verdict.peak:.3g} at tick {verdict.peak_at:,}"
        lines.append(f"The error rose from {verdict.first_error:.3g} at the start to a peak of {peak}.")
    if verdict.outcome in (Outcome.STALLED, Outcome.UNDECIDED) and not verdict.proven:
        agreement, distance, parts = verdict.agreement, verdict.distance, []
        if agreement.settles_at is not None:
            parts.append("agree" if agreement == ARRIVES else f"stay about {agreement.settles_at:.3g} apart")
        if distance.settles_at is not None:
            where = "reaches" if distance == ARRIVES else f"settles near {distance.settles_at:.3g} from"
            parts.append(f"their mean {where} the optimal set")
        if parts:
            opening = "the agents will " if agreement.settles_at is not None else ""
            lines.append(f"The forecast is that {opening}{', and that '.join(parts)}.")
    return lines


def expectation_lines(verdict: Verdict) -> list[str]:
    """Whether `[expect]` held, if there is one, and then each line that failed, the earliest first."""
    if verdict.expected is None:
        return []
    lines = counted(len(verdict.excesses), "expectation")
    if verdict.expected:
        return [f"Passed: {lines} held." if len(verdict.excesses) == 1 else f"Passed: all {lines} held."]
    return [f"Failed: {len(verdict.breaches)} of {lines}.", *map(breach_text, verdict.breaches)]


def breach_text(breach: Breach) -> str:
    """One line of `[expect]` that failed."""
    value = "unknown" if math.isnan(breach.value) else f"{breach.value:.6g}"
    return f"`{breach.expectation}` fails at tick {breach.tick:,}, where it is {value}."


def rounded(ticks: float) -> int:
    """Round up to two significant digits, which is all that an estimate has."""
    unit: int = 10 ** max(len(str(math.ceil(ticks))) - 2, 0)
    return math.ceil(ticks / unit) * unit
