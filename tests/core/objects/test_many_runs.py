"""Sweeps and searches on objects, whose workers cannot import this module."""

import pytest

import byzopt
from tests.core.objects.test_given import BASE, Say, Tracking, lying, say

SOUND = BASE | {
    "topology": {"kind": "complete", "n": 6},
    "algorithm": Tracking,
    "step": {"kind": "constant", "scale": 0.1},
    "ticks": 80,
    **lying(Say(value=9)),
}


def check_sweep(**options):
    attacks = [Say, Say(value=3), {"kind": say, "value": 4}, lambda view: 1 / 0]
    rows = byzopt.sweep(BASE | {"algorithm": Tracking}, {"attack": attacks}, workers=1, **options).rows
    assert [row["attack"] for row in rows] == ["Say", "Say(value=3)", "say(value=4)", "lambda"]
    for row, attack in zip(rows[:3], attacks, strict=False):
        alone = byzopt.run(BASE | {"algorithm": Tracking} | lying(attack), "inline")
        assert row["distance_to_optimum"] == alone.distance_to_optimum
    assert rows[3]["status"] == "raised" and "ZeroDivisionError" in rows[3]["message"]


def test_a_sweep_gives_what_single_runs_give():
    check_sweep()


@pytest.mark.slow
def test_so_does_a_sweep_on_dask():
    from distributed import LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster:
        check_sweep(dask=cluster.scheduler_address)


@pytest.mark.slow
def test_falsify_breaks_ones_own_algorithm_with_a_witness_that_stands_alone(tmp_path):
    found = byzopt.falsify(SOUND, runs=40, workers=1, out=tmp_path / "worst.toml", progress=False)
    assert found.broken
    assert "byzopt-objects-" not in found.witness.read_text()
    run = byzopt.run(found.witness, "inline")
    assert max(run.consensus_error, run.distance_to_optimum) == found.error


@pytest.mark.slow
def test_explain_finds_the_liar_of_ones_own_algorithm_and_a_fix_that_stands_alone(tmp_path):
    answer = byzopt.explain(byzopt.run(SOUND | {"ticks": 200}, "inline"), fix=tmp_path / "fixed.toml")
    assert answer.outcome == "stalled" and answer.causes[0].liars == ["3"]
    assert "byzopt-objects-" not in (tmp_path / "fixed.toml").read_text()
    assert byzopt.run(tmp_path / "fixed.toml", "inline").summary()["converged"]


@pytest.mark.slow
def test_threshold_varies_a_parameter_of_a_function():
    def step(tick, alpha=0.1):
        return alpha

    # Agents that start together are gradient descent on x·x / 2, which converges for steps below 2.
    scenario = BASE | {"step": step, "byzantine": [], "spread": 0, "tolerance": 1e-3, "ticks": 100}
    found = byzopt.threshold(scenario, {"step.alpha": (0.5, 3.0)}, seeds=1, workers=1, progress=False)
    assert 1.5 < found.holds_at <= 2 <= found.fails_at < 2.5
