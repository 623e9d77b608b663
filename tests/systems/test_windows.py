"""All that needs no agent process works without what Windows lacks. site/sitecustomize.py hides that."""

import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import tomli_w

import byzopt
from tests import scenarios
from tests.scenarios import alive, command, scenario, until

pytestmark = pytest.mark.usefixtures("windows")
ROOT = Path(__file__).parents[2]
cli = functools.partial(scenarios.cli, encoding="cp1252")
cli_json = functools.partial(scenarios.cli_json, encoding="cp1252")


def saved(**tables):
    Path("s.toml").write_text(tomli_w.dumps(scenario(**tables)), encoding="utf-8")
    return "s.toml"


def python(code):
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_inline_run_has_the_bits_of_linux_and_the_process_engine_says_where_to_go():
    refusal = cli("run", saved(), "--out", "run", code=2).stderr
    assert len(refusal.splitlines()) == 1
    assert all(remedy in refusal for remedy in ("WSL", "containers", "--engine inline"))
    assert os.listdir() == ["s.toml"]
    assert 'stored in "my run"' in cli("run", "s.toml", "--engine", "inline", "--out", "my run").stdout
    assert sorted(os.listdir()) == ["my run", "s.toml"]
    assert np.array_equal(byzopt.load("my run").states, byzopt.run("s.toml", "inline").states)


def test_output_in_a_code_page_spells_out_greek():
    assert "\\u03b2" in cli("verify", "--help").stdout


@pytest.mark.slow
def test_every_command_that_needs_no_agent_process_works():
    assert "sweep" in cli("--help").stdout
    cli("init", "demo.toml")
    cli("check", "demo.toml")
    cli("graph", "build", "--n", 12, "--r", 1, "--s", 1, "-o", "g.csv")
    cli("graph", "check", "g.csv", "--r", 1, "--s", 1)
    cli("run", "demo.toml", "--engine", "inline", "--ticks", 40, "--out", "run")
    for words in (["replay"], ["verify"], ["report"], ["explain", "--time-limit", 2]):
        cli(*words, "run")
    for extra in ([], ["--errors"]):
        cli("export", "run", *extra, "-o", "a.csv")
        piped = subprocess.run(command("export", "run", *extra), capture_output=True, check=True)
        assert piped.stdout == Path("a.csv").read_bytes()
    cli("soak", "--inline", 2, "--process", 0)
    for words in (["soak"], ["node", "127.0.0.1", "--key", "demo.toml"]):
        assert "WSL" in cli(*words, code=2).stderr
    cli("compose", "demo.toml", "-o", "site")
    assert b"\r" not in Path("site/image/Dockerfile").read_bytes()


@pytest.mark.slow
def test_a_live_run_is_seen_as_live_and_a_killed_one_resumes():
    words = command("run", saved(ticks=60), "--engine", "inline", "--paused", "--out", "run")
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        try:
            until(Path("run/control.json").exists)
            cli("step", "run", 5)
            assert python("import byzopt; print(byzopt.load('run').ticks)") == "5\n"
            assert "still running" in cli("resume", "run", code=2).stderr
        finally:
            process.kill()
    assert cli_json("resume", "run")["ticks"] == 60
    assert np.array_equal(byzopt.load("run").states, byzopt.run("s.toml", "inline").states)


@pytest.mark.slow
def test_python_runs_a_program_saves_and_replaces_a_file_once_its_reader_lets_go():
    shutil.copy(ROOT / "examples/programs/agent.py", ".")
    program = {"kind": "command", "argv": [sys.executable, "-S", "agent.py"]}
    saved(n=5, ticks=5, rule="trimmed-mean", agents={"0": {"algorithm": program}})
    python("""
import byzopt, pathlib, threading
from byzopt.core.files.whole_file import replace_file
byzopt.run("s.toml", "inline").save("run")
threading.Timer(0.1, open("agent.py").close).start()
replace_file(pathlib.Path("agent.py"), b"new")
""")
    assert Path("agent.py").read_bytes() == b"new"
    assert byzopt.replay("run", allow_plugins=True).identical


@pytest.mark.slow
def test_sweeps_use_workers_which_end_when_they_hang_or_are_orphaned():
    shutil.copy(ROOT / "tests/sweeps/moody.py", ".")
    saved(ticks=5, liar={"kind": "moody.py:Moody", "trace": os.getcwd()})
    sweep = command("sweep", "s.toml", "--workers", 1, "--json", "--vary")
    hang = [*sweep, "attack.mood=hang"]
    for words, statuses in (
        ([*sweep, "attack.mood=calm,exit", "--keep-runs", "--out", "a"], ["finished", "killed"]),
        ([*hang, "--timeout", "0.5", "--out", "b"], ["timed-out"]),
    ):
        subprocess.run(words, capture_output=True, timeout=120)
        cells = map(json.loads, Path(words[-1], "cells.jsonl").read_text().splitlines())
        assert [cell["status"] for cell in cells] == statuses
    for trace in Path().glob("[0-9]*"):
        assert not alive(int(trace.name))
        trace.unlink()
    with subprocess.Popen(hang, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: list(Path().glob("[0-9]*")))
            workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    until(lambda: not any(alive(worker.pid) for worker in workers))


@pytest.mark.slow
def test_the_searches_work():
    saved(n=4, ticks=20, rule="mean")
    found = cli_json("falsify", "s.toml", "--runs", 40, "--workers", 1, "-o", "worst.toml", code=1)
    assert found["broken"] and Path("worst.toml").is_file()
    saved(n=4, ticks=20, rule="mean", liar=None)
    words = ["--vary", "loss=0..0.01", "--seeds", 1, "--longest", 200, "--workers", 1]
    assert "holds_at" in cli_json("threshold", "s.toml", *words)
