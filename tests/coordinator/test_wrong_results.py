"""The fixtures were stored by the first release, and stopped part of the way."""

import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main
from tests.fuzzing import read_records, write_records

STORED = Path(__file__).parents[1] / "fixtures" / "first-release"
MISTAKES = {
    "overlap-crash": "at tick 10 node '1' was honest, but should have been crashed",
    "overlap-byzantine": "at tick 15 node '1' was byzantine, but should have been honest",
    "hash-site-data": "lost rows of hash-site-data.csv",
}


def copy(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / "a run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", MISTAKES)
def test_replay_says_that_the_result_is_wrong_and_why(name):
    done = CliRunner().invoke(main, ["replay", str(STORED / name)])
    assert done.exit_code == 1
    assert done.stdout.startswith("The stored result is wrong: byzopt 0.1.0 ")
    assert MISTAKES[name] in done.stdout


@pytest.mark.parametrize("name", MISTAKES)
def test_resume_refuses_and_changes_nothing(name, tmp_path):
    folder = copy(name, tmp_path)
    before = contents(folder)
    with pytest.raises(
        byzopt.InputError, match=f"cannot be resumed, as its result is wrong.*{MISTAKES[name]}"
    ):
        byzopt.resume(folder)
    assert contents(folder) == before
    assert byzopt.load(folder).summary()["state"] == "stopped"


def test_the_remedy_gives_the_right_run(tmp_path):
    done = CliRunner().invoke(main, ["replay", str(copy("overlap-crash", tmp_path))])
    *command, scenario = shlex.split(done.stdout.rpartition("anew: ")[2])
    assert command == ["byzopt", "run"]
    roles = byzopt.run(scenario, "inline").roles[:, 1]
    assert [tick for tick, role in enumerate(roles) if role == "crashed"] == list(range(2, 15))


def test_a_run_that_stopped_before_the_mistake_replays_and_ends_right(tmp_path):
    folder = copy("overlap-ahead", tmp_path)
    assert byzopt.replay(folder).identical
    run = byzopt.resume(folder)
    assert run.roles[14, 1] == "crashed"
    assert byzopt.replay(run).identical


def test_an_earlier_change_to_the_log_is_not_blamed_on_the_release(tmp_path):
    folder = copy("overlap-crash", tmp_path)
    records = read_records(folder)
    records[3][2] = bytes(len(records[3][2]))
    write_records(folder, records)
    result = byzopt.replay(folder)
    assert (result.identical, result.mistake) == (False, None)
