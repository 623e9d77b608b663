"""A run with no folder is the run that would have been stored."""

import numpy as np
import pytest

import byzopt
from byzopt.coordinator.trials import JudgedTrial, Trial, Trials
from byzopt.core.errors import InputError
from byzopt.measures.built_in import BUILT_IN
from byzopt.runs.judging.ending import ending_of
from byzopt.scenario.schema import load_scenario
from tests.scenarios import ending, scenario

FAULTS = [
    {"kind": "loss", "rate": 0.2},
    {"kind": "crash", "node": "1", "at": 5, "until": 9},
    {"kind": "restart", "node": "2", "at": 10, "fresh": True},
    {"kind": "join", "node": "new", "at": 12},
    {"kind": "crash", "node": "3", "at": 20},
]
TABLE = {
    "ticks": 20,
    "topology": {"kind": "complete", "n": 7},
    "objective": {"kind": "redundant", "k": 3},
    "byzantine": [{"node": "6"}],
    "fault": FAULTS,
}


def measures(trial):
    return {name: trial.end.value(name) for name, each in BUILT_IN.items() if each.in_summary}


@pytest.fixture(scope="module")
def trials():
    return Trials(load_scenario(TABLE))


@pytest.mark.parametrize(
    ("changes", "table"),
    [
        ({}, {}),
        ({"ticks": 0, "faults": []}, {"ticks": 0, "fault": []}),
        ({"seed": 4, "rule": "median"}, {"seed": 4, "rule": "median"}),
        ({"liars": {0: "gaussian"}}, {"byzantine": [{"node": "0", "attack": "gaussian"}]}),
        ({"faults": FAULTS[:1], "step": "constant"}, {"fault": FAULTS[:1], "step": "constant"}),
        ({"overrides": {"network.max_age": 2}}, {"network": {"max_age": 2}}),
        ({"overrides": {"spread": 0, "objective": "zero"}}, {"spread": 0, "objective": "zero"}),
    ],
)
def test_gives_what_the_stored_run_gives(trials, changes, table):
    trial = trials.run(sample=range(21), **changes)
    stored = byzopt.run(TABLE | table, "inline")
    assert measures(trial).items() <= stored.summary().items()
    assert ending_of(trial.end) == ending(stored)
    assert trial.error == max(stored.consensus_error, stored.distance_to_optimum)
    assert trial.curves(["error"])["error"][-1] == pytest.approx(trial.error)
    assert [sample.tick for sample in trial.samples] == list(range(stored.ticks + 1))
    for tick, roles, states in trial.samples:
        assert np.array_equal(states, stored.states[tick, : len(states)])
        assert np.array_equal(roles == 0, stored.roles[tick, : len(roles)] == "honest")


def test_extending_is_running_for_longer(trials):
    whole = trials.run(ticks=40, sample=range(0, 41, 10))
    pieces = trials.run(ticks=10, sample=[0, 10]).extend(20, [20]).extend(20).extend(40, [30, 40])
    assert measures(pieces) == measures(whole)
    assert np.array_equal(pieces.curves(["error"])["error"], whole.curves(["error"])["error"])


def test_an_extended_trial_has_a_scenario_that_repeats_it(trials):
    extended = trials.run(step="horizon").extend(35)
    assert np.array_equal(Trial(extended.scenario).states, extended.states)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"liars": {"9": "silent"}}, "unknown node"),
        ({"liars": {"new": "silent"}}, "joins later"),
        ({"faults": [{"kind": "loss", "rate": 2}]}, r"fault\[0\].rate"),
        ({"ticks": -1}, "ticks"),
    ],
)
def test_refuses_a_change_that_cannot_run(trials, changes, cause):
    with pytest.raises(InputError, match=cause):
        trials.run(**changes)


def test_measuring_and_judging_store_nothing(trials, monkeypatch):
    monkeypatch.delattr("byzopt.coordinator.trials.unstored.new_run")
    assert JudgedTrial(trials.scenario).own.converged


@pytest.mark.parametrize(
    "changes",
    [
        {"fault": [{"kind": "loss", "rate": 0.3}]},
        {"algorithm": "admm", "fault": [{"kind": "crash", "node": "1", "at": 4, "until": 9}]},
        {"clock": {"period": [60, 140]}},
    ],
)
def test_the_bits_at_sampled_ticks_are_those_of_a_stored_run_and_need_no_folder(changes, monkeypatch):
    table, ticks = scenario(6, 20, "equivocate", rule="median") | changes, [0, 3, 7, 20]
    expected = byzopt.run(table, "inline").errors("bits_sent")["bits_sent"][ticks]
    monkeypatch.delattr("byzopt.coordinator.trials.unstored.new_run")
    assert Trial(load_scenario(table), ticks).curves(["bits_sent"])["bits_sent"].tolist() == expected.tolist()
