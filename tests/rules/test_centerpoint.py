import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt import InputError, aggregate

WHOLE_WAY = {"kind": "centerpoint", "weight": 1}


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        pytest.param([[0, 0], [6, 0], [0, 3]], [2, 1], id="triangle"),
        pytest.param([[0, 0], [4, 0], [9, 9], [0, 2]], [4 / 3, 4 / 3], id="crossing of the diagonals"),
        pytest.param([[0, 0], [9, 0], [1, 2], [0, 9]], [1, 2], id="inner point"),
        pytest.param([[0, 0], [1, -2], [3, -6], [50, -100]], [2, -4], id="on a line"),
        pytest.param([[0, 0], [4, 0], [1.7e308, 1.7e308], [0, 4]], [2, 2], id="far lie"),
        pytest.param([[0, 0], [1, 0], [2, 0], [5, 0], [9, 0], [3, 7]], [3, 0], id="all but one on a line"),
    ],
)
def test_known_answers(points, expected):
    assert aggregate(WHOLE_WAY, points[0], points[1:], beta=0).tolist() == expected


def test_moves_half_way_by_default():
    assert aggregate("centerpoint", [0, 0], [[9, 0], [1, 2], [0, 9]]).tolist() == [0.5, 1]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=2, max_size=13))
def test_every_half_plane_through_it_holds_a_third_of_the_points(points):
    centre = aggregate(WHOLE_WAY, points[0], points[1:], beta=0)
    # Closer together than any two directions between points of this grid.
    angles = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
    heights = (points - centre) @ np.array([np.cos(angles), np.sin(angles)])
    assert (heights >= -1e-12).sum(axis=0).min() >= math.ceil(len(points) / 3)


@pytest.mark.parametrize("rule", ["centerpoint", {"kind": "nnm", "then": "centerpoint"}])
@pytest.mark.parametrize(
    ("shape", "cause"),
    [((5, 1), "dimension 2, not 1"), ((5, 3), "dimension 2, not 3"), ((101, 2), "at most 100")],
)
def test_refuses_other_dimensions_and_too_many_neighbours(rule, shape, cause):
    with pytest.raises(InputError, match=cause):
        aggregate(rule, np.zeros(shape[1]), np.zeros(shape))
