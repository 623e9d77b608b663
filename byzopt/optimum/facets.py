"""The fewest agents whose leaving enlarges an intersection of polyhedra.

Where X* has an interior, they are the holders of one facet. Where it is flat, several half-spaces can stand
in for one, so this is a search: a facet that outlives its holders is still implied by a few other
half-spaces, and all the holders of one of those must leave too.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import SAME, implied_by
from byzopt.optimum.regions import BoxRegion


@dataclass(frozen=True, eq=False)
class Facet:
    """A half-space normal·x ≤ offset that bounds X*. The normal has length 1."""

    normal: Array
    offset: float

    def __str__(self) -> str:
        used = np.flatnonzero(np.abs(self.normal) > 1e-12)
        sign = -1.0 if self.normal[used[0]] < 0 else 1.0
        parts = [f"{sign * self.normal[j]:+.6g}·x{j}".replace("+1·", "+") for j in used[:6]]
        left = " ".join(parts + ["+…"] * (len(used) > 6))[1:].replace(" +", " + ").replace(" -", " − ")
        return f"{left} {'≤' if sign > 0 else '≥'} {sign * self.offset + 0.0:.6g}"


@dataclass(frozen=True)
class Loss:
    """Agents, by their places, without whom a facet is gone."""

    facet: Facet
    agents: list[int]


def weakest_side(boxes: Sequence[tuple[BoxRegion, list[int]]], common: BoxRegion) -> Loss | None:
    """For boxes, each with its agents, that meet in `common`. None if that is the whole space."""
    offsets = np.concatenate([-common.lower, common.upper])
    finite = np.isfinite(offsets)
    if not finite.any():
        return None
    limits = offsets + SAME * np.abs(offsets)
    holds = [np.concatenate([-box.lower, box.upper]) <= limits for box, _ in boxes]
    counts = sum(held * len(agents) for held, (_, agents) in zip(holds, boxes, strict=True))
    side, dimension = int(np.where(finite, counts, np.inf).argmin()), len(common.lower)
    normal = np.zeros(dimension)
    normal[side % dimension] = -1.0 if side < dimension else 1.0
    holders = [
        agent for held, (_, agents) in zip(holds, boxes, strict=True) if held[side] for agent in agents
    ]
    return Loss(Facet(normal, float(offsets[side])), sorted(holders))


def weakest_facet(polyhedra: Sequence[tuple[Array, Array, list[int]]]) -> Iterator[int | Loss]:
    """Search polyhedra that meet, each given as unit normals, offsets and its agents.

    It yields rising lower bounds on the number of agents, so that the caller can stop, and then the answer.
    There is none if the polyhedra are all the whole space.
    """
    stacked = np.vstack([np.column_stack([normals, offsets]) for normals, offsets, _ in polyhedra])
    distinct, row_of = np.unique(stacked + 0.0, axis=0, return_inverse=True)
    normals, offsets, row_of = distinct[:, :-1], distinct[:, -1], row_of.ravel()
    # Agents with the same polyhedron leave together or not at all, so the search is over polyhedra.
    owner = np.repeat(np.arange(len(polyhedra)), [len(sides) for _, sides, _ in polyhedra])
    sizes = [len(agents) for _, _, agents in polyhedra]
    holders: list[set[int]] = [set() for _ in offsets]
    for row, polyhedron in zip(row_of.tolist(), owner.tolist(), strict=True):
        holders[row].add(polyhedron)
    queue: list[tuple[int, int, tuple[int, ...]]] = []
    seen: set[tuple[int, tuple[int, ...]]] = set()

    def push(row: int, leaving: set[int]) -> None:
        entry = (row, tuple(sorted(leaving)))
        if entry not in seen:
            seen.add(entry)
            heapq.heappush(queue, (sum(sizes[polyhedron] for polyhedron in leaving), *entry))

    def support(row: int, among: NDArray[np.intp]) -> NDArray[np.intp] | None:
        found = implied_by(normals[among], offsets[among], normals[row], offsets[row])
        return None if found is None else among[found]

    for row, held in enumerate(holders):
        push(row, held)
    # The rows that describe X*. Those that the others imply are struck out as they come up.
    needed = np.ones(len(offsets), dtype=bool)
    while queue:
        count, row, gone = heapq.heappop(queue)
        if not needed[row]:
            continue
        yield count
        leaving = set(gone)
        first_visit = leaving == holders[row]
        if first_visit:
            needed[row] = False
            if (others := support(row, np.flatnonzero(needed))) is not None:
                needed &= ~_also_implied(normals, offsets, others)
                continue
            needed[row] = True
        others = support(row, np.unique(row_of[~np.isin(owner, gone)]))
        if others is None:
            agents = sorted(agent for polyhedron in gone for agent in polyhedra[polyhedron][2])
            yield Loss(Facet(normals[row], float(offsets[row])), agents)
            return
        if first_visit:
            leaving |= {p for p in range(len(polyhedra)) if support(row, row_of[owner == p]) is not None}
        for more in [set()] if len(leaving) > len(gone) else [holders[other] for other in others]:
            push(row, leaving | more)


def _also_implied(normals: Array, offsets: Array, basis: NDArray[np.intp]) -> NDArray[np.bool_]:
    """The other rows that are positive mixes of the rows `basis`, and no tighter."""
    mixes = normals @ np.linalg.pinv(normals[basis])
    spanned = np.abs(mixes @ normals[basis] - normals).max(axis=1) <= 1e-14
    implied: NDArray[np.bool_] = spanned & (mixes >= 0).all(axis=1) & (mixes @ offsets[basis] <= offsets)
    implied[basis] = False
    return implied
