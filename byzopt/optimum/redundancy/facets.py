"""The fewest agents whose leaving enlarges an intersection of polyhedra.

Where X* has an interior, they are the holders of one facet. Where it is flat, several half-spaces can stand
in for one, so this is a search: a facet that outlives its holders is still implied by a few other
half-spaces, and all the holders of one of those must leave too. Sides are compared exactly.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import implied_by, tie_near
from byzopt.optimum.exact.cones import Whole, mix_of
from byzopt.optimum.exact.sets import ExactSet, Side
from byzopt.optimum.regions import BoxRegion

# Enough to tell sides apart at a large offset, and too few to show the rounding of a unit normal.
_OFFSET_DIGITS = 14


@dataclass(frozen=True, eq=False)
class Facet:
    """A half-space normal·x ≤ offset that bounds X*. The normal has length 1."""

    normal: Array
    offset: float

    def __str__(self) -> str:
        used = np.flatnonzero(self.normal)
        sign = -1.0 if self.normal[used[0]] < 0 else 1.0
        parts = [f"{sign * self.normal[j]:+.6g}·x{j}".replace("+1·", "+") for j in used[:6]]
        left = " ".join(parts + ["+…"] * (len(used) > 6))[1:].replace(" +", " + ").replace(" -", " − ")
        return f"{left} {'≤' if sign > 0 else '≥'} {sign * self.offset + 0.0:.{_OFFSET_DIGITS}g}"


@dataclass(frozen=True)
class LostFacet:
    """Agents, by their places, without whom a facet is gone."""

    facet: Facet
    agents: list[int]
    # False if X* grows by so little that it may be the rounding of sides that were meant to be the same.
    clear: bool = True


def weakest_side(boxes: Sequence[tuple[BoxRegion, list[int]]], common: BoxRegion) -> LostFacet | None:
    """For boxes, each with its agents, that meet in `common`. None if that is the whole space."""
    offsets = np.concatenate([-common.lower, common.upper])
    finite = np.isfinite(offsets)
    if not finite.any():
        return None
    holds = [np.concatenate([-box.lower, box.upper]) <= offsets for box, _ in boxes]
    counts = sum(held * len(agents) for held, (_, agents) in zip(holds, boxes, strict=True))
    side, dimension = int(np.where(finite, counts, np.inf).argmin()), len(common.lower)
    normal = np.zeros(dimension)
    normal[side % dimension] = -1.0 if side < dimension else 1.0
    holders = [
        agent for held, (_, agents) in zip(holds, boxes, strict=True) if held[side] for agent in agents
    ]
    return LostFacet(Facet(normal, float(offsets[side])), sorted(holders))


class Holding(NamedTuple):
    """A polyhedron, and the places of the agents whose optimal set it is. They count as one."""

    polyhedron: ExactSet
    agents: list[int]


def weakest_facet(holdings: Sequence[Holding], point: Array) -> Iterator[int | LostFacet]:
    """Search polyhedra that meet, near `point`.

    It yields rising lower bounds on the number of agents, so that the caller can stop, and then the answer.
    There is none if the polyhedra are all the whole space.

    The queue holds attempts to lose one side, each with the holdings that have left so far, the fewest
    agents first. An attempt that fails is replaced by attempts that every success for that side must extend.
    So the first success is the cheapest, and each count on the way is a proven lower bound.
    """
    dimension = len(point)
    holders: dict[Side, set[int]] = {}
    for place, holding in enumerate(holdings):
        for side in holding.polyhedron.sides:
            holders.setdefault(side, set()).add(place)
    # Of equally cheap sides, the nearest is tried first: it is the likeliest to be a facet.
    given = list(holders)
    _, distances = ExactSet(dimension, given).seen_from(point)
    sides = [given[row] for row in np.argsort(distances, kind="stable")]
    table = ExactSet(dimension, sides).table
    queue: list[tuple[int, int, tuple[int, ...]]] = []
    seen: set[tuple[int, tuple[int, ...]]] = set()

    def push(row: int, leaving: set[int]) -> None:
        attempt = (row, tuple(sorted(leaving)))
        if attempt not in seen:
            seen.add(attempt)
            heapq.heappush(queue, (sum(len(holdings[place].agents) for place in leaving), *attempt))

    for row, side in enumerate(sides):
        push(row, holders[side])
    # The rows that describe X*, and the table's last. Those that others imply are struck out as they come up.
    needed = np.ones(len(table), dtype=bool)
    while queue:
        count, row, gone = heapq.heappop(queue)
        if not needed[row]:
            continue
        yield count
        side, leaving = sides[row], set(gone)
        first_visit = leaving == holders[side]
        if first_visit and _strike_out(table, needed, row):
            continue
        rest = ExactSet(dimension, [other for other in sides if not holders[other] <= leaving])
        support = rest.implies(side)
        if support is None:
            agents = sorted(agent for place in gone for agent in holdings[place].agents)
            normals, offsets = ExactSet(dimension, [side]).seen_from(np.zeros(dimension))
            yield LostFacet(Facet(normals[0], float(offsets[0])), agents, _is_clear(side, rest, point))
            return
        if first_visit:
            leaving |= {place for place, each in enumerate(holdings) if each.polyhedron.implies(side)}
        if len(leaving) > len(gone):
            push(row, leaving)
            continue
        for used in support.used:
            if used < len(rest.sides):
                push(row, leaving | holders[rest.sides[used]])


def _strike_out(table: Whole, needed: NDArray[np.bool_], row: int) -> bool:
    """Strike out a row if the other needed ones imply it, and with it all that the same few imply."""
    needed[row] = False
    others = np.flatnonzero(needed)
    mix = mix_of(table[others], table[row].tolist())
    if mix is None:
        needed[row] = True
        return False
    needed[others[mix.also_makes(table[others])]] = False
    needed[others[mix.basis]] = True
    needed[-1] = True
    return True


def _is_clear(side: Side, rest: ExactSet, point: Array) -> bool:
    """Whether `rest` reaches beyond `side` by more than the rounding of their numbers could explain."""
    (normal,), (offset,) = ExactSet(rest.dimension, [side]).seen_from(point)
    try:
        return implied_by(*rest.seen_from(point), normal, offset + tie_near(point)) is None
    except ArithmeticError:
        return False
