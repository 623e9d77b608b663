import numpy as np
import pytest

from byzopt import Objective
from byzopt.algorithms.minimiser import minimiser
from byzopt.objectives.quadratic import Quadratic

TARGET = np.array([3.0, -2.0, 0.5])
SCALES = np.array([1e-2, 1.0, 1e2])


class Smooth(Objective):
    def value(self, x):
        return np.hypot(1, SCALES * (x - TARGET)).sum()

    def subgradient(self, x):
        return SCALES**2 * (x - TARGET) / np.hypot(1, SCALES * (x - TARGET))


class Cornered(Quadratic):
    """It inherits a formula for a minimiser that is not its own."""

    def value(self, x):
        return np.abs(x - TARGET).sum()

    def subgradient(self, x):
        return np.sign(x - TARGET)


class Falling(Objective):
    def value(self, x):
        return x.sum()

    def subgradient(self, x):
        return np.ones(len(x))


@pytest.mark.parametrize("objective", [Smooth(), Cornered()])
def test_a_search_finds_the_minimum(objective):
    assert minimiser(objective, np.array([-40.0, 25.0, 7.0])) == pytest.approx(TARGET, abs=1e-4)


def test_with_no_minimum_it_stays_at_the_start():
    assert minimiser(Falling(), TARGET).tolist() == TARGET.tolist()
