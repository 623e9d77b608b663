import numpy as np
import pytest

from byzopt import InputError, Rule, aggregate
from byzopt.core.kinds import Context
from byzopt.core.specs import build

# With β = 1, these become 2, 2, 2 and (1 + 5 + 12) / 3 = 6.
OWN, RECEIVED = [0], [[1], [5], [12]]


@pytest.mark.parametrize(("then", "expected"), [("mean", 3), ("median", 2), ("trimmed-mean", 2)])
def test_the_next_rule_sees_each_value_averaged_with_its_nearest(then, expected):
    assert aggregate({"kind": "nnm", "then": then}, OWN, RECEIVED) == pytest.approx([expected])


def test_its_own_value_is_smoothed_too_and_the_next_rule_keeps_its_parameters():
    rule = {"kind": "nnm", "then": {"kind": "clipped-gossip", "radius": 1}}
    assert aggregate(rule, OWN, RECEIVED) == pytest.approx([2.25])


def test_gives_the_same_in_high_dimension():
    unit = np.ones(40_000)
    assert np.allclose(aggregate({"kind": "nnm", "then": "mean"}, OWN * unit, RECEIVED * unit), 3)


def test_needs_as_many_neighbours_as_the_next_rule():
    assert build(Rule, {"kind": "nnm", "then": "hull"}, Context(dimension=3)).needs(3, 2) == 9


def test_remembers_if_the_next_rule_does(tmp_path):
    (tmp_path / "mine.py").write_text("import byzopt\nclass Mine(byzopt.Rule): remembers = True\n")
    assert build(Rule, {"kind": "nnm", "then": "mine.py:Mine"}, Context(folder=tmp_path)).remembers
    assert not build(Rule, "nnm", Context()).remembers


def test_a_mistake_in_the_next_rule_is_located():
    with pytest.raises(InputError, match=r"rule\.then\.kind.*'median'"):
        aggregate({"kind": "nnm", "then": "medain"}, OWN, RECEIVED)
