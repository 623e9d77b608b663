"""Any d and β: a Tverberg point of each subset, by the simplex method on all subsets at once.

Split the n = (d+1)β+1 points into β+1 parts whose hulls meet. Any β liars miss one part, so the meeting
point is in the hull of every dβ+1 of the points.

Let point i have weight μ_ik ≥ 0 in part k. That each part has mass 1, and the same moment as part 0, is n
linear equations. Phase one of the simplex method solves them, with one restriction: a point that is already
in the basis may not enter again. It never gets stuck. While an artificial variable is basic, some point is
not; that point's β+1 columns add up to a positive multiple of the right-hand side, so one of them improves.

Floating point can still go wrong on nearly flat subsets, so no answer is used until `_check` has passed it.
A subset that fails goes on to the next of `ATTEMPTS`, with its points in reverse order, and after the last
to whole numbers. So the tolerances inside the method decide only the speed; `_check` alone decides safety.

The subsets are small and many, so NumPy's cost for each call would swamp a loop over them. Instead the last
axis of every array runs over the subsets, or *lanes*, and one pass of the loop makes one pivot in each lane.
Sums are taken by `np.add.reduce`, in a fixed order, so the bits do not depend on a linear algebra library.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.rules.tverberg import exact
from byzopt.rules.tverberg.subsets import Indices

Mask: TypeAlias = NDArray[np.bool_]


class Attempt(NamedTuple):
    """One way to run the method. Each fails on different subsets."""

    # Added to the basic variables before each pivot. It breaks ties toward large pivots, at the cost of an
    # error of about its own size, and tends to fail on subsets that are about as flat as it is small.
    shift: float
    # Whiten the subset first, and flatten it wherever it is thinner than this.
    thinnest: float | None = None
    # Correct the basic variables from their residual after each pivot.
    refine: bool = False


ATTEMPTS = (
    Attempt(1e-14),
    Attempt(1e-10),
    Attempt(1e-13, thinnest=3e-8),
    Attempt(1e-14, refine=True),
    Attempt(1e-12),
    Attempt(1e-12, thinnest=1e-10, refine=True),
    Attempt(1e-11),
    Attempt(1e-15, thinnest=1e-7),
    Attempt(1e-11, refine=True),
)
# How far apart the parts' points may be, in the frame where the subset has a size of about 1. Flattening
# a subset moves its points by up to `thinnest`, so this is twice the largest of those.
TOLERANCE = 2e-7
# Phase one stops when the artificial variables sum to less: a tenth of `TOLERANCE`, and still above the
# shifts that the pivots have added.
FEASIBLE = 2e-8


def least_mass(axes: int) -> float:
    """The highest floor on mass that the tolerance allows: see `frame.least_mass`.

    A part can pass between two far points, with weights as large as their masses are small, and these magnify
    rounding.
    """
    return 2.0**-23 / math.sqrt(axes)


def tverberg_points(points: Array, beta: int) -> Array:
    """A point of depth β+1, shape (d, K), in each of K subsets of homogeneous `points`, shape (d+1, n, K)."""
    axes, _, count = points.shape
    points = points.copy()
    np.maximum(points[0], least_mass(axes), out=points[0])
    found = np.empty((axes - 1, count))
    waiting = np.arange(count)
    with np.errstate(all="ignore"):
        for attempt in ATTEMPTS:
            shaped = points if attempt.thinnest is None else _whiten(points, attempt.thinnest)
            found[:, waiting], passed = _check(points, *_phase_one(shaped, beta, attempt), beta)
            if passed.all():
                return found
            waiting, points = waiting[~passed], points[:, ::-1].compress(~passed, 2)
    for k, subset in enumerate(waiting):
        found[:, subset] = exact.tverberg_point(points[:, :, k], beta)
    return found


def _whiten(points: Array, thinnest: float) -> Array:
    """An affine image of each subset, as wide in every direction as in any, or else exactly flat.

    Affine maps keep the weights that make the parts meet.
    """
    rows = points.copy()
    for j, row in enumerate(rows):
        for earlier in (*rows[:j], *rows[:j]):
            row -= np.add.reduce(row * earlier) * earlier
        width = np.sqrt(np.add.reduce(row * row))
        row *= np.where(width > thinnest, 1 / width, 0.0)
    rows[0] = points[0]
    return rows


@functools.lru_cache(maxsize=64)
def first_table(axes: int, beta: int) -> Array:
    """The table of the all-artificial basis, indexed [column, row].

    Its rows are the n basic variables, then their sum, which is the objective. Its columns are a block of
    d+1 for each part, to be multiplied by a point that enters that part, then the variables' values.
    """
    n, width = axes * beta + 1, axes * (beta + 1)
    table = np.zeros((n + 1, width + 1))
    table[0, 0] = 1.0
    table[1:n, axes:width] = np.eye(n - 1)
    table[:n, 1:axes] = -table[:n, axes:width].reshape(n, beta, axes).sum(axis=1)[:, 1:]
    table[:n, width] = table[:n, 0:width:axes].sum(axis=1)
    table[n] = table[:n].sum(axis=0)
    return table.T.copy()


def _phase_one(points: Array, beta: int, attempt: Attempt) -> tuple[Array, Indices]:
    """Each basic variable's value and its label, part × n + point, both (n, K). Artificial ones are last."""
    axes, n, count = points.shape
    parts = beta + 1
    width, artificial = axes * parts, n * parts
    table = np.repeat(first_table(axes, beta)[:, :, None], count, 2)
    labels = np.full((n, count), artificial)
    final_values, final_labels = np.empty((n, count)), np.empty_like(labels)
    # -inf for each point in the basis. The last row stands for the artificial variables.
    barred = np.zeros((n + 1, count))
    point_of = np.append(np.tile(np.arange(n), parts), n)
    part_of = np.repeat(np.eye(parts), n, 1)[:, None]
    room = np.empty(table.size)
    live = lane = np.arange(count)
    # Each of the n artificial variables takes a pivot to leave. The rest is room for detours.
    for left in reversed(range(2 * n + n * n // 8)):
        lanes = len(lane)
        scratch = room[: table.size].reshape(table.shape)
        # Enter the point and part that lower the artificial sum fastest, of the points not in the basis.
        gains = np.add.reduce(table[:width, n].reshape(parts, axes, 1, lanes) * points, 1)
        gains += barred[:n]
        entering = gains.reshape(-1, lanes).argmax(0)
        point = point_of.take(entering) * lanes + lane
        column = part_of.take(entering, 2) * points.reshape(axes, -1).take(point, 1)
        rates = np.add.reduce(np.multiply(table[:width], column.reshape(width, 1, lanes), scratch[:width]))

        # The variable that reaches zero first leaves. With the shift, none is at zero already, so no pivot
        # is degenerate, and among near ties the largest rate wins.
        values = table[width, :n]
        np.maximum(values, 0.0, out=values)
        values += attempt.shift
        leaving = (rates[:n] / values).argmax(0) * lanes + lane
        # Pivot, and let the point that left enter again.
        rows = table.reshape(width + 1, -1)
        row = rows.take(leaving, 1) / rates.take(leaving)
        table -= np.multiply(row[:, None], rates, scratch)
        rows[:, leaving] = row
        barred.put(point_of.take(labels.take(leaving)) * lanes + lane, 0.0)
        barred.put(point, -np.inf)
        labels.put(leaving, entering)
        if attempt.refine:
            # How far each part is from mass 1 and from part 0's moment, mapped back by the basis' inverse.
            values *= labels != artificial
            residual = -_part_sums(points, values, labels, parts)
            residual[:, 0] += 1.0
            residual[:, 1:] -= residual[:1, 1:].copy()
            values += np.add.reduce(table[:width, :n] * residual.reshape(width, 1, lanes))

        # Lanes that are done, or out of pivots, hand in their answer and are dropped from every array.
        going = (np.add.reduce(values * (labels == artificial)) > FEASIBLE) & (left > 0)
        if np.count_nonzero(going) < lanes:
            final_values[:, live], final_labels[:, live] = values, labels
            keep = going.nonzero()[0]
            if not len(keep):
                break
            live, lane = live[keep], lane[: len(keep)]
            table, points, barred, labels = (a.take(keep, -1) for a in (table, points, barred, labels))
    return final_values, final_labels


def _part_sums(points: Array, values: Array, labels: Indices, parts: int) -> Array:
    """Σ_i μ_ik q_i for each part k, shape (parts, d+1, K)."""
    axes, n, count = points.shape
    part, point = np.divmod(labels, n)
    basic = points.reshape(axes, -1).take(point * count + np.arange(count), 1)
    sums: Array = np.add.reduce((values * (part == np.arange(parts)[:, None, None]))[:, None] * basic, 2)
    return sums


def _check(points: Array, values: Array, labels: Indices, beta: int) -> tuple[Array, Mask]:
    """The meeting points, and whether every part's own convex combination is close enough to its one.

    A part that leans on far points may be off in proportion: if they are honest, the honest diameter is
    that much larger. The point is taken from the part that leans on them least.
    """
    part, point = np.divmod(labels, len(labels))
    # A row of ones yields each part's plain sum of weights.
    extended = np.concatenate((np.ones_like(points[:1]), points))
    sums = _part_sums(extended, np.maximum(values, 0.0), labels, beta + 1)
    mass = sums[:, 1]
    centres, nearness = sums[:, 2:] / mass[:, None], mass / sums[:, 0]
    found = centres[nearness.argmax(0), :, np.arange(labels.shape[1])].T
    gaps = np.sqrt(np.add.reduce(np.square(centres - found), 1))
    # The parts are disjoint unless a NaN let a point enter twice.
    members = np.sort(np.where(part > beta, -1 - np.arange(len(labels))[:, None], point), axis=0)
    disjoint = (members[1:] != members[:-1]).all(axis=0)
    return found, disjoint & ((gaps * nearness <= TOLERANCE) & (mass > 0.5)).all(axis=0)
