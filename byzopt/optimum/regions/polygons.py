"""Convex polygons as their corners in order, for drawing X* in the plane."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import lengths

# Corners this close, relative to the window, are one: each cut rounds them, and there can be hundreds.
_SAME_CORNER = 1e-13


def rectangle(lower: Array, upper: Array) -> Array:
    """The corners of a box, anticlockwise."""
    return np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])


def clip(corners: Array, normals: Array, offsets: Array) -> Array:
    """Clip a convex polygon by half-planes, the most violated first (Sutherland and Hodgman, 1974)."""
    noise = _SAME_CORNER * np.abs(corners).max(initial=0.0)
    for _ in offsets:
        heights = corners @ normals.T - offsets
        if not heights.size or heights.max() <= noise:
            break
        height = heights[:, heights.max(axis=0).argmax()]
        height[np.abs(height) <= noise] = 0.0
        kept = []
        for i, (before, here) in enumerate(zip(np.roll(height, 1), height, strict=True)):
            if min(before, here) < 0 < max(before, here):
                kept.append(corners[i - 1] + (corners[i] - corners[i - 1]) * (before / (before - here)))
            if here <= 0:
                kept.append(corners[i])
        corners = np.array(kept).reshape(-1, 2)
    return distinct(corners, noise)


def distinct(corners: Array, noise: float = 0.0) -> Array:
    """A polygon without repeated corners: a segment has two, and a point one."""
    moved = lengths(corners - np.roll(corners, 1, axis=0)) > noise
    return corners[moved] if moved.any() else corners[:1]
