"""Measure k-redundancy: the most agents that can be left out, whichever they are, with X* unchanged."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from byzopt.core import catalog, randomness
from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.data import DataLoss
from byzopt.objectives.geometry import implied_by, length, lengths, project
from byzopt.objectives.losses import LeastSquares, MaxAffine
from byzopt.objectives.sets import Ball, Box, Zero
from byzopt.optimum.facets import Facet, Loss, weakest_facet, weakest_side
from byzopt.optimum.regions import MAX_ENTRIES, BoxRegion
from byzopt.optimum.shift import Shift, shift
from byzopt.optimum.solver import Optimum, equal_groups, plain, solve, zeros_of


@dataclass(frozen=True)
class Redundancy:
    """What is proven about a network's objectives. As a string, it is `sentence`."""

    # The greatest k for which the network is k-redundant; None if that is not known.
    k: int | None
    # A proven lower bound on k, which is k itself where that is known.
    at_least: int
    sentence: str
    # k + 1 agents whose leaving changes X*; none if k is n − 1 for want of any, or is not known.
    agents: tuple[str, ...] = ()
    # The facet of X* that goes with them, if the agents' optimal sets are polyhedra that meet.
    facet: Facet | None = None
    # For least squares.
    shift: Shift | None = None

    def __str__(self) -> str:
        return self.sentence


def redundancy(
    objectives: Mapping[str, Objective], dimension: int, *, left_out: int = 1, time_limit: float = 5.0
) -> Redundancy:
    """The redundancy of the agents' objectives. It is never a guess: after `time_limit` seconds, k is None.

    For least squares, it also says how far the optimum moves when `left_out` agents are left out.
    """
    network = _Network(list(objectives), [plain(each) for each in objectives.values()], dimension, time_limit)
    squares = {name: each for name, each in objectives.items() if type(each) is LeastSquares}
    moved = None
    with np.errstate(all="ignore"):
        try:
            if squares and len(squares) == len(objectives):
                moved = shift(squares, dimension, min(left_out, len(squares) - 1))
            answer = network.measure()
        except (ArithmeticError, ValueError):
            answer = _unknown(0, "the objectives are too large or too ill-conditioned")
    return replace(answer, shift=moved, sentence=f"{answer} {moved}") if moved else answer


def _unknown(at_least: int, why: str) -> Redundancy:
    known = f" It is at least {at_least}." if at_least else ""
    return Redundancy(None, at_least, f"The objectives' redundancy is unknown: {why}.{known}")


class _Network:
    def __init__(self, names: list[str], objectives: list[Objective], dimension: int, seconds: float) -> None:
        self.names, self.objectives, self.dimension = names, objectives, dimension
        self.deadline = time.monotonic() + seconds
        self.groups = equal_groups(objectives)
        self.distinct = [objectives[group[0]] for group in self.groups]

    def measure(self) -> Redundancy:
        if len(self.groups) <= 1:
            return self._full("every agent has the same one")
        if not all(catalog.is_built_in(type(objective)) for objective in self.distinct):
            return _unknown(0, "a plug-in's optimal set is not known")
        return self._of_boxes() or self._of_polyhedra() or self._by_trial()

    def _full(self, why: str) -> Redundancy:
        k = max(len(self.names) - 1, 0)
        return Redundancy(k, k, f"The objectives are {k}-redundant, the most possible: {why}.")

    def _limited(self, places: Sequence[int], facet: Facet | None = None) -> Redundancy:
        agents, k = tuple(self.names[place] for place in places), len(places) - 1
        listed = ", ".join(agents[:12]) + (f" and {len(agents) - 12:,} more" if len(agents) > 12 else "")
        who = f"agent{'s' * (k > 0)} {listed}"
        why = f"without {who}, X* changes" if facet is None else f"without {who}, X* loses its facet {facet}"
        return Redundancy(k, k, f"The objectives are {k}-redundant: {why}.", agents, facet)

    def _lost(self, loss: Loss | None) -> Redundancy:
        return self._limited(loss.agents, loss.facet) if loss else self._full("every point is optimal")

    def _of_boxes(self) -> Redundancy | None:
        common = BoxRegion(np.full(self.dimension, -np.inf), np.full(self.dimension, np.inf))
        boxes = []
        for objective, group in zip(self.distinct, self.groups, strict=True):
            if isinstance(objective, Box):
                boxes.append((BoxRegion(objective.lower, objective.upper), group))
                common = common.meet(objective)
            elif not isinstance(objective, Zero):
                return None
        return self._lost(weakest_side(boxes, common)) if (common.lower <= common.upper).all() else None

    def _of_polyhedra(self) -> Redundancy | None:
        polyhedra, entries = [], 0
        for objective, group in zip(self.distinct, self.groups, strict=True):
            if isinstance(objective, MaxAffine) and time.monotonic() < self.deadline:
                own = solve([objective], self.dimension)
                sides = own.region.half_spaces() if own else None
            else:
                sides = zeros_of(objective, self.dimension)
            if sides is None or (entries := entries + sides[0].size) > MAX_ENTRIES:
                return None
            polyhedra.append((*sides, group))
        normals, offsets = np.vstack([p[0] for p in polyhedra]), np.concatenate([p[1] for p in polyhedra])
        if not project(normals, offsets, np.zeros(self.dimension)).found:
            return None
        for found in weakest_facet(polyhedra):
            if isinstance(found, Loss):
                return self._lost(found)
            if time.monotonic() > self.deadline:
                return _unknown(found - 1, "the search ran out of time")
        return self._lost(None)

    def _by_trial(self) -> Redundancy:
        """Leave out one agent, then two, and so on, and solve again. Equal objectives are interchangeable."""
        whole = solve(self.objectives, self.dimension)
        if whole is None or whole.bounded is None:
            return _unknown(0, "X* is not known")
        scale = _typical_length(self.distinct, self.dimension)
        for count in range(1, len(self.names)):
            proven = True
            for gone in _choices(self.groups, count):
                if time.monotonic() > self.deadline:
                    return _unknown(count - 1, "the search ran out of time")
                rest = solve(
                    [f for place, f in enumerate(self.objectives) if place not in gone], self.dimension
                )
                same = None if rest is None else _same_set(whole, rest, scale)
                if same is False:
                    return self._limited(sorted(gone))
                proven = proven and same is True
            if not proven:
                return _unknown(count - 1, "the optimal sets could not be compared exactly")
        return self._full("every agent has the same optimal set")


