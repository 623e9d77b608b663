"""Measure k-redundancy: the most agents that can be left out, whichever they are, with X* unchanged.

Where the agents' own optimal sets meet, X* is their common part, and k + 1 is the fewest agents without whom
it loses a side: see `facets`. Otherwise agents are left out and the rest solved again: see `trials`.
A lower bound on k rests on exact comparisons. k itself is given only with a change beyond rounding.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from byzopt.core import catalog
from byzopt.objectives import Objective
from byzopt.optimum.exact.cones import TooMuchWork
from byzopt.optimum.exact.sets import ExactSet
from byzopt.optimum.groups import equal_groups
from byzopt.optimum.redundancy import trials
from byzopt.optimum.redundancy.facets import Facet, Holding, LostFacet, weakest_facet, weakest_side
from byzopt.optimum.redundancy.shift import Shift, is_least_squares, least_squares_shift
from byzopt.optimum.regions import BoxRegion
from byzopt.optimum.solver import Optimum, solve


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
    objectives: Mapping[str, Objective],
    dimension: int,
    *,
    left_out: int = 1,
    time_limit: float = 5.0,
    optimum: Optimum | None = None,
) -> Redundancy:
    """The redundancy of the agents' objectives. It is never a guess: after `time_limit` seconds, k is None.

    For least squares, it also says how far the optimum moves when `left_out` agents are left out.
    `optimum` saves solving for these objectives again.
    """
    agents = _Agents(list(objectives), list(objectives.values()), dimension, time_limit)
    moved = None
    with np.errstate(all="ignore"):
        try:
            if objectives and all(map(is_least_squares, objectives.values())):
                moved = least_squares_shift(objectives, dimension, min(left_out, len(objectives) - 1))
            answer = agents.measure(optimum)
        except (ArithmeticError, ValueError):
            answer = _unknown(0, "the objectives are too large or too ill-conditioned")
    return replace(answer, shift=moved, sentence=f"{answer} {moved}") if moved else answer


def _unknown(at_least: int, why: str) -> Redundancy:
    """No k, and the lower bound that was proven."""
    known = f" It is at least {at_least}." if at_least else ""
    return Redundancy(None, at_least, f"The objectives' redundancy is unknown: {why}.{known}")


class _Agents:
    """The agents' objectives, grouped where they are the same."""

    def __init__(self, names: list[str], objectives: list[Objective], dimension: int, seconds: float) -> None:
        self.names, self.objectives, self.dimension = names, objectives, dimension
        self.deadline = time.monotonic() + seconds
        self.groups = equal_groups(objectives)

    def measure(self, whole: Optimum | None) -> Redundancy:
        """By the most exact method that applies."""
        if len(self.groups) <= 1:
            return self._full("every agent has the same one")
        if not all(catalog.is_built_in(type(objective)) for objective in self.objectives):
            return _unknown(0, "a plug-in's optimal set is not known")
        whole = whole or solve(self.objectives, self.dimension)
        if whole is None:
            return _unknown(0, "X* is not known")
        proof = whole.proof
        if proof.shared and isinstance(proof.exactly, BoxRegion):
            return self._of_boxes(whole, proof.exactly)
        if proof.sloping is not None:
            # Without that agent, the sum of the others slopes across X*.
            return self._limited(self.groups[proof.sloping][:1])
        if proof.own_sets:
            return self._of_sets(whole, proof.own_sets)
        return _unknown(0, "X* is not known") if whole.width is None else self._by_trial(whole, 0)

    def _full(self, why: str) -> Redundancy:
        """All but one agent can leave."""
        k = max(len(self.names) - 1, 0)
        return Redundancy(k, k, f"The objectives are {k}-redundant, the most possible: {why}.")

    def _limited(self, places: Sequence[int], facet: Facet | None = None) -> Redundancy:
        """k is one less than the number of these agents, whose leaving changes X*."""
        agents, k = tuple(self.names[place] for place in places), len(places) - 1
        listed = ", ".join(agents[:12]) + (f" and {len(agents) - 12:,} more" if len(agents) > 12 else "")
        who = f"agent{'s' * (k > 0)} {listed}"
        why = f"without {who}, X* changes" if facet is None else f"without {who}, X* loses its facet {facet}"
        return Redundancy(k, k, f"The objectives are {k}-redundant: {why}.", agents, facet)

    def _lost(self, loss: LostFacet | None) -> Redundancy:
        """What the cheapest loss of a facet says of k."""
        if loss is None:
            return self._full("every point is optimal")
        if not loss.clear:
            return _unknown(
                len(loss.agents) - 1, f"the facet {loss.facet} differs from others only by rounding"
            )
        return self._limited(loss.agents, loss.facet)

    def _of_boxes(self, whole: Optimum, common: BoxRegion) -> Redundancy:
        """For boxes that meet in `common`."""
        pairs = zip((each._byzopt_distance() for each, _ in whole.counted), self.groups, strict=True)
        boxes = [(BoxRegion(*found.box), group) for found, group in pairs if found and found.box]
        return self._lost(weakest_side(boxes, common))

    def _of_sets(self, whole: Optimum, own_sets: Sequence[ExactSet]) -> Redundancy:
        """For agents whose own optimal sets meet."""
        holdings = [Holding(*pair) for pair in zip(own_sets, self.groups, strict=True)]
        if any(own.balls for own in own_sets):
            # X* stays as it is while each different set keeps an agent.
            rarest = min(len(agents) for own, agents in holdings if own.sides or own.balls)
            return self._by_trial(whole, rarest - 1)
        at_least = 0
        try:
            for found in weakest_facet(holdings, whole.point):
                if isinstance(found, LostFacet):
                    return self._lost(found)
                at_least = found - 1
                if time.monotonic() > self.deadline:
                    return _unknown(at_least, "the search ran out of time")
        except TooMuchWork:
            return self._by_trial(whole, at_least)
        return self._lost(None)

    def _by_trial(self, whole: Optimum, at_least: int) -> Redundancy:
        """Leave out more and more agents, and solve again. Equal objectives are interchangeable."""
        scale = trials.typical_length([objective for objective, _ in whole.counted], whole.point)
        for count in range(at_least + 1, len(self.names)):
            proven = True
            for gone in trials.choices(self.groups, count):
                if time.monotonic() > self.deadline:
                    return _unknown(count - 1, "the search ran out of time")
                kept = [objective for place, objective in enumerate(self.objectives) if place not in gone]
                rest = solve(kept, self.dimension)
                same = None if rest is None else trials.same_set(whole, rest, scale)
                if same is False:
                    return self._limited(sorted(gone))
                proven = proven and same is True
            if not proven:
                return _unknown(count - 1, "the optimal sets could not be compared exactly")
        return self._full("every agent has the same optimal set")
