"""A frame for the received values that no β liars can distort.

Its origin is the coordinate-wise median, which is inside the honest values' bounding box. Its unit, the
radius, is the (β+1)-th largest distance from there in the maximum norm, so it is at most the honest diameter:
an error of 1e-7 in the frame is within tolerance.

A value at p in the frame becomes the homogeneous point (1, p) / max(1, |p|), whose first entry is its mass.
No entry exceeds 1, whatever was sent, and all but β points have mass 1.
"""

import numpy as np

from byzopt.core.arrays import Array

# Beyond this magnitude a difference could overflow, so the values are first scaled down.
HUGE = 2.0**960
SHRINK = 2.0**-64
_LARGEST = float(np.finfo(np.float64).max)
# Values whose radius is this fraction of their magnitude differ only by rounding. Their median is the pick.
AGREED = 2.0**-48


def grow(values: Array, scale: Array | float = SHRINK) -> Array:
    """Undo a scaling down, without letting a rounding error overflow."""
    return np.clip(values, -_LARGEST * scale, _LARGEST * scale) / scale


def homogeneous(offsets: Array, reach: Array, radius: Array | float, beta: int) -> Array:
    """The points in the frame, shape (d+1, m, ...), from their offsets and distances from its origin."""
    points = np.empty((len(offsets) + 1, *reach.shape))
    points[0] = radius
    points[1:] = offsets
    points /= np.maximum(reach, radius)
    np.maximum(points[0], least_mass(beta), out=points[0])
    return points


def least_mass(beta: int) -> float:
    """A floor on mass, which draws a very far value in along its ray.

    If that value is a lie, so is the new one. If it is honest, the move changes the pick by about the radius
    at most, which is then far below the tolerance. For β > 1 the floor is higher, so that the line between
    two far lies stays clear of rounding.
    """
    return 2.0**-50 if beta == 1 else 2.0**-30
