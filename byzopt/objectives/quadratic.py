"""Convex quadratics, given or drawn at random for each agent."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from byzopt.core import randomness
from byzopt.core.arrays import Array, Matrix, Vector
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, param
from byzopt.kernels import probes
from byzopt.objectives import Objective, Stackable
from byzopt.objectives.forms import GradientForm
from byzopt.objectives.geometry import length, products, refuse_huge
from byzopt.objectives.sets import CompiledObjective

# The widest full Q. Checking that it is convex then takes about a tenth of a second.
MAX_DIMENSION = 1000
# Agents × d², where each draws its own Q: 80 MB.
MAX_DRAWN = 10_000_000
# With the diagonal scaled to ones, an asymmetry or an eigenvalue this small is the rounding of a product
# such as MᵀM, summed over some thousands of terms.
_ROUNDING = 1e-12
# Draws of M before a Q that is too flat is mended instead. The wider M is, the rarer a good one.
_MAX_DRAWS, _MAX_REDRAWN_DIMENSION = 100, 20
_ENTRIES, _LEAST_EIGENVALUE, _B_ENTRIES = (0.0, 2.5), 0.1, (-2.5, 2.5)


class Quadratic(CompiledObjective):
    """A convex quadratic: f(x) = x·Qx / 2 + b·x + c. With no `q`, each agent draws its own.

    Q must be symmetric, with no negative eigenvalue. A drawn Q is MᵀM for a square M of uniform entries,
    and a drawn b is uniform. They depend on the seed and the agent's name alone. While Q has an eigenvalue
    under `least_eigenvalue`, M is drawn again. After 100 draws, or at once beyond d = 20, Q's diagonal is
    raised instead. The defaults are those of the comparison in REDGRAF (Kuwaranancharoen and Sundaram).
    """

    kind = "quadratic"
    q: Vector | Matrix | None = param(
        None, doc="Q: d rows, or a list of d numbers for a diagonal Q, or one number for all the diagonal."
    )
    b: Vector | None = param(None, doc="b, with a given `q`; 0 by default.")
    c: float = param(0.0, doc="A constant, which changes no state and no gap.")
    entries: tuple[float, float] | None = param(
        None, doc="When drawn: the range of M's entries; [0, 2.5] by default."
    )
    least_eigenvalue: float | None = param(
        None, doc="When drawn: the least eigenvalue that Q may have; 0.1 by default.", ge=0
    )
    b_entries: tuple[float, float] | None = param(
        None, doc="When drawn: the range of b's entries; [−2.5, 2.5] by default."
    )

    def setup(self, context: Context) -> None:
        refuse_huge(c=self.c)
        if (self.q is None or self.q.ndim == 2) and context.dimension > MAX_DIMENSION:
            cause = f"a full Q is for a dimension of up to {MAX_DIMENSION:,}; give q as a diagonal"
            raise InputError(cause, key="q")
        if self.q is None:
            self._check_ranges()
            # This one serves where it is not shared out, as in an attack.
            [self._q], [self._b] = self._draw([""], context)
            return
        for key in ("entries", "least_eigenvalue", "b_entries"):
            if getattr(self, key) is not None:
                raise InputError("applies only to a quadratic that is drawn, which has no q", key=key)
        self._b = np.zeros(context.dimension) if self.b is None else self.b
        refuse_huge(q=self.q, b=self._b)
        self._q = _checked(self.q)

    def _check_ranges(self) -> None:
        if self.b is not None:
            cause = "is missing. Give it with b (q = 0 is linear), or leave both out to draw them at random"
            raise InputError(cause, key="q")
        refuse_huge(least_eigenvalue=self.least_eigenvalue or 0.0)
        for key in ("entries", "b_entries"):
            low, high = getattr(self, key) or (0.0, 0.0)
            if low > high:
                raise InputError(f"must go from low to high, not from {low:g} to {high:g}", key=key)
            # Their squares must stay within `LARGEST`.
            if max(-low, high) > 1e45:
                raise InputError("holds a number beyond the limit of ±1e+45", key=key)

    def _draw(self, agents: Sequence[str], context: Context) -> tuple[Array, Array]:
        """Each agent's Q and b."""
        dimension = context.dimension
        least = _LEAST_EIGENVALUE if self.least_eigenvalue is None else self.least_eigenvalue

        def uniform(names: Sequence[str], count: int, ends: tuple[float, float], purpose: object) -> Array:
            keys = (randomness.key(context.seed, "quadratic", name, purpose) for name in names)
            return ends[0] + (ends[1] - ends[0]) * randomness.uniforms(count, keys).reshape(-1, count)

        q, flat = np.empty((len(agents), dimension, dimension)), np.arange(len(agents))
        for attempt in range(_MAX_DRAWS if dimension <= _MAX_REDRAWN_DIMENSION else 1):
            factors = uniform(
                [agents[row] for row in flat.tolist()], dimension**2, self.entries or _ENTRIES, attempt
            )
            for row, factor in zip(flat.tolist(), factors.reshape(-1, dimension, dimension), strict=True):
                # Unlike BLAS, einsum adds in the same order on every machine.
                q[row] = np.einsum("ki,kj->ij", factor, factor)
            flat = flat[np.linalg.eigvalsh(q[flat])[:, 0] < least] if least else flat[:0]
            if not len(flat):
                break
        q[flat] += least * np.eye(dimension)
        return q, uniform(agents, dimension, self.b_entries or _B_ENTRIES, "b")

    def share(self, agents: Sequence[str], context: Context) -> list[Objective]:
        if self.q is not None:
            return [self] * len(agents)
        if len(agents) * context.dimension**2 > MAX_DRAWN:
            size = f"{len(agents):,} agents × {context.dimension:,}² numbers"
            raise InputError(f"drawing {size} is over the limit of {MAX_DRAWN:,}")
        q, b = self._draw(agents, context)
        refuse_huge(q=q)
        return list(map(self._part, q, b, (q + q.mT) / 2))

    def _part(self, q: Array, b: Array, symmetric: Array) -> "Quadratic":
        """What `setup` makes of a drawn Q and b. Such a Q is convex, which would be slow to test."""
        part = Quadratic(q=q, b=b, c=self.c)
        part._q, part._b = symmetric, b
        return part

    def coefficients(self) -> tuple[Array, Array]:
        """Q, which is only its diagonal if it was given so, and b."""
        return self._q, self._b

    def values(self, points: Array) -> Array:
        bent = points @ self._q if self._q.ndim == 2 else points * self._q
        result: Array = ((bent / 2 + self._b) * points).sum(axis=1) + self.c
        # Only a term that overflowed leaves NaN at a finite point, and the curved part outgrows the rest.
        result[np.isnan(result) & np.isfinite(points).all(axis=1)] = np.inf
        return result

    def subgradient(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            gradient: Array = (self._q.dot(x) if self._q.ndim == 2 else self._q * x) + self._b
            return gradient

    def _byzopt_plan(self) -> Sequence[ArrayLike] | None:
        order = probes.product_order(len(self._q)) if self._q.ndim == 2 else 0
        return None if order is None else [order, self._b, self._q]

    def _byzopt_stackable(self) -> Stackable | None:
        if compiled := super()._byzopt_stackable():
            return compiled
        can_stack = self._q.ndim == 1 or probes.stacks_products(*self._q.shape)
        return Stackable(self._q.shape, (self._q, self._b)) if can_stack else None

    def _byzopt_subgradients(self, points: Array, *arrays: Array) -> Array:
        if len(arrays) == 1:
            return super()._byzopt_subgradients(points, *arrays)
        q, b = arrays
        return (products(q, points) if q.ndim == 3 else q * points) + b

    def bound(self) -> float:
        return math.inf if self._q.any() else length(self._b)

    def gradient_form(self) -> GradientForm:
        return GradientForm(self._q, self._b)

    def _byzopt_quadratic(self) -> tuple[Array, Array]:
        return self.coefficients()

    def _byzopt_is_curved(self) -> bool:
        return bool(self._q.any())

    def _byzopt_minimiser(self) -> Array | None:
        if self._q.ndim == 2:
            point = np.asarray(np.linalg.lstsq(self._q, -self._b)[0], np.float64)
        else:
            point = -self._b / np.where(self._q > 0, self._q, np.inf)
        # Where part of b lies outside Q's range, f falls for ever.
        return point if length(self.subgradient(point)) <= 1e-8 * length(self._b) else None


def _checked(q: Array) -> Array:
    """Q made exactly symmetric, unless it is not square, symmetric and convex up to rounding."""
    if q.ndim == 2 and q.shape[0] != q.shape[1]:
        raise InputError(f"has {q.shape[0]} rows, but dimension is {q.shape[1]}", key="q")
    diagonal = q if q.ndim == 1 else q.diagonal()
    if (diagonal < 0).any():
        raise InputError(f"has {diagonal.min():g} on its diagonal, so the objective is not convex", key="q")
    if q.ndim == 1:
        return q
    scales = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    if (uneven := np.abs(q - q.T) > _ROUNDING * scales).any():
        i, j = np.argwhere(uneven)[0]
        raise InputError(
            f"is not symmetric: q[{i}][{j}] is {float(q[i, j])!r} and q[{j}][{i}] is {float(q[j, i])!r}. "
            "Their mean in both places gives the same function",
            key="q",
        )
    even: Array = (q + q.T) / 2
    # The first test also keeps the division finite.
    too_large = (np.abs(even) > 2 * scales).any()
    if too_large or np.linalg.eigvalsh(even / np.where(scales > 0, scales, 1.0))[0] < -_ROUNDING * len(q):
        cause = f"has a negative eigenvalue (about {np.linalg.eigvalsh(even)[0]:.3g})"
        raise InputError(f"{cause}, so the objective is not convex", key="q")
    return even
