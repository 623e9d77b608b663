"""A run's folder is whole or not there, and so are a saved copy and a sweep's folder."""

import contextlib
import itertools
import os
import resource

import pytest

import byzopt
from byzopt.core.files.locks import open_locked
from byzopt.sweeps.folder import Journal, read_manifest
from byzopt.sweeps.grid import read_grid
from tests.cutting_short import cut_short, destination, hidden
from tests.scenarios import cli, scenario

TABLE = scenario(n=4, ticks=3, rule="mean")
slow = pytest.mark.slow
WAYS = [
    ("new", "killed"),
    pytest.param("empty", "full", marks=slow),
    pytest.param("new", "fails", marks=slow),
    pytest.param("new", "full", marks=slow),
    pytest.param("empty", "killed", marks=slow),
    pytest.param("link", "killed", marks=slow),
    pytest.param("link", "fails", marks=slow),
]


@pytest.fixture(scope="module")
def finished():
    return byzopt.run(TABLE, "inline")


def every_step(tmp_path, kind, how, action):
    """The destination of `action`, after it was cut short at each step."""
    for step in itertools.count():
        path = destination(tmp_path / str(step), kind)
        if not cut_short(lambda path=path: action(path), step, how):
            break
        yield path
    assert step > 8


@pytest.mark.parametrize(("kind", "how"), WAYS)
def test_a_run_cut_short_at_any_step_resumes_or_runs_again(tmp_path, finished, kind, how):
    outcomes = set()
    for path in every_step(tmp_path, kind, how, lambda path: byzopt.run(TABLE, "inline", path)):
        outcomes.add(whole := (path / "run.json").exists())
        assert whole or path.exists() == (kind != "new")
        run = byzopt.resume(path) if whole else byzopt.run(TABLE, "inline", path)
        assert run.states.tobytes() == finished.states.tobytes()
        assert whole or not hidden(path.parent)
    assert outcomes == {True, False}


@pytest.mark.parametrize(("kind", "how"), WAYS)
def test_a_copy_cut_short_at_any_step_is_whole_or_can_be_saved_again(tmp_path, finished, kind, how):
    for path in every_step(tmp_path, kind, how, finished.save):
        copy = byzopt.load(path) if (path / "run.json").exists() else finished.save(path)
        assert sorted(os.listdir(finished.folder)) == sorted(set(os.listdir(path)) - {".byzopt-draft"})
        assert copy.states.tobytes() == finished.states.tobytes()


@pytest.mark.parametrize(("kind", "how"), WAYS)
def test_a_sweep_cut_short_at_any_step_of_its_start_goes_on(tmp_path, kind, how):
    grid = read_grid(TABLE, {"seed": [1, 2]})

    def begin(path):
        Journal(path, grid, list(grid.cells())).close()

    for path in every_step(tmp_path, kind, how, begin):
        begin(path)
        assert len(read_manifest(path).cells) == 2


def test_with_no_room_for_its_files_a_run_leaves_no_folder(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    done = cli("run", "--engine", "inline", cwd=tmp_path, preexec_fn=limit, code=3)
    assert "cannot be made: File too large" in done.stderr and not os.listdir(tmp_path / "runs")


def half_made(tmp_path, records):
    """What 0.1.0 left, which wrote `run.json` last."""
    path = byzopt.run(TABLE, "inline", tmp_path / "half made").folder
    log, end = (path / "ticks.log").read_bytes(), 0
    for _ in range(records):
        end += 8 + int.from_bytes(log[end : end + 4], "little")
    os.truncate(path / "ticks.log", end)
    os.truncate(path / "events.jsonl", 0)
    (path / "run.json").rename(path / ".run.json.new")
    return path


def test_a_half_made_folder_that_has_its_start_resumes(tmp_path, finished):
    assert byzopt.resume(half_made(tmp_path, 1), "inline").states.tobytes() == finished.states.tobytes()


def test_a_half_made_folder_with_no_start_is_run_again_as_resume_advises(tmp_path):
    path = half_made(tmp_path, 0)
    with pytest.raises(byzopt.InputError, match=f"has not begun.* --out '{path}'"):
        byzopt.resume(path)
    assert byzopt.run(TABLE, "inline", path).ticks == 3 and not (path / ".run.json.new").exists()


@pytest.mark.parametrize("reason", ["ticks", "notes", "live"])
def test_a_folder_with_no_manifest_is_kept_if_anything_would_be_lost(tmp_path, reason):
    path = half_made(tmp_path, 2 if reason == "ticks" else 1)
    with contextlib.ExitStack() as cleanup:
        if reason == "notes":
            (path / "notes.txt").touch()
        if reason == "live":
            cleanup.callback(os.close, open_locked(path / "ticks.log"))
        before = sorted(os.listdir(path))
        with pytest.raises(byzopt.InputError, match="never written over"):
            byzopt.run(TABLE, "inline", path)
    assert sorted(os.listdir(path)) == before
