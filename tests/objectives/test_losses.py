import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt.core import specs
from byzopt.core.kinds import Context
from byzopt.objectives import Objective

pytestmark = pytest.mark.filterwarnings("error")

KINDS = ["least-squares", "absolute", "huber", "epsilon-insensitive", "hinge", "logistic", "max-affine"]


def build(kind, **settings):
    settings = {"features": [[1, 0], [1, 2]], "targets": [1, -1], **settings}
    return specs.build(Objective, {"kind": kind, **settings}, Context(2))


# At x = (1.5, 0.25) the predictions are 1.5 and 2, and the residuals 0.5 and 3.
@pytest.mark.parametrize(
    ("kind", "settings", "value", "subgradient"),
    [
        ("least-squares", {}, 2.3125, [1.75, 3]),
        ("least-squares", {"weight": 1, "ridge": 2}, 4.625 + 2.3125, [6.5, 6.5]),
        ("absolute", {}, 1.75, [1, 1]),
        ("huber", {"delta": 2}, 2.0625, [1.25, 2]),
        ("epsilon-insensitive", {"epsilon": 0.5}, 1.25, [0.5, 1]),
        ("hinge", {}, 1.5, [0.5, 1]),
        ("hinge", {"targets": [1, 0]}, 1.5, [0.5, 1]),
        (
            "logistic",
            {},
            (0.2014132780 + 2.1269280110) / 2,
            [(0.8807970780 - 0.1824255238) / 2, 0.8807970780],
        ),
        ("max-affine", {}, 3, [1, 2]),
    ],
)
def test_known_values(kind, settings, value, subgradient):
    objective, x = build(kind, **settings), np.array([1.5, 0.25])
    assert objective.value(x) == pytest.approx(value)
    assert objective.subgradient(x) == pytest.approx(subgradient)


@given(st.sampled_from(KINDS), st.integers(0, 2**32), st.sampled_from([0, 0.5]))
def test_the_subgradient_supports_the_function_at_kinks_too(kind, seed, ridge):
    rng = np.random.default_rng(seed)
    objective = build(kind, features=rng.integers(-2, 3, (5, 2)), targets=rng.choice([-1, 1], 5), ridge=ridge)
    x = rng.integers(-2, 3, 2) / 2
    moves = rng.normal(size=(40, 2)) * np.repeat([1e-3, 3], 20)[:, None]
    assert (
        objective.values(x + moves) >= objective.value(x) + moves @ objective.subgradient(x) - 1e-12
    ).all()
    assert np.linalg.norm(objective.subgradient(x)) <= objective.bound() + 1e-12


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_bounded_subgradient_keeps_its_direction_at_a_huge_state(kind):
    objective, way = build(kind, features=[[3, 2], [2, 5]]), np.array([1.0, -1.0])
    assert objective.subgradient(1.7e308 * way) == pytest.approx(objective.subgradient(1e6 * way))


def test_squares_have_no_bound():
    assert build("least-squares").bound() == build("absolute", ridge=0.1).bound() == math.inf


@pytest.mark.parametrize("kind", KINDS)
def test_no_rows_is_the_zero_function(kind):
    objective = build(kind, features=[], targets=[])
    assert (objective.value(np.ones(2)), objective.bound()) == (0, 0)
    assert objective.subgradient(np.ones(2)).tolist() == [0, 0]
