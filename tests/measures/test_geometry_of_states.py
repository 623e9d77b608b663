import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt.measures.geometry import diameter, mean_states


@given(st.integers(0, 2**32), st.integers(1, 300), st.integers(1, 3), st.integers(-290, 300), st.booleans())
def test_the_diameter_is_the_largest_distance_at_any_scale(seed, count, dimension, power, agreed):
    points = np.random.default_rng(seed).normal(size=(count, dimension))
    points = (1 + 1e-13 * points if agreed else points) * 10.0**power
    pairs = itertools.product(points.tolist(), repeat=2)
    assert diameter(points) == pytest.approx(max(math.dist(*pair) for pair in pairs), rel=1e-9, abs=0)


@pytest.mark.parametrize("count", [2, 3, 4, 12, 1000])
def test_the_diameter_of_points_that_are_all_as_far_from_their_centre(count):
    angles = np.arange(count) * 2 * math.pi / count
    longest = 2 * math.sin(math.pi * (count // 2) / count)
    assert diameter(np.column_stack([np.cos(angles), np.sin(angles)])) == pytest.approx(longest, rel=1e-14)


@pytest.mark.parametrize("dimension", range(1, 10))
def test_the_mean_state_has_the_same_bits_for_one_tick_as_for_many(dimension):
    states = np.random.default_rng(0).normal(size=(3, 500, dimension))
    expected = [(each / 500).sum(axis=0) for each in states]
    np.testing.assert_allclose(mean_states(states), expected, rtol=0, atol=1e-15)
    assert mean_states(states).tolist() == [mean_states(each[None])[0].tolist() for each in states]


def test_the_diameter_of_nothing_and_of_too_much():
    assert diameter(np.empty((0, 2))) is None
    assert diameter(np.array([[1.7e308], [-1.7e308]])) == diameter(np.array([[np.nan]])) == math.inf
    assert diameter(np.array([[1.7e308], [1e308]])) == pytest.approx(0.7e308)
