import csv
import io
import json
import os
import pty
import subprocess

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import COMMANDS, main
from byzopt.core import catalog
from byzopt.faults.links import Fault
from tests.scenarios import cli, cli_json, command, scenario


def invoke(*words, code=0):
    """Run a command that starts no run, in this process."""
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_the_demo_shows_its_progress_and_says_how_it_came_out(tmp_path):
    reader, terminal = pty.openpty()
    words, environment = (
        command("run", "--ticks", 120, "--report"),
        os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    )
    with subprocess.Popen(
        words, cwd=tmp_path, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as run:
        os.close(terminal)
        drawn = b""
        with pytest.raises(OSError):  # when the terminal closes
            while True:
                drawn += os.read(reader, 4096)
        said = run.stdout.read().decode()
    os.close(reader)
    assert b"120/120" in drawn and b"from X*" in drawn
    assert said.startswith("The 7 honest agents agreed on a point in the optimal set.")
    folder = next((tmp_path / "runs").iterdir())
    assert said.endswith(f"stored in runs/{folder.name}.\nIts report is runs/{folder.name}/report.html.\n")
    assert "agreed on a point in the optimal set" in (folder / "report.html").read_text("utf-8")


def test_flags_override_the_scenario_and_a_run_that_fails_to_converge_exits_with_0(tmp_path):
    invoke("init", tmp_path / "s.toml")
    words = ("run", "s.toml", "--engine", "inline", "--rule", "mean", "--attack", "constant", "--ticks", 50)
    result = cli_json(*words, "--set", "step.scale=2", cwd=tmp_path)
    assert result["ticks"] == 50 and result["distance_to_optimum"] > 50
    assert result["ticks_per_second"] > 0 and result["startup_seconds"] >= 0
    assert "scale = 2.0" in (tmp_path / result["run"] / "scenario.toml").read_text()
    assert "already exists" in invoke("init", tmp_path / "s.toml", code=2).stderr


def test_bad_input_exits_with_2_naming_the_file_and_the_key(tmp_path):
    (file := tmp_path / "s.toml").write_text(tomli_w.dumps(scenario(betta=1)))
    assert invoke("run", file, code=2).stderr == f"error: {file}: betta: unknown key; did you mean 'beta'?\n"
    for word in ("export", "status", "stop", "replay", "resume"):
        assert "is not a run's folder" in invoke(word, tmp_path, code=2).stderr


def test_export_prints_every_state_at_full_precision(tmp_path):
    faults = [{"kind": "crash", "node": "0", "at": 2}, {"kind": "join", "node": "=1+1", "at": 1}]
    run = byzopt.run(scenario(ticks=3, fault=faults), engine="inline")
    header, *rows = csv.reader(io.StringIO(invoke("export", run.folder).stdout))
    assert header == ["tick", "node", "role", "x0", "x1"]
    assert np.array([row[3:] for row in rows], float).tobytes() == run.states[run.roles != "absent"].tobytes()
    assert [row[:3] for row in rows if row[0] == "2" and row[2] != "honest"] == [
        ["2", "0", "crashed"],
        ["2", "7", "byzantine"],
    ]
    assert rows[-1][1] == "'=1+1"


def test_a_live_run_is_driven_from_the_command_line(tmp_path):
    with byzopt.start(scenario(ticks=50), engine="inline", out=tmp_path, paused=True):
        assert json.loads(invoke("step", tmp_path, 3, "--json").stdout) == {"tick": 3}
        for words, fault in [
            ("byzantine 1 --attack constant --set attack.value=[9,8]", {"node": "1"}),
            (
                "loss --rate .25 --link 0 1 --link 1 0 --for 5",
                {"links": [["0", "1"], ["1", "0"]], "until": 8},
            ),
            ("partition --group 0,1 --group 2 --one-way", {"groups": [["0", "1"], ["2"]], "one_way": True}),
            ("join new --hears 0,1,2,3 --tells 4 --start [1,2]", {"tells": ["4"], "start": [1, 2]}),
            ("pause 2 --no-silent", {"silent": False}),
        ]:
            reply = json.loads(invoke("inject", tmp_path, *words.split(), "--json").stdout)
            assert reply["tick"] == 3 and fault.items() <= reply["fault"].items()
        assert "unknown node '11'" in invoke("inject", tmp_path, "crash", 11, code=2).stderr
        assert "fault: partition" in invoke("status", tmp_path).stdout
        assert invoke("inject", tmp_path, "heal").stdout == "heal applies from tick 3.\n"
        status = json.loads(invoke("status", tmp_path, "--json").stdout)
        assert (status["tick"], status["nodes"][1]["role"], status["faults"]) == (3, "byzantine", [])
        invoke("step", tmp_path)
        assert json.loads(invoke("stop", tmp_path, "--json").stdout)["tick"] == 4
    assert byzopt.load(tmp_path).lies(3)["1", "0"].tolist() == [9, 8]
    assert cli_json("resume", tmp_path)["ticks"] == 50
    assert json.loads(invoke("replay", tmp_path, "--json").stdout)["identical"] is True


def test_list_shows_every_kind_and_one_in_full():
    families = json.loads(invoke("list", "--json").stdout)
    assert {"algorithm", "rule", "attack", "objective", "step", "topology", "fault"} <= families.keys()
    for kinds in families.values():
        for kind in kinds:
            assert kind["summary"] and all(parameter["doc"] for parameter in kind["parameters"]), kind["kind"]
    assert "The probability of loss. (number, ≥ 0, ≤ 1; required)" in invoke("list", "loss").stdout
    assert "did you mean 'hull'" in invoke("list", "hul", code=2).stderr


def test_every_command_has_help():
    for words in [
        *([name] for name in COMMANDS),
        *(["inject", "RUN", kind] for kind in catalog.built_in(Fault)),
    ]:
        assert invoke(*words, "--help").stdout.startswith("Usage:")
    assert cli("--version").stdout.split()[:2] == ["byzopt", byzopt.__version__]


@pytest.mark.parametrize("words", [["run"], ["inject", "RUN", "byzantine", "1"]], ids=lambda words: words[0])
@pytest.mark.parametrize("setting", ["attack.value", "attack.value=[9,"])
def test_a_malformed_setting_names_its_flag(words, setting):
    assert invoke(*words, "--set", setting, code=2).stderr.startswith("error: --set: ")
