"""What users stored with an earlier release must open whole. Never change these fixtures: add new ones."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import byzopt

FIXTURES = Path(__file__).with_name("fixtures")


def test_a_run_folder_of_format_1_opens_replays_and_resumes(tmp_path):
    run = byzopt.load(shutil.copytree(FIXTURES / "run-1", tmp_path / "run"))
    _, *rows = csv.reader((FIXTURES / "run-1.csv").read_text("utf-8").splitlines())
    present = run.roles != "absent"
    assert run.nodes == [*"012345", "é"]
    assert run.roles[present].tolist() == [row[2] for row in rows]
    assert run.states[present].tolist() == [[float(x) for x in row[3:]] for row in rows]
    assert run.lies(0)["5", "0"].tolist() == [-50, 9]
    assert [event["event"] for event in run.events] == ["injected", "injected", "stopped"]
    assert byzopt.replay(run.folder).identical
    assert byzopt.resume(run.folder, "inline").ticks == 12


def test_a_scenario_of_version_1_gives_the_states_that_it_gave():
    states = byzopt.run(FIXTURES / "scenario-1.toml", engine="inline").states
    np.testing.assert_allclose(states[:4], byzopt.load(FIXTURES / "run-1").states[:4, :6], rtol=0, atol=1e-12)


def test_a_run_folder_of_format_2_opens_replays_and_resumes(tmp_path):
    run = byzopt.load(shutil.copytree(FIXTURES / "run-2", tmp_path / "run"))
    head, *rows = csv.reader((FIXTURES / "run-2.csv").read_text("utf-8").splitlines())
    assert head[3:] == ["x0", "x1", "y0", "y1", "g0", "g1"]
    vectors = np.concatenate([run.vectors(name) for name in "xyg"], axis=2)
    assert vectors[run.roles != "absent"].tolist() == [[float(x) for x in row[3:]] for row in rows]
    assert (run.lies(0)["3", "0"].tolist(), run.lies(0, "y")["3", "0"].tolist()) == ([5, 5], [-1, 2])
    assert byzopt.replay(run).identical
    whole = byzopt.run(run.folder / "scenario.toml", "inline")
    assert np.array_equal(byzopt.resume(run).states, whole.states, equal_nan=True)


def test_a_sparse_log_of_format_2_opens_replays_and_resumes(tmp_path):
    run = byzopt.load(shutil.copytree(FIXTURES / "run-2-sparse", tmp_path / "run"))
    in_full = run.folder / "in-full.toml"
    in_full.write_text((run.folder / "scenario.toml").read_text("utf-8").replace("keep_every = 4", ""))
    whole = byzopt.run(in_full, "inline")
    assert np.array_equal(run.states, whole.states[:8])
    assert byzopt.replay(run).identical
    assert np.array_equal(byzopt.resume(run).states, whole.states)


def test_a_run_folder_of_the_unreleased_format_3_opens_and_says_why_it_is_not_replayed(tmp_path):
    run = byzopt.load(shutil.copytree(FIXTURES / "run-3", tmp_path / "run"))
    assert (run.ticks, sorted(run.state(3, "0")["z"])) == (4, ["1", "2", "3"])
    assert run.summary()["bits_sent"] > 0 and run.delivery()["1", "0"]["sent"] > 0
    for again in (byzopt.replay, byzopt.resume):
        with pytest.raises(byzopt.InputError, match=r"never released.*Run it anew"):
            again(run)


def test_a_run_folder_of_format_4_opens_replays_and_resumes(tmp_path):
    run = byzopt.load(shutil.copytree(FIXTURES / "run-4", tmp_path / "run"))
    assert (run.ticks, sorted(run.state(3, "0")["z"])) == (4, ["1", "2", "3"])
    assert byzopt.replay(run).identical
    whole = byzopt.run(run.folder / "scenario.toml", "inline")
    resumed = byzopt.resume(run)
    assert np.array_equal(resumed.states, whole.states, equal_nan=True)
    assert resumed.summary()["bits_sent"] == whole.summary()["bits_sent"] > 0
