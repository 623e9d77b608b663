import numpy as np
import pytest

from byzopt.rules.tverberg import average, small, subsets
from tests import literal_paper
from tests.rules.geometry import hard_case


@pytest.mark.parametrize("kept_entries", [2**16, 0], ids=["determinants", "reflections in pieces"])
def test_the_methods_for_many_neighbours_equal_the_literal_paper(monkeypatch, kept_entries):
    monkeypatch.setattr(small, "MOST_NEIGHBOURS", 0)
    monkeypatch.setattr(subsets, "KEPT_ENTRIES", kept_entries)
    monkeypatch.setattr(average, "_ROOM", 200)
    honest, received = hard_case("spread", "far", np.random.default_rng(0), 9, 2, 1)
    mixed = average.average(honest[0], received, 1, subsets.Subsets(9, 4))
    np.testing.assert_allclose(mixed, literal_paper.mix(honest[0], received, 1), rtol=0, atol=1e-11)
