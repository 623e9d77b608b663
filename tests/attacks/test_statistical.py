import numpy as np
import pytest

from tests.attacks.views import attack_of, told, view_of


def test_alie_subtracts_the_population_deviation_of_what_the_receiver_holds():
    view = view_of([[1, 0], [5, 0], [90, 90]], receivers=["0"], in_neighbours={"0": ["1", "x"]})
    assert told(attack_of("alie", 2, z=1.5), view) == [[0, 0]]


# Φ⁻¹ of 24/26, 1/2 and 3/7, and of 3/4 in place of 3/2.
@pytest.mark.parametrize(
    ("honest", "liars", "z"), [(26, 24, 1.4261), (6, 1, 0), (7, 1, -0.1800), (2, 5, 0.6745)]
)
def test_alie_takes_z_from_the_counts(honest, liars, z):
    states = np.arange(honest, dtype=float)[:, None]
    lie = told(attack_of("alie"), view_of(states, [f"x{index}" for index in range(liars)]))[0][0]
    assert (states.mean() - lie) / states.std() == pytest.approx(z, abs=1e-4)


def test_ipm_reverses_each_receivers_own_honest_mean():
    view = view_of([[2], [4], [8]], receivers=["0", "1"], in_neighbours={"0": ["1", "x"], "1": ["2", "x"]})
    assert told(attack_of("ipm", epsilon=0.5), view) == [[-1.5], [-3]]
