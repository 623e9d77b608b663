"""Minimise a sum of terms to the last digits, and read the whole of X* off the multipliers.

This is the method of multipliers with semismooth Newton steps (Li, Sun and Toh, 2018). A general solver
returns one point to six or eight digits, which is too few to tell a point from a segment.
"""

from dataclasses import dataclass, replace

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length, lengths
from byzopt.optimum.numerical.model import Model, OutOfReach
from byzopt.optimum.numerical.terms import Distances, Face, Logistics, Smoothed
from byzopt.optimum.regions import Region
from byzopt.optimum.regions.intersection import Intersection
from byzopt.optimum.regions.placed import Embedded

# Work is counted, not timed, so that the answer does not depend on the load. This is a few seconds.
BUDGET = 5e6
_EPSILON = 2.0**-52


@dataclass
class _Search:
    """The point and multipliers so far."""

    model: Model
    z: Array
    multipliers: list[Array]
    # The problem's typical length.
    reach: float
    budget: float = BUDGET

    @property
    def scale(self) -> float:
        return max(self.reach, length(self.z))

    def evaluate(self, z: Array, width: float, hessian: bool = False) -> list[Smoothed]:
        self.budget -= sum(term.cost() for term in self.model.terms) * (2 + len(z) / 100 if hessian else 1)
        if self.budget < 0 or not length(z) < 1e12 * self.reach:
            raise OutOfReach
        pairs = zip(self.model.terms, self.multipliers, strict=True)
        return [term.smooth(z, multiplier, width, hessian) for term, multiplier in pairs]

    def advance(self, width: float) -> float:
        """Minimise the smoothed sum and move the multipliers. The result says how far from rest they were."""
        width *= self.scale
        for _ in range(100):
            parts = self.evaluate(self.z, width, hessian=True)
            gradient = np.sum([part.gradient for part in parts], axis=0)
            hessian = np.sum([part.hessian for part in parts if part.hessian is not None], axis=0)
            stiffness = float(np.abs(hessian).sum(axis=1).max())
            rounding = 8 * _EPSILON * (sum(part.size for part in parts) + stiffness * self.scale)
            if settled := length(gradient) <= rounding:
                break
            damping = length(gradient) / self.scale + 100 * _EPSILON * stiffness
            self.budget -= len(self.z) ** 3 / 2e4
            step = -np.linalg.solve(hessian + damping * np.eye(len(self.z)), gradient)
            self.z = self.z + self._step_length(step, float(gradient @ step), width, rounding) * step
        moved = [part.multiplier for part in parts]
        change = max(np.abs(a - b).max(initial=0.0) for a, b in zip(moved, self.multipliers, strict=True))
        self.multipliers = moved
        return float(change * width / self.scale) if settled else np.inf

    def _step_length(self, step: Array, first_slope: float, width: float, rounding: float) -> float:
        """Where the slope along `step` is zero. Slopes keep their digits near a minimum; values do not."""
        from scipy.optimize import brentq

        flat = max(-1e-6 * first_slope, rounding * length(step) / 4)

        def slope(size: float) -> float:
            if not size:
                return first_slope
            found = sum(float(part.gradient @ step) for part in self.evaluate(self.z + size * step, width))
            return 0.0 if abs(found) <= flat else found

        low, high = 0.0, 1.0
        while (last := slope(high)) < 0:
            low, high = high, 4 * high
        if not first_slope < 0 or not np.isfinite(last):
            raise OutOfReach
        return high if last == 0 else float(brentq(slope, low, high, xtol=1e-300, maxiter=200, disp=False))

    def converge(self, origin: Array) -> None:
        """Narrow widths move the multipliers fast but amplify rounding, so a wide one has the last word."""
        width, before = 0.3, np.inf
        for _ in range(300):
            unrest = self.advance(width)
            if unrest <= 1e-14 + 8 * _EPSILON * length(origin) / self.scale:
                if width >= 1e-2:
                    return
                width, unrest = min(30 * width, 1e-2), np.inf
            elif unrest >= before / 10:
                width = max(width / 4, 1e-10)
            before = unrest
        raise OutOfReach

    def recenter(self) -> Array:
        """Move the origin to a first estimate, since a small problem far away would lose its digits."""
        origin = np.zeros(len(self.z))
        for _ in range(3):
            self.advance(1.0)
            model = replace(self.model, terms=[term.seen_from(self.z) for term in self.model.terms])
            reach = max(_typical_length(model), 1e-6 * length(origin + self.z))
            if length(self.z) < 10 * reach:
                break
            origin, self.z, self.model, self.reach = origin + self.z, np.zeros(len(self.z)), model, reach
        return origin


