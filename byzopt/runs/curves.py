"""The errors at every tick of a run, from one pass over its log."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.gap import gaps_at, mean_states, worst_gaps
from byzopt.runs.history import Frame, History
from byzopt.runs.measures import diameter, logged_objectives, objectives_present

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


class Problems:
    """Solves each set of objectives once."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._solved: dict[tuple[int, ...], Problem] = {}
        self._numbers: dict[bytes, int] = {}
        self.final = self.at(history.last, history.last.final_roles)

    def at(self, frame: Frame, roles: NDArray[np.uint8]) -> Problem:
        """The problem of the nodes present in a frame. Past `MAX_OPTIMA` problems, X* is unknown."""
        specs, goal = objectives_present(frame, roles), self._history.goal
        key = tuple(
            self._numbers.setdefault(msgspec.msgpack.encode(spec), len(self._numbers)) for spec in specs
        )
        if key not in self._solved and len(self._solved) <= MAX_OPTIMA:
            objectives = logged_objectives(specs, frame.dimension) or []
            as_started = goal.stated is not None and specs == next(self._history.frames()).objectives
            optimum = goal.optimum(objectives, frame.dimension, as_started=as_started)
            self._solved[key] = Problem(objectives, optimum)
        return self._solved.get(key, Problem([], None))


def states_by_tick(history: History) -> Iterator[tuple[int, Frame, NDArray[np.uint8], Array]]:
    """Ticks 0 … `ticks`, each with its frame, roles and states. The last shares the frame before it."""
    for frame in history.frames():
        if frame.tick >= 0:
            yield frame.tick, frame, frame.roles, frame.before
    yield frame.tick + 1, frame, frame.final_roles, frame.after


def errors_by_tick(history: History, problems: Problems | None = None) -> dict[str, Array]:
    """Each of `ERRORS` at ticks 0 … `ticks`, for the agents then honest, and `ACCURACY` if rows are held out.

    NaN is unknown or not measured, and infinity an overflow.
    """
    parts, accuracies, goal = [], np.full(history.ticks + 1, np.nan), history.goal
    every, first = max(-(-history.ticks // MAX_ACCURACY_TICKS), 1), 0
    for states, problem in _batches(history, problems or Problems(history)):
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
