"""A Tverberg point in integer arithmetic: slow, and certain.

It solves the linear program of `simplex`, with fraction-free pivots and the lexicographic ratio test,
which cannot cycle.
"""

import numpy as np

from byzopt.core.arrays import Array

# The points are first rounded to this grid, which is far finer than the tolerance and keeps integers short.
_GRID = 2.0**34


def tverberg_point(points: Array, beta: int) -> Array:
    """A point in the hulls of β+1 disjoint parts of (d+1)β+1 homogeneous `points`, shape (d+1, n)."""
    rows = [[round(x * _GRID) for x in point] for point in points.T.tolist()]
    n, parts = len(rows), beta + 1
    columns = {(i, part): _column(rows[i], part, parts) for i in range(n) for part in range(parts)}
    # Each row is a basic variable's value, then its row of the inverse basis, all times `scale`.
    table = [[int(i < parts), *(int(i == j) for j in range(n))] for i in range(n)]
    basis: dict[int, tuple[int, int]] = {}
    scale = 1
    while True:
        artificial = [row for i, row in enumerate(table) if i not in basis]
        if not any(row[0] for row in artificial):
            break
        prices = [sum(entries) for entries in zip(*artificial, strict=True)]
        used = {point for point, _ in basis.values()}
        entering = max((c for c in columns if c[0] not in used), key=lambda c: _dot(prices, columns[c]))
        rates = [_dot(row, columns[entering]) for row in table]
        leaving = _leaving(table, rates)
        pivot, pivot_row = rates[leaving], table[leaving]
        table = [
            [(pivot * a - rate * b) // scale for a, b in zip(row, pivot_row, strict=True)]
            for row, rate in zip(table, rates, strict=True)
        ]
        table[leaving], basis[leaving], scale = pivot_row, entering, pivot
    total = [sum(table[i][0] * rows[p][axis] for i, (p, _) in basis.items()) for axis in range(len(points))]
    return np.array([x / total[0] for x in total[1:]])


def _column(point: list[int], part: int, parts: int) -> list[tuple[int, int]]:
    """The nonzero entries, as (place in a row of the table, value), of one point in one part."""
    mass, *place = point
    others, sign = ([part], 1) if part else (range(1, parts), -1)
    start = 1 + parts - len(place)
    moments = [(start + other * len(place) + j, sign * x) for other in others for j, x in enumerate(place)]
    return [(1 + part, mass), *moments]


def _dot(row: list[int], column: list[tuple[int, int]]) -> int:
    return sum(row[place] * value for place, value in column)


def _leaving(table: list[list[int]], rates: list[int]) -> int:
    best, *rivals = (i for i, rate in enumerate(rates) if rate > 0)
    for i in rivals:
        gaps = (a * rates[best] - b * rates[i] for a, b in zip(table[i], table[best], strict=True))
        if next(gap for gap in gaps if gap) < 0:
            best = i
    return best
