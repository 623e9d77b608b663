"""The kinds of term that a sum of built-in objectives is made of, as the central solver needs them.

Each term has a *multiplier*, scaled to be at most 1 in size, that picks one of its subgradients. Given
multipliers whose subgradients sum to zero at one minimiser, X* is exactly the set where every term still has
its subgradient. A term's `face` gives its share of that set.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import lengths

# Beyond this margin, the logistic loss has a curvature below 3e-7.
_TAIL = 15


class Smoothed(NamedTuple):
    """A term's Moreau envelope at a point, shifted by its multiplier."""

    gradient: Array
    # The multiplier that gives this gradient.
    multiplier: Array
    # The summed sizes of the gradient's parts, to which its rounding is proportional.
    size: float
    hessian: Array | None


@dataclass
class Face:
    """Constraints on a move Δ away from a minimiser."""

    # equal @ Δ = 0
    equal: list[Array] = field(default_factory=list)
    # normals @ Δ ≤ slacks. No normal is much longer than 1, and a tiny one is rounding.
    normals: list[Array] = field(default_factory=list)
    slacks: list[Array] = field(default_factory=list)
    # ‖Δ − center‖ ≤ radius
    balls: list[tuple[Array, float]] = field(default_factory=list)

    def limit(self, normals: Array, slacks: Array) -> None:
        """Add inequalities, but for those that are infinitely far."""
        finite = np.isfinite(slacks)
        self.normals.append(normals[finite])
        self.slacks.append(slacks[finite])


class Term:
    """A convex function of x."""

    def start(self) -> Array:
        """The first multiplier."""
        raise NotImplementedError

    def reach(self) -> Array:
        """How far from the origin its nearest kinks lie. Numbers that are not positive are ignored."""
        raise NotImplementedError

    def seen_from(self, origin: Array) -> "Term":
        """The same term as a function of x − origin."""
        raise NotImplementedError

    def cost(self) -> float:
        """Roughly the microseconds that `smooth` takes with no Hessian."""
        raise NotImplementedError

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        """The term with its kinks rounded off over a distance of `width`."""
        raise NotImplementedError

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        """Add its constraints to `face`. A multiplier within `tolerance` of 0 or 1 counts as that."""
        raise NotImplementedError


@dataclass(eq=False)
class BandTerms(Term):
    """Σⱼ hⱼ(eⱼ), where eⱼ is how far rowsⱼ·x lies outside [lowⱼ, highⱼ] and hⱼ′(e) = clip(e/softⱼ, ±capⱼ).

    With soft = 0 it is a hinge or an absolute value; with cap = ∞, a square; else Huber's loss. The rows
    have length 1.
    """

    rows: Array
    low: Array
    high: Array
    cap: Array
    soft: Array

    def start(self) -> Array:
        return np.zeros(len(self.rows))

    def reach(self) -> Array:
        return np.maximum(self.low, -self.high)

    def seen_from(self, origin: Array) -> Term:
        return replace(self, low=self.low - self.rows @ origin, high=self.high - self.rows @ origin)

    def cost(self) -> float:
        return 25 + len(self.rows) / 40 + self.rows.size / 700

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        kinked = self.soft == 0
        shifted = self.rows @ x + width * multiplier
        excess = shifted - np.clip(shifted, self.low, self.high)
        soft = np.where(kinked, width / self.cap, self.soft)
        slopes = np.clip(excess / soft, -self.cap, self.cap)
        curvature = None
        if hessian:
            bent = (np.abs(slopes) < self.cap) & ((excess != 0) | (self.low == self.high))
            curvature = (self.rows[bent].T / soft[bent]) @ self.rows[bent]
        moved = np.where(kinked, slopes / self.cap, 0.0)
        return Smoothed(slopes @ self.rows, moved, float(np.abs(slopes).sum()), curvature)

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        along = self.rows @ x
        bend = np.where(self.soft == 0, 0.0, self.soft * self.cap)
        share = np.where(self.soft == 0, multiplier, (along - self.low) / np.where(bend > 0, bend, 1.0))
        above, below = share >= 1 - tolerance, share <= tolerance - 1
        inside = (np.abs(share) <= tolerance) & (self.low < self.high)
        face.equal.append(self.rows[~(above | below | inside)])
        face.limit(-self.rows[above], (along - self.high - bend)[above])
        face.limit(self.rows[below], (self.low - bend - along)[below])
        face.limit(self.rows[inside], (self.high - along)[inside])
        face.limit(-self.rows[inside], (along - self.low)[inside])


