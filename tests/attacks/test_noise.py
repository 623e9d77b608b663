import sys

import numpy as np
import pytest

from tests.attacks.views import attack_of, told, view_of


@pytest.mark.parametrize(("relative", "centre"), [(False, 3), (True, 103)])
def test_gaussian_has_the_stated_mean_and_deviation(relative, centre):
    attack = attack_of("gaussian", 20_000, mean=3, sigma=2, relative=relative)
    lie = told(attack, view_of(np.full((1, 20_000), 100)))
    assert (np.mean(lie), np.std(lie)) == pytest.approx((centre, 2), abs=0.05)


def test_gaussian_differs_by_receiver_tick_liar_and_seed():
    changes = [{}, {"tick": 1}, {"me": "y"}, {"seed": 2}]
    lies = [told(attack_of("gaussian"), view_of([[0], [0]], **change)) for change in changes]
    assert len(np.unique(lies)) == 8


@pytest.mark.parametrize("finite", [False, True])
def test_extreme_reaches_both_ends_of_the_range(finite):
    lies = np.array(told(attack_of("extreme", finite=finite), view_of(np.zeros((200, 1)))))
    assert {sys.float_info.max, -sys.float_info.max, 5e-324, 1e-300} <= set(lies.flat)
    assert np.isnan(lies).any() == np.isinf(lies).any() == (not finite)
