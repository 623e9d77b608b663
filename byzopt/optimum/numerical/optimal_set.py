"""Read the whole of X* off the multipliers at one minimiser.

Multipliers that prove one point optimal prove every other minimiser so too. So X* is where each term keeps
the subgradient that its multiplier picks. A multiplier strictly inside its range pins the point to its kink:
an equation. One at an end of its range only keeps the point on one side: an inequality.

The equations leave a subspace of free directions, and X* is what the inequalities cut out of it. Three
choices on the way are open to rounding: whether a multiplier is at an end, whether two equations are the
same, and whether an inequality is parallel to the subspace. Each has a band of doubt between "rounding" and
"clearly not". If anything falls in one, the shape is given as unknown.
"""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length, lengths
from byzopt.optimum.numerical.distances import Distances
from byzopt.optimum.numerical.model import OutOfReach
from byzopt.optimum.numerical.multipliers import Search
from byzopt.optimum.numerical.terms import Face, Logistics
from byzopt.optimum.regions import Region
from byzopt.optimum.regions.intersection import Intersection
from byzopt.optimum.regions.placed import Embedded

# A multiplier or a unit direction is good to about twelve digits. Less than this is taken for zero.
_NOISE = 1e-10
# A multiplier this far from an end of its range is clearly inside it.
_CLEAR_MULTIPLIER = 1e-7
# Directions this far apart clearly differ. Distances that pull along nearly one line hold the point with the
# square of the angle between them, so they need the root of it.
_CLEAR_ANGLE, _CLEAR_ANGLE_OF_DISTANCES = 1e-6, 1e-3
# A nearly parallel side matters only if it is this close, as a share of the scale.
_CLOSE_SIDE = 1e-6
# A side this close passes through the point: ten times the error at which the search stops.
_THROUGH_POINT = 1e-13
# A slice of a ball with less than this share of its squared radius may be only a touch.
_TOUCH = 1e-8


def optimal_set(search: Search, point: Array) -> Region:
    """X* about its minimiser `point`, or the unknown region where rounding would decide its shape."""
    strict, loose = (_region(search, point, tolerance) for tolerance in (_NOISE, _CLEAR_MULTIPLIER))
    if strict is None or loose is None or _shape(strict) != _shape(loose) or not strict.inner.is_regular():
        return Region()
    return strict


def _shape(region: Embedded) -> tuple[int, int, int]:
    """Its dimension, and how many sides and balls it has."""
    return len(region.basis), len(region.inner.offsets), len(region.inner.radii)


def _region(search: Search, point: Array, tolerance: float) -> Embedded | None:
    """X*, if a multiplier within `tolerance` of an end is at it. None if a direction is in doubt."""
    model, size = search.model, len(search.z)
    face = Face([np.zeros((0, size))], [np.zeros((0, size))], [np.zeros(0)])
    for term, multiplier in zip(model.terms, search.multipliers, strict=True):
        term.face(search.z, multiplier, tolerance, face)
    _, strengths, axes = np.linalg.svd(np.linalg.qr(np.vstack(face.equal), mode="r"))
    pulled = any(isinstance(term, Distances) for term in model.terms)
    firm = _CLEAR_ANGLE_OF_DISTANCES if pulled else _CLEAR_ANGLE
    fixed, free = np.split(axes, [np.count_nonzero(strengths > firm)])
    for term in model.terms:
        if isinstance(term, Logistics) and (lengths(term.rows @ free.T) > _NOISE * lengths(term.rows)).any():
            raise OutOfReach  # The classes are separable: the loss falls for ever.
    normals, slacks = np.vstack(face.normals) @ free.T, np.maximum(np.concatenate(face.slacks), 0.0)
    sizes = lengths(normals)
    doubtful = (sizes > _NOISE) & (sizes < firm) & (slacks < _CLOSE_SIDE * search.scale)
    if doubtful.any() or (strengths[len(fixed) :] > _NOISE).any():
        return None
    # Back in x, the directions that no term sees are free too.
    basis = np.linalg.qr((fixed @ model.to_z).T, mode="complete").Q.T[len(fixed) :]
    normals, slacks = normals[sizes > _NOISE] @ free @ model.to_z @ basis.T, slacks[sizes > _NOISE]
    slacks[slacks < _THROUGH_POINT * search.scale] = 0.0
    sizes = lengths(normals)
    # The subspace cuts a smaller ball out of each ball.
    balls = face.balls if len(basis) else []
    centers = np.array([center for center, _ in balls]).reshape(len(balls), len(point))
    squares = np.array([radius for _, radius in balls]) ** 2
    left = squares - lengths(centers - centers @ basis.T @ basis) ** 2
    if (left < _TOUCH * squares).any():
        return None
    extent = length(point) + search.scale * float(lengths(model.to_x.T).min(initial=np.inf) if size else 0.0)
    inner = Intersection(normals / sizes[:, None], slacks / sizes, centers @ basis.T, np.sqrt(left), extent)
    return Embedded(point, basis, inner)
