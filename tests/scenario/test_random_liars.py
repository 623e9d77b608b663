import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import byzopt
from byzopt.coordinator.trials import Trials
from byzopt.scenario.schema import load_scenario

RING = {"topology": nx.circulant_graph(24, [1, 2]), "rule": "mean", "ticks": 2}


def liars(seed=0, listed=(), **table):
    named = [{"node": name} for name in listed]
    return list(load_scenario(RING | {"seed": seed, "liars": table, "byzantine": named}).liars)


def test_the_seed_chooses_them_and_a_larger_count_keeps_them():
    assert liars(count=0) == []
    assert liars(count=3) == liars(count=3) != liars(count=3, seed=1)
    assert set(liars(count=3)) < set(liars(count=4)) < set(liars(count=24))
    assert len({name for seed in range(40) for name in liars(count=4, seed=seed)}) == 24


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_within_beta_no_honest_node_hears_more(seed, count):
    chosen = {int(name) for name in liars(seed, ["0"], count=count, within_beta=True)}
    assert len(chosen) == count + 1
    assert all(len(chosen & set(RING["topology"][node])) <= 1 for node in set(range(24)) - chosen)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 24, "listed": ["0"]}, "liars.count: is 24, but only 23 nodes can be chosen"),
        ({"count": 6, "within_beta": True}, "liars.count: no way was found to place 6 liars .* had 4"),
        ({"count": 0, "within_beta": True, "listed": "02"}, "node '1' already hears 2 of the liars"),
        ({"attack": "silent"}, "liars.count: is missing"),
    ],
)
def test_what_cannot_be_placed_is_refused(arguments, message):
    with pytest.raises(byzopt.InputError, match=message):
        liars(**arguments)


def test_a_run_stores_the_nodes_that_were_chosen():
    run = byzopt.run(RING | {"objective": "quadratic", "liars": {"count": 2, "objective": "zero"}}, "inline")
    stored = load_scenario(run.folder / "scenario.toml")
    assert list(stored.liars) == liars(count=2) and not stored.undrawn
    assert [name for name, own in stored.objectives.items() if own.kind == "zero"] == liars(count=2)
    assert byzopt.replay(run).identical


def test_their_count_and_attack_can_be_varied():
    table = RING | {"liars": {"count": 2}}
    varied = load_scenario(table, {"liars.count": 3, "byzantine.*.attack": "silent"})
    assert [attack.kind for attack in varied.liars.values()] == ["silent"] * 3
    trials = Trials(load_scenario(table))
    assert list(trials.vary(overrides={"liars.count": 1}).liars) == liars(count=1)
    assert list(trials.vary(seed=5).liars) == liars(count=2, seed=5)
