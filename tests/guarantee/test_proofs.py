"""Scenarios that tempt `check` into a verdict that it cannot prove."""

import tomllib
from pathlib import Path

import pytest

import byzopt
from byzopt.guarantee import check

CASES = Path(__file__).with_name("cases")
FOUR = {"dimension": 1, "topology": {"kind": "complete", "n": 4}, "objective": "box", "ticks": 60}
SIX = {"topology": {"kind": "complete", "n": 6}}
RHOMBUS = [[1, 1], [-1, -1], [1, -1], [-1, 1]]


def case(name):
    return tomllib.loads((CASES / f"{name}.toml").read_text())


def unmet(scenario):
    return {each.name: each.status for each in check(scenario, None).conditions if each.status != "holds"}


def interval(kind, lower, upper):
    """An objective of each kind that is least on lower ≤ x ≤ upper."""
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    settings = {
        "box": {"lower": lower, "upper": upper},
        "ball": {"center": middle, "radius": half},
        "polytope": {"normals": [[1], [-1]], "offsets": [upper, -lower]},
        "max-affine": {"features": [[0], [1], [-1]], "targets": [0, upper, -lower]},
        "epsilon-insensitive": {"features": [[1]], "targets": [middle], "epsilon": half},
        "absolute": {"features": [[1], [1]], "targets": [lower, upper]},
        "huber": {"features": [[1], [1]], "targets": [lower - 1, upper + 1]},
    }[kind]
    return {"kind": kind, **settings} | ({"split": "copy"} if "features" in settings else {})


KINDS = ["box", "ball", "polytope", "max-affine", "epsilon-insensitive", "absolute", "huber"]


def test_a_sum_of_zero_is_no_shared_minimiser():
    assert unmet(case("max-affine")) == {"redundancy": "fails"}
    assert check(case("max-affine")).redundancy == 0


def test_a_shared_minimiser_need_not_have_the_value_zero():
    agents = {"0": {"objective": interval("absolute", -3, 1)}, "1": {"objective": interval("huber", -1, 3)}}
    assert (
        unmet({"dimension": 1, "beta": 0, "topology": {"kind": "complete", "n": 2}, "agents": agents}) == {}
    )


def test_box_sides_are_compared_exactly():
    assert check(case("large-offset")).redundancy == 0
    assert unmet(case("large-offset")) == {"redundancy": "fails"}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("gap", "status"), [(0, None), (2.0**-21, "unknown"), (2.0**-6, "fails")])
def test_a_side_that_only_one_agent_has_counts_however_far_away(kind, gap, status):
    own = {"3": {"objective": interval(kind, 1.7e9 - 1, 1.7e9)}}
    scenario = FOUR | {"objective": interval(kind, 1.7e9 - 1, 1.7e9 + gap), "agents": own}
    assert unmet(scenario).get("redundancy") == ("fails" if kind == "box" and gap else status)


def test_a_small_far_set_has_its_interior():
    assert unmet(case("small-interior")) == {}


def test_a_small_far_polytope_is_dealt_out_whole():
    assert unmet(SIX | {"objective": case("small-interior")["objective"] | {"kind": "redundant"}}) == {}


@pytest.mark.parametrize(("lower", "status"), [(0.25, None), (0.3, "fails"), (0.7 - 0.4, "unknown")])
def test_a_set_that_is_one_rounding_thick_is_neither_flat_nor_solid(lower, status):
    objective = {"kind": "polytope", "normals": RHOMBUS, "offsets": [0.3, -lower, 1, 1]}
    assert unmet(SIX | {"objective": objective}).get("optimal set") == status


def test_a_sliver_between_kinks_is_not_called_a_point():
    objective = {"kind": "absolute", "features": [[1]] * 4, "targets": [-1, 0, 1e-17, 1], "split": "copy"}
    assert unmet(FOUR | {"objective": objective}).get("optimal set") != "fails"


