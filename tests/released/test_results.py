"""What release 0.1.0 computed and stored still holds.

Bits are compared on a machine that rounds as the recording one did. Elsewhere the numbers must be close.
"""

import json
import os
import shutil
import subprocess
import sys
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
# With these, a processor with AVX-512 rounds as the recording one did. The libraries read them as they load.
HELD_TO_AVX2 = {"OPENBLAS_CORETYPE": "Haswell", "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}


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


@pytest.mark.slow
@pytest.mark.skipif(SAME_ROUNDING, reason="the other tests here compare the bits")
def test_the_bits_are_the_same_once_the_libraries_are_held_to_avx2():
    def python(*arguments):
        root, variables = Path(__file__).parents[2], os.environ | HELD_TO_AVX2
        return subprocess.run(
            [sys.executable, *arguments], cwd=root, env=variables, capture_output=True, text=True
        )

    rounding = python("-c", "from tests.released.scenarios import arithmetic; print(arithmetic())")
    if rounding.stdout.strip() != RECORDED["arithmetic"]:
        pytest.skip("this machine's libraries round differently even so")
    tests = python("-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "not slow", __file__)
    assert tests.returncode == 0, tests.stdout
    assert "skipped" not in tests.stdout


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
