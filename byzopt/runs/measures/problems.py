"""What the agents of a run are measured against: their objectives, built from the log's tables, and X*."""

import functools
import weakref
from collections.abc import Callable, Sequence
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.specs import Spec, build
from byzopt.measures.declaration import HonestAgents, Problem
from byzopt.objectives import Objective
from byzopt.optimum import Optimum
from byzopt.runs.history import Frame, History
from byzopt.scenario.cluster_state import ClusterState, Member
from byzopt.scenario.goal import Goal

# X* moves when nodes join or leave. After so many moves it is found only for the last set of nodes.
MAX_OPTIMA = 100
# Objectives are kept from run to run, if their tables are no longer than this. All of them take 16 MB or so.
_KEPT_BYTES = 2**16
_KEPT_OBJECTIVES = 256
_kept: weakref.WeakSet[Objective] = weakref.WeakSet()
# Problems by whether a stated X* holds for them, and by their objectives.
_Known: TypeAlias = dict[tuple[bool, tuple[Objective, ...]], Problem]


class ProblemCache:
    """Builds each objective of a run once, and solves each set of them once."""

    def __init__(self, goal: Goal, dimension: int, at_start: Callable[[], list[Spec]]) -> None:
        """`at_start` gives the objectives that the run began with."""
        self.goal = goal
        self._dimension = dimension
        self._at_start = at_start
        self._built: dict[bytes, Objective | None] = {}
        self._problems: _Known = {}
        self._own_problems: _Known = {}

    def agents(
        self, names: Sequence[str], starts: Array, specs: Sequence[Spec], roles: NDArray[np.uint8]
    ) -> HonestAgents:
        """The honest agents among some nodes, with their problem. Each argument has an item a node."""
        honest = np.flatnonzero(roles == Role.HONEST).tolist()
        present = np.flatnonzero(roles != Role.ABSENT).tolist()
        as_started = self.goal.stated is not None and [specs[node] for node in present] == self._at_start()
        built = _build_each(specs, self._dimension, self._built)
        judged = honest if self.goal.honest_only else present
        problem = self._problem([built[node] for node in judged], as_started, self._problems)
        own = problem
        if len(honest) < len(judged):
            own = self._problem([built[node] for node in honest], False, self._own_problems)
        return HonestAgents(
            [names[node] for node in honest], starts[honest], problem, own, self.goal.classifier
        )

    def _problem(self, built: list[Objective | None], as_started: bool, known: _Known) -> Problem:
        objectives = tuple(filter(None, built)) if all(built) else ()
        if (key := (as_started, objectives)) not in known and len(known) <= MAX_OPTIMA:
            solve = functools.partial(_optimum, self.goal, objectives, self._dimension, as_started)
            known[key] = Problem(objectives, solve)
        return known.get(key) or Problem(objectives)


class Problems(ProblemCache):
    """The objectives and X* at each tick of a stored run."""

    def __init__(self, history: History) -> None:
        last = history.last_stored
        super().__init__(history.goal, last.dimension, lambda: history.first.objectives)
        self._first = history.first
        # A few are better taken from those that are kept, whose X* may be known.
        if len(history.objectives_run) > _KEPT_OBJECTIVES:
            self._built = {
                msgspec.msgpack.encode(spec): each for each, spec in history.objectives_run.items()
            }
        self.final = self.at(last, last.final_roles)

    def at(self, frame: Frame, roles: NDArray[np.uint8]) -> HonestAgents:
        """The agents that are honest in a frame."""
        starts = self._first.after
        if joined := len(roles) - len(starts):
            starts = np.vstack([starts, np.full((joined, frame.dimension), np.nan)])
        return self.agents(frame.nodes, starts, frame.objectives, roles)


class ClusterProblems(ProblemCache):
    """The objectives and X* of a run as it goes, just as a reader of its log would find them."""

    def __init__(self, cluster: ClusterState) -> None:
        scenario = cluster.scenario
        at_start = scenario.objectives.values()
        super().__init__(scenario.goal, scenario.dimension, lambda: list(map(cluster.spec, at_start)))
        self._spec = cluster.spec

    def at(self, members: Sequence[Member], roles: NDArray[np.uint8]) -> HonestAgents:
        """The members that are honest, by `roles`."""
        specs = [self._spec(member.objective) for member in members]
        return self.agents([member.name for member in members], starts_of(members), specs, roles)


def starts_of(members: Sequence[Member]) -> Array:
    """A row for each member: its first state."""
    return np.frombuffer(b"".join([member.start for member in members])).reshape(len(members), -1)


def logged_objectives(specs: Sequence[Spec], dimension: int) -> list[Objective] | None:
    """Objectives from a log, or None if any is a plug-in file, which a reader never runs."""
    built = _build_each(specs, dimension, {})
    return list(filter(None, built)) if all(built) else None


def _build_each(
    specs: Sequence[Spec], dimension: int, built: dict[bytes, Objective | None]
) -> list[Objective | None]:
    """Each node's objective. Nodes with equal tables share one, which is remembered in `built`."""
    tables = list(map(msgspec.msgpack.Encoder().encode, specs))
    for table, spec in dict(zip(tables, specs, strict=True)).items():
        if table not in built:
            small = len(table) <= _KEPT_BYTES
            built[table] = _kept_objective(table, dimension) if small else _objective(spec, dimension)
    return [built[table] for table in tables]


def _objective(spec: Spec, dimension: int) -> Objective | None:
    # A run logs each node's own rows. A file's name is a forgery, and could point anywhere.
    if "file" in spec or "test" in spec:
        return None
    try:
        return build(Objective, spec, Context(dimension=dimension, plugins=False))
    except InputError:
        return None


@functools.lru_cache(maxsize=_KEPT_OBJECTIVES)
def _kept_objective(table: bytes, dimension: int) -> Objective | None:
    if objective := _objective(msgspec.msgpack.decode(table), dimension):
        _kept.add(objective)
    return objective


def _optimum(
    goal: Goal, objectives: tuple[Objective, ...], dimension: int, as_started: bool
) -> Optimum | None:
    """`goal.optimum` of objectives from a log. A sweep or a search asks for the same one in every run."""
    if all(objective in _kept for objective in set(objectives)):
        bare = Goal(goal.constraint, goal.stated, unreadable=goal.unreadable)
        return _kept_optimum(bare, objectives, dimension, as_started=as_started)
    return goal.optimum(objectives, dimension, as_started=as_started)


_kept_optimum = functools.lru_cache(maxsize=8)(Goal.optimum)
