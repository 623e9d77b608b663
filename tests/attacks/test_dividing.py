import numpy as np
import pytest

from tests.attacks.views import attack_of, mixed, told, view_of


def test_equivocate_pushes_the_low_lower_and_the_high_higher():
    assert told(attack_of("equivocate", offset=10), view_of([[3], [0], [2], [1]])) == [
        [13],
        [-10],
        [12],
        [-9],
    ]


def test_equivocate_splits_agents_that_agree_and_keeps_mean_apart():
    states, attack = np.zeros((7, 2)), attack_of("equivocate", 2)
    for _ in range(30):
        states = mixed(attack, view_of(states))
        assert np.ptp(states, axis=0).min() >= 100 / 8


@pytest.mark.parametrize("liars", [["x"], ["x", "y"]])
def test_dissensus_holds_mean_still(liars):
    view = view_of([[0, 1], [4, 2], [9, -3]], liars)
    assert mixed(attack_of("dissensus", 2), view) == pytest.approx(view.honest)


def test_dissensus_counts_only_the_receivers_own_in_neighbours():
    view = view_of([[1], [4], [90]], ["x", "y"], receivers=["0"], in_neighbours={"0": ["1", "x", "crashed"]})
    assert told(attack_of("dissensus", epsilon=2), view) == [[-5]]
