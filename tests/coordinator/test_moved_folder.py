import shutil
import subprocess

import pytest

import byzopt
from tests.scenarios import command, scenario, until

PLUGIN = """
import byzopt
class Pull(byzopt.Objective):
    def subgradient(self, x):
        return x
class Far(byzopt.Attack):
    def lie(self, view, receiver):
        return [9.0, 9.0]
"""


@pytest.mark.parametrize("engine", ["inline", "process"])
def test_a_moved_run_takes_files_obeys_at_its_new_name_and_ends_cleanly(tmp_path, engine):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    (late := tmp_path / "late.py").write_text(PLUGIN + "# Another file.")
    (matrix := tmp_path / "loss.csv").write_text("0.5,0.5,0.5,0.5,0.5\n" * 5)
    first, second, third = tmp_path / "a", tmp_path / "elsewhere" / "b c", tmp_path / "d"
    table = scenario(n=5, ticks=12, rule="mean", objective=f"{plugin}:Pull")
    with byzopt.start(table, engine, first, paused=True) as live:
        live.step(2)
        # These take effect, and need their files, only after the move.
        live.inject("join", "new", at=4, objective=f"{late}:Pull", hears=["0", "1"])
        live.inject("measured", quantity="loss", at=3, duration=1, matrix=str(matrix))
        second.parent.mkdir()
        first.rename(second)
        # Another run may take the old name.
        other = byzopt.run(scenario(n=4, ticks=1, rule="mean"), "inline", first)
        moved = byzopt.connect(second)
        moved.inject("byzantine", "2", attack=f"{plugin}:Far")
        assert moved.step(4) == 6
        second.rename(third)
        live.inject("crash", "3", duration=2)
        assert live.step(3) == 9
        run = byzopt.connect(third).stop()
        assert live.wait().folder == live.folder == third
    assert run.summary()["state"] == "stopped" and run.roles[-1].tolist().count("byzantine") == 2
    assert run.nodes[-1] == "new" and run.lies(8)["2", "0"].tolist() == [9, 9]
    assert not {"control.json", ".reserve"} & {path.name for path in third.iterdir()}
    assert not second.exists() and byzopt.load(first).summary() == other.summary()
    assert byzopt.replay(third, allow_plugins=True).identical


def test_a_resumed_run_finds_its_own_files_after_a_move_and_says_where_it_is(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    fault = {"kind": "byzantine", "node": "1", "at": 4, "attack": f"{plugin}:Far"}
    with byzopt.start(
        scenario(n=4, ticks=6, rule="mean", fault=[fault]), "inline", tmp_path / "a", paused=True
    ) as live:
        live.step(2)
    words = command("resume", "a", "--paused", "--allow-plugins")
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as coordinator:
        try:
            until((tmp_path / "a" / "control.json").exists)
            (tmp_path / "a").rename(tmp_path / "b")
            byzopt.connect(tmp_path / "b").proceed()
            assert f"stored in {tmp_path / 'b'}." in coordinator.communicate()[0]
        finally:
            coordinator.kill()
    assert byzopt.load(tmp_path / "b").lies(5)["1", "0"].tolist() == [9, 9]


def test_a_run_whose_folder_is_copied_away_and_deleted_says_so_and_the_copy_resumes(tmp_path):
    live = byzopt.start(scenario(n=4, ticks=6, rule="mean"), "inline", tmp_path / "a", paused=True)
    live.step(2)
    # This is how a move to another file system is made.
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    shutil.rmtree(tmp_path / "a")
    with pytest.raises(byzopt.RunError, match="deleted, or moved to another file system"):
        live.wait()
    assert byzopt.resume(tmp_path / "b").ticks == 6


def test_errors_name_the_folder_as_its_user_knows_it(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    table = scenario(n=4, rule="mean", objective=f"{plugin}:Pull")
    live = byzopt.start(table, "inline", tmp_path / "a", paused=True)
    live.inject("crash", "1", duration=1)
    (tmp_path / "a").rename(tmp_path / "b")
    shutil.rmtree(tmp_path / "b" / "files")
    live.proceed()
    with pytest.raises(byzopt.RunError, match=f"{tmp_path}/b/files/.*no such file"):
        live.wait()
