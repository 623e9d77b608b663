"""The geometric median."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules import Rule
from byzopt.rules.arithmetic import lengths, shrink, stack, within
from byzopt.rules.coordinatewise import coordinate_median

_MOST_STEPS = 100
# A point is optimal once the unit vectors towards the values cancel to within this, for each value.
_BALANCE = 1e-13
_DAMPING = 0.25 ** np.arange(8.0)[:, None]


class GeometricMedian(Rule):
    """The point whose summed distance to the agent's own and the received values is least.

    v = argmin_z Σ ‖z − x_j‖, with equal weights and `own` counted once. Where a whole segment is least,
    v is its midpoint. It needs 2β in-neighbours, so that the liars are a minority.

    Source: Chen, Su and Xu, "Distributed statistical machine learning in adversarial settings: Byzantine
    gradient descent" (2017), with batches of one. The minimum is found to rounding error, in at most 100
    Newton or Weiszfeld steps. RFA (Pillutla, Kakade and Harchaoui, 2022) stops after a few smoothed
    Weiszfeld steps instead, and so gives other numbers.
    """

    kind = "geometric-median"
    caveat = "the theorem does not cover geometric-median, which a liar can pull out of the honest hull"

    def needs(self, dimension: int, beta: int) -> int:
        return max(2 * beta, 1)

    @np.errstate(all="ignore")
    def mix(self, own: Array, received: Array, beta: int) -> Array:
        values = stack(own, received)
        points, unit = shrink(values)
        # For values on a line, this start is already the answer.
        point = coordinate_median(points)
        for _ in range(_MOST_STEPS):
            better = _improve(point, points)
            if better is None:
                break
            point = better
        return within(point * unit, values)


def _improve(point: Array, points: Array) -> Array | None:
    """A point with a smaller summed distance, or None if `point` is the least to rounding error."""
    gaps = points - point
    distances = lengths(gaps)
    apart = distances > 0
    units = gaps[apart] / distances[apart, None]
    pull = units.sum(axis=0)
    # Each value at `point` itself holds it there with a force of up to one.
    strength = np.sqrt((pull * pull).sum())
    excess = strength - (len(points) - len(units))
    if excess <= _BALANCE * len(points):
        return None

    nearest = distances[apart].min()
    weights = nearest / distances[apart]
    weiszfeld = pull * (excess / strength / weights.sum()) * nearest
    newton = _newton(units, weights)
    size = lengths(newton)
    newton = newton / size * min(size * nearest, np.sort(distances)[len(points) // 2])
    # Smooth steps only creep towards a minimum at one of the values, so the nearest is tried too.
    trials = stack(points[apart][weights.argmax()], point + stack(weiszfeld, _DAMPING * newton))

    # ‖g − s‖ − ‖g‖ = s·(s − 2g) / (‖g − s‖ + ‖g‖), which a far value cannot swamp.
    steps = (trials - point)[:, None]
    spans = lengths(gaps - steps) + distances
    changes = (steps * ((steps - 2 * gaps) / spans[..., None])).sum(axis=(1, 2))
    best = np.where(changes < 0, changes, 0.0).argmin()
    return trials[best] if changes[best] < 0 else None


def _newton(units: Array, weights: Array) -> Array:
    """Solve Σ w (I − u uᵀ) s = Σ u, in as many unknowns as the fewer of the values and the coordinates."""
    count, dimension = units.shape
    # The small excess keeps the system regular for values on a line. einsum, unlike a matrix product,
    # rounds the same way however many threads there are.
    total = weights.sum() * (1 + 1e-13)
    if dimension <= count:
        hessian = total * np.eye(dimension) - np.einsum("ki,kj->ij", units * weights[:, None], units)
        return np.asarray(np.linalg.solve(hessian, units.sum(axis=0)), dtype=np.float64)
    system = total * np.eye(count) - weights[:, None] * np.einsum("ik,jk->ij", units, units)
    step: Array = np.einsum("k,ki->i", np.linalg.solve(system, np.ones(count)), units)
    return step
