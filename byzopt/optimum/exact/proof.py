"""Settle whether X* is bounded, has an interior, and minimises every objective.

An answer must be true of the numbers as given. It must also not turn on their last bits, which a change of
unit would alter: a set that is one rounding thick has an interior, but its author meant a flat one. Such a
near tie is left unknown. Box sides are only ever compared, which no change of unit reverses.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from byzopt.core.arrays import Array
from byzopt.objectives import Objective
from byzopt.objectives.geometry import NEAR_TIE, length
from byzopt.optimum.exact.pieces import Piece, kinks_of, piece_at
from byzopt.optimum.exact.sets import ExactSet, common_part
from byzopt.optimum.groups import Counted
from byzopt.optimum.regions import BoxRegion, Region
from byzopt.optimum.regions.placed import Embedded

# The most numbers that are turned into whole ones, which takes a few seconds.
MAX_EXACT_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Proof:
    """What is settled of X*. None stands for "not known"."""

    has_interior: bool | None = None
    bounded: bool | None = None
    # Whether X* minimises each objective by itself.
    shared: bool | None = None
    # X* itself. Boxes need no whole numbers, and can have a million sides.
    exactly: ExactSet | BoxRegion | None = None
    # Where `shared` and not a box: the minimisers of each different objective.
    own_sets: Sequence[ExactSet] | None = None
    # Which of the different objectives slopes across X*'s interior, if one is known to.
    sloping: int | None = None


def prove(counted: Counted, region: Region, point: Array) -> Proof:
    """Confirm what the solver found: a minimiser, and `region` for X*."""
    objectives = [objective for objective, _ in counted]
    boxes = [found.box for each in objectives if (found := each._byzopt_distance()) and found.box]
    if isinstance(region, BoxRegion) and len(boxes) == sum(not each._byzopt_is_zero for each in objectives):
        shared = all(
            (lower <= region.lower).all() and (region.upper <= upper).all() for lower, upper in boxes
        )
        return Proof(region.has_interior, region.bounded, shared, region)
    flat = any(each._byzopt_is_curved() for each in objectives)
    try:
        if sum(each._byzopt_entries() for each in objectives) <= MAX_EXACT_ENTRIES:
            if proof := _from_pieces(counted, region, len(point)):
                return proof
            flat = flat or _is_clearly_flat(objectives, region, point)
    except ArithmeticError:
        pass
    return Proof(False, region.bounded) if flat else Proof()


def _from_pieces(counted: Counted, region: Region, dimension: int) -> Proof | None:
    """X* as the common part of one cell of each objective, if the slopes cancel and the cells meet."""
    inner = region.inner_point()
    pieces: list[Piece] = []
    total: dict[int, Fraction] = defaultdict(Fraction)
    for objective, count in counted:
        if (piece := piece_at(objective, inner, dimension)) is None:
            return None
        pieces.append(piece)
        for axis, slope in piece.slope.items():
            total[axis] += count * slope
    if any(total.values()):
        return None
    common = common_part((piece.cell for piece in pieces), dimension)
    interior: bool | None = True
    if inner is None or not common.surrounds(inner):
        if common.balls or common.is_empty():
            return None
        interior = False if common.is_flat() else None
    # Sides that are parallel but for rounding do meet, very far away. The region takes them as parallel.
    bounded = region.bounded if common.is_bounded() == region.bounded else None
    sloping = next((place for place, piece in enumerate(pieces) if any(piece.slope.values())), None)
    if sloping is None:
        return Proof(interior, bounded, True, common, [piece.cell for piece in pieces])
    if interior:
        # An objective that slopes across an interior is not least on it.
        return Proof(interior, bounded, False, common, sloping=sloping)
    return Proof(interior, bounded, None, common)


def _is_clearly_flat(objectives: list[Objective], region: Region, point: Array) -> bool:
    """Whether the solver found X* flat, and no sliver between kinks can have escaped it.

    The solver holds X* flat by multipliers well inside their range, or by sides that face each other. But
    it cannot tell kinks apart that are a few roundings from one another, so those near the minimiser
    must meet exactly.
    """
    if not isinstance(region, Embedded) or region.has_interior:
        return False
    reach, dimension = NEAR_TIE * region.inner.size, len(point)
    sides = dict.fromkeys(side for each in objectives for side in kinks_of(each, point, dimension))
    _, distances = ExactSet(dimension, list(sides)).seen_from(point)
    near = [side for side, distance in zip(sides, distances, strict=True) if abs(distance) <= reach]
    balls = [found.ball for each in objectives if (found := each._byzopt_distance()) and found.ball]
    spheres = [ball for ball in balls if ball.radius and dimension > 1]
    touched = [ball for ball in spheres if abs(length(point - ball.center) - ball.radius) <= reach]
    if touched:
        return len(touched) == 1 and not near and touched[0].radius > reach
    return not ExactSet(dimension, [*near, *(tuple(-number for number in side) for side in near)]).is_empty()
