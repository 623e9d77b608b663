import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt import aggregate

# With β = 1, the scores over the two nearest are 1 + 49, 1 + 36, 4 + 25, 4 + 9 and 9 + 25.
# Over the three nearest, 7 would win.
OWN, RECEIVED = [0], [[1], [7], [9], [12]]


def test_krum_scores_over_n_minus_beta_minus_two_neighbours():
    assert aggregate("krum", OWN, RECEIVED, beta=1).tolist() == [9]


def test_krum_can_choose_its_own_value():
    assert aggregate("krum", [9], [[0], [1], [7], [12]], beta=1).tolist() == [9]


def test_agents_that_hold_the_same_values_break_a_tie_alike():
    assert aggregate("krum", [1], [[0], [5]], beta=0) == aggregate("krum", [0], [[1], [5]], beta=0) == [0]


@pytest.mark.parametrize(("keep", "expected"), [(None, 29 / 4), (1, 9), (2, 8), (99, 29 / 4)])
def test_multi_krum_averages_the_best(keep, expected):
    assert aggregate({"kind": "multi-krum", "keep": keep}, OWN, RECEIVED) == pytest.approx([expected])


@given(
    st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=7, max_size=10), st.integers(0, 2)
)
def test_both_follow_their_definition_with_ties(points, beta):
    def score(p):
        return sum(sorted((p[0] - x) ** 2 + (p[1] - y) ** 2 for x, y in points)[1 : len(points) - beta - 1])

    ranked = sorted(points, key=lambda p: (score(p), p))
    assert tuple(aggregate("krum", points[0], points[1:], beta)) == ranked[0]
    mean = np.mean(ranked[: len(points) - beta], axis=0)
    assert aggregate("multi-krum", points[0], points[1:], beta) == pytest.approx(mean)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.parametrize("dimension", [1, 30_000])
def test_krum_chooses_alike_at_any_scale_and_dimension(scale, dimension):
    unit = np.full(dimension, scale)
    assert (aggregate("krum", OWN * unit, RECEIVED * unit) == 9 * scale).all()
