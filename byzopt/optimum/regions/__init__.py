"""The shapes that an optimal set takes, and the distance to each.

They are worked out in floating point. What `check` needs proven of X* comes from `optimum.exact`.
"""

import functools
from dataclasses import dataclass

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.forms import Distance
from byzopt.objectives.geometry import lengths
from byzopt.optimum.regions.polygons import distinct, rectangle

# The most numbers in a table of half-spaces or rows: 80 MB.
MAX_ENTRIES = 10_000_000


class Region:
    """A closed convex set that is not empty. This base stands for one whose shape is not known."""

    def distances(self, points: Array) -> Array:
        """The Euclidean distance from each finite point."""
        return np.full(len(points), np.nan)

    @functools.cached_property
    def bounded(self) -> bool | None:
        """Whether it seems to be bounded."""
        return None

    @functools.cached_property
    def has_interior(self) -> bool | None:
        """Whether it holds a ball that is wider than rounding."""
        return None

    @functools.cached_property
    def width(self) -> float | None:
        """The diameter of the largest ball in it, within the line, plane or space that it spans."""
        return None

    def inner_point(self) -> Array | None:
        """A point well inside it, if one is found."""
        return None

    def outline(self, lower: Array, upper: Array) -> Array:
        """The corners, in order, of the part of a plane set that lies in a window."""
        return np.zeros((0, 2))

    def half_spaces(self) -> tuple[Array, Array] | None:
        """Unit normals and offsets, if the set is a box."""
        return None


@dataclass(eq=False)
class BoxRegion(Region):
    """lower ≤ x ≤ upper, in any dimension."""

    lower: Array
    upper: Array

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

    @functools.cached_property
    def width(self) -> float:
        sides = self.upper - self.lower
        return float(sides[sides > 0].min()) if sides.any() else 0.0

    def inner_point(self) -> Array:
        return self.middle()

    def outline(self, lower: Array, upper: Array) -> Array:
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        return distinct(rectangle(lower, upper)) if (lower <= upper).all() else np.zeros((0, 2))

    def half_spaces(self) -> tuple[Array, Array] | None:
        sides = np.isfinite(self.lower).sum() + np.isfinite(self.upper).sum()
        if sides * len(self.lower) > MAX_ENTRIES:
            return None
        return Distance(box=(self.lower, self.upper)).half_spaces()
