import numpy as np
import pytest

from byzopt.optimum import solve
from byzopt.runs.measures.errors import logged_objectives
from byzopt.runs.measures.gap import gaps_at, mean_states, worst_gaps


def unit_ball(dimension):
    objectives = logged_objectives([{"kind": "ball", "center": [0] * dimension, "radius": 1}], dimension)
    return objectives, solve(objectives, dimension)


def test_agents_on_opposite_sides_have_a_gap_that_their_mean_hides():
    states = np.array([[[17.9, 0], [-17.9, 0]]])
    assert worst_gaps(states, *unit_ball(2)) == pytest.approx([16.9])
    assert gaps_at(mean_states(states), *unit_ball(2)) == [0]


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("agents", [1, 7, 300])
def test_the_worst_gap_is_the_largest_over_every_agent(dimension, agents):
    states = np.random.default_rng(0).normal(size=(8, agents, dimension)) * 5
    states[0] = states[0, 0]
    states[1] = states[1, :, :1]
    expected = np.maximum(np.linalg.norm(states, axis=2).max(axis=1) - 1, 0)
    assert worst_gaps(states, *unit_ball(dimension)) == pytest.approx(expected)
