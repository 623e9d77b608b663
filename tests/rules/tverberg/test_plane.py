import itertools

import numpy as np
import pytest

from byzopt.rules.tverberg.plane import Arrangement
from tests.rules.geometry import honest_values, is_near_hull


def arrangement(values):
    return Arrangement(np.vstack([np.ones(len(values)), values.T]))


@pytest.mark.parametrize("shape", ["spread", "grid", "repeated", "partly flat", "clusters"])
def test_a_matched_point_is_deep_in_its_own_subset(shape):
    rng = np.random.default_rng(0)
    matched = 0
    for _ in range(12):
        values = np.vstack([honest_values(shape, rng, 7, 2), rng.normal(size=(3, 2))])
        values /= np.abs(values).max()
        lines, members = arrangement(values), np.sort(rng.permutation(10)[:7])
        if lines.usable and not (found := lines.match(members[:, None], 2))[1].size:
            matched += 1
            for kept in itertools.combinations(values[members], 5):
                assert is_near_hull(found[0], kept)
    assert matched


@pytest.mark.parametrize(("beta", "m"), [(2, 10), (3, 13)])
def test_in_general_position_every_subset_is_matched_even_with_identical_lies(beta, m):
    values = np.random.default_rng(0).uniform(-1, 1, (m, 2))
    values[:beta] = values[0]
    members = np.array(list(itertools.combinations(range(m), 3 * beta + 1))).T
    assert arrangement(values).match(members, beta)[1].size == 0


def test_it_declines_collinear_values():
    assert not arrangement(np.linspace(-1, 1, 8)[:, None] * [1, 0.3]).usable
