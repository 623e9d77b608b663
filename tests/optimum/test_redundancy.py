import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from byzopt.core import specs
from byzopt.core.kinds import Context
from byzopt.objectives import Objective
from byzopt.optimum.redundancy import redundancy, shift

pytestmark = pytest.mark.filterwarnings("error")

seeds = st.integers(0, 2**32)


def measure(tables, dimension=2, **options):
    built = {str(i): specs.build(Objective, table, Context(dimension)) for i, table in enumerate(tables)}
    return redundancy(built, dimension, **{"time_limit": math.inf, **options})


def polytope(normals, offsets):
    return {"kind": "polytope", "normals": normals, "offsets": offsets}


def by_definition(n, optimal_set):
    """The greatest k for which all sets of n − k agents have the same optimal set."""
    sets = [{optimal_set(kept) for kept in itertools.combinations(range(n), n - k)} for k in range(n)]
    return max(k for k in range(n) if len(sets[k]) == 1)


@settings(max_examples=25)
@given(seeds, st.integers(1, 3), st.integers(2, 5))
def test_polytopes_agree_with_trying_every_subset(seed, d, n):
    rng = np.random.default_rng(seed)
    pool = rng.integers(-1, 2, (4, d))
    pool = np.vstack([pool, -pool[:2], pool[0] + pool[1], np.ones(d)])
    pool = pool[pool.any(axis=1)]
    slack, center = (
        rng.integers(0, 2, len(pool)) * rng.integers(2),
        rng.integers(-99, 99, d) / 64 * rng.choice([0, 1, 2**30]),
    )
    held, factors = rng.random((n, len(pool))) < 0.7, rng.choice([0.125, 1, 7], (n, len(pool)))
    offsets = slack + pool @ center
    answer = measure(
        [polytope((pool * f[:, None])[h], (offsets * f)[h]) for h, f in zip(held, factors, strict=True)], d
    )

    @functools.cache
    def implied(rows):
        def reach(j):
            return -linprog(
                -pool[j], pool[[*rows, j]], [*slack[list(rows)], slack[j] + 1], bounds=(None, None)
            ).fun

        return tuple(j in rows or reach(j) <= slack[j] + 1e-7 for j in range(len(pool)))

    def optimal_set(kept):
        return implied(tuple(np.flatnonzero(held[list(kept)].any(axis=0))))

    assert answer.k == by_definition(n, optimal_set)
    if answer.agents:
        assert len(answer.agents) == answer.k + 1
        assert optimal_set([i for i in range(n) if str(i) not in answer.agents]) != optimal_set(range(n))


@given(seeds, st.integers(2, 6), st.booleans())
def test_boxes_agree_with_trying_every_subset_whether_or_not_they_meet(seed, n, meet):
    rng = np.random.default_rng(seed)
    lower = -(rng.random((n, 2)) < 0.3).astype(int) + (0 if meet else 2 * (rng.random((n, 2)) < 0.25))
    upper = np.maximum(lower, 0) + (rng.random((n, 2)) < 0.3)
    grid = np.mgrid[-2:5, -2:5].reshape(2, -1).T[:, None]
    costs = np.abs(grid - np.clip(grid, lower, upper)).sum(axis=2)

    def optimal_set(kept):
        total = costs[:, list(kept)].sum(axis=1)
        return (total == total.min()).tobytes()

    boxes = [
        {"kind": "box", "lower": a, "upper": b, "penalty": "hinge"} for a, b in zip(lower, upper, strict=True)
    ]
    assert measure(boxes).k == by_definition(n, optimal_set)


def test_the_limiting_facet_and_its_holders_are_named():
    answer = measure(
        [
            {"kind": "box"},
            {"kind": "box", "lower": [-1, -5]},
            polytope([[0, -3]], [3]),
            {"kind": "box", "lower": [-1, -2]},
        ]
    )
    assert (answer.k, answer.agents) == (1, ("0", "2"))
    assert str(answer) == "The objectives are 1-redundant: without agents 0, 2, X* loses its facet x1 ≥ -1."


