"""Objectives that are zero on a convex set and grow with the distance from it."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from byzopt import kernels
from byzopt.core.arrays import AnyVector, Array, Matrix, Numbers, Vector, joined
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, param
from byzopt.objectives import Stackable, Vectorised
from byzopt.objectives.forms import (
    Bands,
    Distance,
    GradientForm,
    Sphere,
    Zeros,
    direction_range,
    zeros_within,
)
from byzopt.objectives.geometry import (
    HUGE,
    LARGEST,
    NEAR_TIE,
    SHRINK,
    direction,
    excesses,
    length,
    lengths,
    project,
    refuse_huge,
    slacks_at,
)

Penalty = Literal["distance", "hinge"]
MAX_HALF_SPACES = 10_000
# The least determinant of a face's Gram matrix for which its inverse keeps twelve digits.
_UPRIGHT = 1e-4

# A face's half-spaces; from their violations to their multipliers; from those to the fall in every violation.
_FaceMaps = tuple[NDArray[np.intp], Array, Array]


class CompiledObjective(Vectorised):
    """An objective whose subgradient is also in `kernels/objectives`, under the name of its kind."""

    def _byzopt_plan(self) -> Sequence[ArrayLike] | None:
        """Its settings in the order that the C expects, or None if it is not compiled."""
        return None

    def _byzopt_kernel(self) -> kernels.Plan | None:
        parts = self._byzopt_plan() if kernels.AVAILABLE and is_built_in(type(self)) else None
        return None if parts is None else kernels.Plan(self.kind, joined(parts))

    def _byzopt_stackable(self) -> Stackable | None:
        plan = self._byzopt_kernel()
        return Stackable(len(plan.numbers), (plan.numbers,)) if plan else None

    def _byzopt_subgradients(self, points: Array, *arrays: Array) -> Array:
        slopes = np.empty(points.shape)
        if left := kernels.each_row(self.kind, arrays[0], points.shape[1])(points, slopes):
            slopes[left] = math.nan
        return slopes


class Zero(CompiledObjective):
    """f(x) = 0, which leaves plain consensus."""

    kind = "zero"
    _byzopt_is_zero = True

    def values(self, points: Array) -> Array:
        return np.zeros(len(points))

    def subgradient(self, x: Array) -> Array:
        return np.zeros(len(x))

    def _byzopt_plan(self) -> Sequence[ArrayLike]:
        return []

    def bound(self) -> float:
        return 0.0

    def gradient_form(self) -> GradientForm:
        return GradientForm()

    def _byzopt_zeros(self) -> Zeros:
        return Zeros()


class SetPenalty(CompiledObjective):
    """A penalty for lying outside a set that is not empty. The subgradient is 0 in it, boundary included."""

    penalty: Penalty = param(
        "distance",
        doc="`distance` is the Euclidean distance to the set; `hinge` sums the distances to its constraints.",
    )

    def _byzopt_simplest(self) -> "SetPenalty":
        return self

    def _byzopt_distance(self) -> Distance:
        raise NotImplementedError


class Polyhedron(SetPenalty):
    """A penalty for lying outside some half-spaces."""

    def half_spaces(self) -> tuple[Array, Array]:
        """Unit normals and offsets of the finite sides."""
        return self._byzopt_distance().half_spaces()

    def gradient_form(self) -> GradientForm | None:
        normals, offsets = self.half_spaces()
        is_sum = self.penalty == "hinge" or len(offsets) <= 1
        return GradientForm(rows=normals, offsets=offsets, curve="step") if is_sum else None

    def _byzopt_bands(self) -> Bands | None:
        if self.penalty != "hinge":
            return None
        normals, offsets = self.half_spaces()
        return Bands(normals, -np.inf, offsets)


class Box(Polyhedron):
    """The distance to the box lower ≤ x ≤ upper.

    With e = x − clip(x, lower, upper), `distance` is ‖e‖₂ and `hinge` is ‖e‖₁. The subgradient is 0 in
    the box, boundary included.
    """

    kind = "box"
    lower: AnyVector = param(-1.0, doc="The least value of each coordinate; `-inf` for none.")
    upper: AnyVector = param(1.0, doc="The greatest value of each coordinate; `inf` for none.")

    def setup(self, context: Context) -> None:
        for name, side, open_end in (("lower", self.lower, -math.inf), ("upper", self.upper, math.inf)):
            wrong = ~np.isfinite(side) & (side != open_end)
            if wrong.any():
                raise InputError(f"must hold finite numbers or {open_end}, not {side[wrong][0]}", key=name)
        refuse_huge(lower=self.lower, upper=self.upper)
        if (self.lower > self.upper).any():
            j = int(np.argmax(self.lower > self.upper))
            cause = f"is above upper in coordinate {j} ({self.lower[j]} > {self.upper[j]})"
            raise InputError(f"{cause}, so the box is empty", key="lower")

    def _excess(self, x: Array) -> Array:
        """x minus its nearest point of the box."""
        excess: Array = x - np.minimum(np.maximum(x, self.lower), self.upper)
        return excess

    def values(self, points: Array) -> Array:
        excess = self._excess(points)
        return lengths(excess) if self.penalty == "distance" else np.abs(excess).sum(axis=1)

    def subgradient(self, x: Array) -> Array:
        excess = self._excess(x)
        return direction(excess) if self.penalty == "distance" else np.sign(excess)

    def _byzopt_plan(self) -> Sequence[ArrayLike]:
        return [self.penalty == "hinge", self.lower, self.upper]

    def bound(self) -> float:
        return 1.0 if self.penalty == "distance" else math.sqrt(len(self.lower))

    def _byzopt_minimiser(self) -> Array:
        nearest = np.clip(0.0, self.lower, self.upper)
        closed = np.isfinite(self.lower) & np.isfinite(self.upper)
        middle: Array = (np.where(closed, self.lower, nearest) + np.where(closed, self.upper, nearest)) / 2
        return middle

    def gradient_form(self) -> GradientForm | None:
        if self.penalty == "hinge" or len(self.lower) == 1:
            normals, offsets = self.half_spaces()
            return GradientForm(rows=normals, offsets=offsets, curve="step")
        return GradientForm(rest=self._directions)

    def _directions(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return direction_range(self._excess(lower), self._excess(upper))

    def _byzopt_zeros(self) -> Zeros:
        return Zeros(box=(self.lower, self.upper))

    def _byzopt_entries(self) -> int:
        return int(np.isfinite([self.lower, self.upper]).sum()) * len(self.lower)

    def _byzopt_lengths(self, point: Array) -> Array:
        return np.concatenate([self.lower - point, self.upper - point])

    def _byzopt_distance(self) -> Distance:
        return Distance(box=(self.lower, self.upper), adds_sides=self.penalty == "hinge")


class Ball(SetPenalty):
    """The distance to a ball: f(x) = max(0, ‖x − center‖₂ − radius).

    A ball is one constraint, so `distance` and `hinge` are the same function.
    """

    kind = "ball"
    center: Vector = param(0.0, doc="The ball's center.")
    radius: float = param(1.0, doc="The ball's radius; 0 gives the distance to a point.", ge=0)

    def setup(self, context: Context) -> None:
        refuse_huge(center=self.center, radius=self.radius)

    def values(self, points: Array) -> Array:
        return np.maximum(lengths(points - self.center) - self.radius, 0.0)

    def subgradient(self, x: Array) -> Array:
        outward = x - self.center
        return direction(outward) if length(outward) > self.radius else np.zeros(len(x))

    def _byzopt_plan(self) -> Sequence[ArrayLike]:
        return [self.radius, self.center]

    def bound(self) -> float:
        return 1.0

    def _byzopt_minimiser(self) -> Array:
        return self.center

    def gradient_form(self) -> GradientForm:
        return GradientForm(rest=self._directions)

    def _directions(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A box that may reach into the ball also has the subgradient 0."""
        lower, upper = lower - self.center, upper - self.center
        least, most = direction_range(lower, upper)
        nearest = np.hypot.reduce(np.clip(0.0, lower, upper), axis=-1, keepdims=True, initial=0.0)
        reaches = nearest <= self.radius * (1 + NEAR_TIE)
        return np.where(reaches, np.minimum(least, 0), least), np.where(reaches, np.maximum(most, 0), most)

    def _byzopt_simplest(self) -> "Ball | Box":
        """A point or an interval is a box, up to the rounding of its ends."""
        if self.radius and len(self.center) > 1:
            return self
        return Box(lower=self.center - self.radius, upper=self.center + self.radius)

    def _byzopt_zeros(self) -> Zeros:
        return Zeros(ball=Sphere(self.center, self.radius))

    def _byzopt_distance(self) -> Distance:
        return Distance(ball=Sphere(self.center, self.radius))

    def _byzopt_entries(self) -> int:
        return 0 if self.radius else 2 * len(self.center) ** 2

    def _byzopt_lengths(self, point: Array) -> Array:
        return np.append(self.center - point, self.radius)


