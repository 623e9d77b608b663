"""Is a vector a mix of others, with no negative weight? It is answered in whole numbers, with no rounding.

By Farkas' lemma, every question that `check` asks of a polyhedron has this form. Write the half-space
a·x ≤ b as the vector (a, b), and add (0, 1) for "0 ≤ 1". A mix of true inequalities is true, and every
inequality that follows from them is such a mix.

The method is phase one of the simplex method. The target starts as a mix of artificial unit vectors, and
each pivot trades one for a real vector or improves the real ones, until no artificial weight is left.

- The table is the basis' inverse times its determinant, so it holds only whole numbers, and each division
  is exact (Edmonds, 1967). The numbers grow with the dimension, not with the number of pivots.
- Ties for the leaving row are broken lexicographically, so no basis comes twice, whichever vector enters.
- That freedom is used for speed: a shortlist of promising vectors is tried before all are priced again.

Floating-point solvers such as HiGHS accept errors of 1e-9, which is the very thing to be ruled out here.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Python's whole numbers of any size, one vector in each row.
Whole: TypeAlias = NDArray[np.object_]

# The products that one question may take, each weighted by the length of its numbers: a few seconds.
# Work is counted, not timed, so that the answer does not depend on the load.
MAX_WORK = 200_000_000


class TooMuchWork(ArithmeticError):
    """The problem is too large for exact arithmetic."""


def whole_multiple(numbers: Iterable[float | Fraction]) -> tuple[int, ...]:
    """The least positive multiple of a vector that is whole. Multiples of one another give the same."""
    ratios = [number.as_integer_ratio() for number in numbers]
    common = math.lcm(*(denominator for _, denominator in ratios))
    scaled = [numerator * (common // denominator) for numerator, denominator in ratios]
    divisor = math.gcd(*scaled) or 1
    return tuple(number // divisor for number in scaled)


@dataclass(frozen=True, eq=False)
class Mix:
    """The basis in which a target was found to be a mix."""

    # The places of the vectors that have a positive weight.
    used: list[int]
    # Takes any vector to a positive multiple of its coordinates in the basis.
    inverse: Whole
    # Which members of the basis are artificial. With none, the real ones span the space.
    artificial: NDArray[np.bool_]
    # The places of the real members.
    basis: list[int]

    def also_makes(self, vectors: Whole) -> NDArray[np.bool_]:
        """Which of `vectors` are mixes of the same basis."""
        weights = vectors @ self.inverse.T
        made: NDArray[np.bool_] = (weights >= 0).all(axis=1) & (weights[:, self.artificial] == 0).all(axis=1)
        return made


def mix_of(vectors: Whole, target: Sequence[int]) -> Mix | None:
    """`target` as a mix of the rows of `vectors`, or None if it is none. Raises TooMuchWork."""
    size = len(target)
    # Coordinates are mirrored so that the target, and with it each artificial weight, is not negative.
    signs = np.array([-1 if number < 0 else 1 for number in target], dtype=object)
    # Column 0 holds the weights, and the rest the inverse.
    table = np.column_stack([np.array(target, dtype=object) * signs, np.identity(size, dtype=object)])
    basis, determinant, work = np.full(size, -1), 1, 0
    everything = np.arange(len(vectors))
    shortlist = everything[:0]
    while table[basis < 0, 0].any():
        prices = table[basis < 0, 1:].sum(axis=0) * signs
        words = 1 + determinant.bit_length() // 64
        for candidates in (shortlist, everything):
            work += len(candidates) * size * (4 + words)
            if improving := _improving(vectors, candidates, prices):
                break
        else:
            return None
        if candidates is everything:
            shortlist = np.array(improving[: 8 * size])
        work += size**2 * (4 + words**2)
        if work > MAX_WORK:
            raise TooMuchWork
        rates = table[:, 1:] @ (vectors[improving[0]] * signs)
        leaving = _leaving(table, rates)
        row = table[leaving].copy()
        table = (table * rates[leaving] - np.outer(rates, row)) // determinant
        table[leaving] = row
        basis[leaving], determinant = improving[0], rates[leaving]
    used = basis[(basis >= 0) & (table[:, 0] > 0)]
    return Mix(used.tolist(), table[:, 1:] * signs, basis < 0, basis[basis >= 0].tolist())


def _improving(vectors: Whole, candidates: NDArray[np.intp], prices: Whole) -> list[int]:
    """The candidates that would lower the artificial weight, the steepest for its length first."""
    gains = vectors[candidates] @ prices
    candidates, gains = candidates[gains > 0], gains[gains > 0]
    if not len(candidates):
        return []
    steepness = (gains << 32) // np.abs(vectors[candidates]).max(axis=1)
    order: list[int] = candidates[np.argsort(-steepness, kind="stable")].tolist()
    return order


def _leaving(table: Whole, rates: Whole) -> int:
    """The row whose weight reaches zero first. Ties go on to the next columns, which never all tie."""
    best, *others = np.flatnonzero(rates > 0).tolist()
    for row in others:
        for mine, theirs in zip(table[row], table[best], strict=True):
            if difference := mine * rates[best] - theirs * rates[row]:
                best = row if difference < 0 else best
                break
    return int(best)
