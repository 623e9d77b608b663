"""Each objective's affine pieces, in exact arithmetic.

A *piece* of f is an affine function that is nowhere above f, with the *cell* on which the two are equal.
Take one piece of each objective. If their slopes sum to zero, the sum of the objectives is nowhere below one
constant, and equals it exactly where all the cells meet. So if they meet at all, they meet in X*.

That holds for any choice of pieces. Floating point only makes the choice, at a point that it takes to be
inside X*. A wrong choice gives slopes that do not cancel or cells that do not meet, and so proves nothing.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.forms import Bands, Distance, Fit
from byzopt.objectives.geometry import slacks_at
from byzopt.optimum.exact.cones import whole_multiple
from byzopt.optimum.exact.sets import ExactSet, Side


class Piece(NamedTuple):
    """An affine function that touches an objective from below. With no slope, its cell is the argmin."""

    # By coordinate. Those left out are zero.
    slope: dict[int, Fraction]
    cell: ExactSet


def piece_at(objective: Objective, point: Array | None, dimension: int) -> Piece | None:
    """The piece on which `point` seems to lie, or with no point the level one. None if none is known."""
    if objective._byzopt_is_zero:
        return Piece({}, ExactSet(dimension))
    if distance := objective._byzopt_distance():
        if distance.ball and distance.ball.radius and dimension > 1:
            return Piece({}, ExactSet(dimension, balls=[distance.ball]))
        return _of_polyhedron(distance, point, dimension)
    if objective._byzopt_ridge():
        return None
    if (fit := objective._byzopt_fit()) and fit.loss == "max-affine":
        return _of_greatest(fit, point, dimension)
    bands = objective._byzopt_bands()
    return bands and _of_bands(bands, point, dimension)


def kinks_of(objective: Objective, point: Array, dimension: int) -> Sequence[Side]:
    """The planes on which the objective can change from one formula to another, near `point`."""
    if not objective._byzopt_distance() and (bands := objective._byzopt_bands()):
        return [
            _side(band.row, end)
            for band in _bands(bands)
            for end in (band.falls_to, band.rises_from)
            if end is not None
        ]
    fit = objective._byzopt_fit()
    piece = _of_greatest(fit, point, dimension) if fit and fit.loss == "max-affine" else None
    piece = piece or piece_at(objective, None, dimension)
    return piece.cell.sides if piece else ()


def _side(row: Sequence[float | Fraction], offset: float | Fraction) -> Side:
    return whole_multiple([*row, offset])


def _opposite(side: Side) -> Side:
    return tuple(-number for number in side)


def _of_polyhedron(distance: Distance, point: Array | None, dimension: int) -> Piece | None:
    """Zero inside the set. Outside, a side adds its unit normal, which is exact only along an axis."""
    sides = _sides_of(distance, dimension)
    outside = []
    if point is not None:
        place = whole_multiple([*(-point).tolist(), 1.0])
        outside = [side for side in sides if sum(a * x for a, x in zip(side, place, strict=True)) < 0]
    sums_sides = distance.adds_sides
    # Unless the penalty is a sum, the distance is affine only straight out from one side of a box.
    aligned = outside if sums_sides or not outside else sides
    if any(sum(map(bool, side[:-1])) > 1 for side in aligned) or (len(outside) > 1 and not sums_sides):
        return None
    slope: dict[int, Fraction] = {}
    for side in outside:
        axis = next(j for j, number in enumerate(side) if number)
        slope[axis] = slope.get(axis, Fraction(0)) + (1 if side[axis] > 0 else -1)
    passed = set(outside)
    if outside and not sums_sides:
        # Looser sides that face the same way do not end the piece.
        sides = [side for side in sides if side in passed or side[axis] * slope[axis] <= 0]
    return Piece(slope, ExactSet(dimension, [_opposite(side) if side in passed else side for side in sides]))


def _sides_of(distance: Distance, dimension: int) -> list[Side]:
    """The half-spaces of a polyhedron, from the numbers as given. A ball must be a point or an interval."""
    if distance.ball:
        axes, centers = np.eye(dimension), distance.ball.center
        rows, radius = np.vstack([axes, -axes]), Fraction(distance.ball.radius)
        offsets = [Fraction(center) + radius for center in np.concatenate([centers, -centers]).tolist()]
    else:
        rows, given = distance.polytope or distance.half_spaces()
        offsets = given.tolist()
    return [_side(row, offset) for row, offset in zip(rows.tolist(), offsets, strict=True)]


class _Band(NamedTuple):
    """One row's loss as a function of row·x. An end that is None is infinitely far."""

    row: list[float]
    # It is zero between these.
    low: Fraction
    high: Fraction | None
    # Beyond these it is affine, with this steepness. Huber's loss is curved in between.
    falls_to: Fraction | None
    rises_from: Fraction | None
    steepness: Fraction


def _bands(bands: Bands) -> Iterator[_Band]:
    """The rows that are not zero. The others add only a constant."""
    kept, margin = bands.rows.any(axis=1), Fraction(bands.margin)
    curved = Fraction(bands.curved) if bands.curved < math.inf else None
    steepness = Fraction(bands.weight) * (curved or 1)
    lows, highs = (np.broadcast_to(end, len(bands.rows))[kept].tolist() for end in (bands.low, bands.high))
    for row, start, end in zip(bands.rows[kept].tolist(), lows, highs, strict=True):
        low, high = Fraction(start) - margin, Fraction(end) + margin if end < math.inf else None
        if curved is None:
            yield _Band(row, low, high, None, None, steepness)
        else:
            yield _Band(row, low, high, low - curved, None if high is None else high + curved, steepness)


def _of_bands(bands: Bands, point: Array | None, dimension: int) -> Piece:
    """Each row is above its band, below it or in it."""
    slope: dict[int, Fraction] = {}
    sides = []
    for band in _bands(bands):
        along = math.nan if point is None else float(np.dot(band.row, point))
        if band.rises_from is not None and along > float(band.rises_from):
            sides.append(_opposite(_side(band.row, band.rises_from)))
            factor = band.steepness
        elif band.falls_to is not None and along < float(band.falls_to):
            sides.append(_side(band.row, band.falls_to))
            factor = -band.steepness
        else:
            sides.append(_opposite(_side(band.row, band.low)))
            if band.high is not None:
                sides.append(_side(band.row, band.high))
            continue
        for axis, number in enumerate(band.row):
            slope[axis] = slope.get(axis, Fraction(0)) + factor * Fraction(number)
    return Piece(slope, ExactSet(dimension, sides))


def _of_greatest(fit: Fit, point: Array | None, dimension: int) -> Piece | None:
    """One of the affine functions, on the cell where no other is greater."""
    _, features, targets, weight, _ = fit
    if not len(targets):
        return Piece({}, ExactSet(dimension))
    level = np.where(features.any(axis=1), np.inf, targets)
    depths = level if point is None else slacks_at(features, targets, point)
    if not np.isfinite(depths.min()):
        return None
    # Of parallel functions only the highest can be the greatest, however near they are.
    parallel = (features == features[depths.argmin()]).all(axis=1)
    lead = [*map(Fraction, features[parallel][0].tolist()), Fraction(targets[parallel].min())]
    others = np.column_stack([features, targets])[~parallel].tolist()
    sides = [whole_multiple(Fraction(a) - b for a, b in zip(row, lead, strict=True)) for row in others]
    return Piece({axis: Fraction(weight) * a for axis, a in enumerate(lead[:-1])}, ExactSet(dimension, sides))
