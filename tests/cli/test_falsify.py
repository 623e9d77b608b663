import json
import signal
import subprocess

import psutil
import pytest
import tomli_w

from tests.scenarios import alive, cli, cli_json, command, scenario, until

pytestmark = pytest.mark.slow
FEW = ["--runs", 40, "--workers", 1]


@pytest.fixture
def saved(tmp_path):
    def save(**tables):
        (tmp_path / "site.toml").write_text(tomli_w.dumps(scenario(6, 20, **tables)))
        return tmp_path / "site.toml"

    return save


def test_broken_exits_with_1_and_names_the_witness(saved, tmp_path):
    said = cli("falsify", saved(rule="mean"), *FEW, "-o", "worst.toml", code=1, cwd=tmp_path).stdout
    assert said.startswith("Broken: ") and said.endswith("byzopt run worst.toml\n")
    assert (tmp_path / "worst.toml").exists()


def test_proven_safe_exits_with_0_and_gives_the_slow_down(saved):
    found = cli_json("falsify", saved(), *FEW)
    assert found["proven"] and not found["broken"] and found["slowdown"] >= 1
    assert found["liars"] == ["5"] and found["runs"] <= 40 and found["error"] >= found["baseline_error"]


def test_with_no_time_for_a_run_it_exits_with_3_and_claims_nothing(saved):
    found = cli_json("falsify", saved(rule="mean"), "--time-limit", 0.01, "--workers", 1, code=3)
    assert (found["runs"], found["error"], found["broken"], found["proven"]) == (0, None, False, False)


def test_ctrl_c_gives_an_answer_and_leaves_no_worker(saved):
    words = command("falsify", saved(rule="trimmed-mean"), "--time-limit", 600, "--workers", 1, "--json")
    with subprocess.Popen(words, stdout=-1, stderr=-1, text=True) as search:
        try:
            assert search.stderr.readline().startswith("Searching")
            workers = until(lambda: psutil.Process(search.pid).children(recursive=True))
            search.send_signal(signal.SIGINT)
            assert json.loads(search.communicate(timeout=60)[0])["interrupted"]
        finally:
            search.kill()
    assert search.returncode == 3
    until(lambda: not any(alive(worker.pid) for worker in workers))
