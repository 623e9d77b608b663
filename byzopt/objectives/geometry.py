"""Lengths that do not overflow, and the nearest point of a polyhedron."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError

# With parameters no larger, a difference from any finite state is finite, and so is a product of two.
LARGEST = 1e100
# Multiplying by a power of two is exact, and this one brings any finite state below 1e130.
SHRINK = 2.0**-600
# The relative error of a height above a plane: some fifty roundings, for the sums and projections behind it.
ROUNDING = 1e-14
# Half-spaces this close, relative to their distance from the origin, are a tie that floats cannot break.
# It is a thousand times `ROUNDING`, since sides that meet at a narrow angle magnify rounding.
NEAR_TIE = 1e-11
# How far, relatively, writing a number in decimal or in another unit can move it: a few roundings.
INPUT_ROUNDING = 2.0**-50
# A unit normal with less than this outside the span of others lies in it. Below, its direction is noise.
_DEPENDENT = 1e-12
# States beyond this are shrunk first, so that their products with parameters stay finite.
HUGE = 1e140
# A length outside these may have lost digits to underflow, or have overflowed.
_SHORTEST, _LONGEST = 1e-290, 1e290
# A gap between boundaries that should meet is forgiven up to this many roundings, however they are mixed.
_MOST_FORGIVEN = 1e4


def refuse_huge(**parameters: Array | float) -> None:
    """Refuse a parameter that holds a finite number beyond `LARGEST`."""
    for name, numbers in parameters.items():
        sizes = np.abs(numbers)
        if np.count_nonzero(sizes > LARGEST) > np.count_nonzero(sizes == math.inf):
            raise InputError(f"holds a number beyond the limit of ±{LARGEST:g}", key=name)


def length(vector: Array) -> float:
    """The Euclidean norm, with no warning where it overflows."""
    if len(vector) <= 64:
        return math.hypot(*vector.tolist())
    return float(lengths(vector[None])[0])


def by_columns(rows: Array) -> Array:
    """The same numbers, laid out column by column if the rows are short, along which NumPy is slow.

    It adds fewer than 8 numbers in the same order however they lie, so a row's sum keeps its bits.
    """
    return np.asfortranarray(rows) if rows.shape[-1] < 8 else rows


def lengths(rows: Array) -> Array:
    """The Euclidean norm of each row."""
    rows = by_columns(rows)
    with np.errstate(all="ignore"):
        largest = np.abs(rows).max(axis=1, initial=0.0)
        scale = np.where((largest > 0) & np.isfinite(largest), largest, 1.0)
        norms: Array = scale * np.linalg.norm(rows / scale[:, None], axis=1)
    return norms


def products(matrices: Array, vectors: Array) -> Array:
    """`matrix.dot(vector)` for each pair. Where `probes.stacks_products` holds, it has those bits."""
    found: Array = np.matmul(matrices, vectors[:, :, None])[:, :, 0]
    if 1 in matrices.shape[1:] and not found.all():
        # With one row or column `dot` takes short cuts, which can give a zero another sign.
        found[~found.all(axis=1)] = np.nan
    return found


def direction(vector: Array) -> Array:
    """`vector` scaled to length 1. Zero stays zero."""
    size = length(vector)
    if _SHORTEST < size < _LONGEST:
        return vector / size
    if size == 0:
        return vector
    with np.errstate(all="ignore"):
        scaled: Array = vector / np.abs(vector).max()
        return scaled / length(scaled)


def slacks_at(rows: Array, offsets: Array, point: Array) -> Array:
    """offsets − rows @ point, as if in twice the precision, so that a small slack far away keeps its digits.

    Each product and each sum is split into its rounded value and its exact error, and the errors are added
    last. This is Dot2 of Ogita, Rump and Oishi (2005).
    """
    total, errors = offsets, np.zeros(len(offsets))
    for column, coordinate in zip(rows.T, -point, strict=True):
        product = column * coordinate
        (high, low), (other_high, other_low) = _halves(column), _halves(coordinate)
        errors += low * other_low - (product - high * other_high - low * other_high - high * other_low)
        summed = total + product
        added = summed - total
        errors += (total - (summed - added)) + (product - added)
        total = summed
    return total + errors


def _halves(numbers: Array) -> tuple[Array, Array]:
    """Two parts of 26 bits, whose products are exact (Dekker, 1971)."""
    spread = numbers * (2.0**27 + 1)
    high = spread - (spread - numbers)
    return high, numbers - high


class Projection(NamedTuple):
    """The way from a polyhedron's nearest point to x."""

    # x minus its nearest point. It equals multipliers @ normals[active].
    excess: Array
    # Independent half-spaces on whose boundary the nearest point lies.
    active: list[int]
    multipliers: Array
    # False if the polyhedron is empty: `active` then holds half-spaces with no common point, or none if
    # the search went round in circles.
    found: bool


