"""Constraints: a convex set that all agents know, and on which each new state is projected."""

from functools import cached_property

import numpy as np

from byzopt import kernels
from byzopt.core import specs
from byzopt.core.arrays import AnyVector, Array, Matrix, Numbers, Vector
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Kind, param
from byzopt.objectives.geometry import direction, excesses, length
from byzopt.objectives.sets import MAX_HALF_SPACES, Ball, Box, Polytope

# A projection from far away is off by the rounding of that distance, so it is repeated from where it lands.
# Each pass gains about fourteen digits, and a double spans about 600.
_MAX_PASSES = 50


class Constraint(Kind):
    """A closed convex set that is not empty."""

    family = "constraint"
    home = __name__

    _shape: Box | Ball | Polytope

    def shape(self) -> Box | Ball | Polytope:
        """An objective that is zero on exactly this set."""
        return self._shape

    def project(self, x: Array) -> Array:
        """The set's nearest point to x. A state that is not finite is returned as it is."""
        return self._nearest(x) if np.isfinite(x).all() else x

    def project_rows(self, points: Array) -> Array:
        """The bits of `project` for each row of a contiguous array."""
        plan, nearest = self.plan, np.empty(points.shape)
        for row in kernels.each_row(*plan, points.shape[1])(points, nearest) if plan else range(len(points)):
            nearest[row] = self.project(points[row])
        return nearest

    @cached_property
    def plan(self) -> kernels.Plan | None:
        """The compiled projection, which has the settings of the shape."""
        plan = self._shape._byzopt_kernel() if is_built_in(type(self)) else None
        return plan and plan._replace(name=f"project on {plan.name}")

    def _nearest(self, x: Array) -> Array:
        raise NotImplementedError


class BoxConstraint(Constraint):
    """The box lower ≤ x ≤ upper."""

    kind = "box"
    lower: AnyVector = param(-1.0, doc="The least value of each coordinate; `-inf` for none.")
    upper: AnyVector = param(1.0, doc="The greatest value of each coordinate; `inf` for none.")

    def setup(self, context: Context) -> None:
        self._shape = specs.fill(Box, {"lower": self.lower, "upper": self.upper}, context)

    def _nearest(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)


class BallConstraint(Constraint):
    """The ball ‖x − center‖₂ ≤ radius."""

    kind = "ball"
    center: Vector = param(0.0, doc="The ball's center.")
    radius: float = param(1.0, doc="The ball's radius.", ge=0)

    def setup(self, context: Context) -> None:
        self._shape = specs.fill(Ball, {"center": self.center, "radius": self.radius}, context)

    def _nearest(self, x: Array) -> Array:
        outward = x - self.center
        return x if length(outward) <= self.radius else self.center + self.radius * direction(outward)


class PolytopeConstraint(Constraint):
    """The polytope normals · x ≤ offsets, which need not be bounded. Equations and bounds may be added."""

    kind = "polytope"
    normals: Matrix | None = param(None, doc="One outward normal aⱼ for each half-space.")
    offsets: Numbers | None = param(None, doc="One bound bⱼ for each half-space aⱼ·x ≤ bⱼ.")
    equal_normals: Matrix | None = param(None, doc="One row aⱼ for each equation aⱼ·x = bⱼ.")
    equal_offsets: Numbers | None = param(None, doc="One bⱼ for each equation.")
    lower: AnyVector | None = param(None, doc="The least value of each coordinate; `-inf` for none.")
    upper: AnyVector | None = param(None, doc="The greatest value of each coordinate; `inf` for none.")

    def setup(self, context: Context) -> None:
        sides = [self._rows("normals", "offsets", context)]
        normals, offsets = self._rows("equal_normals", "equal_offsets", context)
        sides += [(normals, offsets), (-normals, -offsets)]
        if self.lower is not None or self.upper is not None:
            if 2 * context.dimension > MAX_HALF_SPACES // 5:
                raise InputError(f"a polytope takes bounds up to dimension {MAX_HALF_SPACES // 10:,}")
            lower = -np.inf if self.lower is None else self.lower
            upper = np.inf if self.upper is None else self.upper
            sides.append(specs.fill(Box, {"lower": lower, "upper": upper}, context).half_spaces())
        normals, offsets = map(np.concatenate, zip(*sides, strict=True))
        if not len(offsets):
            raise InputError("is missing. Give normals and offsets, equations or bounds", key="normals")
        try:
            self._shape = polytope = specs.fill(Polytope, {"normals": normals, "offsets": offsets}, context)
        except InputError as error:
            empty = "no point satisfies all of it: the polytope is empty"
            raise InputError(empty if error.key == "offsets" else error.cause) from None
        self._normals, self._offsets = polytope.half_spaces()

    def _rows(self, left: str, right: str, context: Context) -> tuple[Array, Array]:
        """The rows and numbers under two keys, which go together."""
        rows, numbers = getattr(self, left), getattr(self, right)
        if rows is None and numbers is None:
            return np.zeros((0, context.dimension)), np.zeros(0)
        if rows is None or numbers is None:
            missing, given = (left, right) if rows is None else (right, left)
            raise InputError(f"is missing, but {given} is given", key=missing)
        if len(rows) != len(numbers):
            raise InputError(f"has {len(numbers)} numbers, but {left} has {len(rows)} rows", key=right)
        if not rows.any(axis=1).all():
            raise InputError("is zero", key=f"{left}[{rows.any(axis=1).argmin()}]")
        return rows, numbers

    def _nearest(self, x: Array) -> Array:
        for _ in range(_MAX_PASSES):
            excess = excesses(self._normals, self._offsets, x[None])[0]
            if not np.isfinite(excess).all():
                raise ArithmeticError("rounding hides the constraint's nearest point")
            x = x - excess
            if length(excess) <= length(x):
                break
        return x
