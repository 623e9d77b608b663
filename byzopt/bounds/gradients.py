"""The subgradients of many agents at once, enclosed over a box for each. Boxes have shape (…, agents, d)."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.forms import GradientForm


class _Curve(NamedTuple):
    """A function that never falls."""

    # With a side of −1 or 1, its least or greatest value where it jumps.
    value: Callable[[Array, Array | int], Array]
    # Its derivative, which rises and then falls, and the greatest value of that. A jump does not count.
    slope: Callable[[Array], Array]
    steepest: float
    # The z ≥ 0 such that, for a given s, value − s z turns only at ±z.
    turn: Callable[[Array], Array]


def _sigmoid(z: Array, side: Array | int = 0) -> Array:
    return np.asarray(1 / (1 + np.exp(-z)))


_CURVES = {
    "clip": _Curve(
        lambda z, side: np.clip(z, -1.0, 1.0), lambda z: np.where(np.abs(z) < 1, 1.0, 0.0), 1.0, np.ones_like
    ),
    "sigmoid": _Curve(
        _sigmoid,
        lambda z: _sigmoid(z) * _sigmoid(-z),
        0.25,
        lambda s: 2 * np.arccosh(np.maximum(0.5 / np.sqrt(s + 1e-300), 1.0)),
    ),
    "step": _Curve(lambda z, side: np.heaviside(z, np.greater(side, 0)), np.zeros_like, 0.0, np.zeros_like),
}


class _Rows(NamedTuple):
    """All the rows that have one curve, shape (agents, rows, d). Zeros fill up those who have fewer."""

    curve: _Curve
    rows: Array
    offsets: Array
    # Each row times its weight.
    weighted: Array


class Enclosure(NamedTuple):
    """Everywhere in the box, g(x) = q x + b + Σ_r e_r errors[r], for some e_r between −1 and 1."""

    q: Array
    b: Array
    errors: Array


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its own vector."""
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


