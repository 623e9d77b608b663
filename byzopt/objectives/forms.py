"""The forms in which an objective states its own mathematics, for `optimum` and `bounds` to use."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import lengths


class Bands(NamedTuple):
    """weight · Σⱼ loss(rowⱼ·x). A row's loss is zero in its band, from low − margin to high + margin.

    Outside, it is half the square of the excess for the first `curved` units, and goes on straight from
    there. With `curved` = 0 it is the excess itself.
    """

    rows: Array
    low: Array | float
    high: Array | float
    weight: float = 1.0
    margin: float = 0.0
    curved: float = 0.0


class Sides(NamedTuple):
    """The half-spaces rows @ x ≤ offsets + margins. The sum is left open, as it would round."""

    rows: Array
    offsets: Array
    margins: Array


class Sphere(NamedTuple):
    """The boundary of a ball."""

    center: Array
    radius: float


class Distance(NamedTuple):
    """The Euclidean distance to a set, or with `adds_sides`, the sum of the distances to its half-spaces.

    The set is the one of these three that is given, in the numbers as they were given.
    """

    # Its lower and upper corners.
    box: tuple[Array, Array] | None = None
    ball: Sphere | None = None
    # Its normals and offsets.
    polytope: tuple[Array, Array] | None = None
    adds_sides: bool = False

    def half_spaces(self) -> tuple[Array, Array]:
        """Unit normals and offsets of a polytope's sides, or of a box's finite ones."""
        if self.polytope:
            normals, offsets = self.polytope
            sizes = lengths(normals)
            return normals / sizes[:, None], offsets / sizes
        assert self.box, "a ball has no sides"
        offsets, dimension = np.concatenate([-self.box[0], self.box[1]]), len(self.box[0])
        sides = np.flatnonzero(np.isfinite(offsets))
        normals = np.zeros((len(sides), dimension))
        normals[np.arange(len(sides)), sides % dimension] = np.where(sides < dimension, -1.0, 1.0)
        return normals, offsets[sides]


class Fit(NamedTuple):
    """`weight` times a loss on rows of data, as the objective of that kind defines it."""

    loss: Literal["least-squares", "logistic", "max-affine", "softmax"]
    features: Array
    targets: Array
    weight: float
    # The number of classes, for `softmax`.
    classes: int = 0


class Zeros(NamedTuple):
    """Where a function that is never negative is zero: in a box, a ball and half-spaces, of those given."""

    box: tuple[Array, Array] | None = None
    ball: Sphere | None = None
    sides: Sides | None = None


def zeros_within(rows: Array, offsets: Array, margin: float = 0.0) -> Zeros | None:
    """The half-spaces rows @ x ≤ offsets + margin. None if a row of zeros rules out every point."""
    kept = rows.any(axis=1)
    if (offsets[~kept] + margin < 0).any():
        return None
    return Zeros(sides=Sides(rows[kept], offsets[kept], np.full(np.count_nonzero(kept), margin)))


class GradientForm(NamedTuple):
    """A convex objective's subgradient, as g(x) = q x + b + weight · Σⱼ curve(aⱼ·x − offsetⱼ) aⱼ + the rest.

    `q` is one number, a diagonal or a symmetric matrix, and the aⱼ are `rows`. The `curve` is `line` (z),
    `clip` (z, kept within ±1), `sigmoid` (1 / (1 + exp(−z))) or `step` (0 below zero, 1 above, and anything
    between at zero). `rest(lower, upper)` takes boxes, shape (…, d), and returns the least and the greatest
    value on each box of each coordinate of the rest, which must be a convex function's subgradient too.
    """

    q: Array | float = 0.0
    b: Array | float = 0.0
    rows: Array | None = None
    offsets: Array | float = 0.0
    weight: float = 1.0
    curve: Literal["line", "clip", "sigmoid", "step"] = "line"
    rest: Callable[[Array, Array], tuple[Array, Array]] | None = None


def direction_range(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The range of each coordinate of e / ‖e‖, which is 0 at e = 0, for e in boxes of shape (…, d)."""
    nearest, farthest = np.abs(np.clip(0.0, lower, upper)), np.maximum(-lower, upper)
    others = 1 - np.eye(lower.shape[-1])
    least_rest, most_rest = (np.hypot.reduce(side[..., None, :] * others, -1) for side in (nearest, farthest))

    def greatest(end: Array) -> Array:
        size = np.hypot(end, np.where(end > 0, least_rest, most_rest))
        return end / np.where(size > 0, size, 1.0)

    return -greatest(-lower), greatest(upper)
