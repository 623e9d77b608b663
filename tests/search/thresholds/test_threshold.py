import pytest
import tomli_w
from distributed import LocalCluster

import byzopt
from byzopt.coordinator.trials import Trials
from byzopt.scenario.schema import load_scenario
from byzopt.search.thresholds.sample import Criteria, take_sample
from tests.scenarios import cli, cli_json, scenario

QUICK = {"seeds": 1, "workers": 1, "progress": False, "time_limit": float("inf")}


def followed(tables, in_time=False, longest=None):
    return take_sample(Criteria(in_time, longest, float("inf")), Trials(load_scenario(tables)))


def test_a_slow_run_has_failed_only_if_it_must_be_in_time():
    slow = scenario(step={"scale": 0.5})
    sample = followed(slow)
    assert sample.holds and sample.outcome == "converged" and sample.arrival > slow["ticks"]
    assert followed(slow, in_time=True).holds is False


def test_a_stall_counts_only_once_the_run_is_long_enough_to_show_it():
    frozen = scenario(fault=[{"kind": "loss", "rate": 1}])
    assert followed(frozen).holds is False
    assert followed(frozen | {"ticks": 8}, longest=10).holds is None


def test_a_small_step_on_badly_scaled_data_is_no_failure(tmp_path):
    (tmp_path / "data.csv").write_text("20,41\n35,69\n50,102\n65,129\n")
    objective = {"kind": "least-squares", "file": str(tmp_path / "data.csv"), "intercept": True}
    sample = followed(scenario(2, liar=None, rule="mean", objective=objective, step={"scale": 1e-5}))
    assert sample.outcome == "undecided" and sample.holds is None


def test_a_run_that_flew_far_off_must_come_all_the_way_back():
    bowl = {"kind": "quadratic", "q": [[1, 0], [0, 1]], "b": [0, 0]}
    sample = followed(scenario(liar=None, rule="mean", objective=bowl, step={"scale": 40}))
    assert sample.error > 1e20 and sample.holds and sample.last_error < 0.01


def test_agents_that_near_a_wrong_point_from_above_fail():
    bowls = {
        str(n): {"objective": {"kind": "quadratic", "q": [[1, 0], [0, 1]], "b": [n**2, 0]}} for n in range(7)
    }
    assert followed(scenario(7, liar=None, rule="median", agents=bowls)).holds is False


@pytest.mark.slow
def test_the_command_counts_the_liars_that_a_rule_bears(tmp_path):
    liars = {"count": 0, "attack": {"kind": "constant", "value": 50}}
    tables = scenario(liar=None, rule="trimmed-mean", beta=2, liars=liars)
    (tmp_path / "s.toml").write_text(tomli_w.dumps(tables))
    options = ["--longest", 4000, "--seeds", 2, "--workers", 1, "-o", "curve.svg"]
    result = cli_json("threshold", "s.toml", "--vary", "liars=0..4", *options, cwd=tmp_path)
    assert (result["holds_at"], result["fails_at"], result["seeds"]) == (2, 3, [1, 2])
    assert [point["value"] for point in result["curve"]] == [0, 1, 2, 3, 4]
    assert "fails at 3" in (tmp_path / "curve.svg").read_text("utf-8")


@pytest.mark.slow
def test_a_delay_is_borne_up_to_the_deadline():
    result = byzopt.threshold(scenario(network={"deadline": 37}), {"delay": (0, 100)}, longest=4000, **QUICK)
    assert (result.holds_at, result.fails_at) == (37, 38)
    assert len(byzopt.plot(result).axes) == 2
    with pytest.raises(byzopt.InputError, match="worst_case: is for runs"):
        byzopt.plot(result, worst_case=True)


@pytest.mark.slow
def test_both_sides_of_the_answer_repeat_as_ordinary_runs():
    def tables(rate):
        return scenario(ticks=100, fault=[{"kind": "loss", "rate": rate}])

    result = byzopt.threshold(tables(0.1), "fault.0.rate=0..1", in_time=True, **QUICK)
    assert byzopt.run(tables(result.holds_at), "inline").summary()["converged"]
    assert not byzopt.run(tables(result.fails_at), "inline").summary()["converged"]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_curve():
    arguments = (scenario(liar=None, rule="median", liars={"count": 0}), "liars=0..3")
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster:
        remote = byzopt.threshold(*arguments, in_time=True, dask=cluster.scheduler_address, **QUICK)
    assert remote.points == byzopt.threshold(*arguments, in_time=True, **QUICK).points
    assert len({point.samples[0].error for point in remote.points}) > 1


@pytest.mark.slow
def test_a_constant_step_holds_until_it_overshoots():
    # x ← (1 − step)·x contracts exactly while the step is below 2.
    bowl = {"kind": "quadratic", "q": [[1, 0], [0, 1]], "b": [0, 0]}
    tables = scenario(liar=None, rule="mean", objective=bowl, step={"kind": "constant"})
    result = byzopt.threshold(tables, "step=0.5..5", **QUICK)
    assert 1.9 < result.holds_at < 2 <= result.fails_at < 2.1


@pytest.mark.slow
def test_values_that_the_scenario_refuses_are_undecided():
    tables = scenario(liar=None, rule="mean", topology={"kind": "regular", "n": 6, "degree": 3})
    result = byzopt.threshold(tables, "topology.n=6..8", **QUICK)
    assert [point.holds for point in result.points] == [True, None, True]
    assert result.notes[-1].startswith("Undecided at 7: topology")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--vary", "loss=0..2"], "with loss = 2"),
        (["--vary", "step.scal=1..2"], "did you mean 'scale'"),
        (["--vary", "beta=0..1.5"], "whole number"),
        (["--vary", "loss=0..1", "-o", "s.toml"], "must end in"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, words, cause):
    (tmp_path / "s.toml").write_text(tomli_w.dumps(scenario()))
    assert cause in cli("threshold", "s.toml", *words, "--workers", 1, cwd=tmp_path, code=2).stderr