class Polytope(Polyhedron):
    """The distance to the polytope normals · x ≤ offsets, which need not be bounded.

    `distance` is the Euclidean distance to the polytope. `hinge` is Σⱼ max(0, aⱼ·x − bⱼ) / ‖aⱼ‖₂, which
    is cheaper. Scaling a row and its offset changes neither.
    """

    kind = "polytope"
    normals: Matrix = param(doc="One outward normal aⱼ for each half-space.")
    offsets: Numbers = param(doc="One bound bⱼ for each half-space aⱼ·x ≤ bⱼ.")

    def setup(self, context: Context) -> None:
        count = len(self.normals)
        if len(self.offsets) != count:
            raise InputError(f"has {len(self.offsets)} numbers, but normals has {count} rows", key="offsets")
        if count > MAX_HALF_SPACES:
            raise InputError(f"has {count:,} rows; the limit is {MAX_HALF_SPACES:,}", key="normals")
        refuse_huge(normals=self.normals, offsets=self.offsets)
        sizes = lengths(self.normals)
        vanishing = (sizes < 1 / LARGEST) | (np.abs(self.offsets) > LARGEST * sizes)
        if vanishing.any():
            raise InputError("is zero or nearly so", key=f"normals[{vanishing.argmax()}]")
        self._normals, self._offsets = self._byzopt_distance().half_spaces()
        self._faces: dict[tuple[int, ...], _FaceMaps | None] = {}
        if not project(self._normals, self._offsets, np.zeros(context.dimension)).found:
            raise InputError("no point satisfies normals · x ≤ offsets: the polytope is empty", key="offsets")

    def values(self, points: Array) -> Array:
        if self.penalty == "distance":
            return lengths(excesses(self._normals, self._offsets, points))
        total: Array = np.maximum(points @ self._normals.T - self._offsets, 0.0).sum(axis=1)
        return total

    def subgradient(self, x: Array) -> Array:
        normals, offsets = self._normals, self._offsets
        if not length(x) < HUGE:
            if not np.isfinite(x).all():
                return np.full(len(x), np.nan)
            x, offsets = x * SHRINK, offsets * SHRINK
        violations = normals.dot(x) - offsets
        if self.penalty == "hinge":
            total: Array = (violations > 0).dot(normals)
            return total
        if not len(offsets) or violations[worst := violations.argmax()] <= 0:
            return np.zeros(len(x))
        # Most often the nearest point is on the most violated facet, or where it meets the next few.
        face: tuple[int, ...] = (int(worst),)
        while len(face) <= min(len(x), 4) and (maps := self._face(face)) is not None:
            indices, to_multipliers, to_change = maps
            multipliers = to_multipliers.dot(violations[indices])
            if min(multipliers.tolist()) < 0:
                break
            left = violations - to_change.dot(multipliers)
            left[indices] = 0.0
            if left[worst := left.argmax()] <= 0:
                return direction(multipliers.dot(normals[indices])) if len(face) > 1 else normals[face].copy()
            face += (int(worst),)
        return direction(project(normals, offsets, x).excess)

    def _byzopt_plan(self) -> Sequence[ArrayLike] | None:
        # With one row or column, the hinge's product can give −0 where the C has 0.
        if self.penalty == "hinge" and 1 in self._normals.shape:
            return None
        return [self.penalty == "hinge", np.column_stack(self.half_spaces())]

    def _face(self, face: tuple[int, ...]) -> _FaceMaps | None:
        """Remembered matrices, which depend on the face alone: a result never depends on earlier calls."""
        if face not in self._faces:
            if len(self._faces) >= 64:
                self._faces.clear()
            indices = np.array(face)
            change = self._normals @ self._normals[indices].T
            upright = np.linalg.det(change[indices]) > _UPRIGHT
            self._faces[face] = (indices, np.linalg.inv(change[indices]), change) if upright else None
        return self._faces[face]

    def bound(self) -> float:
        return 1.0 if self.penalty == "distance" else float(len(self.offsets))

    def _byzopt_minimiser(self) -> Array:
        return -project(self._normals, self._offsets, np.zeros(self._normals.shape[1])).excess

    def _byzopt_zeros(self) -> Zeros | None:
        return zeros_within(self.normals, self.offsets)

    def _byzopt_distance(self) -> Distance:
        return Distance(polytope=(self.normals, self.offsets), adds_sides=self.penalty == "hinge")

    def _byzopt_entries(self) -> int:
        return self.normals.size

    def _byzopt_lengths(self, point: Array) -> Array:
        return slacks_at(self._normals, self._offsets, point)

    def half_spaces(self) -> tuple[Array, Array]:
        return self._normals, self._offsets
