import numpy as np
import pytest

import byzopt
from byzopt import Rule
from byzopt.core.catalog import built_in
from tests.attacks.views import attack_of, told, view_of
from tests.scenarios import scenario

DROP = {"missing": "drop"}


def lost(*senders, **settings):
    return {"kind": "loss", "rate": 1, "links": [[sender, "0"] for sender in senders], **settings}


def states(*faults, rule="mean", ticks=1, network=DROP):
    table = scenario(8, ticks, None, rule=rule, objective="zero", fault=list(faults), network=network)
    # `aggregate` shuffles as seed 0 does.
    return byzopt.run(table | {"seed": 0}, engine="inline").states


@pytest.mark.parametrize("rule", built_in(Rule))
def test_a_dropped_value_is_left_out_of_the_mix(rule):
    x = states(lost("1", "4"), rule=rule)
    assert x[1, 0].tobytes() == byzopt.aggregate(rule, x[0, 0], x[0, [2, 3, 5, 6, 7]]).tobytes()
    assert x[1, 7].tobytes() == byzopt.aggregate(rule, x[0, 7], x[0, :7]).tobytes()


def test_an_agent_left_with_too_few_values_keeps_its_state_for_that_tick():
    x = states(lost("1", "2", "3", "4", until=1), rule="hull", ticks=2)
    assert (x[1, 0] == x[0, 0]).all()
    assert x[2, 0].tobytes() == byzopt.aggregate("hull", x[1, 0], x[1, 1:]).tobytes()


def test_an_old_value_stands_in_until_it_is_too_old_and_is_then_dropped():
    x = states(lost("1", at=1), ticks=3, network=DROP | {"max_age": 1})
    np.testing.assert_allclose(x[2, 0], (x[1].sum(axis=0) - x[1, 1] + x[0, 1]) / 8)
    np.testing.assert_allclose(x[3, 0], (x[2].sum(axis=0) - x[2, 1]) / 7)


def test_the_default_is_not_written_so_older_nodes_and_readers_accept_it(tmp_path):
    byzopt.run(scenario(ticks=1, network={"missing": "own"}), "inline", out=tmp_path / "run")
    assert "missing" not in (tmp_path / "run/scenario.toml").read_text()


def test_both_engines_drop_alike_and_the_run_replays_and_is_safe(tmp_path):
    faults = [{"kind": "loss", "rate": 0.3}, {"kind": "crash", "node": "1", "at": 4}]
    table = scenario(7, 12, {"kind": "rule-aware", "trials": 2}, fault=faults, network=DROP)
    run = byzopt.run(table, "process", out=tmp_path / "run")
    assert byzopt.replay(tmp_path / "run").identical and byzopt.verify(tmp_path / "run").safe
    assert run.states.tobytes() != byzopt.run(table | {"network": {}}, "inline").states.tobytes()


@pytest.mark.parametrize(("missing", "state"), [("own", 9 / 4), ("drop", 9 / 3)])
def test_an_impostor_treats_a_crashed_neighbour_as_honest_agents_do(missing, state):
    view = view_of([[3], [6]], in_neighbours={"x": ["0", "crashed", "1"]}, missing=missing)
    attack = attack_of("sign-flip")
    told(attack, view)
    assert told(attack, byzopt.View(**{**vars(view), "tick": 1})) == [[-state]] * 2