def project(normals: Array, offsets: Array, x: Array, *, lenient: bool = True) -> Projection:
    """Project x on {y : normals @ y ≤ offsets}, for unit normals and |x| < 1e150.

    It is the dual active-set method of Goldfarb and Idnani (1983): take in the most violated half-space,
    and on the way let go of those whose multipliers reach zero. With `lenient`, half-spaces that miss each
    other by rounding count as meeting.
    """
    excess, multipliers = np.zeros(len(x)), np.zeros(0)
    active: list[int] = []
    if not len(offsets):
        return Projection(excess, active, multipliers, True)
    violations = normals @ x - offsets
    noise = ROUNDING * (np.abs(normals) @ np.abs(x) + np.abs(offsets))
    # The pseudo-inverse of the active normals, transposed.
    inverse = np.zeros((0, len(x)))
    for _ in range(20 * len(offsets) + 20):
        left = violations - noise - normals @ excess
        left[active] = 0.0
        worst = int(left.argmax())
        if not left[worst] > ROUNDING * length(excess):
            return Projection(excess, active, multipliers, True)
        normal, gained = normals[worst], 0.0
        while True:
            along, across = _split(normal, normals[active], inverse)
            square, gap = float(across @ across), float(violations[worst] - normal @ excess)
            full = gap / square if square > _DEPENDENT**2 else math.inf
            pairs = enumerate(zip(multipliers.tolist(), along.tolist(), strict=True))
            partial, blocking = min(
                ((m / a, i) for i, (m, a) in pairs if a > _DEPENDENT), default=(math.inf, 0)
            )
            step = min(full, partial)
            if lenient and full == math.inf:
                # More boundaries meet here than the dimension needs, and rounding may have parted them.
                rounding = noise[worst] + ROUNDING * (length(x) + length(excess))
                if not gained and gap <= rounding * min(_MOST_FORGIVEN, 10 * (1 + np.abs(along).sum())):
                    return Projection(excess, active, multipliers, True)
            if step == math.inf:
                clash = [j for j, a in zip(active, along.tolist(), strict=True) if a < -_DEPENDENT]
                return Projection(excess, [*clash, worst], multipliers, False)
            excess, gained = excess + step * across, gained + step
            multipliers = np.maximum(multipliers - step * along, 0.0)
            if full <= partial:
                break
            del active[blocking]
            multipliers, row = np.delete(multipliers, blocking), inverse[blocking]
            inverse = np.delete(inverse, blocking, axis=0)
            inverse -= np.outer(inverse @ row, row / (row @ row))
        active.append(worst)
        multipliers = np.concatenate([multipliers, [gained]])
        row = across / square
        inverse = np.concatenate([inverse - along[:, None] * row, row[None]])
    return Projection(excess, [], multipliers, False)


def _split(vector: Array, rows: Array, inverse: Array) -> tuple[Array, Array]:
    """The coefficients of `vector` in `rows`, and what is left. A second pass mends the first's rounding."""
    along = inverse @ vector
    across = vector - along @ rows
    again = inverse @ across
    return along + again, across - again @ rows


def excesses(normals: Array, offsets: Array, points: Array) -> Array:
    """Each point minus its nearest point of a polyhedron; NaN where there is none, or the point has none.

    Points of one run mostly share their active half-spaces, so each set found is tried on all that remain.
    """
    result = np.where(np.isfinite(points).all(axis=1, keepdims=True), np.zeros_like(points), np.nan)
    sizes = np.abs(points).max(axis=1, initial=0.0)
    huge = np.isfinite(sizes) & (sizes > HUGE)
    if huge.any():
        with np.errstate(over="ignore"):
            result[huge] = excesses(normals, offsets * SHRINK, points[huge] * SHRINK) / SHRINK
    ordinary = np.flatnonzero(sizes <= HUGE)
    batch = max(1, min(4096, 2**21 // max(1, len(offsets))))
    for start in range(0, len(ordinary), batch):
        rows = ordinary[start : start + batch]
        rows = rows[(points[rows] @ normals.T > offsets).any(axis=1)]
        while len(rows):
            first = project(normals, offsets, points[rows[0]])
            result[rows[0]] = first.excess if first.found else np.nan
            rows = rows[1:]
            if first.found and first.active and len(rows):
                fits, excess = on_face(normals, offsets, first.active, points[rows])
                result[rows[fits]] = excess[fits]
                rows = rows[~fits]
    return result


def on_face(
    normals: Array, offsets: Array, active: list[int], points: Array
) -> tuple[NDArray[np.bool_], Array]:
    """Which points have their nearest point on the face `active`, and each point's excess over its plane."""
    inverse = np.linalg.pinv(normals[active])
    excess = (points @ normals[active].T - offsets[active]) @ inverse.T
    fits = (excess @ inverse >= 0).all(axis=1)
    if fits.any():
        noise = np.abs(points[fits]) @ np.abs(normals.T) + np.abs(offsets) + lengths(excess[fits])[:, None]
        fits[fits] = ((points[fits] - excess[fits]) @ normals.T - offsets <= ROUNDING * noise).all(axis=1)
    return fits, excess


def tie_near(point: Array) -> float:
    """How far apart two sides near `point` can be that were meant to be one.

    It allows sixty-four times their own rounding, since a side may be a mix of several at a narrow angle.
    """
    return 64 * INPUT_ROUNDING * length(point)


def implied_by(normals: Array, offsets: Array, normal: Array, offset: float) -> list[int] | None:
    """A few of the half-spaces that together keep normal·x ≤ offset, or None if all together do not.

    Going beyond by less than `NEAR_TIE` times the distance from the origin does not count.
    """
    rows, origin = np.vstack([normals, -normal]), np.zeros(len(normal))
    margin = NEAR_TIE * max(abs(offset), 1 / LARGEST)
    for _ in range(8):
        beyond = project(rows, np.append(offsets, -offset - margin), origin, lenient=False)
        if not beyond.found:
            if len(offsets) not in beyond.active:
                raise ArithmeticError("rounding hides whether the half-spaces meet")
            return [j for j in beyond.active if j < len(offsets)]
        needed = NEAR_TIE * length(beyond.excess)
        if needed <= 2 * margin or needed > LARGEST:
            break
        margin = needed
    return None
