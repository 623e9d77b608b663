"""Estimate the limit of a curve, and how far off that estimate may be.

Near its limit, a run is the limit plus terms that die out. Some follow the step α(t): they are the pull of
each agent's own objective, and how the agents lag behind it. The others decay as exp(-λ·S), where S is the
sum of the steps so far and λ a curvature. A *model* is a choice of such terms. Given λ it is linear, so λ is
searched for and the rest is least squares.

Each model is fitted with the last half of the run held back, and the one that predicts that half best is
chosen. It is fitted again to later stretches. The uncertainty is how far its limit moves between the
fits, and how far the prediction missed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array

# Where the fits end, as shares of the run's length. Each reaches back to a quarter of its end.
_ENDS, _REACH = (0.5, 0.7, 1.0), 0.25
# A fit needs this many more samples than it has terms.
_SPARE_SAMPLES = 6
# A model with more terms must predict this many times better.
_BETTER = 2.0
# The uncertainty is this many times the limit's movement, its standard error and the miss.
_SAFETY = 3.0
# A steady drift that the model leaves unexplained is taken to go on for this many times the last window.
_DRIFT_WINDOWS = 10.0
# The range of λ, as the decay over a fit's stretch. Each round of the search narrows it eightfold.
_LEAST_DECAY, _MOST_DECAY = 1e-3, 60.0
_ROUNDS, _GRID = 5, np.linspace(-1, 1, 17)
# Terms that others explain to within this share are left out.
_DEPENDENT = 1e-11


class CurveModel(NamedTuple):
    """How many terms follow the step, and how many decay: exp(-λS), then S·exp(-λS), and so on.

    The later decaying terms stand for further curvatures near λ.
    """

    following: int
    decaying: int


# The models that are tried under a shrinking step, and under a constant one, the simplest first.
_SHRINKING = [CurveModel(*counts) for counts in ((1, 0), (0, 1), (1, 1), (3, 0), (3, 1), (3, 2), (5, 3))]
_CONSTANT = [CurveModel(*counts) for counts in ((0, 1), (0, 2), (0, 4))]


class Limit(NamedTuple):
    """Where a curve is heading, and the distance from there within which the truth should lie."""

    point: Array
    uncertainty: float


class _Fit(NamedTuple):
    limit: Array
    # The standard error of the limit, as a length.
    error: float
    # At every sample, also those that were held back.
    residuals: Array
    terms: Array
    used: NDArray[np.bool_]


def extrapolate(ticks: NDArray[np.intp], values: Array, steps: Array, clock: Array) -> Limit | None:
    """The limit of values[sample, :], given the step and the sum of the steps at each sample.

    None if the samples are too few or not finite.
    """
    kept = ticks >= ticks[-1] * _ENDS[0] * _REACH
    ticks, values, steps, clock = ticks[kept], values[kept], steps[kept], clock[kept]
    if not (np.isfinite(values).all() and (steps > 0).all() and (np.diff(clock) > 0).all()):
        return None
    # Scaled by the curve's own movement, so that nothing depends on the unit or the origin.
    offsets = values / 2 - values[-1] / 2
    scale = float(np.abs(offsets).max()) or 1.0
    # The samples span few directions, however many coordinates they have.
    directions = np.linalg.svd(offsets / scale, full_matrices=False).Vh
    series = offsets / scale @ directions.T
    stretches = [(ticks >= ticks[-1] * end * _REACH) & (ticks <= math.ceil(ticks[-1] * end)) for end in _ENDS]
    step, inverse = steps / steps[-1], (ticks[-1] + 1) / (ticks + 1)
    following = np.column_stack([step**0, step, inverse, step**2, step * inverse, inverse**2 / step])

    def fit(model: CurveModel, used: NDArray[np.bool_]) -> _Fit:
        return _fit(following[:, : model.following + 1], model.decaying, clock, series, used)

    best: tuple[float, CurveModel, _Fit] | None = None
    for model in _SHRINKING if steps[-1] < steps[0] else _CONSTANT:
        if sum(model) + _SPARE_SAMPLES <= stretches[0].sum():
            early = fit(model, stretches[0])
            miss = float(np.linalg.norm(early.residuals[~early.used]))
            if best is None or _BETTER * miss < best[0]:
                best = miss, model, early
    if best is None:
        return None
    fits = [best[2], *(fit(best[1], used) for used in stretches[1:])]
    last = fits[-1]
    moved = max(float(np.linalg.norm(each.limit - last.limit)) for each in fits)
    # Noise that lingers looks smooth to a fit, but cannot be predicted.
    miss = best[0] / math.sqrt((~best[2].used).sum())
    uncertainty = _SAFETY * (moved + last.error + miss) + _DRIFT_WINDOWS * _drift(last, ticks, clock, series)
    return Limit(values[-1] + 2 * scale * (last.limit @ directions), 2 * scale * uncertainty)


def _fit(following: Array, decaying: int, clock: Array, series: Array, used: NDArray[np.bool_]) -> _Fit:
    terms = following
    if decaying:
        share = (clock - clock[used][0]) / np.ptp(clock[used])
        # Samples before the stretch play no part, and must not overflow.
        share = np.maximum(share, 0)
        powers = share[:, None] ** np.arange(decaying)
        decay = _best_decay(following[used], powers[used], share[used], series[used])
        terms = np.column_stack([following, powers * np.exp(-decay * share)[:, None]])
    weights = np.linalg.pinv(terms[used], _DEPENDENT)
    coefficients = weights @ series[used]
    residuals = series - terms @ coefficients
    noise = float(np.linalg.norm(residuals[used])) / math.sqrt(used.sum() - terms.shape[1] - 1)
    return _Fit(coefficients[0], noise * float(np.linalg.norm(weights[0])), residuals, terms, used)


def _best_decay(following: Array, powers: Array, share: Array, series: Array) -> float:
    """The decay that leaves the least squares, by a grid that is narrowed around its best point."""
    basis, sizes, _ = np.linalg.svd(following, full_matrices=False)
    basis = basis[:, sizes > _DEPENDENT * sizes[0]]
    rest = series - basis @ (basis.T @ series)
    low, high = math.log(_LEAST_DECAY), math.log(_MOST_DECAY)
    middle, width = (low + high) / 2, (high - low) / 2
    for _ in range(_ROUNDS):
        grid = np.clip(middle + width * _GRID, low, high)
        terms = np.exp(-np.exp(grid)[:, None] * share)[:, :, None] * powers
        spans = np.linalg.qr(terms - basis @ (basis.T @ terms)).Q
        squares = ((rest - spans @ (spans.transpose(0, 2, 1) @ rest)) ** 2).sum(axis=(1, 2))
        middle, width = float(grid[squares.argmin()]), width * 2 / (len(_GRID) - 1)
    return math.exp(middle)


def _drift(fit: _Fit, ticks: NDArray[np.intp], clock: Array, series: Array) -> float:
    """How far a steady drift, added to the fit, moves in the last window beyond what noise would give.

    A direction of very small curvature shows only so: the quick ones settle, and it has hardly begun to move.
    """
    steady = (clock - clock[-1]) / np.ptp(clock[ticks >= ticks[-1] / 2])
    terms = np.column_stack([steady, fit.terms])[fit.used]
    weights = np.linalg.pinv(terms, _DEPENDENT)
    coefficients = weights @ series[fit.used]
    noise = np.linalg.norm(series[fit.used] - terms @ coefficients) / math.sqrt(len(terms) - terms.shape[1])
    return max(float(np.linalg.norm(coefficients[0]) - _SAFETY * noise * np.linalg.norm(weights[0])), 0.0)
