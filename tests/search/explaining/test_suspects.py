"""Suspects come from what was received, and an honest agent is never one."""

import pytest

import byzopt
from tests.scenarios import cli, scenario

# The far agent hears five others that agree, and the algorithm needs six to mix.
STARVED = {
    "algorithm": "sdmmfd",
    "topology": {"kind": "complete", "n": 6},
    "step": {"scale": 0.01},
    "agents": {str(node): {"start": [0, 0] if node else [400, 400]} for node in range(6)},
}


def suspects(table):
    return byzopt.explain(byzopt.run(table, "inline"), time_limit=0).suspects


@pytest.mark.parametrize("rule", ["hull", "mean"])
@pytest.mark.parametrize("attack", ["equivocate", "constant", "garbage", "flood", "sign-flip"])
def test_the_liar_alone_is_named_even_when_it_drags_the_others_off(attack, rule):
    assert [each.node for each in suspects(scenario(liar=attack, rule=rule))] == ["7"]


@pytest.mark.parametrize(
    ("tables", "feature"),
    [({"clock": {"period": 70}}, "clocks"), ({"algorithm": "push-sum"}, "addressed messages")],
)
def test_where_the_log_lacks_the_messages_it_says_that_it_did_not_look(tables, feature, tmp_path):
    run = byzopt.run(scenario(ticks=5, **tables), "inline", out=tmp_path / "run")
    said = cli("explain", run.folder, "--time-limit", 0).stdout
    assert f"were not looked for, so nobody is cleared. With {feature}" in said and "No suspects" not in said


def test_a_node_that_is_recorded_as_a_liar_but_acts_honestly_is_not_named():
    objective = scenario()["objective"]
    assert not suspects(scenario(liar={"kind": "false-objective", "objective": objective}))


def test_the_one_that_lies_more_often_comes_first():
    liars = [{"node": "1", "attack": {"kind": "equivocate", "on": 1, "off": 4}}, {"node": "5"}]
    found = suspects(scenario(byzantine=liars))
    assert [each.node for each in found] == ["5", "1"]
    assert found[0].score > found[1].score > 0


@pytest.mark.parametrize(
    "settings",
    [
        {"fault": [{"kind": "corrupt", "rate": 0.3}]},
        {"fault": [{"kind": "partition", "groups": [["0"]]}, {"kind": "loss", "rate": 0.4}]},
        {"fault": [{"kind": "pause", "node": "1", "silent": False}]},
        {"fault": [{"kind": "restart", "node": "1", "fresh": True, "at": 9}]},
        {"fault": [{"kind": "join", "node": "new", "start": [90, 90], "at": 5}]},
        {"fault": [{"kind": "delay", "ms": 90, "jitter": 60}], "network": {"max_age": 3}},
        {"agents": {"0": {"objective": {"kind": "ball", "center": 500}, "start": [400, 400]}}},
        pytest.param(STARVED, marks=pytest.mark.filterwarnings("ignore:too few in-neighbours"), id="starved"),
        {
            "algorithm": "rsa",
            "agents": {"0": {"objective": {"kind": "quadratic", "q": 20}}},
            "ticks": 40,
            "step": {"kind": "constant", "scale": 0.2},
            "objective": {"kind": "quadratic", "q": 1},
        },
        *(
            {
                "algorithm": {"kind": "rsa", "penalty": 0.01},
                "objective": {"kind": "ball", "center": [0, 0], "radius": 0},
                "step": {"scale": 0.5},
                "spread": 1.0,
                "ticks": 200,
                "agents": {"0": own},
            }
            for own in (
                {"objective": {"kind": "ball", "center": [10, 10], "radius": 0}},
                {"start": [900, 900]},
            )
        ),
        {"algorithm": "gradient-tracking", "rule": "mean"},
        {"objective": "quadratic", "step": {"kind": "constant", "scale": 1e20}},
    ],
    ids=str,
)
def test_with_no_liar_nobody_is_accused(settings):
    assert not suspects(scenario(liar=None, **settings))
