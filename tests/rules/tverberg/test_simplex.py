import itertools

import numpy as np
import pytest

from byzopt import aggregate
from byzopt.rules.tverberg import exact, simplex
from tests.rules.geometry import LIES, SHAPES, hard_case, is_near_hull


def assert_safe_on_every_shape(d, beta):
    rng = np.random.default_rng(0)
    for shape, lie in zip(SHAPES, itertools.cycle(LIES)):
        honest, received = hard_case(shape, lie, rng, (d + 1) * beta + 1, d, beta)
        assert is_near_hull(2 * aggregate("hull", np.zeros(d), received, beta), honest[1:]), (shape, lie)


@pytest.mark.parametrize(("d", "beta"), [(2, 2), (3, 2), (3, 3)])
def test_exact_arithmetic_alone_is_safe(monkeypatch, d, beta):
    monkeypatch.setattr(simplex, "ATTEMPTS", ())
    assert_safe_on_every_shape(d, beta)


@pytest.mark.parametrize("shift", [1e-5, 0.3, np.nan])
def test_the_check_catches_a_wrong_answer(monkeypatch, shift):
    monkeypatch.setattr(simplex, "ATTEMPTS", (simplex.Attempt(shift),))
    assert_safe_on_every_shape(3, 2)


@pytest.mark.parametrize("attempt", simplex.ATTEMPTS)
def test_each_attempt_solves_ordinary_subsets(monkeypatch, attempt):
    monkeypatch.setattr(simplex, "ATTEMPTS", (attempt,))
    monkeypatch.setattr(exact, "tverberg_point", lambda *_: pytest.fail("the attempt failed"))
    points = np.random.default_rng(0).uniform(-1, 1, (4, 9, 50))
    points[0] = 1
    assert is_near_hull(simplex.tverberg_points(points, 2)[:, 0], points[1:, 2:, 0].T)


@pytest.mark.parametrize(("d", "beta", "m"), [(2, 2, 9), (3, 2, 11)])
def test_hard_inputs_do_not_need_exact_arithmetic(monkeypatch, d, beta, m):
    monkeypatch.setattr(exact, "tverberg_point", lambda *_: pytest.fail("every attempt failed"))
    rng = np.random.default_rng(0)
    for shape, lie in itertools.product(SHAPES, ["largest", "opposite", "in line"]):
        honest, received = hard_case(shape, lie, rng, m, d, beta)
        assert np.isfinite(aggregate("hull", honest[0], received, beta)).all()