class Gradients:
    """All the agents' subgradients. `rounding` bounds the relative error of the longest sum of them."""

    def __init__(self, forms: Sequence[GradientForm], dimension: int, rounding: float) -> None:
        self._rounding = rounding
        self._eye = np.eye(dimension)
        self.q = np.array([form.q if np.ndim(form.q) == 2 else self._eye * form.q for form in forms])
        self.b = np.array([np.zeros(dimension) + form.b for form in forms])
        self._parts: list[_Rows] = []
        # Each coordinate's terms sum in size to at most growth · max |x| + base, before any cancel.
        growth, base = np.abs(self.q).sum(-1), np.abs(self.b)
        for curve in dict.fromkeys(form.curve for form in forms if form.rows is not None):
            rows, offsets, weighted = _stacked(forms, curve, dimension)
            steepest = 1.0 if curve == "line" else _CURVES[curve].steepest
            growth += steepest * times(np.abs(weighted).mT, np.abs(rows).sum(-1))
            base += times(np.abs(weighted).mT, steepest * np.abs(offsets) + (curve != "line"))
            if curve == "line":
                self.q += weighted.mT @ rows
                self.b -= times(weighted.mT, offsets)
            else:
                self._parts.append(_Rows(_CURVES[curve], rows, offsets, weighted))
        self.growth, self.base = float(growth.max()), float(base.max())
        self._rests = defaultdict(list)
        for agent, form in enumerate(forms):
            if form.rest:
                self._rests[form.rest].append(agent)
        self.is_affine = not (self._parts or self._rests)
        self.has_corners = bool(self._rests) or any(not part.curve.steepest for part in self._parts)
        self.row_count = sum(part.rows.shape[1] for part in self._parts) + dimension * bool(self._rests)
        # How fast each coordinate of g can rise with that coordinate of x.
        self.steepest = np.einsum("...kk->...k", self.q) + (np.inf if self.has_corners else 0.0)
        for part in self._parts:
            self.steepest += part.curve.steepest * (part.weighted * part.rows).sum(-2)

    def enclose(self, lower: Array, upper: Array) -> Enclosure:
        """Each curve is replaced by the line parallel to its chord that strays least from it."""
        q, b, errors = self.q, self.b, [np.zeros((*lower.shape[:-1], 0, lower.shape[-1]))]
        for part in self._parts:
            centre, reach = self._arguments(part, lower, upper)
            curve, low, high = part.curve, centre - reach, centre + reach
            first, last = curve.value(low, -1), curve.value(high, 1)
            slope = np.clip((last - first) / (2 * reach), 0.0, curve.steepest)
            turns = np.clip(np.multiply.outer([-1.0, 1.0], curve.turn(slope)), low, high)
            left = np.array(
                [first - slope * low, last - slope * high, *curve.value(turns, 1) - slope * turns]
            )
            least, most = left.min(0), left.max(0)
            q = q + part.weighted.mT @ (slope[..., None] * part.rows)
            b = b + times(part.weighted.mT, (least + most) / 2 - slope * part.offsets)
            errors.append((most - least)[..., None] / 2 * part.weighted)
        if self._rests:
            least, most = self._rest(lower[..., None, :], upper[..., None, :])
            b = b + (least + most)[..., 0, :] / 2
            errors.append((most - least) / 2 * self._eye)
        return Enclosure(q, b, np.concatenate(errors, -2))

    def on_faces(self, at: Array, lower: Array, upper: Array, side: int) -> Array:
        """The least (`side` −1) or greatest (1) of each g_k, with x_k at at_k and the others in the box."""
        centre, radius, off = (lower + upper) / 2, (upper - lower) / 2, self.q * (1 - self._eye)
        result = (
            np.einsum("nkk->nk", self.q) * at + self.b + times(off, centre) + side * times(abs(off), radius)
        )
        for part in self._parts:
            middle, reach = self._arguments(part, lower, upper)
            towards = side * np.sign(part.rows)
            arguments = middle[..., None] + part.rows * (at - centre)[..., None, :]
            arguments += towards * (reach[..., None] - np.abs(part.rows) * radius[..., None, :])
            result += (part.weighted * part.curve.value(arguments, towards)).sum(-2)
        if self._rests:
            faces = (np.where(self._eye, at[..., None, :], end[..., None, :]) for end in (lower, upper))
            result += np.einsum("...kk->...k", self._rest(*faces)[side > 0])
        return np.asarray(result)

    def least_curvature(self, point: Array, radius: float) -> float:
        """A lower bound on the eigenvalues of the mean Hessian, within `radius` of a point."""
        q = self.q
        for part in self._parts:
            centre, reach = self._arguments(part, point - radius, point + radius)
            slope = np.minimum(part.curve.slope(centre - reach), part.curve.slope(centre + reach))
            q = q + part.weighted.mT @ (slope[..., None] * part.rows)
        return float(np.linalg.eigvalsh(q.mean(0))[0]) - self._rounding * len(point) * self.growth

    def _arguments(self, part: _Rows, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The middle and half the width of each a·x − offset. Rounding widens it, as it may cross a jump."""
        sizes = np.abs(part.rows)
        reach = times(sizes, (upper - lower) / 2 + self._rounding * np.maximum(-lower, upper))
        centre = times(part.rows, (lower + upper) / 2) - part.offsets
        return centre, reach + self._rounding * (np.abs(part.offsets) + 1e-290)

    def _rest(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The range of the rest, on boxes of shape (…, agents, boxes, d)."""
        least, most = np.zeros((2, *lower.shape))
        for rest, agents in self._rests.items():
            some = np.s_[..., agents, :, :]
            least[some], most[some] = rest(lower[some], upper[some])
        doubt = self._rounding * np.maximum(-least, most)
        return least - doubt, most + doubt


def _stacked(forms: Sequence[GradientForm], curve: str, dimension: int) -> tuple[Array, Array, Array]:
    """The rows, offsets and weighted rows that have this curve."""
    held = {i: form.rows for i, form in enumerate(forms) if form.rows is not None and form.curve == curve}
    rows = np.zeros((len(forms), max(map(len, held.values())), dimension))
    offsets = np.zeros(rows.shape[:2])
    for agent, own in held.items():
        rows[agent, : len(own)], offsets[agent, : len(own)] = own, forms[agent].offsets
    return rows, offsets, rows * np.array([form.weight for form in forms])[:, None, None]
