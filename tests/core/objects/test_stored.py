"""A run with pickled plug-ins, in other interpreters than the one that made it."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import byzopt
from byzopt.core.objects import loading, stored

SCRIPT = """
from __future__ import annotations
import byzopt, mine

NAMES = {"alpha", "beta", "gamma", "delta"}

class Say(byzopt.Attack):
    value: byzopt.Vector = 1.0

    def lie(self, view, receiver):
        return self.value * mine.factor() * len(NAMES)

scenario = {"topology": {"kind": "complete", "n": 4}, "rule": "mean", "ticks": 5}
scenario["byzantine"] = [{"node": "3", "attack": Say}]
"""


def python(folder, code, hash_seed="1"):
    (folder / "script.py").write_text(SCRIPT + code)
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    options = {"cwd": folder, "env": environment, "text": True, "capture_output": True}
    done = subprocess.run([sys.executable, "script.py"], **options)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def made_elsewhere(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elsewhere")
    (folder / "mine.py").write_text("def factor(): return 2")
    python(folder, "byzopt.run(scenario, 'inline', 'run')")
    (folder / "mine.py").unlink()
    return folder / "run"


@pytest.fixture
def folder(made_elsewhere, tmp_path):
    return shutil.copytree(made_elsewhere, tmp_path / "run")


def rewrite(folder, **changes):
    (file,) = folder.glob("files/*/*.pickle")
    file.write_bytes(msgspec.msgpack.encode(msgspec.structs.replace(stored.read(file), **changes)))


def test_opening_it_unpickles_nothing_and_replaying_needs_leave(folder, monkeypatch):
    # Having objects of its own gives this interpreter no trust in another's.
    byzopt.aggregate(lambda own, received: own, [0], [[1]])
    with monkeypatch.context() as patch:
        patch.setattr(loading, "_unpickle", lambda file: pytest.fail("it was unpickled"))
        run = byzopt.load(folder)
        assert run.summary()["ticks"] == 5 and not byzopt.verify(run).safe
        assert "a replay needs Python 3." in run._repr_mimebundle_()["text/plain"]
        for use in (byzopt.replay, byzopt.resume, byzopt.explain):
            with pytest.raises(
                byzopt.InputError, match=r"Say was given as a Python object.*allow_plugins=True"
            ):
                use(run)
    assert run.lies(0)["3", "0"].tolist() == [8, 8]
    assert byzopt.replay(run, allow_plugins=True).identical


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"python": "cpython 3.2"}, r"pickled by cpython 3.2, .* cannot be run from its folder alone"),
        ({"pickle": b"cabsent_module\nthing\n."}, r"needs the module 'absent_module', .* folder alone"),
        ({"pickle": pickle.dumps(1)[:-1]}, r"cannot be unpickled here"),
        ({"format": 2}, r"up to format 1; upgrade it"),
        ({"lines": 1}, r"is damaged"),
    ],
)
def test_a_replay_says_why_the_folder_is_not_enough(folder, changes, message):
    rewrite(folder, **changes)
    with pytest.raises(byzopt.InputError, match=message):
        byzopt.replay(folder, allow_plugins=True)


def test_ones_own_object_is_no_leave_for_other_code_or_for_a_changed_copy(tmp_path):
    (tmp_path / "step.py").write_text("import byzopt\nclass S(byzopt.Step):\n size = lambda *_: 0.1")
    scenario = {"topology": {"kind": "complete", "n": 3}, "ticks": 2, "rule": lambda own, received: own}
    mixed = byzopt.run(scenario | {"step": f"{tmp_path}/step.py:S"}, "inline")
    changed = byzopt.run(scenario, "inline")
    rewrite(changed.folder, imports=["other"])
    for run in (mixed, changed):
        with pytest.raises(byzopt.InputError, match="allow-plugins"):
            byzopt.replay(run)


def test_a_module_that_cannot_be_copied_is_named(tmp_path, monkeypatch):
    (tmp_path / "locked_module.py").write_text("import threading\nLOCK = threading.Lock()\nSTEP = 0.1")
    monkeypatch.syspath_prepend(tmp_path)
    import locked_module

    scenario = {"topology": {"kind": "complete", "n": 3}, "rule": "mean", "ticks": 2}
    with pytest.warns(UserWarning, match="uses locked_module, .* cannot be replayed from its folder alone"):
        run = byzopt.run(scenario | {"step": lambda tick: locked_module.STEP}, "inline")
    assert "cannot be replayed from its folder alone" in run._repr_mimebundle_()["text/plain"]


def test_a_file_of_format_1_is_read():
    file = stored.read(Path(__file__).parents[2] / "fixtures/object-1.pickle")
    assert (file.name, file.python, file.imports, file.uncopied) == ("Shrink", "cpython 3.11", ["numpy"], [])
    assert [lines.first for lines in file.lines.values()] == [4]
    if file.python == stored.PYTHON:
        rule = f"{Path(__file__).parents[2]}/fixtures/object-1.pickle:Shrink"
        assert byzopt.aggregate({"kind": rule, "factor": 0.5}, [0], [[4], [8]]).tolist() == [3]


@pytest.mark.slow
def test_a_sweep_goes_on_in_a_new_interpreter_unless_the_code_has_changed(tmp_path):
    (tmp_path / "mine.py").write_text("def factor(): return 2")
    steps = "steps = [lambda t: 0.1, lambda t: 0.2]\n"
    sweep = "byzopt.sweep(scenario, {'seed': %s, 'step': steps}, 'out', workers=1)"
    python(tmp_path, steps + sweep % [1])
    used = "byzopt.run(scenario, 'inline'); "
    assert "Done already: 2." in python(tmp_path, steps + used + sweep % [1, 2], hash_seed="2")
    assert json.loads((tmp_path / "out/sweep.json").read_text())["axes"][1] == [
        "step",
        ["lambda 1", "lambda 2"],
    ]
    (tmp_path / "mine.py").write_text("def factor(): return 30")
    with pytest.raises(AssertionError, match="the scenario has changed"):
        python(tmp_path, steps + sweep % [1])
