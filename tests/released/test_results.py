"""What release 0.1.0 computed and stored still holds.

Bits are compared on a machine that rounds as the recording one did. Elsewhere the numbers must be close.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import byzopt
from byzopt.deploy.remote import keys
from tests.released import scenarios
from tests.released.scenarios import FIXTURES

RECORDED = json.loads((FIXTURES / "outcomes.json").read_text("utf-8"))
SAME_ROUNDING = scenarios.arithmetic() == RECORDED["arithmetic"]
# A few ticks turn a difference in the last bit into far less than this.
TOLERANCE = 0 if SAME_ROUNDING else 1e-6
RUNS = list(scenarios.stored_runs(Path()))
CASES = scenarios.one_of_each_kind()


def copied(name, tmp_path):
    return shutil.copytree(FIXTURES / "runs" / name, tmp_path / name)


@pytest.mark.skipif(not SAME_ROUNDING, reason="this machine's libraries round differently")
@pytest.mark.parametrize(("ending", "ticks"), [("stopped", scenarios.STOP_AT), ("finished", 12)])
@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_replays_bit_for_bit(tmp_path, name, ending, ticks):
    replay = byzopt.replay(copied(f"{name}-{ending}", tmp_path), allow_plugins=True)
    assert (replay.identical, replay.ticks, replay.difference) == (True, ticks, None)


@pytest.mark.parametrize("engine", ["inline", pytest.param("process", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_resumes_to_the_result_of_the_finished_one(tmp_path, name, engine):
    resumed = byzopt.resume(copied(f"{name}-stopped", tmp_path), engine, allow_plugins=True)
    finished = byzopt.load(copied(f"{name}-finished", tmp_path))
    assert (resumed.ticks, resumed.nodes) == (12, finished.nodes)
    assert resumed.roles.tolist() == finished.roles.tolist()
    assert resumed.delivery() == finished.delivery()
    np.testing.assert_allclose(resumed.states, finished.states, rtol=TOLERANCE, atol=TOLERANCE)


@pytest.mark.parametrize("name", RECORDED["outcomes"])
def test_every_built_in_kind_gives_the_states_that_it_gave(name):
    outcome, recorded = scenarios.outcome(CASES[name]), RECORDED["outcomes"][name]
    np.testing.assert_allclose(outcome["sum"], recorded["sum"], rtol=1e-6, atol=1e-6)
    assert outcome["sha256"] == recorded["sha256"] or not SAME_ROUNDING


def test_key_files_open_and_are_not_issued_again(tmp_path):
    """The fixture's keys were made for this test, and protect nothing."""
    folder = shutil.copytree(FIXTURES / "keys", tmp_path / "keys")
    folder.chmod(0o700)
    for file in folder.iterdir():
        file.chmod(0o600)
    stored = json.loads((folder / "node-0.key").read_text())
    coordinator = keys.read_key(folder / "coordinator.key", keys.CoordinatorKey)
    assert keys.public(coordinator.secret) == stored["coordinator"]
    assert keys.issue_in(folder, ["node-0", "spare-1"]) == []
    assert keys.read_key(folder / "node-0.key", keys.NodeKey).secret == stored["secret"]
