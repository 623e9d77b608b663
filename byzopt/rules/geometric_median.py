"""The geometric median."""

import functools
import struct

import numpy as np

from byzopt import kernels
from byzopt.core import randomness
from byzopt.core.arrays import Array
from byzopt.kernels import probes
from byzopt.rules import Kernel, Rule, compiled
from byzopt.rules.arithmetic import lengths, shrink, stack, within
from byzopt.rules.coordinatewise import coordinate_median

_MOST_STEPS = 100
# einsum may work through a buffer of this many numbers, and so add a longer row in another order.
_EINSUM_BUFFER = 8192
# A point is optimal once the unit vectors towards the values cancel to within this, for each value.
_BALANCE = 1e-13
# A small excess on the diagonal keeps Newton's system regular for values on a line.
_REGULARITY = 1 + 1e-13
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

    def warm(self, neighbours: int, dimension: int, beta: int) -> None:
        self._byzopt_kernel(neighbours, dimension, beta)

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

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        plan = _checked_plan(dimension > _EINSUM_BUFFER)
        return (
            compiled(self, neighbours, dimension, beta, plan, (neighbours + 1) * dimension) if plan else None
        )


@functools.cache
def _checked_plan(long_rows: bool) -> bytes | None:
    """A plan with which the kernel has the bits of this installation's einsum and LAPACK, if there is one.

    A sum in another order would change the last bits of most coordinates of these samples' medians.
    """
    dgesv = probes.dgesv_address() if kernels.AVAILABLE else None
    if dgesv is None:
        return None
    shapes = [(3, _EINSUM_BUFFER + 11)] if long_rows else []
    shapes += [(5, 2), (8, 2), (9, 3), (12, 11), (3, 5), (6, 43)]
    samples = [randomness.uniform(n * d, "geometric-median").reshape(n, d) - 0.5 for n, d in shapes]
    medians = [GeometricMedian().mix(values[0], values[1:], 0).tobytes() for values in samples]
    for fused in False, True:
        plan = struct.pack("Qqqdd", dgesv, fused, _MOST_STEPS, _BALANCE, _REGULARITY)
        mixers = [kernels.mixer(GeometricMedian.kind, n - 1, d, 0, plan) for n, d in shapes]
        found = [mixer and mixer(x[0].data, x[1:].data) for mixer, x in zip(mixers, samples, strict=True)]
        if found == medians:
            return plan
    return None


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
    # einsum, unlike a matrix product, rounds the same way however many threads there are.
    total = weights.sum() * _REGULARITY
    if dimension <= count:
        hessian = total * np.eye(dimension) - np.einsum("ki,kj->ij", units * weights[:, None], units)
        return np.asarray(np.linalg.solve(hessian, units.sum(axis=0)), dtype=np.float64)
    system = total * np.eye(count) - weights[:, None] * np.einsum("ik,jk->ij", units, units)
    step: Array = np.einsum("k,ki->i", np.linalg.solve(system, np.ones(count)), units)
    return step
