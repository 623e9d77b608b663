import gc
import json

import numpy as np
import pytest

import byzopt
from tests.scenarios import scenario


def test_a_run_is_never_written_over(tmp_path):
    byzopt.run(scenario(ticks=2), engine="inline", out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(byzopt.InputError, match="never written over"):
        byzopt.run(scenario(), engine="inline", out=tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def test_a_run_stands_alone_once_its_inputs_are_gone(tmp_path):
    names = ["1", "007", "é b", "1.0", "true"]
    (graph := tmp_path / "net.csv").write_text("\n".join(f"{u},{v}" for u in names for v in names), "utf-8")
    table = scenario(ticks=4, liar=None, topology={"file": graph, "format": "edges", "header": False})
    run = byzopt.run(table, out=tmp_path / "run")
    graph.unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert byzopt.load(moved).nodes == names
    assert byzopt.replay(moved).identical
    assert (
        byzopt.run(moved / "scenario.toml", engine="inline").states.tobytes()
        == byzopt.load(moved).states.tobytes()
    )
    assert "is the honest agent 'é b'" in (moved / "logs/2-__b.log").read_text("utf-8")
    assert str(tmp_path) not in "".join(
        (moved / name).read_text("utf-8") for name in ("scenario.toml", "run.json")
    )
    assert run.folder == tmp_path / "run"


def test_a_run_with_no_folder_lasts_while_in_use_and_can_be_saved(tmp_path):
    run = byzopt.run(scenario(ticks=2), engine="inline")
    folder, states = run.folder, run.states
    saved = run.save(tmp_path / "kept")
    del run
    gc.collect()
    assert not folder.exists()
    assert np.array_equal(saved.states, states)


def test_a_run_of_no_ticks_has_its_start():
    run = byzopt.run(scenario(ticks=0))
    assert run.states.shape == (1, 8, 2) and run.roles[0, 7] == "byzantine"


def test_opening_a_run_executes_none_of_its_code(tmp_path):
    mark = tmp_path / "executed"
    (plugin := tmp_path / "flat.py").write_text(
        f"import byzopt\nopen({str(mark)!r}, 'w').close()\n"
        "class Flat(byzopt.Objective):\n    def subgradient(self, x):\n        return 0 * x\n"
    )
    byzopt.run(scenario(ticks=2, objective=f"{plugin}:Flat"), engine="inline", out=tmp_path / "run")
    mark.unlink()
    folder = (tmp_path / "run").rename(tmp_path / "theirs")
    run = byzopt.load(folder)
    assert run.summary()["distance_to_optimum"] is None and run.states.shape == (3, 8, 2)
    for action in (byzopt.replay, byzopt.resume):
        with pytest.raises(byzopt.InputError, match="--allow-plugins"):
            action(folder)
    assert not mark.exists()


def test_a_later_format_is_refused_with_the_remedy(tmp_path):
    byzopt.run(scenario(ticks=1), engine="inline", out=tmp_path)
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(byzopt.InputError, match="later byzopt; upgrade"):
        byzopt.load(tmp_path)
