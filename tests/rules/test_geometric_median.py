import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt import aggregate

FERMAT = (3 - math.sqrt(3)) / 6


def median_of(points):
    return aggregate("geometric-median", points[0], points[1:], beta=1)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        pytest.param([[0, 0], [1, 0], [0, 1]], [FERMAT, FERMAT], id="Fermat point"),
        pytest.param([[5, 1], [0, 0], [-5, 2]], [0, 0], id="corner of over 120 degrees"),
        pytest.param([[0, 0], [4, 0], [9, 9], [0, 2]], [4 / 3, 4 / 3], id="crossing of the diagonals"),
        pytest.param([[0, 0], [1, -2], [3, -6], [50, -100]], [2, -4], id="midpoint on a line"),
        pytest.param([[7, 1], [2, 3], [2, 3], [2, 3], [0, 9]], [2, 3], id="majority"),
        pytest.param([[-1, 0], [1, 0], [0, 1.7e308]], [0, 1 / math.sqrt(3)], id="a far lie still pulls"),
    ],
)
def test_known_answers(points, expected):
    assert median_of(points) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scale_does_not_matter(scale):
    assert median_of(np.array([[0, 0], [1, 0], [0, 1]]) * scale) / scale == pytest.approx([FERMAT] * 2)


@settings(max_examples=150)
@given(
    st.integers(0, 2**32), st.integers(3, 9), st.sampled_from([2, 3, 40]), st.sampled_from([1, 1e-2, 1e-5, 0])
)
def test_the_unit_vectors_balance(seed, count, dimension, thickness):
    points = np.random.default_rng(seed).normal(size=(count, dimension))
    if thickness:
        points[:, 1:] *= thickness
    else:
        points = points.round()
    gaps = points - median_of(points)
    distances = np.linalg.norm(gaps, axis=1)
    apart = distances > 0
    pull = np.linalg.norm((gaps[apart] / distances[apart, None]).sum(axis=0))
    assert pull <= np.count_nonzero(~apart) + 1e-8