def test_a_point_can_be_redundant_though_no_half_plane_is_held_twice():
    angles = 2 * np.pi * np.arange(7) / 7
    assert measure([polytope([[np.cos(angle), np.sin(angle)]], [0]) for angle in angles]).k == 2


def test_bounded_noise_regression_is_limited_by_the_agent_with_the_tightest_row():
    tables = [
        {"kind": "epsilon-insensitive", "features": [[1]], "targets": [y]} for y in (0, 0, 0.05, 0.05, 0.05)
    ]
    answer = measure(tables, 1)
    assert (answer.k, answer.agents, str(answer.facet)) == (1, ("0", "1"), "x0 ≤ 0.1")


def test_max_affine_agents_are_measured_by_their_flat_bottoms():
    pieces = {"kind": "max-affine", "features": [[0], [1], [-1]]}
    answer = measure([{**pieces, "targets": [5, 6, low]} for low in (5, 5, 9)], 1)
    assert (answer.k, answer.agents) == (1, ("0", "1"))


class Mine(Objective):
    pass


def test_identical_objectives_are_as_redundant_as_can_be():
    assert measure([{"kind": "ball"}] * 1000).k == 999
    assert redundancy(dict.fromkeys("abc", Mine()), 2).k == 2


def test_what_cannot_be_proven_is_unknown():
    assert redundancy({"a": Mine(), "b": Mine()}, 2).k is None
    assert measure([{"kind": "ball"}, {"kind": "ball"}, {"kind": "ball", "radius": 2}]).k is None
    late = measure([polytope([[1, 0]], [0])] * 3 + [polytope([[0, 1]], [0])] * 4, time_limit=-1)
    assert (late.k, late.at_least) == (None, 2)
    assert "ran out of time" in late.sentence


def test_one_agent_that_moves_a_curved_set_proves_zero():
    assert measure([{"kind": "ball", "center": [x, 0], "radius": 2} for x in (-1, 0, 1)]).k == 0


def squares(features, targets):
    return [
        {"kind": "least-squares", "features": a, "targets": y} for a, y in zip(features, targets, strict=True)
    ]


@pytest.mark.parametrize("left_out", [2, 4])
def test_the_least_squares_shift_is_that_of_refitting_and_its_bound_is_no_less(left_out, monkeypatch):
    rng = np.random.default_rng(left_out)
    a, y = rng.normal(size=(6, 20, 2)) * [1, 30], rng.normal(size=(6, 20))

    def refit(gone):
        return np.linalg.lstsq(np.delete(a, gone, 0).reshape(-1, 2), np.delete(y, gone, 0).ravel())[0]

    moves = {
        gone: math.dist(refit(list(gone)), refit([])) for gone in itertools.combinations(range(6), left_out)
    }
    answer = measure(squares(a, y), left_out=left_out)
    assert (answer.k, answer.shift.exact) == (0, True)
    assert answer.shift.distance == pytest.approx(max(moves.values()))
    assert answer.shift.agents == tuple(map(str, max(moves, key=moves.get)))
    monkeypatch.setattr(shift, "MAX_CHOICES", 1)
    bounded = measure(squares(a, y), left_out=left_out)
    assert answer.shift.distance <= bounded.shift.distance < math.inf
    assert "upper bound" in bounded.sentence


def test_least_squares_with_no_noise_is_redundant_until_too_few_rows_remain():
    a = np.random.default_rng(0).integers(-99, 99, (6, 1, 2))
    tables = squares(a, a @ [0.25, -2])
    answer = measure(tables, left_out=4)
    assert (answer.k, answer.shift.distance) == (4, pytest.approx(0, abs=1e-10))
    assert measure(tables, left_out=5).shift.distance == math.inf