def minimise(model: Model) -> tuple[Array, Region]:
    """A minimiser and X*. The region is the unknown one where rounding would decide its shape."""
    origin = np.zeros(len(model.to_z))
    search = _Search(model, origin, [term.start() for term in model.terms], _typical_length(model))
    if len(origin):
        origin = search.recenter()
        search.converge(origin)
    point = model.to_x @ (origin + search.z)
    # A multiplier near 0 or 1 could be either side of it. If that matters, two tolerances disagree.
    strict, loose = (_region(search, point, tolerance) for tolerance in (1e-10, 1e-7))
    if strict is None or loose is None or _shape(strict) != _shape(loose) or not strict.inner.is_regular():
        return point, Region()
    return point, strict


def _typical_length(model: Model) -> float:
    reaches = np.concatenate([np.zeros(0), *(term.reach() for term in model.terms)])
    reaches = np.sort(reaches[np.isfinite(reaches) & (reaches > 0)])
    if not len(reaches):
        return 1.0
    # Tolerances follow this length, so far-off sets and outliers must not set it, even if they are most.
    median = float(reaches[(len(reaches) - 1) // 2])
    return min(median, 1e4 * float(reaches[reaches > 1e-15 * median][0]))


def _shape(region: Embedded) -> tuple[int, int, int]:
    return len(region.basis), len(region.inner.offsets), len(region.inner.radii)


def _region(search: _Search, point: Array, tolerance: float) -> Embedded | None:
    model, size = search.model, len(search.z)
    face = Face([np.zeros((0, size))], [np.zeros((0, size))], [np.zeros(0)])
    for term, multiplier in zip(model.terms, search.multipliers, strict=True):
        term.face(search.z, multiplier, tolerance, face)
    _, strengths, axes = np.linalg.svd(np.linalg.qr(np.vstack(face.equal), mode="r"))
    # Distances that pull along nearly one line hold the point with the square of the angle between them.
    firm = 1e-3 if any(isinstance(term, Distances) for term in model.terms) else 1e-6
    fixed, free = np.split(axes, [np.count_nonzero(strengths > firm)])
    for term in model.terms:
        if isinstance(term, Logistics) and (lengths(term.rows @ free.T) > 1e-10 * lengths(term.rows)).any():
            raise OutOfReach  # The classes are separable: the loss falls for ever.
    normals, slacks = np.vstack(face.normals) @ free.T, np.maximum(np.concatenate(face.slacks), 0.0)
    sizes = lengths(normals)
    doubtful = (sizes > 1e-10) & (sizes < firm) & (slacks < 1e-6 * search.scale)
    if doubtful.any() or (strengths[len(fixed) :] > 1e-10).any():
        return None
    basis = np.linalg.qr((fixed @ model.to_z).T, mode="complete").Q.T[len(fixed) :]
    normals, slacks = normals[sizes > 1e-10] @ free @ model.to_z @ basis.T, slacks[sizes > 1e-10]
    slacks[slacks < 1e-13 * search.scale] = 0.0
    sizes = lengths(normals)
    balls = face.balls if len(basis) else []
    centers = np.array([center for center, _ in balls]).reshape(len(balls), len(point))
    squares = np.array([radius for _, radius in balls]) ** 2
    left = squares - lengths(centers - centers @ basis.T @ basis) ** 2
    if (left < 1e-8 * squares).any():
        return None
    extent = length(point) + search.scale * float(lengths(model.to_x.T).min(initial=np.inf) if size else 0.0)
    inner = Intersection(normals / sizes[:, None], slacks / sizes, centers @ basis.T, np.sqrt(left), extent)
    return Embedded(point, basis, inner)