def test_a_slope_too_slight_for_floats_is_not_called_level():
    features = [[1], [1 + 2.0**-52]]
    objective = {"kind": "absolute", "features": features, "targets": [0, 1], "split": "copy"}
    assert "optimal set" in unmet(FOUR | {"objective": objective})


def test_sides_that_part_too_slowly_for_floats_are_not_called_bounded():
    objective = {"kind": "polytope", "normals": [[-1, 0], [0, 1], [-1e-13, -1]], "offsets": [0, 1, 1]}
    assert unmet(SIX | {"objective": objective}) == {"optimal set": "fails"}


def test_a_node_that_returns_is_judged_like_any_other():
    guarantee = check(case("restarted-node"))
    assert guarantee.refuted
    assert "{9} can hear up to 2 Byzantine or crashed nodes, but β is 1." in guarantee.reasons[-1]


def test_a_node_that_returns_is_guaranteed_too_and_converges():
    scenario = FOUR | {"fault": [{"kind": "crash", "node": "0", "at": 1, "until": 9}], "step": {"scale": 3}}
    assert check(scenario).guaranteed
    assert byzopt.run(scenario, engine="inline").distance_to_optimum == 0
    scenario["fault"].append({"kind": "loss", "rate": 1, "node": "0"})
    assert unmet(scenario) == {"network faults": "fails"}


def test_faults_after_the_last_tick_count():
    scenario = case("late-fault")
    assert unmet(scenario) == {"liars in all": "fails", "liars per neighbourhood": "fails"}
    del scenario["fault"][0]
    assert check(scenario).verdict.endswith("That leaves out {3}, whose faults begin after the last tick.")


@pytest.mark.parametrize(("agents", "guaranteed"), [(4, False), (5, True)])
def test_where_missing_values_are_dropped_silence_must_leave_enough_to_mix(agents, guaranteed):
    scenario = FOUR | {"topology": {"kind": "complete", "n": agents}, "spread": 1}
    scenario |= {"byzantine": [{"node": "0", "attack": "silent"}], "network": {"missing": "drop"}}
    assert unmet(scenario) == ({} if guaranteed else {"missing values": "fails"})
    assert (byzopt.run(scenario, engine="inline").consensus_error < 1e-6) == guaranteed


def test_steps_that_are_all_lost_in_rounding_guarantee_nothing():
    scenario = FOUR | {"agents": {name: {"start": 1e18} for name in "0123"}}
    assert unmet(scenario) == {"step size": "unknown"}
    assert (byzopt.run(scenario, engine="inline").states == 1e18).all()


def test_nor_do_steps_that_are_lost_on_the_way():
    assert unmet(FOUR | {"objective": interval("box", 1e17, 2e17)}) == {"step size": "unknown"}
    assert unmet(FOUR | {"objective": interval("box", 3, 2e17)}) == {}


def test_nor_do_steps_that_overflow():
    steep = {"kind": "epsilon-insensitive", "features": [[1e50]], "targets": [0], "split": "copy"}
    scenario = FOUR | {"objective": steep | {"epsilon": 1e50}, "step": {"scale": 1e300}}
    assert unmet(scenario) == {"step size": "unknown"}
    assert not byzopt.run(scenario, engine="inline").summary()["converged"]


@pytest.mark.parametrize(("lower", "too_far"), [(21, False), (23, True)])
def test_a_guarantee_says_so_if_no_run_is_long_enough(lower, too_far):
    """The harmonic steps of 10⁹ ticks add up to 21.3."""
    scenario = FOUR | {"objective": interval("box", lower, 30), "step": {"power": 1}, "spread": 0}
    guarantee = check(scenario)
    assert guarantee.guaranteed
    assert ("no run is long enough" in guarantee.verdict) == too_far


def test_delays_that_add_up_to_the_deadline_only_within_rounding_may_miss_it():
    def delays(*times):
        return unmet(FOUR | {"fault": [{"kind": "delay", "ms": ms} for ms in times]})

    assert delays(60, 40) == {}
    assert delays(33.3, 33.3, 33.4) == {"network faults": "fails"}
