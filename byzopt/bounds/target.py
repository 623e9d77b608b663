"""X*: how far a box can be from it, and how far byzopt's X* can be from the true one."""

import math

import numpy as np

from byzopt.bounds.inboxes import NoBoundError
from byzopt.bounds.model import BoundModel, gradients_of
from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.geometry import length, lengths
from byzopt.objectives.sets import Box, Zero
from byzopt.optimum import Optimum
from byzopt.optimum.regions import BoxRegion, Region

# Beyond this many agents² × d, a diameter is bounded by that of one box around all.
_MOST_PAIRS = 2**14


class Target:
    """The X* by which the model's runs are judged. Where it is unknown, every distance is infinite."""

    def __init__(self, model: BoundModel) -> None:
        scenario = model.scenario
        names = model.names if scenario.goal.honest_only else scenario.graph
        objectives = [scenario.objectives[name] for name in names]
        optimum = scenario.goal.optimum(objectives, scenario.dimension, as_started=True)
        self._optimum = optimum = None if optimum is None or type(optimum.region) is Region else optimum
        self.is_known = optimum is not None
        self.point = optimum.point if optimum else np.zeros(scenario.dimension)
        # A proven bound on the distance between it and the exact X*, or None.
        self.error = _error(model, optimum, objectives) if optimum else None
        region = optimum and optimum.region
        self._box = region if isinstance(region, BoxRegion) else BoxRegion(self.point, self.point)
        self.is_point = optimum is not None and optimum.width == 0

    def farthest(self, lower: Array, upper: Array) -> float:
        """The greatest distance to X* from any of these boxes."""
        if self._optimum is None:
            return math.inf
        corners = lengths(np.maximum(np.maximum(self._box.lower - lower, upper - self._box.upper), 0.0))
        if not self.is_point and self._box is not self._optimum.region:
            around = self._optimum.distances((lower + upper) / 2) + lengths(upper - lower) / 2
            corners = np.fmin(corners, around)
        return float(corners.max())


def diameter(lower: Array, upper: Array) -> float:
    """The greatest distance between points of two different boxes."""
    if len(lower) * lower.size > _MOST_PAIRS:
        return length(upper.max(0) - lower.min(0))
    apart = upper[:, None] - lower
    return float(
        (np.linalg.norm(np.maximum(apart, apart.swapaxes(0, 1)), axis=2) * (1 - np.eye(len(lower)))).max()
    )


def _error(model: BoundModel, optimum: Optimum, objectives: list[Objective]) -> float | None:
    """If the curvature is at least μ within ρ of x, and ‖∇f(x)‖ < μρ, then X* is within ‖∇f(x)‖ / μ of x."""
    if (
        not optimum.stated
        and isinstance(optimum.region, BoxRegion)
        and {*map(type, objectives)} <= {Box, Zero}
    ):
        # Its sides were chosen among the boxes' own, with no arithmetic.
        return 0.0
    point = optimum.point
    try:
        gradients, rounding = gradients_of(objectives, len(point), len(objectives))
    except NoBoundError:
        return None
    if gradients.has_corners or optimum.width != 0 or (model.clip(point) != point).any():
        return None
    points, size = np.tile(point, (len(objectives), 1)), float(np.abs(point).max())
    doubt = rounding * (gradients.growth * size + gradients.base)
    least, most = (gradients.on_faces(points, points, points, s).mean(0) + s * doubt for s in (-1, 1))
    if model.constraint:
        # A slope that only presses the point against a side of the constraint does not move it.
        most[point == model.constraint.lower] = least[point == model.constraint.upper] = 0.0
    slope = length(np.maximum(np.maximum(-least, most), 0.0)) * (1 + rounding)
    for radius in (size or 1.0) * np.array([1e-9, 1e-6, 1e-3, 1.0]):
        curvature = gradients.least_curvature(point, radius)
        if slope < curvature * radius / 2:
            return slope / curvature
    return None
