"""The shapes that an optimal set takes, and the distance to each."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import excesses, length, lengths, on_face, project
from byzopt.objectives.sets import Box

# A set counts as flat if it is thinner than this, relative to its distance from the origin.
THIN = 1e-11
# The most numbers in a table of half-spaces or rows.
MAX_ENTRIES = 10_000_000
_ARC_SIDES = 180


class Region:
    """A closed convex set that is not empty. This base stands for one whose shape is not known."""

    def distances(self, points: Array) -> Array:
        """The Euclidean distance from each finite point."""
        return np.full(len(points), np.nan)

    @functools.cached_property
    def bounded(self) -> bool | None:
        return None

    @functools.cached_property
    def has_interior(self) -> bool | None:
        return None

    def outline(self, lower: Array, upper: Array) -> Array:
        """The corners, in order, of the part of a plane set that lies in a window."""
        return np.zeros((0, 2))

    def half_spaces(self) -> tuple[Array, Array] | None:
        """Unit normals and offsets, if the set is a polyhedron."""
        return None


@dataclass(eq=False)
class BoxRegion(Region):
    """lower ≤ x ≤ upper, in any dimension."""

    lower: Array
    upper: Array

    def meet(self, other: "BoxRegion | Box") -> "BoxRegion":
        """The intersection, which is empty if lower > upper anywhere."""
        return BoxRegion(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def middle(self) -> Array:
        """The center, or in an unbounded coordinate the value nearest to 0."""
        nearest = np.clip(0.0, self.lower, self.upper)
        closed = np.isfinite(self.lower) & np.isfinite(self.upper)
        middle: Array = (np.where(closed, self.lower, nearest) + np.where(closed, self.upper, nearest)) / 2
        return middle

    def distances(self, points: Array) -> Array:
        return lengths(points - np.clip(points, self.lower, self.upper))

    @functools.cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @functools.cached_property
    def has_interior(self) -> bool:
        return bool((self.lower < self.upper).all())

    def outline(self, lower: Array, upper: Array) -> Array:
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        return _distinct(_rectangle(lower, upper)) if (lower <= upper).all() else np.zeros((0, 2))

    def half_spaces(self) -> tuple[Array, Array] | None:
        sides = np.isfinite(self.lower).sum() + np.isfinite(self.upper).sum()
        if sides * len(self.lower) > MAX_ENTRIES:
            return None
        return Box(lower=self.lower, upper=self.upper).half_spaces()


@dataclass(eq=False)
class Intersection(Region):
    """The points in all of some half-spaces (with unit normals) and balls. There may be none."""

    normals: Array
    offsets: Array
    centers: Array
    radii: Array
    # The size of the numbers from which these were worked out, if that is known.
    size: float = 1e-100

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
        for _ in range(200):
            normals, offsets = self._tangents(point)
            target = point + (x - point) / curvature
            step = project(normals, offsets, target)
            if not step.found:
                return None
            point, moved = target - step.excess, length(target - step.excess - point)
            if moved <= 1e-12 * (scale + length(target)):
                return point
            forces = np.zeros(len(offsets))
            forces[step.active] = curvature * step.multipliers
            reach = np.maximum(lengths(point - self.centers), self.radii)
            curvature = 1 + float((forces[len(self.offsets) :] / reach).sum())
            if not curvature < 1e150:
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
        result: Array = outside - 1e-14 * (sizes + lengths(points)[:, None])
        return result

    def distances(self, points: Array) -> Array:
        if not len(self.radii):
            return lengths(excesses(self.normals, self.offsets, points))
        # From so far off, the whole set is smaller than the distance's rounding.
        result = lengths(points - self.centers[self.radii.argmin()])
        near = np.flatnonzero(result < 1e13 * self.radii.min())
        for rows in np.array_split(near, len(near) // 2048 + 1):
            result[rows] = self._curved_distances(points[rows])
        return result

    def _curved_distances(self, points: Array) -> Array:
        """A larger set's nearest point is this set's too, if it lies in it. Try such sets, easiest first."""
        result = np.zeros(len(points))
        violations = self._violations(points)
        unsolved = violations.max(axis=1) > 0

        def accept(rows: NDArray[np.intp], excess: Array) -> None:
            fits = self._violations(points[rows] - excess).max(axis=1) <= 1e-14 * lengths(excess)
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
        if count <= dimension or np.linalg.matrix_rank(self.normals, tol=1e-10) < dimension:
            return False
        # A direction in which the set runs on for ever has a negative product with the normals' sum.
        inward = -self.normals.sum(axis=0)
        return bool(length(inward - project(self.normals, np.zeros(count), inward).excess) <= 1e-11 * count)

    @functools.cached_property
    def has_interior(self) -> bool:
        return self._survives(THIN)

    def is_regular(self) -> bool:
        """Whether it has a point well inside all its balls. Where a ball only touches, rounding decides."""
        return not len(self.radii) or self._survives(0.0)

    def _survives(self, thinning: float) -> bool:
        point = self.nearest(np.zeros(self.normals.shape[1]))
        if point is None:
            return False
        size = max(length(point), self.size)
        radii = self.radii - 100 * THIN * (size + self.radii)
        if (radii <= 0).any():
            return False
        # The margin follows the point, since rounding grows with the distance from the origin.
        for _ in range(2):
            offsets = self.offsets - thinning * (size + np.abs(self.offsets))
            point = Intersection(self.normals, offsets, self.centers, radii).nearest(np.zeros(len(point)))
            if point is None:
                return False
            size = max(length(point), size)
        return True

    def outline(self, lower: Array, upper: Array) -> Array:
        return _cut(_rectangle(lower, upper), *self._polygon())

    def half_spaces(self) -> tuple[Array, Array] | None:
        return None if len(self.radii) else (self.normals, self.offsets)

    def _polygon(self) -> tuple[Array, Array]:
        """Half-planes that draw the set: each disc becomes a regular polygon."""
        angles = np.linspace(0, 2 * math.pi, _ARC_SIDES, endpoint=False)
        rim = np.column_stack([np.cos(angles), np.sin(angles)])
        offsets = (self.centers @ rim.T + self.radii[:, None]).ravel()
        return np.vstack([self.normals, *[rim] * len(self.radii)]), np.concatenate([self.offsets, offsets])


@dataclass(eq=False)
class Embedded(Region):
    """The points origin + z @ basis for z in `inner`. The rows of `basis` are orthonormal."""

    origin: Array
    basis: Array
    inner: Intersection

    def distances(self, points: Array) -> Array:
        moved = points - self.origin
        if not len(self.basis):
            return lengths(moved)
        # Halving is exact, and enough of it keeps the products below from overflowing.
        far = lengths(moved) > 1e300
        moved[far] *= 2.0**-20
        along = moved @ self.basis.T
        across = lengths(moved - along @ self.basis) if len(self.basis) < len(self.origin) else 0.0
        result: Array = np.hypot(across, self.inner.distances(along)) * np.where(far, 2.0**20, 1.0)
        return result

    @functools.cached_property
    def bounded(self) -> bool:
        return self.inner.bounded

    @functools.cached_property
    def has_interior(self) -> bool:
        return len(self.basis) == len(self.origin) and self.inner.has_interior

    def outline(self, lower: Array, upper: Array) -> Array:
        inner, axes = self.inner, np.vstack([np.eye(2), -np.eye(2)])
        reach = length(np.maximum(np.abs(lower - self.origin), np.abs(upper - self.origin)))
        if len(self.basis) == 2:
            corners = inner.outline(np.full(2, -reach), np.full(2, reach))
        elif len(self.basis) == 1:
            ends = [inner.nearest(np.array([end])) for end in (-reach, reach)]
            corners = np.array([end for end in ends if end is not None]).reshape(-1, 1)
        else:
            corners = np.zeros((1, 0))
        return _cut(self.origin + corners @ self.basis, axes, np.concatenate([upper, -lower]))

    def half_spaces(self) -> tuple[Array, Array] | None:
        if len(self.inner.radii):
            return None
        across = np.linalg.qr(self.basis.T, mode="complete").Q.T[len(self.basis) :]
        normals = np.vstack([self.inner.normals @ self.basis, across, -across])
        return normals, normals @ self.origin + np.append(self.inner.offsets, np.zeros(2 * len(across)))


def _rectangle(lower: Array, upper: Array) -> Array:
    return np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])


def _cut(corners: Array, normals: Array, offsets: Array) -> Array:
    """Clip a convex polygon by half-planes, the most violated first (Sutherland and Hodgman, 1974)."""
    noise = 1e-13 * np.abs(corners).max(initial=0.0)
    for _ in offsets:
        heights = corners @ normals.T - offsets
        if not heights.size or heights.max() <= noise:
            break
        height = heights[:, heights.max(axis=0).argmax()]
        height[np.abs(height) <= noise] = 0.0
        kept = []
        for i, (before, here) in enumerate(zip(np.roll(height, 1), height, strict=True)):
            if min(before, here) < 0 < max(before, here):
                kept.append(corners[i - 1] + (corners[i] - corners[i - 1]) * (before / (before - here)))
            if here <= 0:
                kept.append(corners[i])
        corners = np.array(kept).reshape(-1, 2)
    return _distinct(corners, noise)


def _distinct(corners: Array, noise: float = 0.0) -> Array:
    """A polygon without repeated corners: a segment has two, and a point one."""
    moved = lengths(corners - np.roll(corners, 1, axis=0)) > noise
    return corners[moved] if moved.any() else corners[:1]
