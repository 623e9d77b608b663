import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from byzopt.core import specs
from byzopt.core.kinds import Context
from byzopt.objectives import Objective
from byzopt.optimum import mean_value, solve

pytestmark = pytest.mark.filterwarnings("error")

seeds = st.integers(0, 2**32)
POINTS = 4 * np.random.default_rng(0).normal(size=(60, 2))


def make(kind, dimension=2, **settings):
    return specs.build(Objective, {"kind": kind, **settings}, Context(dimension))


def box(lower, upper, **settings):
    return make("box", lower=lower, upper=upper, **settings)


def disc(center, radius=0):
    return make("ball", center=center, radius=radius)


def as_polytope(shape):
    normals, offsets = shape.half_spaces()
    return make("polytope", normals=normals, offsets=offsets, penalty=shape.penalty)


def fit(kind, features, targets, **settings):
    return make(kind, len(features[0]), features=features, targets=targets, **settings)


APART = [box([-3, -1], [-1, 2]), box([1, 0], [2, 5])]
CORNERS = [box([-2, -2], [-1, -1], penalty="hinge"), box([1, 2], [3, 3], penalty="hinge")]
INF = math.inf


@pytest.mark.parametrize(
    ("objectives", "lower", "upper", "value"),
    [
        ([box([-1, -9], [9, 1]), box([-9, -1], [1, 9])], [-1, -1], [1, 1], 0),
        ([make("zero")], [-INF, -INF], [INF, INF], 0),
        (APART, [-1, 0], [1, 2], 1),
        ([as_polytope(shape) for shape in APART], [-1, 0], [1, 2], 1),
        ([*APART, APART[1]], [1, 0], [1, 2], 2 / 3),
        ([box(-INF, [0, INF]), box([1, -INF], INF)], [0, -INF], [1, INF], 0.5),
        (CORNERS, [-1, -1], [1, 2], 2.5),
        ([as_polytope(shape) for shape in CORNERS], [-1, -1], [1, 2], 2.5),
        ([box([-1, 1], [1, 4]), box([2, 1], [2, 1], penalty="hinge")], [1, 1], [2, 1], 0.5),
        ([disc([-3, 0], 1), disc([3, 0], 2)], [-2, 0], [1, 0], 1.5),
        ([disc([-3, 0], 1), disc([3, 0], 2), disc([0, 0], 0.5)], [-0.5, 0], [0.5, 0], 1),
        ([disc([-1, 0]), disc([1, 0]), disc([0, 5])], [0, 3**-0.5], [0, 3**-0.5], (5 + 3**0.5) / 3),
        ([disc([-1, 0]), disc([1, 0]), disc([0, 0.1])], [0, 0.1], [0, 0.1], 2 * 1.01**0.5 / 3),
        ([fit("least-squares", [[1, 0], [1, 0]], [1, 3])], [2, -INF], [2, INF], 0.5),
        ([fit("absolute", [[1, 0], [1, 0], [0, 2]], [1, 3, 2])], [1, 1], [3, 1], 2 / 3),
        ([fit("huber", [[1, 0], [1, 0], [0, 1]], [0, 10, 2])], [1, 2], [9, 2], 3),
        ([fit("epsilon-insensitive", [[1, 0], [0, 2]], [1, 0], epsilon=1)], [0, -0.5], [2, 0.5], 0),
        ([fit("hinge", [[1, 0], [0, 1], [0, 1]], [1, 1, -1])], [1, -1], [INF, 1], 2 / 3),
        (
            [fit("logistic", [[1, 0]] * 3, [1, 1, 0])],
            [math.log(2), -INF],
            [math.log(2), INF],
            math.log(6.75) / 3,
        ),
        ([fit("max-affine", [[1, 0], [-1, 0], [0, 1]], [-1, -1, 2])], [0, -INF], [0, 3], 1),
    ],
)
def test_the_whole_optimal_set_is_found(objectives, lower, upper, value):
    optimum, lower, upper = solve(objectives, 2), np.array(lower), np.array(upper)
    expected = np.linalg.norm(POINTS - np.clip(POINTS, lower, upper), axis=1)
    assert optimum.distances(POINTS) == pytest.approx(expected, abs=1e-10)
    assert optimum.value == pytest.approx(value, abs=1e-12)
    assert optimum.bounded == np.isfinite([lower, upper]).all()
    assert optimum.has_interior == (lower < upper).all()
    corners, low, high = optimum.outline(-20, 20), np.maximum(lower, -20), np.minimum(upper, 20)
    assert len(corners) == 2 ** np.count_nonzero(low < high)
    assert np.array([corners.min(axis=0), corners.max(axis=0)]) == pytest.approx(
        np.array([low, high]), abs=1e-9
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 5e6)])
def test_units_and_origin_do_not_matter(scale, shift):
    boxes = [box(shape.lower * scale + shift, shape.upper * scale + shift) for shape in APART]
    found = solve(boxes, 2).distances(POINTS * scale + shift) / scale
    assert found == pytest.approx(solve(APART, 2).distances(POINTS), abs=1e-8)


