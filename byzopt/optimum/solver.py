"""Find X*, the set of all minimisers of a sum of objectives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from byzopt.core import catalog
from byzopt.core.arrays import Array
from byzopt.core.kinds import parameters
from byzopt.objectives import Objective, Vectorised
from byzopt.objectives.data import DataLoss
from byzopt.objectives.geometry import lengths
from byzopt.objectives.losses import EpsilonInsensitive, Hinge
from byzopt.objectives.redundant import Redundant
from byzopt.objectives.sets import Ball, Box, Polytope, Zero
from byzopt.optimum.model import Counted, band_of, model_of
from byzopt.optimum.multipliers import minimise
from byzopt.optimum.regions import MAX_ENTRIES, BoxRegion, Intersection, Region


@dataclass(frozen=True, eq=False)
class Optimum:
    """What is known of X*."""

    # One minimiser.
    point: Array
    # The least value of the mean of the objectives.
    value: float
    # How it was found, in words.
    method: str
    region: Region

    def distances(self, points: ArrayLike) -> Array:
        """The Euclidean distance from each of k points, shape (k, d), to the set X*.

        It is NaN for a point that holds NaN, and for all if the whole set is not known; otherwise it is
        infinite for a point that is.
        """
        rows = np.asarray(points, dtype=np.float64).reshape(-1, len(self.point))
        result = np.full(len(rows), np.nan)
        if type(self.region) is not Region:
            finite = np.isfinite(rows).all(axis=1)
            result[~np.isnan(rows).any(axis=1)] = np.inf
            with np.errstate(all="ignore"):
                result[finite] = self.region.distances(rows[finite])
        return result

    @property
    def bounded(self) -> bool | None:
        """Whether X* is bounded; None if that is not known."""
        return self.region.bounded

    @property
    def has_interior(self) -> bool | None:
        """Whether X* holds a ball; None if that is not known."""
        with np.errstate(all="ignore"):
            return self.region.has_interior

    def outline(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """The corners of X* within a window, in order, for d = 2.

        A segment has two and a point one. There are none if X* is outside the window, or not known.
        """
        if len(self.point) != 2:
            return np.zeros((0, 2))
        with np.errstate(all="ignore"):
            return self.region.outline(np.zeros(2) + np.asarray(lower), np.zeros(2) + np.asarray(upper))


def solve(objectives: Sequence[Objective], dimension: int) -> Optimum | None:
    """X* of the objectives' sum. None for plug-ins, with no minimiser, or beyond the solver's reach."""
    if not objectives or not all(catalog.is_built_in(type(objective)) for objective in objectives):
        return None
    counted = [(plain(objectives[group[0]]), len(group)) for group in equal_groups(objectives)]
    try:
        with np.errstate(all="ignore"):
            if found := _common_zeros(counted, dimension):
                return Optimum(found[0], 0.0, "the intersection of the agents' optimal sets", found[1])
            if found := _medians(counted, dimension):
                method = "the median of the boxes' sides in each coordinate"
            else:
                found, method = minimise(model_of(counted, dimension)), "the method of multipliers"
    except (ArithmeticError, ValueError):  # Among them are NumPy's and SciPy's refusals of an overflow.
        return None
    value = float(mean_value(objectives, found[0])[0])
    return Optimum(found[0], value, method, found[1]) if np.isfinite(value) else None


def plain(objective: Objective) -> Objective:
    """The same function in its simplest form."""
    if isinstance(objective, Redundant):
        return objective.target()
    if isinstance(objective, Ball) and (not objective.radius or len(objective.center) == 1):
        return Box(lower=objective.center - objective.radius, upper=objective.center + objective.radius)
    return objective


def zeros_of(objective: Objective, dimension: int) -> tuple[Array, Array] | None:
    """Where an objective that is never negative is zero, as unit normals and offsets; perhaps nowhere.

    None if that is not a polyhedron, or is too large a one.
    """
    if isinstance(objective, Zero):
        return np.zeros((0, dimension)), np.zeros(0)
    if isinstance(objective, Box):
        return BoxRegion(objective.lower, objective.upper).half_spaces()
    if isinstance(objective, Polytope):
        return objective.half_spaces()
    band = band_of(objective)
    if band is None or (isinstance(objective, DataLoss) and objective.ridge):
        return None
    normals, count = np.vstack([band.rows, -band.rows]), len(band.rows)
    offsets = np.concatenate([np.broadcast_to(band.high, count), -np.broadcast_to(band.low, count)])
    sizes = lengths(normals)
    if (offsets[sizes == 0] < 0).any():
        return None
    kept = (sizes > 0) & np.isfinite(offsets)
    return normals[kept] / sizes[kept, None], offsets[kept] / sizes[kept]


def _common_zeros(counted: Counted, dimension: int) -> tuple[Array, Region] | None:
    """Where all the objectives are zero, if they are so anywhere."""
    box = BoxRegion(np.full(dimension, -np.inf), np.full(dimension, np.inf))
    balls, sides = [], []
    for objective, _ in counted:
        if isinstance(objective, Box):
            box = box.meet(objective)
        elif isinstance(objective, Ball):
            balls.append(objective)
        elif isinstance(objective, Polytope | EpsilonInsensitive | Hinge):
            sides.append(zeros_of(objective, dimension))
        elif not isinstance(objective, Zero):
            return None
    if (box.lower > box.upper).any():
        return None
    if not balls and not sides:
        return box.middle(), box
    known = [side for side in (box.half_spaces(), *sides) if side is not None]
    if len(known) <= len(sides):
        return None
    common = Intersection(
        np.vstack([normals for normals, _ in known]),
        np.concatenate([offsets for _, offsets in known]),
        np.array([ball.center for ball in balls]).reshape(-1, dimension),
        np.array([ball.radius for ball in balls]),
    )
    point = common.nearest(np.zeros(dimension))
    return None if point is None else (point, common if common.is_regular() else Region())


def _medians(counted: Counted, dimension: int) -> tuple[Array, Region] | None:
    """Hinges split by coordinate, and the distance to [l, u] is (|x − l| + |x − u|) / 2 less a constant."""
    boxes = []
    for objective, count in counted:
        if isinstance(objective, Box) and (objective.penalty == "hinge" or dimension == 1):
            boxes += [(objective.lower, count), (objective.upper, count)]
        elif not isinstance(objective, Zero):
            return None
    if len(boxes) * dimension > MAX_ENTRIES:
        return None
    sides, counts = np.array([side for side, _ in boxes]), np.array([count for _, count in boxes])
    order, columns = sides.argsort(axis=0), np.arange(dimension)
    passed, half = counts[order].cumsum(axis=0), counts.sum() // 2
    ranks = ((passed >= rank).argmax(axis=0) for rank in (half, half + 1))
    box = BoxRegion(*(sides[order[rank, columns], columns] for rank in ranks))
    return box.middle(), box


def equal_groups(objectives: Sequence[Objective]) -> list[list[int]]:
    """The places of the objectives, grouped where they are the same function. Plug-ins may hold state."""
    groups: dict[object, list[int]] = {}
    by_identity: dict[int, list[int]] = {}
    for place, objective in enumerate(objectives):
        if id(objective) not in by_identity:
            key: object = id(objective)
            if catalog.is_built_in(type(objective)):
                settings = (getattr(objective, name) for name in parameters(type(objective)))
                key = (
                    type(objective),
                    *(s.tobytes() if isinstance(s, np.ndarray) else repr(s) for s in settings),
                )
            by_identity[id(objective)] = groups.setdefault(key, [])
        by_identity[id(objective)].append(place)
    return list(groups.values())


def mean_value(objectives: Sequence[Objective], points: ArrayLike) -> Array:
    """The mean of the objectives at each of k points, shape (k, d). NaN where a plug-in gives no value."""
    rows = np.atleast_2d(np.asarray(points, dtype=np.float64))
    total = np.zeros(len(rows))
    with np.errstate(all="ignore"):
        for group in equal_groups(objectives):
            objective, weight = objectives[group[0]], len(group) / len(objectives)
            if isinstance(objective, Vectorised):
                total += weight * objective.values(rows)
            else:
                total += weight * np.array([_value_or_nan(objective, row) for row in rows])
    return total


def _value_or_nan(objective: Objective, x: Array) -> float:
    try:
        return float(objective.value(x.copy()))
    except Exception:  # A plug-in needs only a subgradient to run, so a report must do without its value.
        return np.nan
