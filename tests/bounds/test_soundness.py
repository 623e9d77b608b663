"""No run ever passes the upper bound."""

import itertools

import numpy as np
import pytest

import byzopt
from byzopt.bounds.upper import UpperBound
from byzopt.scenario.schema import load_scenario
from tests.bounds.drawn import ratios

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check(seeds, **counts):
    found = {seed: ratios(seed, **counts) for seed in seeds}
    assert {seed: max(each) for seed, each in found.items() if each and max(each) > 1} == {}
    assert sum(map(bool, found.values())) > 0.8 * len(found)


def test_no_run_passes_the_bound():
    check(range(25))


@pytest.mark.slow
@pytest.mark.parametrize("first", [25, 75])
def test_nor_does_any_under_planned_attacks(first):
    check(range(first, first + 50), planned=2)


def test_a_bound_that_is_one_percent_too_low_is_caught(monkeypatch):
    reported = UpperBound._reported
    monkeypatch.setattr(UpperBound, "_reported", lambda self, errors: 0.99 * reported(self, errors))
    with pytest.raises(AssertionError):
        check(range(8))


@pytest.mark.parametrize(
    ("rule", "is_exact"), [("trimmed-mean", True), ("median", True), ("hull", True), ("w-msr", False)]
)
def test_against_every_sequence_of_lies_on_a_grid(rule, is_exact):
    """Three honest agents in one dimension, for two ticks, with the rule called directly."""
    q, b, starts, step = (
        np.array([1.0, 2.0, 0.5]),
        np.array([1.0, -2.0, 0.3]),
        np.array([0.3, -1.0, 2.0]),
        0.3,
    )
    agents = {
        str(i): {"start": [starts[i]], "objective": {"kind": "quadratic", "q": q[i], "b": b[i]}}
        for i in range(3)
    }
    table = {
        "ticks": 2,
        "dimension": 1,
        "topology": {"kind": "complete", "n": 4},
        "rule": rule,
        "agents": agents,
    }
    table |= {"step": {"kind": "constant", "scale": step}, "byzantine": [{"node": "3", "attack": "silent"}]}
    scenario, states = load_scenario(table), {tuple(starts)}
    for _ in range(2):
        following = set()
        for x in map(np.array, states):
            lies = [-1e9, 1e9, *x, *(x + 1e-9), *(x - 1e-9)]
            heard = [[np.append(np.delete(x, i), lie)[:, None] for lie in lies] for i in range(3)]
            mixed = [{scenario.rule.mix(x[i : i + 1], rows, 1)[0] for rows in heard[i]} for i in range(3)]
            following |= {tuple(v - step * (q * v + b)) for v in map(np.array, itertools.product(*mixed))}
        states = following
    worst = np.abs(np.array(list(states)) + b.sum() / q.sum()).max()
    found = byzopt.bound(table).distance_to_optimum
    assert found.lower <= worst * (1 + 1e-6) and worst <= found.upper
    assert not is_exact or found.upper == pytest.approx(worst, rel=1e-9)
