import pytest

from byzopt.scenario.first_release_faults import first_wrong_tick
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario

CRASH = {"kind": "crash", "node": "1"}
LIE = {"kind": "byzantine", "node": "1"}
CUT = {"kind": "rewire", "remove": [["0", "1"]]}


@pytest.mark.parametrize(
    ("first", "second", "wrong"),
    [
        (CRASH, CRASH, (10, "node '1' was honest, but should have been crashed")),
        (CRASH, LIE, (5, "node '1' was byzantine, but should have been crashed")),
        (LIE, LIE, (15, "node '1' was byzantine, but should have been honest")),
        (CUT, CUT, (10, "node '1' had the wrong in-neighbours")),
        (LIE, CRASH, None),
    ],
)
def test_the_first_wrong_tick_of_an_overlap_is_found(first, second, wrong):
    faults = [first | {"at": 2, "until": 10}, second | {"at": 5, "until": 15}]
    loaded = load_scenario(scenario(fault=faults))
    assert first_wrong_tick(loaded, 30) == wrong
    assert first_wrong_tick(loaded, 5) is None


@pytest.mark.parametrize("fault", [LIE, CUT])
def test_one_fault_within_another_was_run_rightly(fault):
    faults = [fault | {"at": 2, "until": 15}, fault | {"at": 5, "until": 10}]
    assert first_wrong_tick(load_scenario(scenario(fault=faults)), 30) is None
