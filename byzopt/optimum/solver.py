"""Find X*, the set of all minimisers of a sum of objectives.

These methods are tried in turn, the cheapest and most accurate first:

1. If the objectives are never negative and are all zero somewhere, X* is where they all are.
2. If they are boxes that split by coordinate, X* is a box of medians.
3. If they are quadratics, X* solves linear equations.
4. Otherwise `numerical` minimises the sum, and reads the whole of X* off the multipliers.

With a constraint, X* is the minimisers within it.

Each gives a `Region` in floating point, which is what distances are measured to. Whether X* is bounded, has
an interior and minimises every objective can turn on the last bit, so `exact` settles those afterwards.

An objective describes itself in the forms of `objectives.forms`, and nothing here asks for its class. A new
form needs a term in `numerical.model` to have an X*, and a piece in `exact.pieces` for `check` to guarantee
it. For an objective that has no form, the answers are "unknown".
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from byzopt.core import catalog
from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.constraints import Constraint
from byzopt.objectives.forms import Sides, Sphere
from byzopt.objectives.geometry import INPUT_ROUNDING, length, lengths, slacks_at
from byzopt.objectives.sets import SetPenalty
from byzopt.optimum.exact.proof import Proof, prove
from byzopt.optimum.groups import Counted, count_equal, equal_groups
from byzopt.optimum.numerical.constrained import minimise_within
from byzopt.optimum.numerical.model import model_of
from byzopt.optimum.numerical.multipliers import minimise
from byzopt.optimum.numerical.optimal_set import optimal_set
from byzopt.optimum.quadratics import Quadratics, affine_set, quadratics_among, separable, squares_of
from byzopt.optimum.regions import MAX_ENTRIES, BoxRegion, Region
from byzopt.optimum.regions.intersection import Intersection
from byzopt.optimum.regions.placed import Translated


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
    # The objectives that it minimises.
    counted: Counted
    constraint: Constraint | None = None
    # Whether a scenario gave it, so that nothing is proven of it.
    stated: bool = False

    @functools.cached_property
    def proof(self) -> Proof:
        """What exact arithmetic confirms of X*. It is worked out on first use."""
        if self.constraint or self.stated:
            return Proof()
        with np.errstate(all="ignore"):
            return prove(self.counted, self.region, self.point)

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
        return self.proof.bounded

    @property
    def has_interior(self) -> bool | None:
        """Whether X* holds a ball; None if that is not known."""
        return self.proof.has_interior

    @property
    def width(self) -> float | None:
        """X*'s thinnest width that is not zero: the diameter of the largest ball that fits, to within 1%.

        A flat set is measured within the line or plane that it spans. It is 0 for a point, infinite where
        balls of every size fit, and None if the set is not known.
        """
        with np.errstate(all="ignore"):
            return self.region.width

    def outline(self, lower: ArrayLike, upper: ArrayLike) -> Array:
        """The corners of X* within a window, in order, for d = 2.

        A segment has two and a point one. There are none if X* is outside the window, or not known.
        """
        if len(self.point) != 2:
            return np.zeros((0, 2))
        with np.errstate(all="ignore"):
            return self.region.outline(np.zeros(2) + np.asarray(lower), np.zeros(2) + np.asarray(upper))


def solve(
    objectives: Sequence[Objective], dimension: int, constraint: Constraint | None = None
) -> Optimum | None:
    """X* of the objectives' sum. None for plug-ins, with no minimiser, or beyond the solver's reach."""
    if not objectives or not _are_built_in(objectives):
        return None
    given = count_equal(objectives)
    counted = [(objective._byzopt_simplest(), count) for objective, count in given]
    shape = constraint.shape()._byzopt_simplest() if constraint else None
    try:
        with np.errstate(all="ignore"):
            if found := _common_zeros([*counted, (shape, 1)] if shape else counted, dimension):
                method = "the intersection of the agents' optimal sets" + " and the constraint" * bool(shape)
                return Optimum(found[0], 0.0, method, found[1], given, constraint)
            found, method = _minimisers(counted, dimension, shape)
    except (ArithmeticError, ValueError):  # Among them are NumPy's and SciPy's refusals of an overflow.
        return None
    if found is None:
        return None
    value = float(mean_value(objectives, found[0])[0])
    return Optimum(found[0], value, method, found[1], given, constraint) if np.isfinite(value) else None


def _are_built_in(objectives: Sequence[Objective]) -> bool:
    """A plug-in may extend a built-in objective, and inherit forms that are not true of it."""
    return all(map(catalog.is_built_in, set(map(type, objectives))))


def _minimisers(
    counted: Counted, dimension: int, shape: SetPenalty | None
) -> tuple[tuple[Array, Region] | None, str]:
    """A minimiser within `shape` and all of X*, or None if there is none; and the method."""
    if quadratics := _all_quadratics(counted):
        box = (
            shape._byzopt_distance().box
            if shape
            else (np.full(dimension, -np.inf), np.full(dimension, np.inf))
        )
        if box and all(q.ndim == 1 for q, _, _ in quadratics):
            within = BoxRegion(*box)
            return separable(quadratics, within), "the least of the summed quadratic in each coordinate"
        if shape is None:
            return affine_set(squares_of(quadratics)), "the linear equations of the summed quadratic"
    if shape is None and (found := _medians(counted, dimension)):
        return found, "the median of the boxes' sides in each coordinate"
    point, search = (
        minimise_within(counted, dimension, shape) if shape else minimise(model_of(counted, dimension))
    )
    return (point, optimal_set(search, point)), "the method of multipliers"


def _all_quadratics(counted: Counted) -> Quadratics:
    """Empty unless every objective is a quadratic or zero."""
    quadratics = quadratics_among(counted)
    return quadratics if len(quadratics) == sum(not each._byzopt_is_zero for each, _ in counted) else []


def falls_for_ever(objectives: Sequence[Objective]) -> bool:
    """Whether they are quadratics whose sum, with no constraint, clearly has no minimiser."""
    counted = count_equal(objectives)
    if not _are_built_in(objectives) or not (quadratics := _all_quadratics(counted)):
        return False
    try:
        with np.errstate(all="ignore"):
            return _minimisers(counted, len(quadratics[0][1]), None)[0] is None
    except (ArithmeticError, ValueError):
        return False


def stated_optimum(shape: SetPenalty, objectives: Sequence[Objective]) -> Optimum | None:
    """The set on which `shape` is zero, taken for X* on a scenario's word. Its value needs the objectives."""
    inside = shape._byzopt_minimiser()
    assert inside is not None, "a stated set has a known point"
    with np.errstate(all="ignore"):
        found = _common_zeros([(shape._byzopt_simplest(), 1)], inside.size)
    if found is None:
        return None
    value = float(mean_value(objectives, found[0])[0]) if objectives else np.nan
    return Optimum(found[0], value, "the scenario, which states it", found[1], [], stated=True)


