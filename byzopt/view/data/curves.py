"""The errors at every tick of a run, from one pass over its log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.node.protocol import Role
from byzopt.objectives import Objective
from byzopt.optimum import Optimum, solve
from byzopt.runs.gap import gaps_at_mean, worst_gaps
from byzopt.runs.history import Frame, History
from byzopt.runs.measures import diameter, logged_objectives
from byzopt.view.scale import thinned

MEASURES = {
    "consensus": "consensus error",
    "distance": "distance to X*",
    "gap": "objective gap, worst agent",
    "mean-gap": "objective gap, mean state",
}
# X* moves when nodes join or leave. After so many moves it is found only for the last set of nodes.
MAX_OPTIMA = 100
_BATCH_NUMBERS = 2**17
# Up to this many agents² × coordinates, all pairs are compared for all ticks at once.
_MAX_PAIR_NUMBERS = 2**13
# Squared distances between these have neither underflowed nor overflowed.
_LEAST_SQUARE, _LARGEST_SQUARE = 1e-280, 1e280


class Curve(NamedTuple):
    """A measure at some ticks: NaN where it is unknown, and infinite where the states overflowed."""

    ticks: NDArray[np.intp]
    values: Array

    def thinned(self, most: int) -> "Curve":
        """About `most` of its points, with every spike, dip and gap."""
        kept = thinned(self.values, most)
        return Curve(self.ticks[kept], self.values[kept])


@dataclass(frozen=True)
class Problem:
    """What the nodes that are present minimise."""

    objectives: list[Objective]
    optimum: Optimum | None


class Problems:
    """Solves each set of objectives once."""

    def __init__(self, last: Frame) -> None:
        self._solved: dict[tuple[int, ...], Problem] = {}
        self._numbers: dict[str, int] = {}
        self.final = self.at(last, last.final_roles)

    def at(self, frame: Frame, roles: NDArray[np.uint8]) -> Problem:
        """The problem of the nodes present in a frame. Past `MAX_OPTIMA` problems, X* is unknown."""
        specs = [frame.objectives[node] for node in np.flatnonzero(roles != Role.ABSENT)]
        key = tuple(self._numbers.setdefault(repr(spec), len(self._numbers)) for spec in specs)
        if key not in self._solved and len(self._solved) <= MAX_OPTIMA:
            objectives = logged_objectives(specs, frame.dimension) or []
            self._solved[key] = Problem(objectives, solve(objectives, frame.dimension))
        return self._solved.get(key, Problem([], None))


def states_by_tick(history: History) -> Iterator[tuple[int, Frame, NDArray[np.uint8], Array]]:
    """Ticks 0 … `ticks`, each with its frame, roles and states. The last shares the frame before it."""
    for frame in history.frames():
        if frame.tick >= 0:
            yield frame.tick, frame, frame.roles, frame.before
    yield frame.tick + 1, frame, frame.final_roles, frame.after


def measure(history: History, problems: Problems) -> dict[str, Curve]:
    """Each of `MEASURES`, for the agents that are honest at each tick."""
    parts = [_errors(states, problem) for states, problem in _batches(history, problems)]
    columns = np.concatenate(parts, axis=1)
    ticks = np.arange(columns.shape[1])
    return {name: Curve(ticks, values) for name, values in zip(MEASURES, columns, strict=True)}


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
    """errors[measure, tick] for states[tick, agent, :], in the order of `MEASURES`."""
    ticks, agents, _ = states.shape
    errors = np.full((len(MEASURES), ticks), np.nan)
    if not agents:
        return errors
    finite = np.isfinite(states).all(axis=(1, 2))
    errors[: len(MEASURES) if problem.optimum else 1, ~finite] = np.inf
    states = states[finite]
    if not len(states):
        return errors
    with np.errstate(all="ignore"):
        errors[0, finite] = _diameters(states)
        if optimum := problem.optimum:
            errors[1, finite] = optimum.distances(states).reshape(-1, agents).max(axis=1)
            errors[2, finite] = worst_gaps(states, problem.objectives, optimum)
            errors[3, finite] = gaps_at_mean(states, problem.objectives, optimum)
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
