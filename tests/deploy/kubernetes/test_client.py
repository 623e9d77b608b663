"""The user's commands, through a kubectl whose pod is a process on this machine."""

import json
import os
import sys

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main
from byzopt.deploy.kubernetes import kubectl
from tests.deploy.watching import ATTACK
from tests.scenarios import scenario

SERVING = """
import sys
from pathlib import Path
from byzopt.deploy.kubernetes.serving import Server

Server(Path("runs/current"), Path("idle"), sys.stdout.buffer).serve(sys.stdin.buffer)
"""


@pytest.fixture
def fake(tmp_path, monkeypatch):
    """Sets the script that is run as kubectl. The working folder has the deployment `site`."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "kubernetes.yml").write_text("labels:\n  app.kubernetes.io/instance: byzopt-s-1\n")
    (tmp_path / "pod").mkdir()
    (tmp_path / "pod" / "serve.py").write_text(SERVING)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def write(script):
        (tmp_path / "kubectl").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "kubectl").chmod(0o755)

    write(f"cd pod && exec {sys.executable} serve.py")
    return write


def command(line, code=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.mark.slow
def test_a_run_is_controlled_and_fetched(fake, tmp_path):
    (tmp_path / "far.py").write_text(ATTACK)
    with byzopt.start(scenario(), "inline", tmp_path / "pod/runs/current", paused=True) as live:
        command("inject site byzantine 3 --attack far.py:Far")
        live.step(4)
        assert command("fetch site -o early") == "Copied the unfinished run to early, with 4 of 30 ticks.\n"
        (tmp_path / "pod" / "idle").touch()
        assert command("stop site") == "The run has stopped at tick 4.\n"
    assert byzopt.load("early").lies(3)["3", "0"].tolist() == [777, -777]
    assert byzopt.replay("early", allow_plugins=True).identical
    assert json.loads(command("status site --json", 1))["state"] == "stopped"
    assert command("pause site", 3) == "error: site: the run is not live (stopped)\n"
    assert "already exists" in command("fetch site -o early", 2)


def test_a_run_that_never_began_points_to_the_pod_s_log(fake, tmp_path):
    (tmp_path / "pod" / "idle").touch()
    assert "could not begin. To see why: kubectl logs byzopt-s-1-coordinator-0" in command("status site", 3)


@pytest.mark.parametrize(
    ("script", "code", "message"),
    [
        ("echo no route >&2; exit 1", 3, "kubectl cannot ask the cluster: no route"),
        ("echo Forbidden >&2; exit 1", 3, "kubectl may not enter byzopt-s-1-coordinator-0: Forbidden"),
        ('[ "$1" = get ]', 2, "start it with: kubectl apply -f site/kubernetes.yml"),
        ("echo something else", 3, "See: kubectl describe pod byzopt-s-1-coordinator-0"),
        (r"printf '\0\0\0\25\202\244type\245Hello\247version\1'; echo gone >&2", 3, "broke: gone"),
        (r"printf '\0\0\0\25\202\244type\245Hello\247version\2'", 3, "has another version of byzopt"),
    ],
)
def test_a_pod_that_cannot_be_reached_is_explained_and_leaves_no_copy(
    fake, tmp_path, monkeypatch, script, code, message
):
    monkeypatch.setattr(kubectl, "_POD_SECONDS", 0)
    monkeypatch.setattr(kubectl, "_RETRY_SECONDS", 0)
    fake(script)
    assert message in command("fetch site -o run", code)
    assert not (tmp_path / "run").exists()


def test_what_is_missing_on_this_machine_is_named(fake, tmp_path, monkeypatch):
    assert "pod: has no kubernetes.yml" in command("fetch pod -o run", 2)
    monkeypatch.setenv("PATH", str(tmp_path / "pod"))
    assert "kubectl is not installed" in command("status site", 2)
    (tmp_path / "site" / "kubernetes.yml").write_text("kind: Pod\n")
    assert "has no label app.kubernetes.io/instance" in command("status site", 2)
