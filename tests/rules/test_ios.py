import pytest

from byzopt import aggregate


def test_discards_the_value_farthest_from_the_mean():
    assert aggregate("ios", [0, 0], [[3, 0], [9, 9], [0, 3]], beta=1) == pytest.approx([1, 1])


def test_takes_the_mean_afresh_after_each_cut():
    # The two farthest from the first mean are 100 and -1. Once 100 has gone, 10 is the farthest.
    assert aggregate("ios", [0], [[-1], [4], [10], [100]], beta=2) == pytest.approx([1])


def test_never_discards_its_own_value():
    assert aggregate("ios", [90], [[0], [1], [2]], beta=1) == pytest.approx([31])


def test_of_equally_far_values_the_first_goes():
    assert aggregate("ios", [0], [[2], [-2]], beta=1) == pytest.approx([-1])
