"""How far a least-squares optimum moves when agents are left out."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in
from byzopt.objectives import Objective
from byzopt.objectives.geometry import lengths
from byzopt.optimum.numerical.model import MAX_DIMENSION, OutOfReach, whiten
from byzopt.optimum.regions import MAX_ENTRIES

# Every choice of agents is tried while choices × (d² + k·d²) stays below this.
MAX_WORK = 5_000_000
MAX_CHOICES = 200_000
# The whole Hessian is scaled to the identity. Less curvature than this is what subtraction leaves of none.
_LEAST_CURVATURE = 1e-12


@dataclass(frozen=True)
class Shift:
    """The farthest that a minimiser gets from X* when any `left_out` agents are left out."""

    left_out: int
    # Infinite if those that remain no longer pin the optimum down, or if no bound was found.
    distance: float
    # True if every choice of agents was tried; otherwise `distance` is an upper bound.
    exact: bool
    # The choice that moves it most, if `exact`.
    agents: tuple[str, ...] = ()

    def __str__(self) -> str:
        leaving = f"Leaving out {self.left_out} agent{'s' * (self.left_out != 1)}"
        if self.distance == math.inf:
            if self.exact:
                return f"{leaving} can leave too few rows to determine the optimum."
            return f"{leaving} has too many choices to try, and no bound on the optimum's move was found."
        if self.exact:
            return f"{leaving} moves the optimum by up to {self.distance:.3g} (exact, over every choice)."
        return f"{leaving} moves the optimum by at most {self.distance:.3g} (an upper bound)."


def is_least_squares(objective: Objective) -> bool:
    fit = objective._byzopt_fit() if is_built_in(type(objective)) else None
    return fit is not None and fit.loss == "least-squares"


def least_squares_shift(objectives: Mapping[str, Objective], dimension: int, left_out: int) -> Shift:
    """Without the agents R, the optimum moves by (H − Σ Hᵢ)⁻¹ Σ gᵢ, over their Hessians and gradients."""
    names = list(objectives)
    if dimension > MAX_DIMENSION or len(names) * dimension**2 > MAX_ENTRIES:
        raise OutOfReach
    systems = [_system(objective, dimension) for objective in objectives.values()]
    to_z, to_x = whiten(np.vstack([rows for rows, _ in systems]))
    size = len(to_z)
    if not size or not left_out:
        return Shift(left_out, 0.0, True)
    # In z the whole Hessian is the identity. A move along directions that no row sees stays in X*.
    seen = np.linalg.qr(to_z.T).Q
    to_move = seen.T @ to_x
    systems = [(rows @ to_x, targets) for rows, targets in systems]
    hessians = np.array([rows.T @ rows for rows, _ in systems])
    best = np.linalg.solve(hessians.sum(axis=0), np.sum([y @ rows for rows, y in systems], axis=0))
    gradients = np.array([(rows @ best - targets) @ rows for rows, targets in systems])
    choices = math.comb(len(names), left_out)
    if left_out > 1 and (choices > MAX_CHOICES or choices * (left_out + 1) * size**2 > MAX_WORK):
        return Shift(
            left_out, _bound(hessians, gradients, left_out) * float(np.linalg.norm(to_move, 2)), False
        )
    gone = np.array(list(itertools.combinations(range(len(names)), left_out)))
    remaining = hessians.sum(axis=0) - hessians[gone].sum(axis=1)
    distances = np.full(choices, np.inf)
    firm = np.linalg.eigvalsh(remaining)[:, 0] > _LEAST_CURVATURE
    moves = np.linalg.solve(remaining[firm], gradients[gone[firm]].sum(axis=1)[..., None])[..., 0]
    distances[firm] = lengths(moves @ to_move.T)
    worst = distances.argmax()
    return Shift(left_out, float(distances[worst]), True, tuple(names[agent] for agent in gone[worst]))


def _system(objective: Objective, dimension: int) -> tuple[Array, Array]:
    """A and y for which the objective is ‖A x − y‖² / 2."""
    fit, strength = objective._byzopt_fit(), objective._byzopt_ridge()
    assert fit, "it is least squares"
    _, features, targets, weight, _ = fit
    ridge = math.sqrt(strength) * np.eye(dimension if strength else 0, dimension)
    root = math.sqrt(weight)
    return np.vstack([root * features, ridge]), np.append(root * targets, np.zeros(len(ridge)))


def _bound(hessians: Array, gradients: Array, left_out: int) -> float:
    """The greatest pull of those that leave, over the least curvature of the rest (Weyl's inequality)."""
    kept = len(hessians) - left_out
    spectra = np.linalg.eigvalsh(hessians)
    curvature = max(np.sort(spectra[:, 0])[:kept].sum(), 1 - np.sort(spectra[:, -1])[kept:].sum())
    # The gradients sum to zero, so those that leave pull as hard as those that stay.
    pull = np.sort(lengths(gradients))[-min(left_out, kept) :].sum()
    return float(pull / curvature) if curvature > _LEAST_CURVATURE else math.inf