@dataclass(eq=False)
class Logistics(Term):
    """Σⱼ weightsⱼ · ln(1 + exp(−rowsⱼ·x − marginsⱼ))."""

    rows: Array
    margins: Array
    weights: Array

    def start(self) -> Array:
        return np.zeros(0)

    def reach(self) -> Array:
        return 1 / lengths(self.rows)

    def seen_from(self, origin: Array) -> Term:
        return replace(self, margins=self.margins + self.rows @ origin)

    def cost(self) -> float:
        return 20 + len(self.rows) / 40 + self.rows.size / 300

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        wrong = 1 / (1 + np.exp(self.rows @ x + self.margins))
        slopes = self.weights * wrong
        curvature = (self.rows.T * (slopes * (1 - wrong))) @ self.rows if hessian else None
        return Smoothed(
            -slopes @ self.rows, multiplier, float(slopes @ np.abs(self.rows).sum(axis=1)), curvature
        )

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        # Rows far out on the flat tail hold nothing in place that rounding could not move.
        rows = self.rows[np.abs(self.rows @ x + self.margins) < _TAIL]
        face.equal.append(rows / lengths(rows)[:, None])


@dataclass(eq=False)
class Softmaxes(Term):
    """Σⱼ weightsⱼ · (−ln of the labelled entry of softmax(Θ rowsⱼ + marginsⱼ)), where x is Θ row by row.

    It is used only beside a ridge, which makes X* a point.
    """

    rows: Array
    # Both are [row, class]. A row of `labels` is 1 at its class and 0 elsewhere.
    labels: Array
    margins: Array
    weights: Array

    def _scores(self, x: Array) -> Array:
        return self.rows @ x.reshape(self.labels.shape[1], -1).T + self.margins

    def start(self) -> Array:
        return np.zeros(0)

    def reach(self) -> Array:
        return 1 / lengths(self.rows)

    def seen_from(self, origin: Array) -> Term:
        return replace(self, margins=self._scores(origin))

    def cost(self) -> float:
        return 30 + self.labels.size / 40 + self.rows.size * int(self.labels.shape[1]) / 1000

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        scores = self._scores(x)
        chances = np.exp(scores - scores.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        slopes = self.weights[:, None] * (chances - self.labels)
        curvature = None
        if hessian:
            # Each row adds (diag p − ppᵀ) ⊗ aaᵀ.
            rows, features = self.rows * np.sqrt(self.weights)[:, None], self.rows.shape[1]
            products = (chances[:, :, None] * rows[:, None, :]).reshape(len(rows), len(x))
            curvature = -products.T @ products
            for start in range(0, len(x), features):
                block = slice(start, start + features)
                curvature[block, block] += products[:, block].T @ rows
        size = float(self.weights @ np.abs(self.rows).sum(axis=1))
        return Smoothed((slopes.T @ self.rows).ravel(), multiplier, size, curvature)

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        """The ridge beside it already holds the point in every direction."""


@dataclass(eq=False)
class Greatest(Term):
    """weight · maxⱼ (rowsⱼ·x − offsetsⱼ). The longest row has length 1."""

    rows: Array
    offsets: Array
    weight: float

    def start(self) -> Array:
        return np.full(len(self.rows), 1 / len(self.rows))

    def reach(self) -> Array:
        return np.sort(self.offsets)[: self.rows.shape[1] + 1] - float(self.offsets.min())

    def seen_from(self, origin: Array) -> Term:
        return replace(self, offsets=self.offsets - self.rows @ origin)

    def cost(self) -> float:
        return 30 + len(self.rows) / 20 + self.rows.size / 700

    def smooth(self, x: Array, multiplier: Array, width: float, hessian: bool) -> Smoothed:
        pieces = self.rows @ x - (self.offsets - self.offsets.min())
        shifted = (pieces - pieces.max()) / width + multiplier
        ranked = np.sort(shifted)[::-1]
        # The projection on the simplex lowers every entry by one amount, down to zero at most.
        mix = np.maximum(shifted - ((ranked.cumsum() - 1) / np.arange(1, len(ranked) + 1)).max(), 0.0)
        curvature = None
        if hessian:
            spread = self.rows[mix > 0] - self.rows[mix > 0].mean(axis=0)
            curvature = self.weight / width * spread.T @ spread
        return Smoothed(self.weight * mix @ self.rows, mix, self.weight, curvature)

    def face(self, x: Array, multiplier: Array, tolerance: float, face: Face) -> None:
        lead, pieces = multiplier.argmax(), self.rows @ x - (self.offsets - self.offsets.min())
        face.equal.append(self.rows[multiplier > tolerance] - self.rows[lead])
        face.limit(self.rows - self.rows[lead], pieces[lead] - pieces)
