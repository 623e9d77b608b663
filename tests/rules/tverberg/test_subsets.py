import itertools

import numpy as np
import pytest

from byzopt.rules.tverberg.subsets import every_subset


@pytest.mark.parametrize(("m", "size"), [(4, 4), (9, 4), (30, 4), (200, 199), (80, 78)])
def test_the_pieces_list_every_subset_once(m, size):
    pieces = list(every_subset(m, size).pieces(1000))
    assert max(piece.shape[1] for piece in pieces) <= 1000
    assert sorted(map(tuple, np.hstack(pieces).T.tolist())) == list(itertools.combinations(range(m), size))
