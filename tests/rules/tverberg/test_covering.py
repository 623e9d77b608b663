import itertools
import math

import numpy as np
import pytest

from byzopt.rules.tverberg.covering import covering, covers, fewest


@pytest.mark.parametrize(
    ("m", "size", "t"), [(5, 4, 3), (13, 4, 3), (31, 4, 3), (11, 5, 4), (8, 7, 5), (15, 7, 5), (16, 10, 7)]
)
def test_every_t_neighbours_share_a_subset(m, size, t):
    subsets = covering(m, size, t).table.T.tolist()
    assert all(len(set(subset)) == size for subset in subsets)
    covered = {inner for subset in subsets for inner in itertools.combinations(subset, t)}
    assert covered == set(itertools.combinations(range(m), t))
    assert fewest(m, size, t) <= len(subsets) < math.comb(m, size)


def test_it_finds_the_steiner_system_on_sixteen_points():
    assert covering(16, 4, 3).count == fewest(16, 4, 3) == 140


def test_the_verifier_notices_a_missing_or_malformed_subset():
    table = covering(8, 4, 3).table
    assert covers(table, 8, 3)
    assert not covers(table[:, 1:], 8, 3)
    assert not covers(np.hstack([table, [[0], [0], [1], [2]]]), 8, 3)
