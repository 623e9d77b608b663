"""Terms that are Euclidean distances to boxes, polytopes and balls.

A distance's multiplier is a vector, its *pull*. A pull of zero keeps the point in the set. A shorter one than
1 holds it on the boundary, where the pull points straight out. One of length 1 also lets it go out that way.
"""

from dataclasses import dataclass, replace

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.forms import Distance
from byzopt.objectives.geometry import length, lengths, project
from byzopt.optimum.numerical.terms import Face, Smoothed, Term


@dataclass(eq=False)
class Distances(Term):
    """Σᵢ weightsᵢ · (the Euclidean distance to set i), for sets of one shape."""

    weights: Array
    dimension: int

    def excess(self, points: Array) -> Array:
        """Point i minus its nearest point in set i."""
        raise NotImplementedError

    def jacobian(self, points: Array, factors: Array) -> Array:
        """Σᵢ factorsᵢ · (the Jacobian of excess i)."""
        raise NotImplementedError

    def start(self) -> Array:
        return np.zeros((len(self.weights), self.dimension))

    def reach(self) -> Array:
        return lengths(self.excess(self.start()))

    def cost(self) -> float:
        return 50 + len(self.weights) * (self.dimension + 10) / 100

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        shifted = x + width * multiplier
        excess = self.excess(shifted)
        sizes = lengths(excess)
        spans = np.maximum(sizes, width)
        moved, curvature = excess / spans[:, None], None
        if hessian:
            factors = self.weights / spans
            curvature = self.jacobian(shifted, factors) - (moved.T * (factors * (sizes > width))) @ moved
        return Smoothed(self.weights @ moved, moved, float(self.weights @ (sizes / spans)), curvature)


@dataclass(eq=False)
class BoxDistances(Distances):
    """Distances to boxes, with one row of `lower` and `upper` for each."""

    lower: Array
    upper: Array

    def seen_from(self, origin: Array) -> Term:
        return replace(self, lower=self.lower - origin, upper=self.upper - origin)

    def excess(self, points: Array) -> Array:
        return points - np.clip(points, self.lower, self.upper)

    def jacobian(self, points: Array, factors: Array) -> Array:
        return np.diag(factors @ ((points <= self.lower) | (points >= self.upper)))

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        for lower, upper, pull in zip(self.lower, self.upper, multiplier, strict=True):
            normals, offsets = Distance(box=(lower, upper)).half_spaces()
            active = normals[normals @ pull > tolerance]
            _polyhedron_face(
                normals, offsets - normals @ np.clip(x, lower, upper), active, pull, tolerance, face
            )
            if length(pull) >= 1 - tolerance:
                face.limit(-pull[None], lengths(x[None] - np.clip(x, lower, upper)))


@dataclass(eq=False)
class PolytopeDistances(Distances):
    """Distances to polytopes, each given as unit normals and offsets."""

    polytopes: list[tuple[Array, Array]]

    def seen_from(self, origin: Array) -> Term:
        return replace(self, polytopes=[(a, b - a @ origin) for a, b in self.polytopes])

    def cost(self) -> float:
        return sum(60 * min(normals.shape) + normals.size / 300 for normals, _ in self.polytopes) + 50

    def excess(self, points: Array) -> Array:
        return np.array([project(*sides, x).excess for sides, x in zip(self.polytopes, points, strict=True)])

    def jacobian(self, points: Array, factors: Array) -> Array:
        total = np.zeros((self.dimension, self.dimension))
        for (normals, offsets), x, factor in zip(self.polytopes, points, factors, strict=True):
            span = np.linalg.qr(normals[project(normals, offsets, x).active].T).Q
            total += factor * span @ span.T
        return total

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        for (normals, offsets), pull in zip(self.polytopes, multiplier, strict=True):
            excess = project(normals, offsets, x).excess
            step = length(x) + length(excess) or 1.0
            pulled = project(normals, offsets, x + step * pull)
            active = normals[pulled.active][pulled.multipliers > tolerance * step]
            _polyhedron_face(normals, offsets - normals @ (x - excess), active, pull, tolerance, face)
            if length(pull) >= 1 - tolerance:
                face.limit(-pull[None], lengths(excess[None]))


def _polyhedron_face(
    normals: Array, slacks: Array, active: Array, pull: Array, tolerance: float, face: Face
) -> None:
    """Stay on the face that `pull` points out of. A pull of length 1 also allows a move along itself."""
    if length(pull) >= 1 - tolerance:
        unit = pull / length(pull)
        active, normals = active - np.outer(active @ unit, unit), normals - np.outer(normals @ unit, unit)
    face.equal.append(active)
    face.limit(normals, slacks)


@dataclass(eq=False)
class BallDistances(Distances):
    """Distances to balls, whose radii are not zero."""

    centers: Array
    radii: Array

    def seen_from(self, origin: Array) -> Term:
        return replace(self, centers=self.centers - origin)

    def reach(self) -> Array:
        sizes = lengths(self.centers)
        return np.where(sizes > self.radii / 2, sizes, 0.0)

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        smoothed = super().smooth(x, multiplier, width, hessian)
        # The height above a sphere is rounded like its radius, which may be far longer than the width.
        spans = np.maximum(lengths(x + width * multiplier - self.centers) - self.radii, width)
        pulling = smoothed.multiplier.any(axis=1)
        return smoothed._replace(
            size=smoothed.size + float((self.weights * self.radii / spans)[pulling].sum())
        )

    def _outward(self, points: Array) -> tuple[Array, Array]:
        """Each point's offset from its center, and the part of that which lies outside the ball."""
        outward = points - self.centers
        sizes = lengths(outward)
        return outward, np.where(sizes > self.radii, (sizes - self.radii) / sizes, 0.0)

    def excess(self, points: Array) -> Array:
        outward, outside = self._outward(points)
        return outward * outside[:, None]

    def jacobian(self, points: Array, factors: Array) -> Array:
        outward, outside = self._outward(points)
        units = outward[outside > 0] / lengths(outward[outside > 0])[:, None]
        radial = (units.T * (factors * (1 - outside))[outside > 0]) @ units
        total: Array = radial + np.eye(self.dimension) * (factors @ outside)
        return total

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        for center, radius, pull in zip(self.centers, self.radii, multiplier, strict=True):
            size = length(pull)
            if size <= tolerance:
                face.balls.append((center - x, radius))
            elif size < 1 - tolerance:
                face.equal.append(np.eye(self.dimension))
            else:
                face.equal.append(np.eye(self.dimension) - np.outer(pull, pull) / size**2)
                face.limit(-pull[None], np.array([length(x - center) - radius]))
