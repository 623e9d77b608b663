"""Seeded neighbourhoods of the kinds on which two calculations are most likely to differ."""

import sys

import numpy as np

KINDS = [
    "ordinary",
    "nearly agreed",
    "agreed to rounding",
    "far lie",
    "twin lies",
    "duplicates",
    "grid",
    "near ties",
    "collinear",
    "nearly flat",
    "zeros",
    "huge",
    "tiny",
    "all sizes",
]
_SIZES = [sys.float_info.max, 1e300, 1e155, 1e18, 1.0, 1e-165, 1e-300, 5e-324, 0.0]


def sample(rng, kind, n, d):
    """n values of d coordinates, the agent's own first."""
    x = rng.normal(size=(n, d))
    match kind:
        case "nearly agreed":
            x = x[0] + 1e-9 * x
        case "agreed to rounding":
            x = x[0] * (1 + 2.0**-52 * rng.integers(-2, 3, (n, d)))
        case "far lie":
            x[rng.integers(1, n)] *= 10.0 ** rng.choice([3, 12, 150, 300, 307])
        case "twin lies":
            x[-2:] = 5 * x[-1]
        case "duplicates":
            x = x[rng.integers(0, max(2, 2 * n // 3), n)]
        case "grid":
            x = rng.integers(-2, 3, (n, d)) * rng.choice([1.0, 0.1])
        case "near ties":
            x = np.array([rng.permutation(x[0]) for _ in range(n)])
            x[0] = 0.25
        case "collinear":
            x = x[:, :1] * x[0] + x[1]
        case "nearly flat":
            x = x[:, :1] * x[0] + x[1] + 10.0 ** rng.integers(-14, -4) * rng.normal(size=(n, d))
        case "zeros":
            x = rng.choice([0.0, -0.0, 0.0, -0.0, 1.0, -5e-324], (n, d))
        case "huge":
            x = rng.uniform(-1, 1, (n, d)) * rng.choice([1e150, 1e290, 1e305, sys.float_info.max])
        case "tiny":
            x *= rng.choice([1e-150, 1e-160, 1e-305, 1e-320])
        case "all sizes":
            x = rng.choice(rng.choice(_SIZES, 3), (n, d)) * rng.uniform(-1, 1, (n, d))
    return np.ascontiguousarray(x, dtype=np.float64)
