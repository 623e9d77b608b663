"""What running on may do to a verdict."""

from dataclasses import replace

import pytest

import byzopt
from byzopt.coordinator.trials.judged import JudgedTrial, standing_verdict
from byzopt.runs.judging import Outcome, Verdict
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario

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
        table = scenario(
            8, 400, "equivocate", objective="box", seed=seed, fault=[{"kind": "loss", "rate": 0.6}]
        )
        trial, exact = (
            JudgedTrial(load_scenario(table)),
            byzopt.run(table, "inline").summary()["converged_at"],
        )
        assert trial.converged_at == exact is not None
        sampled.append(trial.own.converged_at == exact)
    assert not all(sampled)
