"""The same question with no rounding: Wolfe's nearest-point method in rational arithmetic."""

import math
import operator
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from byzopt.core.arrays import Array

# The safety tolerance is a share of the values' diameter plus a share of their magnitude. The first leaves
# room for a rule that solves linear programs in floats.
OF_DIAMETER = Fraction(1, 10**6)


def of_magnitude(count: int) -> Fraction:
    """Room for rounding: 2e-16 for each of the values, as their plain mean may need, and at least 1e-14."""
    return Fraction(2 * max(count, 50), 10**16)


def decide(point: Array, values: Array) -> tuple[bool, float]:
    """Whether a finite point is beyond the tolerance from the hull of `values`, and its distance from it."""
    (centre, *rows), unit = _integers(np.vstack([point, np.unique(values, axis=0)]))
    offsets = [list(map(operator.sub, row, centre)) for row in rows]
    gram = [[_dot(first, second) for second in offsets] for first in offsets]
    square = _nearest_square(gram)
    diameter = max(row[i] + gram[j][j] - 2 * row[j] for i, row in enumerate(gram) for j in range(i + 1))
    a, b = OF_DIAMETER**2 * diameter, of_magnitude(len(values)) ** 2 * max(_dot(row, row) for row in rows)
    # √square > √a + √b, squared twice.
    excess = square - a - b
    distance = (Decimal(square.numerator) / square.denominator).sqrt() / unit
    return excess > 0 and excess**2 > 4 * a * b, float(distance)


def _integers(rows: Array) -> tuple[list[list[int]], int]:
    """The rows as whole numbers, and the power of two that they were multiplied by."""
    ratios = [[number.as_integer_ratio() for number in row] for row in rows.tolist()]
    unit = max(below for row in ratios for _, below in row)
    return [[above * (unit // below) for above, below in row] for row in ratios], unit


def _dot(first: Sequence[int], second: Sequence[int]) -> int:
    return sum(map(operator.mul, first, second))


def _nearest_square(gram: list[list[int]]) -> Fraction:
    """The least squared length in the hull of vectors that have these inner products."""
    weights = {min(range(len(gram)), key=lambda i: gram[i][i]): Fraction(1)}
    while True:
        unit = math.lcm(*(weight.denominator for weight in weights.values()))
        whole = {i: int(weight * unit) for i, weight in weights.items()}
        products = [sum(row[i] * weight for i, weight in whole.items()) for row in gram]
        square = sum(products[i] * weight for i, weight in whole.items())
        if min(products) * unit >= square:
            return Fraction(square, unit**2)
        weights[products.index(min(products))] = Fraction(0)
        # Head for the nearest point of these vectors' affine hull, dropping each whose weight runs out.
        while min((goal := _affine_weights(gram, list(weights))).values()) < 0:
            share = min(weight / (weight - goal[i]) for i, weight in weights.items() if goal[i] < 0)
            moved = {i: weight + share * (goal[i] - weight) for i, weight in weights.items()}
            weights = {i: weight for i, weight in moved.items() if weight}
        weights = {i: weight for i, weight in goal.items() if weight}


def _affine_weights(gram: list[list[int]], chosen: list[int]) -> dict[int, Fraction]:
    """Solve (G + 1)u = 1 by Bareiss's elimination. Affine independence makes it positive definite."""
    rows, last = [[*(gram[i][j] + 1 for j in chosen), 1] for i in chosen], 1
    for k in range(len(rows)):
        pivot = rows[k]
        rows = [
            row
            if row is pivot
            else [(pivot[k] * a - row[k] * b) // last for a, b in zip(row, pivot, strict=True)]
            for row in rows
        ]
        last = pivot[k]
    total = sum(row[-1] for row in rows)
    return {i: Fraction(row[-1], total) for i, row in zip(chosen, rows, strict=True)}
