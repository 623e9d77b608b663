"""X* moves and scales with the problem. The numbers are dyadic, so each copy is exactly the same problem."""

import numpy as np
import pytest

from byzopt.core import specs
from byzopt.core.kinds import Context
from byzopt.objectives import Objective
from byzopt.optimum import solve

KINDS = ["box", "ball", "polytope", "absolute", "huber", "epsilon-insensitive", "least-squares", "max-affine"]
ROWS = np.array([[1, 1], [-1, -1], [1, -2], [-1, 2]])


def problem(seed, unit, offset):
    rng = np.random.default_rng(seed)
    tables = []
    for kind in rng.choice(rng.choice(KINDS, 2), rng.integers(1, 4)).tolist():
        center, half = (rng.integers(-4, 5, 2) / 2 + offset) * unit, rng.integers(0, 5) / 2 * unit
        limits = ROWS @ center + half
        table = {
            "box": {"lower": center - half, "upper": center + half},
            "ball": {"center": center, "radius": half},
            "polytope": {"normals": ROWS, "offsets": limits},
            "huber": {"delta": unit, "weight": 1 / unit},
            "least-squares": {"weight": 1 / unit},
            "epsilon-insensitive": {"epsilon": unit},
        }.get(kind, {})
        tables.append(
            {"kind": kind, **table} | ({"features": ROWS, "targets": limits} if kind in KINDS[3:] else {})
        )
    return [specs.build(Objective, table, Context(2)) for table in tables]


def compare(seed, unit, offset):
    """Returns whether the moved X* is known. If so, it is right to within some hundreds of roundings."""
    plain, moved = solve(problem(seed, 1, 0), 2), solve(problem(seed, unit, offset), 2)
    if moved is None or moved.width is None or plain.width is None:
        return False
    points = np.mgrid[-6:7:1.5, -6:7:1.5].reshape(2, -1).T
    found = moved.distances((points + offset) * unit) / unit
    assert found == pytest.approx(plain.distances(points), abs=1e-9 + 1e-13 * offset), seed
    assert {plain.has_interior, moved.has_interior} != {True, False}, seed
    return True


@pytest.mark.parametrize(("unit", "offset"), [(2.0**-20, 0), (2.0**30, 2**10), (2.0**-10, 2**31)])
def test_distances_and_shape_do_not_depend_on_unit_or_offset(unit, offset):
    assert sum(compare(seed, unit, offset) for seed in range(15)) >= 12
