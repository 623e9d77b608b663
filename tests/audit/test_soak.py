import json
import os
from dataclasses import replace

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.attacks import Attack
from byzopt.audit.soak import soak, trial
from byzopt.audit.soak.schedules import SoakSchedule, draw
from byzopt.cli.many_runs import soak as command
from byzopt.core.catalog import built_in, ready_to_use
from byzopt.faults.links import Fault
from byzopt.rules import Rule
from byzopt.rules.hull import Hull
from tests.scenarios import cli_json, scenario

PLAIN = SoakSchedule(scenario(n=5, ticks=4, fault=[]), {}, [])


@pytest.mark.slow
def test_a_short_soak_passes_and_leaves_nothing(tmp_path):
    result = cli_json("soak", "--inline", 6, "--process", 2, "--out", tmp_path)
    assert result["passed"] and not result["failures"] and not list(tmp_path.iterdir())
    assert all(
        result["counts"][name] for name in ("signals", "resumes", "injected_faults", "engine_comparisons")
    )


def test_the_default_schedules_draw_on_every_rule_fault_and_attack():
    schedules = [draw(seed, "inline") for seed in range(800)]
    planned = [fault for schedule in schedules for fault in schedule.scenario["fault"]]
    injected = [action["fault"] for s in schedules for action in s.actions if action["do"] == "inject"]
    assert {f["kind"] for f in planned} == {f["kind"] for f in injected} == set(built_in(Fault))
    assert {liar["attack"]["kind"] for s in schedules for liar in s.scenario["byzantine"]} == set(
        ready_to_use(Attack)
    )
    assert {s.scenario["rule"]["kind"] for s in schedules} == set(built_in(Rule))
    assert schedules[7] == draw(7, "inline") != schedules[8]


def sabotage(monkeypatch, mix):
    monkeypatch.setattr(Hull, "mix", mix)
    monkeypatch.delattr(Hull, "_byzopt_kernel")


def test_an_unsafe_rule_fails_a_trial(tmp_path, monkeypatch):
    sabotage(monkeypatch, lambda self, own, received, beta: received.mean(axis=0))
    with pytest.raises(trial.TrialError, match="hull was unsafe within β"):
        trial.attempt(PLAIN, "inline", tmp_path)


def test_a_run_that_does_not_repeat_itself_fails_a_trial(tmp_path, monkeypatch):
    noise = iter(range(10**6))
    sabotage(monkeypatch, lambda self, own, received, beta: own + 1e-12 * next(noise))
    with pytest.raises(trial.TrialError, match="the replay differs"):
        trial.attempt(PLAIN, "inline", tmp_path)


def test_an_orphan_or_a_short_run_fails_a_trial(tmp_path):
    trial.attempt(PLAIN, "inline", tmp_path)
    with pytest.raises(trial.TrialError, match="at tick 4 of 5"):
        trial.check(replace(PLAIN, scenario=scenario(ticks=5)), "inline", tmp_path)
    (tmp_path / "run/logs/0-0.log").write_text(f"process {os.getpid()} is the honest agent '0'\n")
    with pytest.raises(trial.TrialError, match="outlived the run"):
        trial.check(PLAIN, "inline", tmp_path)


def test_a_hang_prints_its_seed_and_keeps_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "soak", lambda *given: soak(*given, patience=1e-3))
    words = ["--seed", "5", "--inline", "2", "--process", "0", "--out", str(tmp_path), "--json"]
    done = CliRunner().invoke(command.soak_command, words, catch_exceptions=False)
    assert done.exit_code == 1 and "Again: byzopt soak --seed 6 --inline 1 --process 0" in done.stderr
    assert [failure["seed"] for failure in json.loads(done.stdout)["failures"]] == [5, 6]
    assert "Timeout" in next(tmp_path.glob("*/inline-5/stacks.txt")).read_text()


def test_a_node_that_joins_holds_the_whole_of_a_redundant_objective():
    join = [{"kind": "join", "node": "new", "at": 0, "start": [5, 0], "hears": []}]
    table = scenario(ticks=1, objective={"kind": "redundant", "k": 3}, fault=join)
    with pytest.warns(UserWarning, match="too few in-neighbours"):
        assert byzopt.run(table, engine="inline").states[1, -1].tolist() == [2, 0]