def _choices(groups: list[list[int]], count: int) -> Iterator[set[int]]:
    """Every way to pick `count` agents, up to swaps within a group."""
    agents = [(agent, rank == 0) for group in groups for rank, agent in enumerate(group)]
    stack: list[tuple[int, ...]] = [()]
    while stack:
        picks = stack.pop()
        if len(picks) == count:
            yield {agents[pick][0] for pick in picks}
            continue
        start = picks[-1] + 1 if picks else 0
        further = range(start, len(agents) - (count - len(picks)) + 1)
        stack += [(*picks, pick) for pick in reversed(further) if pick == start or agents[pick][1]]


def _typical_length(objectives: Sequence[Objective], dimension: int) -> float:
    """How far from the origin the objectives' features lie, which sets the size of rounding."""
    sizes = [np.zeros(0)]
    for objective in objectives:
        if isinstance(objective, DataLoss):
            sizes.append(objective.rows()[1] / lengths(objective.rows()[0]))
        elif isinstance(objective, Ball):
            sizes.append(np.append(objective.center, objective.radius))
        elif isinstance(objective, Box):
            sizes += [objective.lower, objective.upper]
        elif sides := zeros_of(objective, dimension):
            sizes.append(sides[1])
    found = np.abs(np.concatenate(sizes))
    found = found[np.isfinite(found) & (found > 0)]
    # A huge bound often stands for "none", and must not blur the rest.
    return min(float(np.median(found)), 100 * float(found.min())) if len(found) else 1.0


def _same_set(one: Optimum, other: Optimum, scale: float) -> bool | None:
    """False if some point is nearer to one set, True if each is a polyhedron within the other, else None."""
    scale = max(scale, length(one.point))
    reaches = scale * np.repeat([0.1, 1.0, 10.0, 100.0], 8)
    directions = randomness.uniform(len(reaches) * len(one.point), "probes").reshape(len(reaches), -1) - 0.5
    probes = np.vstack([one.point, other.point, one.point + reaches[:, None] * directions])
    gaps = np.abs(one.distances(probes) - other.distances(probes))
    if (gaps > 1e-7 * (scale + np.append([0.0, 0.0], reaches))).any():
        return False
    first, second = one.region.half_spaces(), other.region.half_spaces()
    if first is None or second is None or len(first[1]) + len(second[1]) > 2000:
        return None
    try:
        return (_within(first, second, scale) and _within(second, first, scale)) or None
    except ArithmeticError:
        return None


def _within(inner: tuple[Array, Array], outer: tuple[Array, Array], scale: float) -> bool:
    normals, offsets = inner[0], inner[1] + 1e-13 * scale
    return all(
        implied_by(normals, offsets, a, b + 1e-10 * scale) is not None for a, b in zip(*outer, strict=True)
    )