@pytest.mark.parametrize("penalty", ["distance", "hinge"])
def test_huge_bounds_that_stand_for_none_do_not_blur_the_rest(penalty):
    left, right = box(-1e14, [-1, 1e14], penalty=penalty), box([2, -1e14], 1e14, penalty=penalty)
    optimum = solve([as_polytope(left), right, right, disc([0, 0], 1e14)], 2)
    assert optimum.distances([[0, 7], [5, 0]]) == pytest.approx([2, 3], abs=1e-10)


def test_kinks_that_meet_far_away_only_up_to_rounding_are_one_kink():
    slopes = np.array([-1, -2, -1, 3, 1, -2, -1, 1])
    places = np.array([998, 999, 998, 1000, 1000, 1001, 999, 1003])
    rows = [fit("absolute", slopes[part, None], (slopes * places)[part]) for part in (slice(5), slice(5, 8))]
    assert solve(rows, 1).distances([[990], [1010]]) == pytest.approx([10, 10], abs=1e-10)


def test_a_lens_has_arcs_and_corners():
    lens = solve([disc([-3, 0], 5), disc([3, 0], 5)], 2)
    points = [[1, 1], [7, 0], [0, 9], [1, -104], [9, 5], [0, 1e300]]
    assert lens.distances(points) == pytest.approx([0, 5, 5, math.hypot(1, 100), 8, 1e300], rel=1e-11)
    assert (lens.bounded, lens.has_interior) == (True, True)
    assert np.abs(lens.outline(-9, 9)).max(axis=0) == pytest.approx([2, 4], abs=0.01)
    assert len(lens.outline(6, 9)) == 0


@settings(max_examples=15)
@given(seeds, st.integers(2, 4))
def test_distances_to_balls_and_half_spaces_agree_with_slsqp(seed, d):
    rng = np.random.default_rng(seed)
    centers, normals = rng.normal(size=(3, d)), rng.normal(size=(2, d))
    radii = np.linalg.norm(centers, axis=1) + rng.uniform(0.01, 1, 3)
    sets = [make("ball", d, center=c, radius=r) for c, r in zip(centers, radii, strict=True)]
    optimum = solve([*sets, make("polytope", d, normals=normals, offsets=[0.1, 0.1])], d)
    inside = {
        "type": "ineq",
        "fun": lambda y: [*(radii**2 - ((y - centers) ** 2).sum(1)), *(0.1 - normals @ y)],
    }
    points = 3 * rng.normal(size=(4, d))
    for x, distance in zip(points, optimum.distances(points), strict=True):
        best = minimize(lambda y, x=x: (y - x) @ (y - x), np.zeros(d), constraints=inside, tol=1e-12)
        assert distance == pytest.approx(best.fun**0.5, abs=1e-5)


@settings(max_examples=25)
@given(seeds, st.integers(1, 3))
def test_piecewise_linear_fits_have_the_value_and_extent_that_highs_finds(seed, d):
    rng = np.random.default_rng(seed)
    a, y = np.vstack([np.eye(d), rng.integers(-1, 2, (5, d))]), rng.integers(-3, 4, d + 5)
    epsilon, m = float(rng.integers(2)), d + 5
    optimum = solve([fit("epsilon-insensitive", a, y, epsilon=epsilon)], d)
    rows, limits = np.block([[a, -np.eye(m)], [-a, -np.eye(m)]]), np.append(y, -y) + epsilon
    cost, bounds = np.append(np.zeros(d), np.ones(m)), [(None, None)] * d + [(0, None)] * m
    least = linprog(cost, rows, limits, bounds=bounds).fun
    assert optimum.value == pytest.approx(least / m, abs=1e-10)
    for way in rng.normal(size=(3, d)):
        aim = np.append(-way, np.zeros(m))
        farthest = linprog(aim, np.vstack([rows, cost]), np.append(limits, least), bounds=bounds).x[:d]
        assert optimum.distances([farthest, farthest + way]) == pytest.approx(
            [0, np.linalg.norm(way)], abs=1e-8
        )


