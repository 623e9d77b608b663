"""Minimise within a constraint, by an exact penalty.

Leaving the set is given a cost. If the penalised sum has a minimiser at which the penalty pulls with clearly
less than its whole weight, then all of its minimisers lie in the set, and they are the constrained ones.
A weight far above the pull would hide the pull in rounding, so the weight is fitted to it.
"""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length, lengths
from byzopt.objectives.sets import SetPenalty
from byzopt.optimum.groups import Counted
from byzopt.optimum.numerical.model import OutOfReach, Penalty, model_of
from byzopt.optimum.numerical.multipliers import NotSettled, Runaway, Search, minimise

# The share of its weight that the penalty may use, and the factor by which too light a one grows.
_MOST_PULL, _GROWTH = 0.9, 30.0
# Sides that meet at a narrow angle need more than the objectives' slope. This allows 30⁵ times as much.
_MAX_TRIES = 6


def minimise_within(counted: Counted, dimension: int, shape: SetPenalty) -> tuple[Array, Search]:
    """A minimiser on the set where `shape` is zero, and the search as it ended there."""
    within = shape._byzopt_distance()
    if within.box and not np.isfinite(within.box).any():
        return minimise(model_of(counted, dimension))
    inside = shape._byzopt_minimiser()
    assert inside is not None, "a constraint's set has a known point"
    weight = 4 * _slope_near(counted, inside) or 1.0
    for _ in range(_MAX_TRIES):
        model = model_of(counted, dimension, Penalty(shape, weight))
        try:
            point, search = minimise(model)
        except Runaway:
            weight *= _GROWTH
            continue
        except NotSettled:
            # A lighter penalty is less stiff, and rounds less.
            weight /= 3
            continue
        pulls = search.multipliers[-1]
        if (lengths(pulls) if within.ball else np.abs(pulls)).max(initial=0.0) <= _MOST_PULL:
            return point, search
        weight *= _GROWTH
    raise OutOfReach


def _slope_near(counted: Counted, point: Array) -> float:
    """The sum of the objectives' slopes: their bounds, or where they have none, their size at `point`."""
    total = 0.0
    for objective, count in counted:
        bound = objective.bound()
        total += count * (length(objective.subgradient(point)) if bound is None or np.isinf(bound) else bound)
    return total
