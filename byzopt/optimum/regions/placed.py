"""Sets that are described from a point of their own, so that a small one far away keeps its digits."""

import functools
from dataclasses import dataclass

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length, lengths
from byzopt.optimum.regions import Region
from byzopt.optimum.regions.intersection import Intersection
from byzopt.optimum.regions.polygons import clip


@dataclass(eq=False)
class Translated(Region):
    """The points origin + z for z in `inner`."""

    origin: Array
    inner: Intersection

    def distances(self, points: Array) -> Array:
        return self.inner.distances(points - self.origin)

    @functools.cached_property
    def bounded(self) -> bool:
        return self.inner.bounded

    @functools.cached_property
    def has_interior(self) -> bool:
        return self.inner.has_interior

    @functools.cached_property
    def width(self) -> float | None:
        return self.inner.width

    def inner_point(self) -> Array | None:
        point = self.inner.inner_point()
        return None if point is None else self.origin + point

    def outline(self, lower: Array, upper: Array) -> Array:
        return self.origin + self.inner.outline(lower - self.origin, upper - self.origin)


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

    @functools.cached_property
    def width(self) -> float | None:
        return self.inner.width if len(self.basis) else 0.0

    def inner_point(self) -> Array | None:
        point = self.inner.inner_point() if self.has_interior else None
        return None if point is None else self.origin + point @ self.basis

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
        return clip(self.origin + corners @ self.basis, axes, np.concatenate([upper, -lower]))
