"""What a run's log shows by itself: who is off, since when, and what stands out.

Nothing is run again and no plug-in is loaded, so `run` and the report can afford it. It tells only what
was seen. `explaining` tests which of that is to blame.
"""

import contextlib
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from byzopt.core.arrays import Array
from byzopt.runs.convergence import Convergence
from byzopt.runs.history import NotRecomputed
from byzopt.runs.judging import Curves, Outcome, Verdict, wording
from byzopt.runs.judging.stored import Judgement
from byzopt.runs.judging.verdict import SETBACK
from byzopt.search.diagnosis.signs import SignKind, TroubleSign, network_signs, step_signs
from byzopt.search.diagnosis.traffic import TrafficSummary, read_traffic
from byzopt.topologies.resilience.witness import list_nodes

__all__ = ["Diagnosis", "SignKind", "diagnose"]

# An agent is off if it is beyond the tolerance, and at least this share as far off as the worst.
_OFF_SHARE = 0.1
# An error within this share of another has not left it.
_SAME_LEVEL = 0.1
# The most ticks measured between two samples, to place the tick at which a run went wrong.
_CLOSER_LOOKS = 64
# Where the tolerance is only the rounding of states that ran away, this share of the first error stands in.
_OF_FIRST_ERROR = 1e-4


@dataclass(frozen=True)
class Diagnosis:
    """What the log of a run shows."""

    verdict: Verdict
    # The honest agents that end far from X* or from the others, worst first, and how many are honest.
    off: list[str] = field(default_factory=list)
    honest: int = 0
    # The last tick before the error rose, or the first from which it fell no further.
    went_wrong_at: int | None = None
    # Whether the error rose to several times the least that it had reached.
    setback: bool = False
    signs: list[TroubleSign] = field(default_factory=list)
    # The most liars that an honest agent had among its in-neighbours at once.
    most_liars: int = 0
    # How many messages had each `Fate`.
    fates: Counter[int] = field(default_factory=Counter)

    @property
    def headline(self) -> str:
        """Where the run is heading, in a sentence."""
        return wording.headline(self.verdict)

    @property
    def details(self) -> list[str]:
        """The sentences that follow the headline."""
        verdict, lines = self.verdict, wording.outlook(self.verdict)
        if self.went_wrong_at is not None:
            when = f"tick {self.went_wrong_at:,}" if self.went_wrong_at else "the start"
            if self.setback or verdict.outcome != Outcome.STALLED:
                lines.append(f"The error began to rise after {when}.")
            elif not verdict.settled_from:
                lines.append(f"It got little closer after {when}.")
        if len(self.off) == self.honest > 1:
            lines.append(f"Every honest agent is off, and {self.off[0]!r} the most.")
        elif self.off:
            lines.append(f"Of the {self.honest:,} honest agents, those most off are {list_nodes(self.off)}.")
        return [*lines, *(sign.text for sign in self.signs)]


def diagnose(judgement: Judgement, verdict: Verdict | None = None) -> Diagnosis:
    """Read a run's log, by the judgement's deadline. `verdict` is one that running on has added to."""
    end, verdict = judgement.end, verdict or judgement.verdict
    if end.consensus_error is None or (
        verdict.outcome == Outcome.CONVERGED and verdict.expected is not False
    ):
        return Diagnosis(verdict, honest=len(end.honest))
    how_far = _offsets(end)
    worst = np.argsort(-how_far, kind="stable")
    bound = max(_OFF_SHARE * how_far.max(), 0.0 if math.isinf(how_far.max()) else verdict.tolerance / 2)
    signs: list[TroubleSign] = []
    traffic = TrafficSummary()
    with contextlib.suppress(TimeoutError, NotRecomputed):
        traffic = read_traffic(end.history, judgement.deadline)
        signs += network_signs(end, traffic, judgement.settings)
        signs += step_signs(end, verdict, judgement.settings)
    return Diagnosis(
        verdict,
        off=[end.history.last.nodes[end.honest[place]] for place in worst if how_far[place] >= bound > 0],
        honest=len(end.honest),
        went_wrong_at=None if verdict.proven else _went_wrong_at(judgement, verdict),
        setback=_setback(judgement.curves, verdict) is not None,
        signs=signs,
        most_liars=max(traffic.liars_heard.values(), default=0),
        fates=traffic.fates,
    )


def _offsets(end: Convergence) -> Array:
    """How far off each honest agent ends: from X*, or from the agents' median, whichever is larger."""
    finite = np.isfinite(end.states).all(axis=1)
    result = np.full(len(end.states), math.inf)
    if finite.any():
        states = end.states[finite]
        with np.errstate(all="ignore"):
            result[finite] = np.hypot.reduce(np.abs(states - 2 * np.median(states / 2, axis=0)), axis=1)
        if end.optimum:
            away = end.optimum.distances(states)
            # Those in X* are not off for being far from others that are not.
            excused = (away <= end.tolerance.distance) & (end.arrived is False)
            result[finite] = np.where(excused, 0.0, np.fmax(result[finite], away))
    return result


def _setback(curves: Curves, verdict: Verdict) -> int | None:
    """The last sample before the error's steepest rise above its earlier best, if that was a setback."""
    error = _above_tolerance(curves, verdict)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(error / np.minimum.accumulate(error), nan=1.0)
    peak = int(ratios.argmax())
    return _last_near_best(error[: peak + 1]) if ratios[peak] > SETBACK else None


def _went_wrong_at(judgement: Judgement, verdict: Verdict) -> int | None:
    """The last tick before the error rose, or else the first from which it fell no further."""
    error, before = _above_tolerance(judgement.curves, verdict), _setback(judgement.curves, verdict)
    if before is None and verdict.outcome in (Outcome.DRIFTING, Outcome.OVERFLOWED):
        before = _last_near_best(error)
    if before is not None:
        closer = _between(judgement, before)
        bound = error[: before + 1].min() * (1 + _SAME_LEVEL)
        return int(closer.ticks[closer.error <= bound].max(initial=closer.ticks[0]))
    bound = (verdict.settles_at or 0.0) * (1 + _SAME_LEVEL)
    if verdict.outcome != Outcome.STALLED or not (error <= bound).any():
        return None
    closer = _between(judgement, max(int((error <= bound).argmax()) - 1, 0))
    return int(closer.ticks[closer.error <= bound].min(initial=closer.ticks[-1]))


def _above_tolerance(curves: Curves, verdict: Verdict) -> Array:
    ran_away = verdict.began_off and verdict.first_error < verdict.tolerance
    return np.asarray(
        np.fmax(curves.error, _OF_FIRST_ERROR * verdict.first_error if ran_away else verdict.tolerance)
    )


def _last_near_best(error: Array) -> int:
    return int(np.flatnonzero(error <= error.min() * (1 + _SAME_LEVEL))[-1])


def _between(judgement: Judgement, index: int) -> Curves:
    """The errors from one sample to the next, or at those two alone if the others cannot be had."""
    ends = judgement.curves.ticks[index : index + 2].tolist()
    try:
        return judgement.curves_at(
            set(np.linspace(ends[0], ends[-1], _CLOSER_LOOKS).round().astype(int).tolist())
        )
    except (TimeoutError, NotRecomputed):
        return judgement.curves.at(ends)
