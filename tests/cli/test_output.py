"""No name, from a file or on the command line, can steer the terminal or pass for a line of output."""

import json
import os
import subprocess
from pathlib import Path

import pytest
import tomli_w
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import COMMANDS, main
from tests.scenarios import command

ODD = "a\x1b[2J\x9b\r\u202e\nFORGED"
NODES = [ODD, "1", "2", "3", ODD + "2"]
SCENARIO, GRAPH, RUN, SWEEP = (ODD + ending for ending in (".toml", ".json", "-run", "-sweep.toml"))

# Each must succeed, or give the answer no.
WORKING = [
    ["init", ODD + "-new.toml"],
    ["list", "hull"],
    ["check", SCENARIO],
    ["graph", "check", GRAPH, "--r", "1", "--s", "1"],
    ["graph", "repair", GRAPH, "--r", "1", "--s", "1", "-o", ODD + "-repaired.json"],
    ["graph", "convert", GRAPH, "-o", ODD + "-converted.json"],
    ["run", SCENARIO, "--engine", "inline", "--out", ODD + "-again"],
    ["status", RUN],
    ["resume", RUN],
    ["replay", RUN, "--scenario", ODD + "-replayed.toml"],
    ["verify", RUN],
    ["export", RUN],
    ["keys", SCENARIO, "--out", ODD + "-keys"],
    ["compose", SCENARIO, "-o", ODD + "-compose"],
]
SLOW = [["sweep", SWEEP, "--out", ODD + "-cells"], ["report", RUN], ["plot", RUN, "-o", ODD + ".png"]]
LIVE = [["status"], ["inject", "{}", "crash", ODD + "2"], ["step"], ["pause"], ["status"], ["stop"]]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("odd")
    links = [{"source": u, "target": v} for u, v in zip(NODES, NODES[1:] + NODES[:1], strict=True)]
    graph = {"directed": False, "nodes": [{"id": name} for name in NODES], "links": links}
    (home / GRAPH).write_text(json.dumps(graph))
    table = {
        "ticks": 9,
        "rule": "mean",
        "topology": {"file": GRAPH},
        "byzantine": [{"node": ODD}],
        "fault": [{"kind": "loss", "rate": 0.1, "node": ODD}],
    }
    (home / SCENARIO).write_text(tomli_w.dumps(table))
    (home / SWEEP).write_text(tomli_w.dumps({"scenario": SCENARIO, "vary": {"byzantine.0.node": NODES[:2]}}))
    byzopt.run(home / SCENARIO, "inline", home / RUN)
    return home


@pytest.fixture(autouse=True)
def _at_home(home, monkeypatch):
    monkeypatch.chdir(home)
    monkeypatch.setattr("signal.signal", lambda *_: None)


def tame(words):
    """Run a command, and return its exit code if all that it printed was harmless."""
    done = CliRunner().invoke(main, words, catch_exceptions=False, color=True)
    printed = (done.stdout_bytes + done.stderr_bytes).decode()
    for line in printed.split("\n"):
        assert line.isprintable() and not line.strip().startswith("FORGED"), printed
    return done.exit_code, printed


@pytest.mark.parametrize(
    "words", [*WORKING, *(pytest.param(words, marks=pytest.mark.slow) for words in SLOW)], ids=lambda w: w[0]
)
def test_a_command_that_works_spells_names_out(words):
    code, printed = tame(words)
    assert code in (0, 1), printed


def test_so_do_the_commands_of_a_live_run():
    folder = ODD + "-live"
    with byzopt.start(Path(SCENARIO), "inline", folder, paused=True):
        for name, *rest in LIVE:
            code, printed = tame([name, folder, *rest[1:]])
            assert code == 0, printed


@pytest.mark.parametrize("name", COMMANDS)
def test_so_does_every_command_that_refuses(name):
    for words in ([name, ODD + "/none"], [name, RUN, f"--{ODD}"], [name, RUN, ODD, ODD, ODD]):
        assert tame(words)[0] == 2


def test_a_code_page_neither_ends_a_command_nor_changes_an_export(tmp_path):
    def printed(*words):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run(command(*words), env=environment, stdout=-1, check=True, timeout=120).stdout

    assert b"\\u03b2" in printed("check", "--help")
    (tmp_path / "net.csv").write_text("東京,Zürich\nZürich,東京\n", "utf-8")
    run = byzopt.run({"topology": {"file": str(tmp_path / "net.csv")}, "beta": 0, "ticks": 1}, "inline")
    assert "東京" in printed("export", run.folder).decode("utf-8")
