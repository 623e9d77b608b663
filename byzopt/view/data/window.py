"""The part of the state space that a picture shows."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.optimum import Optimum
from byzopt.optimum.regions import BoxRegion
from byzopt.view.data.motion import FAR, Motion


def window(motion: Motion, optimum: Optimum | None) -> Array:
    """The lower and upper corner of a view of the starts, X* and the paths, unless these run far off."""
    width = len(motion.coordinates)
    points = motion.bounds.reshape(-1, width)
    points = points[np.isfinite(points).all(axis=1)]
    anchors = np.vstack([points[:2], *([optimum.point[motion.coordinates]] if optimum else [])])
    anchors = np.clip(anchors, -FAR, FAR) if len(anchors) else np.zeros((1, width))
    reach = 30 * (float(np.ptp(anchors, axis=0).max()) or max(1.0, float(np.abs(anchors).max())))
    near = np.vstack([anchors, points[(np.abs(points - anchors[0]) <= reach).all(axis=1)]])
    lower, upper = near.min(axis=0), near.max(axis=0)
    margin = max(0.08 * float((upper - lower).max()), 1e-9 * float(np.abs(near).max())) or 1.0
    return np.array([lower - margin, upper + margin])


def square(limits: Array) -> Array:
    """The smallest square about a window's middle that holds it."""
    half = float((limits[1] - limits[0]).max()) / 2
    result: Array = limits.mean(axis=0) + np.array([[-half], [half]])
    return result


def optimal_range(
    optimum: Optimum, coordinate: int, lower: float, upper: float
) -> tuple[float, float] | None:
    """The values that a coordinate takes on X*, cut off at the bounds, where that is known."""
    if isinstance(optimum.region, BoxRegion):
        return max(lower, optimum.region.lower[coordinate]), min(upper, optimum.region.upper[coordinate])
    if len(optimum.point) > 1:
        return None
    below, above = optimum.distances([[lower], [upper]])
    return None if np.isnan(below + above) else (lower + below, upper - above)
