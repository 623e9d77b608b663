import math

import pytest

from byzopt import InputError, aggregate


def test_a_fixed_radius_clips_the_length_and_keeps_the_direction():
    mixed = aggregate({"kind": "clipped-gossip", "radius": 5}, [1, 1], [[2, 1], [31, 41], [1, -1]])
    assert mixed == pytest.approx([1 + (1 + 3) / 4, 1 + (4 - 2) / 4])


@pytest.mark.parametrize("lie", [6, 1e6, 1.7e308])
def test_the_adaptive_radius_comes_from_the_nearest_values(lie):
    assert aggregate("clipped-gossip", [0], [[3], [-4], [lie]], beta=1) == pytest.approx([(3 - 4 + 5) / 4])


def test_the_adaptive_radius_shrinks_with_beta():
    mixed = aggregate("clipped-gossip", [0], [[3], [-4], [50], [60]], beta=2)
    assert mixed == pytest.approx([(3 + 5 / math.sqrt(2)) / 5])


def test_with_no_liars_it_is_the_mean():
    assert aggregate("clipped-gossip", [0], [[1], [8]], beta=0) == pytest.approx([3])


def test_refuses_a_radius_of_zero():
    with pytest.raises(InputError, match="radius"):
        aggregate({"kind": "clipped-gossip", "radius": 0}, [0], [[1]])
