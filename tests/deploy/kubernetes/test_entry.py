"""What the coordinator's pod does with the run that it finds."""

from pathlib import Path

import pytest

import byzopt
from byzopt.deploy.kubernetes import entry
from tests.scenarios import scenario


def test_a_run_is_begun_once_and_is_resumed_paused_only_if_it_was_paused(tmp_path):
    run = tmp_path / "run"
    assert entry.arguments(run, "s.toml", ["--paused"]) == ["s.toml", "--out", str(run), "--paused"]
    with byzopt.start(scenario(ticks=10**6), "inline", run, paused=True, pace=100) as live:
        assert entry.arguments(run, "s.toml", ["--paused"]) == [
            "--resume",
            str(run),
            "--allow-plugins",
            "--paused",
        ]
        live.proceed()
        assert "--paused" not in entry.arguments(run, "s.toml", ["--paused"])
        live.pause()
        assert "--paused" in entry.arguments(run, "s.toml", [])
        assert not entry.has_ended(run)
    assert entry.has_ended(run)


def test_coordinators_are_started_until_three_in_a_row_log_nothing(tmp_path, monkeypatch):
    started = []

    def coordinator(command):
        started.append(command)
        if len(started) == 3:
            (tmp_path / "ticks.log").write_text("a tick")

    monkeypatch.setattr(entry.subprocess, "run", coordinator)
    monkeypatch.setattr(entry, "_RETRY_SECONDS", 0)
    entry.carry_on(tmp_path, "s.toml", [])
    assert len(started) == 6


def test_an_image_of_another_folder_is_refused(tmp_path):
    (digest := tmp_path / "digest").write_text("ours")
    entry.check_image(digest, "ours")
    for file in (digest, Path(tmp_path, "missing")):
        with pytest.raises(SystemExit, match="was not built from the folder"):
            entry.check_image(file, "theirs")
