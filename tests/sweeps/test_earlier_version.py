"""On release-0.1.0/: a scenario, and the folder that byzopt 0.1.0 wrote for rule=hull,mean and seed=1..2."""

import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main

FIXTURE = Path(__file__).with_name("release-0.1.0")
AXES = {"rule": ["hull", "mean"], "seed": "1..2"}
WORDS = ["sweep", "scenario.toml", "--vary", "rule=hull,mean", "--vary", "seed=1..2", "--out", "results"]


@pytest.fixture(autouse=True)
def later_version(tmp_path, monkeypatch):
    """Work in a copy, as a later byzopt. Afterwards, the stored results must be as they were."""
    monkeypatch.chdir(shutil.copytree(FIXTURE, tmp_path / "copy"))
    monkeypatch.setattr("byzopt.sweeps.folder.versions", {"byzopt": "99"}.copy)
    monkeypatch.setattr("byzopt.cli.many_runs.sweep.__version__", "99")
    monkeypatch.setattr("byzopt.cli.many_runs.sweep._draw", lambda *_: None)
    Path("results/table.csv").unlink()
    yield
    for name in ("table.csv", "cells.jsonl"):
        assert Path("results", name).read_bytes() == (FIXTURE / "results" / name).read_bytes()
    assert byzopt.sweep("results").version == "0.1.0"


def invoke(words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def test_the_same_command_gives_the_table_and_says_whose_it_is():
    result = invoke(WORDS)
    assert result.exit_code == 0 and "4 cells: 4 finished" in result.stdout
    assert "byzopt 0.1.0" in result.stderr


def test_the_same_call_gives_the_rows_and_so_does_the_folder_alone():
    rows = byzopt.sweep("scenario.toml", AXES, "results").rows
    assert [row["converged"] for row in rows] == [True, True, False, False]
    Path("scenario.toml").unlink()
    assert byzopt.sweep("results").rows == rows


@pytest.mark.parametrize("name", ["scenario.toml", "net.edges"])
@pytest.mark.parametrize("gone", [False, True])
def test_without_the_same_files_the_refusal_gives_a_command_that_shows_the_table(name, gone):
    file = Path(name)
    file.unlink() if gone else file.write_text(file.read_text().replace("5", "4"))
    refusal = invoke(WORDS)
    assert refusal.exit_code == 2
    shown = invoke(shlex.split(refusal.stderr.rpartition(": byzopt ")[2]))
    assert shown.exit_code == 0 and "4 cells: 4 finished" in shown.stdout


@pytest.mark.parametrize("more", [{"vary": AXES | {"seed": "1..3"}}, {"vary": AXES, "keep_runs": True}])
def test_no_cell_of_this_version_is_added(more):
    with pytest.raises(byzopt.InputError, match=r"from version 0\.1\.0.*byzopt sweep results"):
        byzopt.sweep("scenario.toml", out="results", **more)
    assert len(byzopt.sweep("results").rows) == 4
