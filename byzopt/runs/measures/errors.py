"""The numbers by which a run is judged."""

import functools
import math
import weakref
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.specs import Spec, build
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.history import Frame
from byzopt.scenario.goal import Goal

# Objectives are kept from run to run, if their tables are no longer than this. All of them take 16 MB or so.
_KEPT_BYTES = 2**16
_KEPT_OBJECTIVES = 256
_kept: weakref.WeakSet[Objective] = weakref.WeakSet()


def diameter(points: Array) -> float | None:
    """The largest distance between two rows: None if there are none, infinity if one is not finite."""
    if not len(points):
        return None
    if not np.isfinite(points).all():
        return math.inf
    # Halved, so that the difference cannot overflow, then scaled by a power of two, so that squares cannot.
    offsets = points / 2 - points[0] / 2
    exponent = math.frexp(float(np.abs(offsets).max()))[1]
    offsets = np.ldexp(offsets, -exponent)
    radii = np.linalg.norm(offsets - offsets.mean(axis=0), axis=1)
    order = np.argsort(-radii)
    best, batch = 0.0, max(1, 2**16 // offsets.size)
    for start in range(0, len(order), batch):
        # No pair of the rest can be further apart than the sum of their radii.
        if start and 2 * radii[order[start]] <= best:
            break
        some = offsets[order[start : start + batch]]
        best = max(best, float(np.linalg.norm(some[:, None] - offsets, axis=2).max()))
    return math.ldexp(best, exponent + 1) if best < math.ldexp(1, min(1023 - exponent, 1023)) else math.inf


def farthest(optimum: Optimum | None, points: Array) -> float | None:
    """The largest distance from a row to X*, or None where that is not known."""
    if optimum is None or not len(points):
        return None
    if not np.isfinite(points).all():
        return math.inf
    distance = float(optimum.distances(points).max())
    return None if math.isnan(distance) else distance


def objectives_present(frame: Frame, roles: NDArray[np.uint8]) -> list[Spec]:
    """The objectives of the nodes that are in the run, liars and crashed ones included."""
    return [frame.objectives[node] for node in np.flatnonzero(roles != Role.ABSENT)]


def logged_objectives(specs: Sequence[Spec], dimension: int) -> list[Objective] | None:
    """Objectives from a log, or None if any is a plug-in file, which a reader never runs."""
    # A run logs each node's own rows. A file's name is a forgery, and could point anywhere.
    if any("file" in spec or "test" in spec for spec in specs):
        return None
    # Most nodes have the same table as many others, and are then given the same objective.
    built: dict[bytes, Objective] = {}
    tables = list(map(msgspec.msgpack.encode, specs))
    try:
        for table, spec in dict(zip(tables, specs, strict=True)).items():
            small = len(table) <= _KEPT_BYTES
            built[table] = _kept_objective(table, dimension) if small else _objective(spec, dimension)
    except InputError:
        return None
    return [built[table] for table in tables]


def _objective(spec: Spec, dimension: int) -> Objective:
    return build(Objective, spec, Context(dimension=dimension, plugins=False))


@functools.lru_cache(maxsize=_KEPT_OBJECTIVES)
def _kept_objective(table: bytes, dimension: int) -> Objective:
    objective = _objective(msgspec.msgpack.decode(table), dimension)
    _kept.add(objective)
    return objective


def logged_optimum(
    goal: Goal, objectives: Sequence[Objective], dimension: int, *, as_started: bool
) -> Optimum | None:
    """`goal.optimum` of some `logged_objectives`. A sweep or a search asks for the same one in every run."""
    if goal.classifier is None and all(objective in _kept for objective in set(objectives)):
        return _kept_optimum(goal, tuple(objectives), dimension, as_started)
    return goal.optimum(objectives, dimension, as_started=as_started)


@functools.lru_cache(maxsize=8)
def _kept_optimum(
    goal: Goal, objectives: tuple[Objective, ...], dimension: int, as_started: bool
) -> Optimum | None:
    return goal.optimum(objectives, dimension, as_started=as_started)
