from pathlib import Path

import pytest

from byzopt.coordinator.trials import Trials
from byzopt.scenario.schema import from_table
from byzopt.search.falsifying.adversary import Budget
from byzopt.search.falsifying.proof import prove
from tests.scenarios import scenario


def proof(budget, **tables):
    return prove(Budget(*budget), 20, Trials(from_table(scenario(**tables), Path.cwd(), "scenario")))


@pytest.mark.parametrize("budget", [(None, 0, 0), (1, 0, 0), (0, 1, 0)])
def test_the_theorem_covers_up_to_beta_liars_and_crashes_wherever_they_are(budget):
    assert proof(budget).holds


@pytest.mark.parametrize(
    ("budget", "tables", "obstacle"),
    [
        ((2, 0, 0), {}, "2 nodes may lie or crash"),
        ((None, 1, 0), {}, "2 nodes may lie or crash"),
        ((1, 0, 0), {"fault": [{"kind": "crash", "node": "0", "at": 5}]}, "2 nodes may lie or crash"),
        ((0, 0, 1), {}, "cut arc"),
        ((1, 0, 0), {"rule": "trimmed-mean"}, "trimmed-mean"),
        ((1, 0, 0), {"n": 5, "network": {"missing": "drop"}}, "fewer than the 4 values"),
    ],
)
def test_it_names_what_the_theorem_does_not_cover(budget, tables, obstacle):
    found = proof(budget, **tables)
    assert not found.holds and obstacle in found.remark
