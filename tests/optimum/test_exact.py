"""The whole-number simplex, on small numbers that HiGHS gets right too."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from byzopt.objectives.geometry import slacks_at
from byzopt.optimum.exact import cones
from byzopt.optimum.exact.sets import ExactSet


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_mix_is_found_exactly_when_there_is_one(size):
    rng = np.random.default_rng(size)
    for _ in range(25):
        vectors, target = rng.integers(-1, 2, (rng.integers(1, 12), size)), rng.integers(-1, 2, size)

        def makes(rows, target=target):
            return (
                linprog(np.zeros(len(rows)), A_eq=rows.T, b_eq=target).success
                if len(rows)
                else not any(target)
            )

        mix = cones.mix_of(vectors.astype(object), target.tolist())
        assert (mix is not None) == makes(vectors)
        if mix:
            assert makes(vectors[mix.used])
            assert mix.also_makes(np.vstack([target, vectors[mix.basis]]).astype(object)).all()


@pytest.mark.parametrize(
    ("sides", "empty", "flat", "bounded"),
    [
        ([(1, 0, 1), (0, 1, 1), (-1, -1, 0)], False, False, True),
        ([(1, 0, 1), (0, 1, 1), (-1, -1, -2)], False, True, True),
        ([(1, 0, 1), (0, 1, 1), (-(10**30), -(10**30), -2 * 10**30 - 1)], True, True, True),
        ([(1, 2, 1), (-2, -4, 1), (3, 1, 1), (-3, -1, 1)], False, False, True),
        ([(1, 1, 1), (-1, -1, 1), (1, 1, 2)], False, False, False),
        ([(1, 0, 1), (-1, 0, 1), (0, 1, 1)], False, False, False),
    ],
)
def test_a_polyhedrons_shape(sides, empty, flat, bounded):
    shape = ExactSet(2, sides)
    assert (shape.is_empty(), shape.is_flat(), shape.is_bounded()) == (empty, flat, bounded)


def test_too_much_work_is_no_answer(monkeypatch):
    monkeypatch.setattr(cones, "MAX_WORK", 10)
    with pytest.raises(cones.TooMuchWork):
        ExactSet(1, [(1, 1), (-1, -2)]).is_empty()


def test_a_small_slack_far_away_keeps_its_digits():
    rng = np.random.default_rng(0)
    rows, point = rng.normal(size=(20, 3)), 1e9 * rng.normal(size=3)
    offsets = rows @ point
    exact = [
        float(Fraction(b) - sum(Fraction(a) * Fraction(x) for a, x in zip(row, point, strict=True)))
        for row, b in zip(rows, offsets, strict=True)
    ]
    assert slacks_at(rows, offsets, point) == pytest.approx(exact, rel=1e-12, abs=0)
