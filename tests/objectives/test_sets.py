import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt.core import specs
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.objectives import Objective

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE = {"kind": "polytope", "normals": [[-1, 0], [0, -2], [3, 3]], "offsets": [0, 0, 3]}
SHAPES = [
    {"kind": "box"},
    {"kind": "box", "penalty": "hinge"},
    {"kind": "box", "lower": [-math.inf, 1e100], "upper": [-1e100, math.inf]},
    {"kind": "ball", "center": [1, 2]},
    {"kind": "ball", "radius": 0},
    TRIANGLE,
    {**TRIANGLE, "penalty": "hinge"},
    {"kind": "polytope", "normals": [], "offsets": []},
    {"kind": "zero"},
]


def build(spec, dimension=2):
    return specs.build(Objective, spec, Context(dimension))


@pytest.mark.parametrize(
    ("spec", "x", "value", "subgradient"),
    [
        ({"kind": "box"}, [4, -5], 5, [0.6, -0.8]),
        ({"kind": "box"}, [1, 0.5], 0, [0, 0]),
        ({"kind": "box", "penalty": "hinge"}, [4, -5], 7, [1, -1]),
        ({"kind": "box", "upper": [math.inf, 1]}, [9, 3], 2, [0, 1]),
        ({"kind": "ball", "center": [1, 1], "radius": 2}, [4, 5], 3, [0.6, 0.8]),
        ({"kind": "ball", "radius": 5}, [3, 4], 0, [0, 0]),
        (TRIANGLE, [-3, -4], 5, [-0.6, -0.8]),
        (TRIANGLE, [1, 1], 0.5**0.5, [0.5**0.5, 0.5**0.5]),
        (TRIANGLE, [5, 3], 5, [0.8, 0.6]),
        ({**TRIANGLE, "penalty": "hinge"}, [-3, -4], 7, [-1, -1]),
        ({"kind": "zero"}, [3, 4], 0, [0, 0]),
    ],
)
def test_known_values(spec, x, value, subgradient):
    objective, x = build(spec), np.array(x, dtype=float)
    assert objective.value(x) == pytest.approx(value)
    assert objective.subgradient(x) == pytest.approx(subgradient)


@pytest.mark.parametrize("spec", SHAPES)
def test_the_subgradient_is_within_its_bound_at_any_finite_point(spec):
    objective = build(spec)
    for x in itertools.product([0, 5e-324, -1e-300, 3, -1e160, 1.79e308, -1.79e308], repeat=2):
        assert np.linalg.norm(objective.subgradient(np.array(x, dtype=float))) <= objective.bound() + 1e-12
        assert objective.value(np.array(x, dtype=float)) >= 0


@pytest.mark.parametrize("spec", SHAPES)
def test_a_state_that_is_not_finite_raises_nothing(spec):
    with np.errstate(invalid="ignore"):
        for x in ([np.nan, 0], [np.inf, -np.inf]):
            assert build(spec).subgradient(np.array(x)).shape == (2,)


def test_a_huge_state_in_high_dimension_is_pulled_straight_back():
    assert build({"kind": "box"}, 10_000).subgradient(np.full(10_000, 1.7e308)) == pytest.approx(0.01)


def nearest_by_trying_every_face(normals, offsets, x):
    candidates = [x]
    for size in range(1, len(x) + 1):
        for face in map(list, itertools.combinations(range(len(offsets)), size)):
            candidates.append(x - np.linalg.pinv(normals[face]) @ (normals[face] @ x - offsets[face]))
    feasible = [point for point in candidates if (normals @ point <= offsets + 1e-9).all()]
    return min(feasible, key=lambda point: np.linalg.norm(point - x))


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_a_polytope_projects_on_its_nearest_face_even_when_degenerate(seed, dimension):
    rng = np.random.default_rng(seed)
    normals = rng.integers(-2, 3, (6, dimension)).astype(float)
    normals = normals[normals.any(axis=1)]
    offsets = normals @ rng.normal(size=dimension) + rng.integers(0, 2, len(normals))
    spec = {"kind": "polytope", "normals": normals, "offsets": offsets}
    objective, points = build(spec, dimension), 4 * rng.normal(size=(4, dimension))
    for x, value in zip(points, objective.values(points), strict=True):
        excess = x - nearest_by_trying_every_face(normals, offsets, x)
        assert value == pytest.approx(np.linalg.norm(excess), abs=1e-9)
        assert value * objective.subgradient(x) == pytest.approx(excess, abs=1e-9)
        assert objective.subgradient(x).tobytes() == build(spec, dimension).subgradient(x).tobytes()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"kind": "box", "lower": [0, 2]}, "lower: is above upper in coordinate 1"),
        ({"kind": "box", "lower": [0, math.nan]}, "lower: must hold finite numbers or -inf, not nan"),
        ({"kind": "box", "upper": -math.inf}, "upper: must hold finite"),
        ({"kind": "box", "upper": 1e200}, "upper: holds a number beyond the limit"),
        ({"kind": "ball", "radius": -1}, "radius: expected a number >= 0"),
        ({**TRIANGLE, "offsets": [0, 0]}, "offsets: has 2 numbers, but normals has 3 rows"),
        ({**TRIANGLE, "offsets": [0, 0, -1]}, "the polytope is empty"),
        ({**TRIANGLE, "normals": [[1, 0], [0, 0], [0, 1]]}, r"normals\[1\]: is zero"),
    ],
)
def test_a_wrong_set_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        build(spec)