def _common_zeros(counted: Counted, dimension: int) -> tuple[Array, Region] | None:
    """Where all the objectives are zero, if they are so anywhere."""
    lower, upper = np.full(dimension, -np.inf), np.full(dimension, np.inf)
    balls, sides = [], []
    for objective, _ in counted:
        if (zeros := objective._byzopt_zeros()) is None:
            return None
        if zeros.box:
            lower, upper = np.maximum(lower, zeros.box[0]), np.minimum(upper, zeros.box[1])
        balls += [zeros.ball] if zeros.ball else []
        sides += [zeros.sides] if zeros.sides else []
    box = BoxRegion(lower, upper)
    if (lower > upper).any():
        return None
    if not balls and not sides:
        return box.middle(), box
    if (faces := box.half_spaces()) is None:
        return None
    sides.insert(0, Sides(*faces, np.zeros(len(faces[1]))))
    return _intersection(Sides(*map(np.concatenate, zip(*sides, strict=True))), balls)


def _intersection(sides: Sides, balls: list[Sphere]) -> tuple[Array, Region] | None:
    """The common part of half-spaces and balls, if there is one.

    Tolerances grow with the distance from the origin. So a first search finds a point near the set, and the
    set is then described from that point, where a gap or a width of a few roundings still shows.
    """
    dimension, sizes = sides.rows.shape[1], lengths(sides.rows)
    centers = np.array([center for center, _ in balls]).reshape(-1, dimension)
    radii, zero = np.array([radius for _, radius in balls]), np.zeros(dimension)

    def seen_from(origin: Array, allowance: float = 0.0) -> Intersection:
        slacks = (slacks_at(sides.rows, sides.offsets, origin) + sides.margins) / sizes + allowance
        return Intersection(sides.rows / sizes[:, None], slacks, centers - origin, radii, length(origin))

    origin = seen_from(zero).nearest(zero)
    if origin is None and balls:
        origin = centers[radii.argmin()]
    if origin is None:
        return None
    # Sides that were meant to meet can miss by the rounding of their own numbers.
    for allowance in (0.0, INPUT_ROUNDING * length(origin)):
        common = seen_from(origin, allowance)
        if (step := common.nearest(zero)) is not None:
            return origin + step, Translated(origin, common) if common.is_regular() else Region()
    return None


def _medians(counted: Counted, dimension: int) -> tuple[Array, Region] | None:
    """Hinges split by coordinate, and the distance to [l, u] is (|x − l| + |x − u|) / 2 less a constant."""
    boxes = []
    for objective, count in counted:
        distance = objective._byzopt_distance()
        if distance and distance.box and (distance.adds_sides or dimension == 1):
            boxes += [(corner, count) for corner in distance.box]
        elif not objective._byzopt_is_zero:
            return None
    if len(boxes) * dimension > MAX_ENTRIES:
        return None
    sides, counts = np.array([side for side, _ in boxes]), np.array([count for _, count in boxes])
    order, columns = sides.argsort(axis=0), np.arange(dimension)
    passed, half = counts[order].cumsum(axis=0), counts.sum() // 2
    ranks = ((passed >= rank).argmax(axis=0) for rank in (half, half + 1))
    box = BoxRegion(*(sides[order[rank, columns], columns] for rank in ranks))
    return box.middle(), box


def mean_value(objectives: Sequence[Objective], points: ArrayLike) -> Array:
    """The mean of the objectives at each of k points, shape (k, d). NaN where a plug-in gives no value."""
    rows = np.atleast_2d(np.asarray(points, dtype=np.float64))
    total = np.zeros(len(rows))
    with np.errstate(all="ignore"):
        for group in equal_groups(objectives):
            total += len(group) / len(objectives) * objectives[group[0]]._byzopt_values(rows)
    return total
