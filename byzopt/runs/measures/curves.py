"""The errors at every tick of a run, from one pass over its log."""

import itertools
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.specs import Spec
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.history import Frame, History, NotRecomputed
from byzopt.runs.measures.errors import diameter, logged_objectives, objectives_present
from byzopt.runs.measures.gap import gaps_at, mean_states, worst_gaps
from byzopt.scenario.goal import Goal

# Named as in a run's summary.
ERRORS = ("consensus_error", "distance_to_optimum", "objective_gap", "distance_at_mean", "gap_at_mean")
ACCURACY = "test_accuracy"
# Accuracy takes a pass over the test rows for each agent, so a longer run has it at evenly spaced ticks.
MAX_ACCURACY_TICKS = 500
# X* moves when nodes join or leave. After so many moves it is found only for the last set of nodes.
MAX_OPTIMA = 100
_BATCH_NUMBERS = 2**17
# Up to this many agents² × coordinates, all pairs are compared for all ticks at once.
_MAX_PAIR_NUMBERS = 2**13
# Squared distances between these have neither underflowed nor overflowed.
_LEAST_SQUARE, _LARGEST_SQUARE = 1e-280, 1e280


@dataclass(frozen=True)
class Problem:
    """What the nodes that are present minimise."""

    objectives: list[Objective]
    optimum: Optimum | None


class Solutions:
    """Solves each set of objectives once."""

    def __init__(self, goal: Goal, dimension: int, at_start: Callable[[], list[Spec]]) -> None:
        """`at_start` gives the objectives that the run began with."""
        self._goal = goal
        self._dimension = dimension
        self._at_start = at_start
        self._solved: dict[tuple[int, ...], Problem] = {}
        self._numbers: dict[bytes, int] = {}

    def of(self, specs: list[Spec]) -> Problem:
        """The problem of the nodes with these objectives. Past `MAX_OPTIMA` problems, X* is unknown."""
        key = tuple(
            self._numbers.setdefault(msgspec.msgpack.encode(spec), len(self._numbers)) for spec in specs
        )
        if key not in self._solved and len(self._solved) <= MAX_OPTIMA:
            objectives = logged_objectives(specs, self._dimension) or []
            as_started = self._goal.stated is not None and specs == self._at_start()
            optimum = self._goal.optimum(objectives, self._dimension, as_started=as_started)
            self._solved[key] = Problem(objectives, optimum)
        return self._solved.get(key, Problem([], None))


class Problems(Solutions):
    """Those of a stored run."""

    def __init__(self, history: History) -> None:
        last = history.last_stored
        super().__init__(history.goal, last.dimension, lambda: history.first.objectives)
        self.final = self.at(last, last.final_roles)

    def at(self, frame: Frame, roles: NDArray[np.uint8]) -> Problem:
        """The problem of the nodes present in a frame."""
        return self.of(objectives_present(frame, roles))


def states_by_tick(history: History) -> Iterator[tuple[int, Frame, NDArray[np.uint8], Array]]:
    """Ticks 0 … `ticks`, each with its frame, roles and states. The last shares the frame before it."""
    for frame in history.frames():
        if frame.tick >= 0:
            yield frame.tick, frame, frame.roles, frame.before
    yield frame.tick + 1, frame, frame.final_roles, frame.after


def errors_by_tick(history: History, problems: Problems | None = None) -> dict[str, Array]:
    """Each of `ERRORS` at ticks 0 … `ticks`, for the agents then honest, and `ACCURACY` if rows are held out.

    NaN is unknown or not measured, and infinity an overflow. If a sparse log cannot be computed again, this
    warns and gives its `stored_errors`.
    """
    problems = problems or Problems(history)
    try:
        return _measured_errors(history, problems)
    except NotRecomputed as error:
        lacking = "only the consensus error and the distance to X* are known at every tick"
        warnings.warn(f"{lacking}, since {error.file} {error.cause}", stacklevel=2)
        return stored_errors(history, problems)


def stored_errors(history: History, problems: Problems | None = None) -> dict[str, Array]:
    """The same from a sparse log alone: the first two of `ERRORS` at every tick, and the rest where kept.

    Each is measured as the update before ends, so what changes at a tick shows from the next.
    """
    problems, goal = problems or Problems(history), history.goal
    errors = np.full((len(ERRORS), history.ticks + 1), np.nan)
    accuracies = np.full(history.ticks + 1, np.nan)
    for frame in history.stored():
        if not frame.is_thin:
            roles = frame.final_roles
            states = frame.after[roles == Role.HONEST]
            errors[:, frame.tick + 1] = _errors(states[None], problems.at(frame, roles))[:, 0]
            accuracies[frame.tick + 1] = goal.accuracy(states)
        elif frame.record.errors:
            errors[:2, frame.tick + 1] = frame.record.errors
    columns = dict(zip(ERRORS, errors, strict=True))
    return columns | {ACCURACY: accuracies} if goal.classifier else columns


