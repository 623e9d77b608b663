"""The common part of half-spaces and balls."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import ROUNDING, excesses, length, lengths, on_face, project
from byzopt.optimum.regions import Region
from byzopt.optimum.regions.polygons import clip, rectangle

# A set thinner than this, relative to the numbers behind it, counts as flat. It is just above the slack
# that `project` allows each side.
_THIN = 2 * ROUNDING
# Balls that overlap by less than this share of their radius count as touching. The lens between them is as
# long as the root of the overlap, so below this its ends have fewer than seven good digits.
_TANGENT = 1e-9
# Unit normals that differ by less are parallel: a million roundings, which factorising them stays below.
_PARALLEL = 1e-10
# What may be left, for each normal, of a mix of normals that sums to zero. It is a tenth of `_PARALLEL`,
# so that sides which part at that angle count as open.
_BALANCED = 1e-11
# The search for the nearest point converges quadratically, so after a step this small only rounding is left.
_SETTLED = 1e-12
# It takes a few steps as a rule. Between balls that only touch it never settles, and its curvature grows
# until a square would overflow.
_MAX_STEPS, _MAX_CURVATURE = 200, 1e150
# From this many radii away, a ball's size is in the last three digits of the distance.
_POINTLIKE = 1e13
# The width sets tolerances, for which 1% is plenty.
_WIDTH_PRECISION = 1.01
# A disc is drawn with this many sides, which stray from it by 0.015% of its radius.
_ARC_SIDES = 180


@dataclass(eq=False)
class Intersection(Region):
    """The points in all of some half-spaces (with unit normals) and balls. There may be none."""

    normals: Array
    offsets: Array
    centers: Array
    radii: Array
    # The size of the numbers from which these were worked out, if that is known.
    size: float = 0.0

    def nearest(self, x: Array) -> Array | None:
        """The set's nearest point, or None if the set is empty or the search does not settle.

        Balls are replaced by tangent planes at the last answer. The Lagrangian's Hessian is a multiple of
        the identity, so a step of sequential quadratic programming is itself a projection.
        """
        start = project(self.normals, self.offsets, x)
        point, curvature = x - start.excess, 1.0
        if not start.found or not len(self.radii):
            return point if start.found else None
        scale = self.radii.min() + np.abs(self.centers[self.radii.argmin()]).max()
        for _ in range(_MAX_STEPS):
            normals, offsets = self._tangents(point)
            target = point + (x - point) / curvature
            step = project(normals, offsets, target)
            if not step.found:
                return None
            point, moved = target - step.excess, length(target - step.excess - point)
            if moved <= _SETTLED * (scale + length(target)):
                return point
            forces = np.zeros(len(offsets))
            forces[step.active] = curvature * step.multipliers
            reach = np.maximum(lengths(point - self.centers), self.radii)
            curvature = 1 + float((forces[len(self.offsets) :] / reach).sum())
            if not curvature < _MAX_CURVATURE:
                return None
        return None

    def _tangents(self, point: Array) -> tuple[Array, Array]:
        """A polyhedron around the set: each ball gives way to its tangent plane that faces `point`."""
        outward = point - self.centers
        outward[~outward.any(axis=1), 0] = 1.0
        outward /= lengths(outward)[:, None]
        offsets = (outward * self.centers).sum(axis=1) + self.radii
        return np.vstack([self.normals, outward]), np.concatenate([self.offsets, offsets])

    def _violations(self, points: Array) -> Array:
        """How far each point lies outside each constraint, less rounding."""
        balls = [lengths(points - c) - r for c, r in zip(self.centers, self.radii, strict=True)]
        outside = np.column_stack([points @ self.normals.T - self.offsets, *balls])
        sizes = np.abs(np.concatenate([self.offsets, self.radii]))
        result: Array = outside - ROUNDING * (sizes + lengths(points)[:, None])
        return result

    def distances(self, points: Array) -> Array:
        if not len(self.radii):
            return lengths(excesses(self.normals, self.offsets, points))
        # From so far off, the whole set is smaller than the distance's rounding.
        result = lengths(points - self.centers[self.radii.argmin()])
        near = np.flatnonzero(result < _POINTLIKE * self.radii.min())
        for rows in np.array_split(near, len(near) // 2048 + 1):
            result[rows] = self._curved_distances(points[rows])
        return result

    def _curved_distances(self, points: Array) -> Array:
        """A larger set's nearest point is this set's too, if it lies in it. Try such sets, easiest first."""
        result = np.zeros(len(points))
        violations = self._violations(points)
        unsolved = violations.max(axis=1) > 0

        def accept(rows: NDArray[np.intp], excess: Array) -> None:
            fits = self._violations(points[rows] - excess).max(axis=1) <= ROUNDING * lengths(excess)
            result[rows[fits]], unsolved[rows[fits]] = lengths(excess[fits]), False

        rows = np.flatnonzero(unsolved)
        ball = violations[rows, len(self.offsets) :].argmax(axis=1)
        outward = points[rows] - self.centers[ball]
        accept(
            rows, outward * (1 - self.radii[ball] / np.maximum(lengths(outward), self.radii[ball]))[:, None]
        )
        rows = np.flatnonzero(unsolved)
        accept(rows, excesses(self.normals, self.offsets, points[rows]))
        while unsolved.any():
            first, unsolved[unsolved.argmax()] = unsolved.argmax(), False
            point = self.nearest(points[first])
            result[first] = np.nan if point is None else length(points[first] - point)
            if point is not None and unsolved.any():
                normals, offsets = self._tangents(point)
                rows = np.flatnonzero(unsolved)
                face = project(normals, offsets, points[first])
                if face.found and face.active:
                    fits, excess = on_face(normals, offsets, face.active, points[rows])
                    accept(rows[fits], excess[fits])
        return result

    @functools.cached_property
    def bounded(self) -> bool:
        """Half-spaces bound a set when their normals span the space and a positive mix of them is zero."""
        count, dimension = self.normals.shape
        if len(self.radii) or not dimension:
            return True
        if count <= dimension or np.linalg.matrix_rank(self.normals, tol=_PARALLEL) < dimension:
            return False
        # A direction in which the set runs on for ever has a negative product with the normals' sum.
        inward = -self.normals.sum(axis=0)
        return bool(
            length(inward - project(self.normals, np.zeros(count), inward).excess) <= _BALANCED * count
        )

    @functools.cached_property
    def has_interior(self) -> bool:
        return self._inset(self._rounding) is not None

    def is_regular(self) -> bool:
        """Whether it has a point well inside all its balls. Where a ball only touches, rounding decides."""
        radii = self.radii * (1 - _TANGENT) - self._rounding if len(self.radii) else self.radii
        return not len(radii) or self._point_of(self.offsets, radii) is not None

    @functools.cached_property
    def width(self) -> float | None:
        if self.has_interior:
            return 2 * self._inradius
        point = self.nearest(np.zeros(self.normals.shape[1]))
        if point is None:
            return None
        # Half-spaces that part as soon as they move inward hold the set flat. Go on along their boundaries.
        clash = project(self.normals, self.offsets - self._rounding, point, lenient=False)
        if clash.found or not clash.active:
            return 0.0
        _, strengths, axes = np.linalg.svd(self.normals[clash.active])
        basis = axes[np.count_nonzero(strengths > _PARALLEL) :]
        if not len(basis):
            return 0.0
        normals, slacks = self.normals @ basis.T, np.maximum(self.offsets - self.normals @ point, 0.0)
        sizes, centers = lengths(normals), self.centers - point
        kept = sizes > _PARALLEL
        radii = np.sqrt(self.radii**2 - lengths(centers - centers @ basis.T @ basis) ** 2)
        normals, slacks = normals[kept] / sizes[kept, None], slacks[kept] / sizes[kept]
        return Intersection(normals, slacks, centers @ basis.T, radii, self.size + length(point)).width

    def inner_point(self) -> Array | None:
        if not self.has_interior:
            return None
        return self._inset(self._inradius / 2 if self._inradius < math.inf else self._reach)

    @functools.cached_property
    def _features(self) -> Array:
        """The lengths that describe the set. There is at least one."""
        sizes = np.abs(np.concatenate([self.offsets, self.radii]))
        return sizes[sizes > 0] if sizes.any() else np.array([self.size or 1.0])

    @property
    def _rounding(self) -> float:
        """The thickness that rounding alone could give the set. A far-off side must not set it."""
        return _THIN * (self.size + float(self._features.min()))

    @property
    def _reach(self) -> float:
        """No ball in the set has a radius this large, unless balls of every size fit."""
        return 2 * (float(self._features.max()) + self._rounding)

    @functools.cached_property
    def _inradius(self) -> float:
        """The radius of the largest ball in a set that has an interior, by bisecting its logarithm."""
        low, high = self._rounding, self._reach
        if self._inset(high) is not None:
            return math.inf
        while high > _WIDTH_PRECISION * low:
            middle = low * math.sqrt(high / low)
            low, high = (low, middle) if self._inset(middle) is None else (middle, high)
        return low

    def _inset(self, margin: float) -> Array | None:
        """A point that is `margin` inside every half-space and ball, if one is found."""
        return self._point_of(self.offsets - margin, self.radii - margin)

    def _point_of(self, offsets: Array, radii: Array) -> Array | None:
        """A point of the set with other offsets and radii."""
        if (radii <= 0).any():
            return None
        origin = np.zeros(self.normals.shape[1])
        if not project(self.normals, offsets, origin, lenient=False).found:
            return None
        return Intersection(self.normals, offsets, self.centers, radii).nearest(origin)

    def outline(self, lower: Array, upper: Array) -> Array:
        return clip(rectangle(lower, upper), *self._polygon())

    def _polygon(self) -> tuple[Array, Array]:
        """Half-planes that draw the set: each disc becomes a regular polygon."""
        angles = np.linspace(0, 2 * math.pi, _ARC_SIDES, endpoint=False)
        rim = np.column_stack([np.cos(angles), np.sin(angles)])
        offsets = (self.centers @ rim.T + self.radii[:, None]).ravel()
        return np.vstack([self.normals, *[rim] * len(self.radii)]), np.concatenate([self.offsets, offsets])
