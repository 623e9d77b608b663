"""Rewrite a sum of built-in objectives as terms, in coordinates that suit the solver.

Each of an objective's forms becomes a `terms.Term`. A constraint is a `Penalty`, which is exact once its
weight is above the other terms' slope at the answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.forms import Bands, Distance, Fit
from byzopt.objectives.geometry import direction, length, lengths
from byzopt.objectives.sets import SetPenalty
from byzopt.optimum.groups import Counted
from byzopt.optimum.numerical import distances, terms
from byzopt.optimum.quadratics import quadratics_among, squares_of
from byzopt.optimum.regions import MAX_ENTRIES

# A Newton step solves a dense system of this size, which takes some tens of milliseconds.
MAX_DIMENSION = 1000
# Singular values of unit columns. Below the first, columns differ only by the rounding of the factorisation.
# Above the second, at least nine digits of the answer survive.
_SAME_COLUMNS, _DIFFERENT_COLUMNS = 1e-13, 1e-7


class OutOfReach(ArithmeticError):
    """The problem is too large or too ill-conditioned, or has no minimiser."""


class Band(NamedTuple):
    """The fields of `terms.BandTerms`, for rows of any length."""

    rows: Array
    low: Array | float
    high: Array | float
    cap: float
    soft: float


class Penalty(NamedTuple):
    """A constraint, as a cost for each unit of distance beyond a ball, or beyond each side of a polytope."""

    shape: SetPenalty
    weight: float


@dataclass(frozen=True)
class SumOfTerms:
    """A sum of terms in z = to_z @ x. It does not depend on the rest of x."""

    terms: list[terms.Term]
    to_z: Array
    to_x: Array


def _band_of(bands: Bands, count: float) -> Band:
    weight, low, high = bands.weight * count, bands.low - bands.margin, bands.high + bands.margin
    if bands.curved:
        return Band(bands.rows, low, high, weight * bands.curved, 1 / weight)
    return Band(bands.rows, low, high, weight, 0.0)


def model_of(counted: Counted, dimension: int, penalty: Penalty | None = None) -> SumOfTerms:
    """The terms of Σ count · objective. A penalty is the last."""
    everything = [*counted, (penalty.shape, 1)] if penalty else counted
    if dimension > MAX_DIMENSION or sum(each._byzopt_entries() for each, _ in everything) > MAX_ENTRIES:
        raise OutOfReach
    bands: list[Band] = []
    sets: list[tuple[Distance, int]] = []
    fits: list[tuple[Fit, int]] = []
    softmaxes: list[tuple[Fit, int]] = []
    for objective, count in counted:
        if found := objective._byzopt_bands():
            bands.append(_band_of(found, count))
        elif distance := objective._byzopt_distance():
            sets.append((distance, count))
        elif fit := objective._byzopt_fit():
            (softmaxes if fit.loss == "softmax" else fits).append((fit, count))
        elif not (objective._byzopt_is_zero or objective._byzopt_quadratic()):
            raise OutOfReach
    # The distance to each set adds a Hessian of its own.
    if 2 * len(sets) * dimension**2 > MAX_ENTRIES:
        raise OutOfReach
    if ridge := sum(count * each._byzopt_ridge() for each, count in counted):
        bands.append(Band(np.eye(dimension), 0.0, 0.0, np.inf, 1 / ridge))
    if softmaxes and not ridge:
        raise OutOfReach
    slope = np.zeros(dimension)
    if quadratics := quadratics_among(counted):
        squares = squares_of(quadratics)
        bands.append(Band(squares.rows, squares.targets, squares.targets, np.inf, 1.0))
        slope = squares.slope
    rows = [np.zeros((0, dimension)), *(band.rows for band in bands), *(fit.features for fit, _ in fits)]
    # A slope and a side get the other rows' length, so that the unit of cost does not bend the coordinates.
    size = max(float(lengths(some).max(initial=0.0)) for some in rows) or 1.0
    rows += [size * direction(slope)[None]] if slope.any() else []
    sides = None
    if penalty and not (within := penalty.shape._byzopt_distance()).ball:
        normals, offsets = within.half_spaces()
        sides = Band(normals, -np.inf, offsets, penalty.weight, 0.0)
        rows.append(size * normals)
    # A change of coordinates would bend Euclidean distances.
    euclidean = sets or softmaxes or (penalty and not sides)
    to_z, to_x = (np.eye(dimension),) * 2 if euclidean else whiten(np.vstack(rows))
    made = [*_distance_terms(sets, dimension), *_fit_terms(fits, to_x)]
    if softmaxes:
        made.append(_softmax_term(softmaxes))
    if bands:
        made.append(_band_term(bands, to_x))
    if steepness := length(slope @ to_x):
        # A linear function is the greatest of one.
        made.append(terms.Greatest((slope @ to_x)[None] / steepness, np.zeros(1), steepness))
    if penalty:
        made += (
            [_band_term([sides], to_x)] if sides else _distance_terms([(within, penalty.weight)], dimension)
        )
    return SumOfTerms(made, to_z, to_x)


def whiten(rows: Array) -> tuple[Array, Array]:
    """Maps from x to z and back, under which `rows` get orthonormal columns and unseen directions vanish."""
    scales = lengths(rows.T)
    scales[scales == 0] = 1.0
    _, sizes, axes = np.linalg.svd(np.linalg.qr(rows / scales, mode="r"), full_matrices=False)
    # In between, rounding would decide whether two columns say the same.
    if ((sizes > _SAME_COLUMNS) & (sizes < _DIFFERENT_COLUMNS)).any():
        raise OutOfReach
    sizes, axes = sizes[sizes > _SAME_COLUMNS], axes[sizes > _SAME_COLUMNS]
    return sizes[:, None] * axes * scales, (axes / scales).T / sizes


def _band_term(bands: list[Band], to_x: Array) -> terms.BandTerms:
    """All the bands as one term in z, with rows of length 1. Rows of zeros add only a constant."""
    rows = np.vstack([band.rows for band in bands]) @ to_x
    sizes = lengths(rows)
    low, high, cap, soft = (
        np.concatenate([np.broadcast_to(band[place], len(band.rows)) for band in bands])[sizes > 0]
        for place in range(1, 5)
    )
    rows, sizes = rows[sizes > 0], sizes[sizes > 0]
    return terms.BandTerms(rows / sizes[:, None], low / sizes, high / sizes, cap * sizes, soft / sizes**2)


def _fit_terms(fits: list[tuple[Fit, int]], to_x: Array) -> list[terms.Term]:
    """One term for all logistic rows, and one for each maximum."""
    made: list[terms.Term] = []
    signed, weights = [], []
    for (loss, features, targets, weight, _), count in fits:
        rows = features @ to_x
        sizes = lengths(rows)
        if loss == "logistic":
            signed.append((rows * targets[:, None])[sizes > 0])
            weights.append(np.full(len(signed[-1]), count * weight))
        elif longest := float(sizes.max(initial=0.0)):
            made.append(terms.Greatest(rows / longest, targets / longest, count * weight * longest))
    if signed:
        rows = np.vstack(signed)
        made.append(terms.Logistics(rows, np.zeros(len(rows)), np.concatenate(weights)))
    return made


def _softmax_term(softmaxes: list[tuple[Fit, int]]) -> terms.Softmaxes:
    """One term for all their rows."""
    rows, labels, weights = [], [], []
    for (_, features, targets, weight, classes), count in softmaxes:
        rows.append(features)
        labels.append(np.eye(classes)[targets.astype(np.intp)])
        weights.append(np.full(len(targets), count * weight))
    chosen = np.vstack(labels)
    return terms.Softmaxes(np.vstack(rows), chosen, np.zeros_like(chosen), np.concatenate(weights))


def _distance_terms(sets: Sequence[tuple[Distance, float]], dimension: int) -> list[terms.Term]:
    """One term for each shape of set."""
    boxes, balls, polytopes = [], [], []
    for shape, count in sets:
        if shape.box:
            boxes.append((count, *shape.box))
        elif shape.ball:
            balls.append((count, *shape.ball))
        else:
            polytopes.append((count, shape.half_spaces()))
    made: list[terms.Term] = []
    for term, members in ((distances.BoxDistances, boxes), (distances.BallDistances, balls)):
        if members:
            weights, *fields = (np.array(column, dtype=np.float64) for column in zip(*members, strict=True))
            made.append(term(weights, dimension, *fields))
    if polytopes:
        weights = np.array([float(count) for count, _ in polytopes])
        made.append(distances.PolytopeDistances(weights, dimension, [sides for _, sides in polytopes]))
    return made
