import numpy as np
import pytest

from byzopt import InputError
from tests.attacks.views import attack_of, told, view_of

# The mean is (1, 1), and the honest radius is 3.
STATES = [[4, 1], [0, 1], [-1, 1]]


@pytest.mark.parametrize(
    ("settings", "lies"),
    [
        ({}, [7, 7, 7]),
        ({"distance": 10}, [17, 17, 17]),
        ({"outward": 1}, [10, 6, 5]),
        ({"split": True}, [7, -5, -5]),
        ({"split": True, "against": ["0", "1"]}, [-5, 7, -5]),
    ],
)
def test_lean_shifts_the_honest_mean_by_honest_radii(settings, lies):
    attack = attack_of("lean", 2, direction=[1e-200, 0], reach=2, **settings)
    assert told(attack, view_of(STATES)) == [[lie, 1] for lie in lies]


def test_a_local_lean_uses_only_what_the_receiver_holds():
    view = view_of(STATES, receivers=["0"], in_neighbours={"0": ["1", "x"]})
    assert told(attack_of("lean", 2, direction=[0, 1], reach=1, local=True), view) == [[2, 3]]


def test_lean_needs_a_direction():
    with pytest.raises(InputError, match="must not be zero"):
        attack_of("lean", 2, direction=[0, 0])


def test_uphill_leans_away_from_the_minimum_or_along_the_diagonal_inside_it():
    below = view_of(STATES, objective={"kind": "box", "lower": [-9, -9], "upper": [9, -5]})
    assert told(attack_of("uphill", 2, reach=1), below) == [[1, 4]] * 3
    inside = told(attack_of("uphill", 2, reach=np.sqrt(2)), view_of(STATES))
    np.testing.assert_allclose(inside, [[4, 4]] * 3)
