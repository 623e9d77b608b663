import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt import aggregate


def test_trimmed_mean_trims_each_coordinate_alone():
    received = [[1, 40], [2, -90], [3, 10], [100, 20]]
    assert aggregate("trimmed-mean", [4, 0], received, beta=1) == pytest.approx([3, 10])


def test_trimmed_mean_never_trims_its_own_value():
    assert aggregate("trimmed-mean", [100], [[1], [2], [3]], beta=1) == pytest.approx([51])


def test_trimmed_mean_with_no_liars_is_the_mean():
    assert aggregate("trimmed-mean", [0], [[1], [8]], beta=0) == pytest.approx([3])


@pytest.mark.parametrize(
    ("own", "beta", "kept"),
    [(0, 1, [1, 2, 4]), (3, 1, [2, 4]), (1, 1, [1, 2, 4]), (1.5, 2, [2]), (3, 2, []), (10, 2, [4, 9])],
)
def test_w_msr_drops_only_values_beyond_its_own(own, beta, kept):
    mixed = aggregate("w-msr", [own], [[4], [1], [9], [2]], beta)
    assert mixed == pytest.approx([statistics.mean([own, *kept])])


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=2, max_size=9), st.integers(0, 3))
def test_w_msr_follows_its_definition_with_ties(rows, beta):
    expected = []
    for own, *others in zip(*rows, strict=True):
        above = sorted((x for x in others if x > own), reverse=True)[beta:]
        below = sorted(x for x in others if x < own)[beta:]
        expected.append(statistics.mean([own, *above, *below, *(x for x in others if x == own)]))
    assert aggregate("w-msr", rows[0], rows[1:], beta) == pytest.approx(expected)


def test_median_counts_its_own_value():
    assert aggregate("median", [0, 5], [[1, 9], [7, -1]], beta=1).tolist() == [1, 5]


def test_median_of_an_even_count_is_midway_without_overflow():
    assert aggregate("median", [0], [[1], [2], [50]], beta=1).tolist() == [1.5]
    assert aggregate("median", [0], [[1.5e308], [1.7e308], [1.7e308]]) == pytest.approx([1.6e308])
