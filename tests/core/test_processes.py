import json
import subprocess

from byzopt.core.processes import start_python


def test_a_child_gets_its_arguments_and_the_parents_path_and_nothing_shadows_a_module(tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "mine.py").write_text(
        "import json, os\ndef main(*words):\n    print(json.dumps([words, os.getpgrp() == os.getpid()]))"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with start_python("mine", 1, "two words", "", stdout=subprocess.PIPE) as child:
        assert json.loads(child.stdout.read()) == [["1", "two words", ""], True]