def logged_errors_at(history: History, ticks: Collection[int]) -> dict[int, tuple[float, float]] | None:
    """A sparse log's consensus error and distance to the final X* at some ticks, with nothing computed again.

    Tick 0 has none. None if the log is not sparse, if nodes join or leave, or if one of these ticks begins
    with other roles or states than the update before ended with.
    """
    if history.keep_every == 1:
        return None
    found, last = {}, history.first
    for frame in itertools.islice(history.stored(), 1, None):
        changes = frame.record.changes
        if frame.record.roles != last.record.roles or last.record.dying:
            if not np.array_equal(frame.roles == Role.ABSENT, last.roles == Role.ABSENT):
                return None
            if frame.tick in found and not np.array_equal(frame.roles, last.final_roles):
                return None
        if changes and (changes.entered or (changes.resets and frame.tick in found)):
            return None
        if frame.tick + 1 in ticks and frame.record.errors:
            found[frame.tick + 1] = frame.record.errors
        last = frame
    return found


def _measured_errors(history: History, problems: Problems) -> dict[str, Array]:
    parts, accuracies, goal = [], np.full(history.ticks + 1, np.nan), history.goal
    every, first = max(-(-history.ticks // MAX_ACCURACY_TICKS), 1), 0
    for states, problem in _batches(history, problems):
        parts.append(_errors(states, problem))
        for tick in range(first, first + len(states)) if goal.classifier else ():
            if tick % every == 0 or tick == history.ticks:
                accuracies[tick] = goal.accuracy(states[tick - first])
        first += len(states)
    columns = dict(zip(ERRORS, np.concatenate(parts, axis=1), strict=True))
    return columns | {ACCURACY: accuracies} if goal.classifier else columns


def _batches(history: History, problems: Problems) -> Iterator[tuple[Array, Problem]]:
    """The honest states[tick, agent, :] of stretches in which roles and objectives stay the same."""
    batch: list[Array] = []
    batch_roles, specs, honest, problem = b"", None, np.zeros(0, np.bool_), problems.final
    for _, frame, roles, states in states_by_tick(history):
        changed = roles.tobytes() != batch_roles or frame.objectives is not specs
        if batch and (changed or len(batch) * states.size > _BATCH_NUMBERS):
            yield np.array(batch)[:, honest], problem
            batch = []
        if changed:
            batch_roles, specs, honest = roles.tobytes(), frame.objectives, roles == Role.HONEST
            problem = problems.at(frame, roles)
        batch.append(states)
    yield np.array(batch)[:, honest], problem


def _errors(states: Array, problem: Problem) -> Array:
    """errors[measure, tick] for states[tick, agent, :], in the order of `ERRORS`."""
    ticks, agents, _ = states.shape
    errors = np.full((len(ERRORS), ticks), np.nan)
    if not agents:
        return errors
    finite = np.isfinite(states).all(axis=(1, 2))
    errors[: len(ERRORS) if problem.optimum else 1, ~finite] = np.inf
    states = states[finite]
    if not len(states):
        return errors
    with np.errstate(all="ignore"):
        errors[0, finite] = _diameters(states)
        if optimum := problem.optimum:
            errors[1, finite] = optimum.distances(states).reshape(-1, agents).max(axis=1)
            errors[2, finite] = worst_gaps(states, problem.objectives, optimum)
            means = mean_states(states)
            errors[3, finite] = optimum.distances(means)
            errors[4, finite] = gaps_at(means, problem.objectives, optimum)
    return errors


def _diameters(states: Array) -> Array:
    """`diameter` at each tick. A few agents of ordinary size are done for all ticks at once."""
    agents, squares = states.shape[1], np.zeros(len(states))
    for agent in range(agents - 1 if agents**2 * states.shape[2] <= _MAX_PAIR_NUMBERS else 0):
        offsets = states[:, agent + 1 :] - states[:, agent, None]
        squares = np.maximum(squares, np.einsum("tad,tad->ta", offsets, offsets).max(axis=1))
    result = np.sqrt(squares)
    equal = (states == states[:, :1]).all(axis=(1, 2))
    for tick in np.flatnonzero(~equal & ~((squares > _LEAST_SQUARE) & (squares < _LARGEST_SQUARE))):
        result[tick] = diameter(states[tick])
    return result
