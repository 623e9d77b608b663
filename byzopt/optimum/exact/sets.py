"""A convex set in whole numbers, and the questions about it that the theorem turns on."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from byzopt.core.arrays import Array
from byzopt.objectives.forms import Sphere
from byzopt.objectives.geometry import INPUT_ROUNDING, lengths
from byzopt.optimum.exact.cones import Mix, Whole, mix_of, whole_multiple

# The half-space a·x ≤ b, as the whole numbers (*a, b) with no common factor. a is not zero.
Side: TypeAlias = tuple[int, ...]
# The product of two remainders by this prime fits in 64 bits.
_PRIME = 2**31 - 1


@dataclass(frozen=True, eq=False)
class ExactSet:
    """The points in all of some half-spaces and balls. Unless a method says so, it sees only the former."""

    dimension: int
    sides: Sequence[Side] = ()
    balls: Sequence[Sphere] = ()

    @functools.cached_property
    def table(self) -> Whole:
        """The sides as rows, and last the inequality 0 ≤ 1."""
        return np.array([*self.sides, (0,) * self.dimension + (1,)], dtype=object)

    def implies(self, side: Side) -> Mix | None:
        """The sides from which `side` follows, if it does. The set must not be empty."""
        return mix_of(self.table, side)

    def lies_in(self, other: "ExactSet") -> bool:
        """Whether every side of `other` is one of these, or follows from them."""
        own = set(self.sides)
        return all(side in own or self.implies(side) for side in other.sides)

    def is_empty(self) -> bool:
        """Whether 0 ≤ −1 follows from the sides."""
        return mix_of(self.table, (0,) * self.dimension + (-1,)) is not None

    def is_flat(self) -> bool:
        """Whether some sides, with weights that sum to 1, add up to 0 ≤ 0: no point is inside them all."""
        weighed = np.column_stack([self.table, np.array([1] * len(self.sides) + [0], dtype=object)])
        return mix_of(weighed, (0,) * (self.dimension + 1) + (1,)) is not None

    def is_bounded(self) -> bool:
        """Whether it has a ball, or every direction is a mix of its normals."""
        if self.balls:
            return True
        normals = self.table[:-1, :-1]
        # A fit to data has a slab for each row. Slabs across every direction bound it, which is quick to see.
        directions = {whole_multiple(side[:-1]) for side in self.sides}
        if _surely_span(
            [a for a in directions if tuple(-number for number in a) in directions], self.dimension
        ):
            return True
        # If minus their sum is a mix, so is minus each of them, and the mixes are all that they span.
        balance = mix_of(normals, (-normals.sum(axis=0)).tolist()) if len(normals) > self.dimension else None
        if balance is None:
            return False
        axes = np.identity(self.dimension, dtype=object)[balance.artificial]
        return all(mix_of(normals, axis.tolist()) for axis in axes)

    def surrounds(self, point: Array) -> bool:
        """Whether `point` is inside every side and ball, by more than the rounding of their numbers."""
        share = Fraction(INPUT_ROUNDING)
        if self.sides:
            place = np.array(whole_multiple([*(-point).tolist(), 1.0]), dtype=object)
            if (self.table @ place * share.denominator <= np.abs(self.table) @ np.abs(place)).any():
                return False
        for ball in self.balls:
            pairs = zip(point.tolist(), ball.center.tolist(), strict=True)
            square = sum((Fraction(x) - Fraction(center)) ** 2 for x, center in pairs if x != center)
            room = Fraction(ball.radius) * (1 - share) - share * Fraction(np.abs(ball.center).max())
            if room <= 0 or square >= room**2:
                return False
        return True

    def seen_from(self, origin: Array) -> tuple[Array, Array]:
        """The sides as unit normals and offsets in floating point, for x − origin."""
        place = np.array(whole_multiple([*(-origin).tolist(), 1.0]), dtype=object)
        rows = self.table[:-1]
        largest = np.abs(rows[:, :-1]).max(axis=1)
        normals = (rows[:, :-1] / largest[:, None]).astype(np.float64)
        offsets = (rows @ place / (largest * place[-1])).astype(np.float64)
        sizes = lengths(normals)
        return normals / sizes[:, None], offsets / sizes


def _surely_span(vectors: list[tuple[int, ...]], dimension: int) -> bool:
    """Whether they span the space modulo a prime. A determinant that is not zero there is not zero at all."""
    rows = (np.array(vectors, dtype=object).reshape(-1, dimension) % _PRIME).astype(np.int64)
    for _ in range(dimension):
        if not rows[:, 0].any():
            return False
        pivot = rows[rows[:, 0].argmax()]
        rows = (rows[:, 1:] * pivot[0] - np.outer(rows[:, 0], pivot[1:])) % _PRIME
    return True


def common_part(sets: Iterable[ExactSet], dimension: int) -> ExactSet:
    """The intersection, with each side once."""
    sets = list(sets)
    sides = dict.fromkeys(side for each in sets for side in each.sides)
    return ExactSet(dimension, list(sides), [ball for each in sets for ball in each.balls])
