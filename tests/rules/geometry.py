"""Exact distances to convex hulls, and hard inputs, for judging the hull rules. Nothing here uses byzopt."""

from fractions import Fraction

import numpy as np


def rational(values):
    return [[Fraction(x) for x in row] for row in np.asarray(values, dtype=float).tolist()]


def dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def squared_distance(point, vertices):
    """From a point to the hull of the vertices, exactly, by Wolfe's method for the nearest point."""
    origin = rational([point])[0]
    cloud = [[x - o for x, o in zip(row, origin, strict=True)] for row in rational(vertices)]
    corral, weights = [min(cloud, key=lambda p: dot(p, p))], [Fraction(1)]
    while True:
        nearest = [dot(weights, axis) for axis in zip(*corral, strict=True)]
        better = min(cloud, key=lambda p: dot(p, nearest))
        if dot(better, nearest) >= dot(nearest, nearest):
            return dot(nearest, nearest)
        corral, weights = [*corral, better], [*weights, Fraction(0)]
        while min(target := _nearest_in_span(corral)) <= 0:
            step = min(w / (w - t) for w, t in zip(weights, target, strict=True) if t <= 0 and w > t)
            moved = [w + step * (t - w) for w, t in zip(weights, target, strict=True)]
            corral, weights = [p for p, w in zip(corral, moved, strict=True) if w], [w for w in moved if w]
        weights = target


def _nearest_in_span(corral):
    """The affine weights of the point nearest the origin. The matrix is positive definite, so no pivoting."""
    rows = [[*(dot(p, q) + 1 for q in corral), Fraction(1)] for p in corral]
    for i in range(len(rows)):
        rows[i] = [x / rows[i][i] for x in rows[i]]
        for j in range(len(rows)):
            if j != i:
                rows[j] = [x - rows[j][i] * y for x, y in zip(rows[j], rows[i], strict=True)]
    total = sum(row[-1] for row in rows)
    return [row[-1] / total for row in rows]


def is_near_hull(point, vertices, of_diameter=1e-6, of_magnitude=1e-12):
    """Whether the point is in the hull, to within shares of the vertices' diameter and magnitude."""
    if not np.isfinite(point).all():
        return False
    rows = rational(vertices)
    # The largest differences and values of single coordinates, which never exceed the Euclidean ones.
    diameter = max(max(axis) - min(axis) for axis in zip(*rows, strict=True))
    magnitude = max(abs(x) for row in rows for x in row)
    tolerance = Fraction(of_diameter) * diameter + Fraction(of_magnitude) * magnitude
    return squared_distance(point, vertices) <= tolerance**2


SHAPES = (
    *("spread", "equal", "repeated", "collinear", "flat", "graded", "partly flat"),
    *("grid", "agreed", "last digits", "clusters", "scales"),
)
LIES = (
    "plausible",
    "near",
    "far",
    "largest",
    "tiny",
    "identical",
    "opposite",
    "in line",
    "copied",
    "missing",
)


def honest_values(shape, rng, m, d):
    """m values of about unit size, unless the shape is "scales"."""
    normal, turn = rng.normal(size=(m, d)), np.linalg.qr(rng.normal(size=(d, d)))[0]
    few = normal[rng.integers(0, min(m, rng.integers(2, d + 3)), m)]
    noise = rng.normal(size=(m, d)) * 10.0 ** -rng.uniform(5, 16)
    squashed = np.where((np.arange(m)[:, None] < 2 * m / 3) & (np.arange(d) > 0), noise, normal)
    return {
        "spread": normal,
        "equal": np.tile(normal[0], (m, 1)),
        "repeated": few,
        "collinear": rng.integers(-9, 9, (m, 1)) * rng.integers(1, 4, d) / 8,
        "flat": normal[:, :1] * turn[0] + noise + 1,
        "graded": (normal * 10.0 ** -rng.uniform(0, 14, d)) @ turn,
        "partly flat": squashed @ turn,
        "grid": rng.integers(0, 3, (m, d)).astype(float),
        "agreed": 1 + 1e-9 * normal,
        "last digits": 1 + 2.0**-52 * rng.integers(0, 2 ** rng.integers(1, 12), (m, d)),
        "clusters": few + noise,
        "scales": normal * 10.0 ** rng.uniform(-12, 0, (m, 1)),
    }[shape]


def lies(lie, rng, honest, beta):
    """What β liars send, given the honest values."""
    d = honest.shape[1]
    unit, sign = rng.uniform(-1, 1, (beta, d)), (-1.0) ** np.arange(beta)[:, None]
    size = np.abs(honest).max()
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "plausible": honest[0] + unit * np.ptp(honest, axis=0),
            "near": unit * 50 * size,
            "far": unit * 10.0 ** rng.uniform(3, 20, (beta, 1)) * size,
            "largest": np.sign(unit) * 1.7e308,
            "tiny": unit * 1e-300,
            "identical": np.tile(unit[:1] * 1e18, (beta, 1)),
            "opposite": unit[:1] * sign * 10.0 ** rng.uniform(3, 20) * size,
            "in line": honest[0] + (honest[-1] - honest[0]) * sign * 10.0 ** rng.uniform(0, 18, (beta, 1)),
            "copied": np.tile(honest[-1], (beta, 1)),
            "missing": rng.choice([np.nan, np.inf, -np.inf], (beta, d)),
        }[lie]


def hard_case(shape, lie, rng, m, d, beta, scale=1.0):
    """The honest values, the agent's own first, and the m values that it receives, β of them lies."""
    honest = honest_values(shape, rng, m - beta + 1, d)
    honest = honest / max(1.0, np.abs(honest).max()) * scale if scale != 1 else honest
    return honest, rng.permutation(np.vstack([honest[1:], lies(lie, rng, honest, beta)]))
