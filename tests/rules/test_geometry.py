"""The judge of the hull rules must itself be right."""

from fractions import Fraction

import numpy as np
import pytest

from tests.rules.geometry import is_near_hull, squared_distance

SQUARE = [[0, 0], [2, 0], [0, 2], [2, 2], [1, 1], [2, 2]]


@pytest.mark.parametrize(
    ("point", "vertices", "expected"),
    [
        ([0.5, 1.5], SQUARE, 0),
        ([1, -3], SQUARE, 9),
        ([5, 6], SQUARE, 25),
        ([4, 4], [[0, 0], [1, 1], [3, 3]], 2),
        ([0, 0, 0], np.eye(3), Fraction(1, 3)),
        ([0, 2.0**-1000], [[-1.7e308, 0], [1.7e308, 0]], Fraction(1, 2**2000)),
    ],
)
def test_distances_are_exact(point, vertices, expected):
    assert squared_distance(point, vertices) == expected


def test_the_tolerance_is_a_millionth_of_the_diameter():
    assert is_near_hull([1, -1.9e-6], SQUARE)
    assert not is_near_hull([1, -2.1e-6], SQUARE)
    assert not is_near_hull([1, np.nan], SQUARE)
