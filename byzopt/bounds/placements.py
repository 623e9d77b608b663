"""The upper bound over every placement of some number of liars, or for the scenario's own."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from byzopt.attacks import Attack
from byzopt.bounds.upper import UpperBound
from byzopt.core.arrays import Array
from byzopt.core.specs import build
from byzopt.measures.expectations import Expectation
from byzopt.scenario.liars import with_liars
from byzopt.scenario.schema import Scenario

MEASURES = ("distance_to_optimum", "consensus_error")
# The share of the time that a first look at each placement may take. The rest is for tightening.
_FIRST_LOOK = 0.7
# Placements × ticks, which bounds the memory that their curves take.
_MOST_KEPT = 10**7


@dataclass
class LiarPlacement:
    """One choice of liars, with what is proven of it."""

    # None for the scenario's own, as it has them.
    liars: tuple[str, ...] | None
    # A row for each of `MEASURES`, and a column for each tick from 0. Infinity is no bound.
    curves: Array
    # The signs of the corner that lies farthest from X*, of all the last boxes.
    corner: Array | None
    is_tight: bool
    for_ever: tuple[float, float] = (math.inf, math.inf)


@dataclass
class UpperEnd:
    """What is proven of the placements that there was time for."""

    total: int
    # The worst first.
    placements: list[LiarPlacement] = field(default_factory=list)
    # Phrases: the parts of the scenario that are not covered, and why a method of proof stopped.
    uncovered: list[str] = field(default_factory=list)
    stopped: str = ""
    # Whether the bound on the distance also holds for the exact X*, and not only for byzopt's.
    knows_optimum: bool = True
    proves_optimum: bool = True

    @property
    def is_whole(self) -> bool:
        """Whether it covers every placement."""
        return len(self.placements) == self.total

    @property
    def curves(self) -> Array:
        """The greatest over the placements that it covers."""
        return np.asarray(np.max([each.curves for each in self.placements], axis=0))

    @property
    def error(self) -> float:
        """The bound on the error at the last tick, over every placement."""
        return float(self.curves[0 if self.knows_optimum else 1 :, -1].max()) if self.is_whole else math.inf

    def proves(self, line: Expectation) -> bool:
        """Whether a line of `[expect]` holds whatever the liars send."""
        rows = {
            "distance_to_optimum": [0],
            "consensus_error": [1],
            "error": [0, 1] if self.knows_optimum else [1],
        }
        if not self.is_whole or line.measure not in rows or line.op[0] != "<":
            return False
        return bool(line.holds(self.curves[rows[line.measure], 0 if line.when == "always" else -1 :]).all())


def upper_end(scenario: Scenario, liars: int | None, deadline: float, *, for_ever: bool = True) -> UpperEnd:
    """Look at each placement quickly, then tighten the worst until it stays the worst."""
    began = time.monotonic()
    found = UpperEnd(1 if liars is None else math.comb(len(scenario.graph), liars))
    bound = None
    for names in itertools.islice(_choices(scenario, liars), max(_MOST_KEPT // (scenario.ticks + 1), 1)):
        if found.placements and (
            found.uncovered or time.monotonic() > began + _FIRST_LOOK * (deadline - began)
        ):
            break
        bound = UpperBound(placed(scenario, names), deadline)
        found.placements.append(_placement(names, bound, found))
    for row in range(len(MEASURES)) if found.is_whole and not found.uncovered else ():
        while time.monotonic() < deadline:
            worst = max(range(found.total), key=lambda index: found.placements[index].curves[row, -1])
            if (old := found.placements[worst]).is_tight:
                break
            bound = bound if bound and found.total == 1 else UpperBound(placed(scenario, old.liars), deadline)
            new = found.placements[worst] = _placement(old.liars, bound.tighten(deadline), found)
            new.curves = np.minimum(new.curves, old.curves)
    for each in found.placements if for_ever and found.is_whole else ():
        bound = bound if bound and found.total == 1 else UpperBound(placed(scenario, each.liars), deadline)
        each.for_ever = bound.for_ever()
        if min(each.for_ever) == math.inf:
            break
    found.placements.sort(key=lambda each: tuple(each.curves[:, -1]), reverse=True)
    return found


def placed(scenario: Scenario, liars: tuple[str, ...] | None) -> Scenario:
    """The scenario with these liars in place of its own. What they say is left for an attack to set."""
    if liars is None:
        return scenario
    return with_liars(scenario, dict.fromkeys(liars, build(Attack, "silent", scenario.context)))


def _choices(scenario: Scenario, liars: int | None) -> Iterator[tuple[str, ...] | None]:
    """The sets of liars to try, beginning with the nodes that are heard by the most others."""
    nodes = sorted(scenario.graph, key=lambda name: -len(scenario.graph.succ[name]))
    return iter([None]) if liars is None else itertools.combinations(nodes, liars)


def _placement(liars: tuple[str, ...] | None, bound: UpperBound, found: UpperEnd) -> LiarPlacement:
    """What `bound` proves of these liars. It also notes in `found` what limits that."""
    found.uncovered, found.stopped = bound.uncovered, bound.stopped or found.stopped
    if bound.model:
        found.knows_optimum &= bound.target.is_known
        found.proves_optimum &= bound.target.error is not None
    return LiarPlacement(liars, bound.curves, bound.corner(), bound.is_tight)