@settings(max_examples=25)
@given(seeds)
def test_any_mix_is_least_on_its_optimal_set_and_only_there(seed):
    rng = np.random.default_rng(seed)
    low, a, y = rng.integers(-3, 3, (3, 2)), rng.integers(-2, 3, (4, 2)), rng.choice([-1, 1], 4)
    pool = [box(corner, corner + rng.integers(0, 4, 2)) for corner in low]
    pool += [disc(rng.normal(size=2), 1.3), *(fit(kind, a, y) for kind in ("absolute", "huber", "hinge"))]
    objectives = [pool[0], *(pool[place] for place in rng.choice(7, 3))]
    optimum = solve(objectives, 2)
    grid = np.mgrid[-5:5:0.25, -5:5:0.25].reshape(2, -1).T
    gaps, distances = mean_value(objectives, grid) - optimum.value, optimum.distances(grid)
    assert gaps.min() > -1e-12
    assert np.isfinite(distances).all()
    assert (gaps[distances < 1e-10] < 1e-9).all()
    assert (gaps[distances > 1e-3] > 1e-12).all()


def test_least_squares_with_columns_of_very_different_size_agrees_with_lstsq():
    rng = np.random.default_rng(1)
    a, y, units = rng.normal(size=(90, 3)), rng.normal(size=90), np.array([1e-6, 1, 1e8])
    parts = fit("least-squares", a * units, y).share(list("abcdefg"), Context(3))
    assert solve(parts, 3).point * units == pytest.approx(np.linalg.lstsq(a, y)[0], rel=1e-10)


def test_a_support_vector_machine_has_the_widest_margin():
    optimum = solve([fit("hinge", [[1, 1], [-1, -1], [5, 3]], [1, -1, 1], ridge=0.01)], 2)
    assert optimum.distances([[0.5, 0.5], [0.5, 1.5]]) == pytest.approx([0, 1], abs=1e-10)


class Mine(Objective):
    def value(self, x):
        return x[0]


@pytest.mark.parametrize(
    "objectives",
    [
        [],
        [Mine(), make("box")],
        [fit("logistic", [[1, 0], [-1, 1]], [1, -1])],
        [fit("logistic", [[1, 0], [0, 1], [0, 1]], [1, 1, -1])],
        [fit("max-affine", [[1, 0], [1, 1]], [0, 0])],
    ],
)
def test_no_optimum_is_claimed_for_plug_ins_or_where_there_is_none(objectives):
    assert solve(objectives, 2) is None


@pytest.mark.parametrize(
    ("objectives", "value"),
    [([disc([-1, 0], 1), disc([1, 0], 1)], 0), ([disc([x, 1e-6 * (x == 1)]) for x in range(4)], 1)],
)
def test_a_set_that_rounding_would_decide_has_a_value_but_no_distances(objectives, value):
    optimum = solve(objectives, 2)
    assert optimum.value == pytest.approx(value, abs=1e-9)
    assert np.isnan(optimum.distances([[5, 5]])).all()
    assert (optimum.bounded, optimum.has_interior, len(optimum.outline(-9, 9))) == (None, None, 0)


@pytest.mark.parametrize("objectives", [[make("box")], APART, [as_polytope(APART[0])], [disc([0, 0], 1)]])
def test_wild_points_have_wild_distances(objectives):
    found = solve(objectives, 2).distances([[np.nan, 0], [np.inf, 0], [1e308, -1e308], [1.7e308, 1.7e308]])
    assert found == pytest.approx([np.nan, np.inf, 2**0.5 * 1e308, np.inf], nan_ok=True)


def test_mean_value_weighs_repeats_and_does_without_a_missing_value():
    assert mean_value([make("box"), make("box"), Mine()], [[4, 0], [0, 0]]) == pytest.approx([10 / 3, 0])
    assert np.isnan(mean_value([Objective()], [[0, 0]])).all()


def test_boxes_are_solved_without_scipy():
    code = (
        "import sys, numpy; from byzopt.optimum import solve; from byzopt.objectives.sets import Box;"
        "assert solve([Box(lower=numpy.zeros(2), upper=numpy.ones(2))], 2) and 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize(
    ("lower", "upper", "width"),
    [([1, 1], [2, 9], 1), ([1, 3], [5, 3], 4), ([2, 3], [2, 3], 0), ([0, 0], [3, INF], 3), (1, INF, INF)],
)
def test_the_width_is_the_thinnest_that_is_not_zero(unit, lower, upper, width):
    shape = box(np.zeros(2) + np.multiply(lower, unit), np.zeros(2) + np.multiply(upper, unit))
    assert solve([shape], 2).width == pytest.approx(width * unit)
    assert solve([as_polytope(shape)], 2).width == pytest.approx(width * unit, rel=0.011)


def test_the_width_of_a_lens_and_of_a_segment_between_sets():
    assert solve([disc([-3, 0], 5), disc([3, 0], 5)], 2).width == pytest.approx(4, rel=0.011)
    assert solve([disc([-3, 0], 1), disc([3, 0], 2)], 2).width == pytest.approx(3, rel=0.011)
