"""The course of a stored run: its errors at sampled ticks, and the tick at which they turned bad."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.coordinator.trials import Errors
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.runs.convergence import Convergence
from byzopt.runs.history import Cursor, Snapshot
from byzopt.runs.measures.curves import logged_errors_at
from byzopt.runs.measures.gap import mean_states
from byzopt.search.lengthening import errors_at
from byzopt.search.trend import Outcome, Trend, sample_ticks

# Of more agents than twice this, only so many of the worst and so many others are followed.
_FOLLOWED = 64
# A run has had a setback if its error grew to this many times the least that it had reached.
SETBACK = 2.0
# An error within this share of another has not left it.
_SAME_LEVEL = 0.1
# The most ticks measured between two samples, to place the tick at which a run went wrong.
_CLOSER_LOOKS = 64
# A tolerance below this share of the last error may be only rounding. This share of the first stands in.
_RAN_AWAY, _OF_FIRST_ERROR = 1e-9, 1e-4


class Course(NamedTuple):
    """The honest agents, at tick 0 and at `sample_ticks`."""

    errors: Errors
    # Their mean state at the start, half-way and at the end.
    means: Array


def follow(end: Convergence) -> Course:
    """Read the course from the log."""
    ticks = end.history.ticks
    wanted = {0, ticks, *sample_ticks(ticks, ticks.bit_length() + 1)}
    middle = max(tick for tick in wanted if tick <= ticks // 2)
    means = {}

    def keep_mean(snapshot: Snapshot) -> None:
        if snapshot.tick in (0, middle, ticks):
            honest = snapshot.states[snapshot.roles == Role.HONEST]
            with np.errstate(all="ignore"):
                mean = mean_states(honest[None])[0] if len(honest) else np.full(honest.shape[1], math.nan)
            means[snapshot.tick] = mean

    if (errors := _logged(end, wanted)) is None:
        errors = _measure(end, wanted, keep_mean)
    else:
        cursor = Cursor(end.history)
        for tick in sorted({0, middle, ticks}):
            frame = end.history.last if tick == ticks else cursor.at(tick - 1)
            keep_mean(Snapshot(tick, frame.final_roles, frame.after))
    errors.consensus[-1], errors.distance[-1] = end.consensus_error, end.distance_to_optimum
    return Course(errors, np.array([means[0], means[middle], means[ticks]]))


def _logged(end: Convergence, ticks: Collection[int]) -> Errors | None:
    """What `_measure` would find, if a sparse log has it and so need not be computed again."""
    logged = logged_errors_at(end.history, ticks)
    if logged is None:
        return None
    if 0 in ticks:
        start = _measure(end, {0})
        logged[0] = start.consensus[0], start.distance[0]
    order = sorted(logged)
    consensus, distance = np.array([logged[tick] for tick in order]).T
    return Errors(np.array(order, np.intp), consensus, distance)


def _measure(
    end: Convergence, ticks: Collection[int], see: Callable[[Snapshot], None] = lambda _: None
) -> Errors:
    followed, last, parts = _followed(end), max(ticks), []
    for snapshot in end.history.snapshots():
        if snapshot.tick in ticks:
            see(snapshot)
            if followed is not None:
                rows = followed[followed < len(snapshot.roles)]
                snapshot = Snapshot(snapshot.tick, snapshot.roles[rows], snapshot.states[rows])
            anyone = (snapshot.roles == Role.HONEST).any()
            parts.append(errors_at([snapshot], end.optimum if anyone else None))
        if snapshot.tick >= last:
            break
    return Errors(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _followed(end: Convergence) -> NDArray[np.intp] | None:
    """The agents to measure, or None for all."""
    if len(end.honest) <= 2 * _FOLLOWED:
        return None
    worst = np.argsort(-offsets(end), kind="stable")[:_FOLLOWED]
    others = np.linspace(0, len(end.honest) - 1, _FOLLOWED).astype(np.intp)
    return end.honest[np.union1d(worst, others)]


def offsets(end: Convergence) -> Array:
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


def early_tolerance(tolerance: float, errors: Errors) -> float:
    """The tolerance allows for the rounding of the last states. If they ran away, it hides the start."""
    first, last = float(errors.error[0]), float(errors.error[-1])
    return _OF_FIRST_ERROR * first if tolerance < _RAN_AWAY * last and first < tolerance else tolerance


def setback(errors: Errors, tolerance: float) -> int | None:
    """The last sample before the error's steepest rise above its earlier best, if that was a setback."""
    error = np.fmax(errors.error, tolerance)
    best = np.minimum.accumulate(error)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(error / best, nan=1.0)
    peak = int(ratios.argmax())
    return _last_near_best(error[: peak + 1]) if ratios[peak] > SETBACK else None


def _last_near_best(error: Array) -> int:
    return int(np.flatnonzero(error <= error.min() * (1 + _SAME_LEVEL))[-1])


def went_wrong_at(end: Convergence, errors: Errors, trend: Trend) -> int | None:
    """The last tick before the error rose, or else the first from which it fell no further."""
    tolerance = (
        0.0 if trend.outcome == Outcome.OVERFLOWED else early_tolerance(end.tolerance.distance, errors)
    )
    error = np.fmax(errors.error, tolerance)
    before = setback(errors, tolerance)
    if before is None and trend.outcome in (Outcome.DRIFTING, Outcome.OVERFLOWED):
        before = _last_near_best(error)
    if before is not None:
        closer = _between(end, errors, before)
        bound = error[: before + 1].min() * (1 + _SAME_LEVEL)
        return int(closer.ticks[closer.error <= bound].max(initial=closer.ticks[0]))
    if trend.outcome != Outcome.STALLED:
        return None
    bound = trend.level * (1 + _SAME_LEVEL)
    closer = _between(end, errors, max(int((error <= bound).argmax()) - 1, 0))
    return int(closer.ticks[closer.error <= bound].min(initial=closer.ticks[-1]))


def _between(end: Convergence, errors: Errors, index: int) -> Errors:
    """The errors from one sample to the next."""
    first, last = errors.ticks[index], errors.ticks[min(index + 1, len(errors.ticks) - 1)]
    ticks = set(np.linspace(first, last, _CLOSER_LOOKS).round().astype(int).tolist())
    return _logged(end, ticks) or _measure(end, ticks)
