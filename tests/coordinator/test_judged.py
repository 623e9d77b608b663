"""What running on may do to a verdict."""

from dataclasses import replace

import pytest

import byzopt
from byzopt.coordinator.trials.judged import JudgedTrial, standing_verdict
from byzopt.runs.judging import Outcome, Verdict
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario

LOSS = {"kind": "loss", "rate": 0.6}

FIRST = Verdict(100, 1e-3, 0.5, 0.6, 9.0, 9.0, 0, True, False, None)


@pytest.mark.parametrize(
    ("outcomes", "standing"),
    [
        ("undecided undecided", "undecided"),
        ("undecided stalled", "stalled"),
        ("stalled undecided", "stalled"),
        ("stalled drifting", "stalled"),
        ("stalled converging", "undecided"),
        ("converging stalled", "undecided"),
        ("stalled converged", "converging"),
        ("undecided overflowed", "drifting"),
        ("converged stalled", "converged"),
    ],
)
def test_more_ticks_decide_or_withdraw_an_outcome_and_change_it_only_by_arriving(outcomes, standing):
    verdicts = [
        replace(
            FIRST, ticks=ticks, outcome=Outcome(word), converged_at=ticks - 1 if word == "converged" else None
        )
        for ticks, word in zip((100, 200), outcomes.split(), strict=True)
    ]
    found = standing_verdict(verdicts)
    assert (found.outcome, found.ticks) == (standing, 100)


def test_the_tick_of_convergence_is_that_of_a_stored_run_though_the_verdict_sees_only_some_ticks():
    sampled = []
    for seed in range(6):
        table = scenario(8, 400, "equivocate", objective="box", seed=seed, fault=[LOSS])
        trial, exact = (
            JudgedTrial(load_scenario(table)),
            byzopt.run(table, "inline").summary()["converged_at"],
        )
        assert trial.exact_verdict().converged_at == exact is not None
        sampled.append(trial.own.converged_at == exact)
    assert not all(sampled)


def test_a_lengthened_run_has_the_tick_of_convergence_of_a_stored_run_of_that_length():
    sampled = []
    for seed in range(6):
        table = scenario(8, 10, "equivocate", objective="box", seed=seed, fault=[LOSS])
        trial = JudgedTrial(load_scenario(table))
        ticks = trial.lengthen(at_least=320).ticks
        exact = byzopt.run(table | {"ticks": ticks}, "inline").summary()["converged_at"]
        assert trial.exact_verdict().converged_at == exact > 10
        assert trial.exact_verdict(seconds=-1) == trial.verdict
        sampled.append(trial.verdict.converged_at == exact)
    assert not all(sampled)


@pytest.mark.slow
def test_falsify_and_explain_name_the_tick_of_convergence_that_run_gives():
    table = scenario(8, 400, None, objective="box", seed=0, fault=[LOSS])
    run = byzopt.run(table, "inline")
    exact = run.summary()["converged_at"]
    assert JudgedTrial(load_scenario(table)).verdict.converged_at != exact
    found = byzopt.falsify(table, liars=1, runs=40, workers=1, progress=False)
    assert f"With no adversary it converges by tick {exact}." in str(found)
    late = byzopt.run(table | {"ticks": 3}, "inline")
    assert f"converged by tick {exact}" in str(byzopt.explain(late, time_limit=None))
