"""The stage of the search that plans a lie for each receiver and tick."""

import contextlib
import math
import time
from functools import partial

from byzopt.bounds.lower import largest
from byzopt.coordinator.trials import Trials
from byzopt.core.errors import RunError
from byzopt.core.specs import Spec
from byzopt.measures.expectations import Expectation
from byzopt.planning import CannotPlanError, plan_attack
from byzopt.scenario.schema import Scenario
from byzopt.search.falsifying.adversary import Adversary, scenario_under
from byzopt.search.falsifying.findings import Findings
from byzopt.workers.jobs import JobError

# With a fixed number of runs, each plan counts as this many, and there is one only from four times as many.
PLAN_RUNS = 60
# A policy is preferred if it does this share of a plan's harm.
_NEARLY = 0.97
# The share of the stage's time in which the plans are made. The rest is for running them.
_PLANNING = 0.9


def try_plans(scenario: Scenario, findings: Findings, seconds: float, seed: int) -> None:
    """Plan from the worst place so far, for about `seconds`. A plan is kept only if it beats the policies."""
    evaluator, ticks = findings.evaluator, scenario.ticks
    worst = [each for each in findings.worst(ticks) if findings.has_liars(each.adversary)]
    if not worst:
        return
    policy = next((each for each in worst if math.isfinite(each.score.harm)), worst[0])
    distance = "distance_to_optimum" if findings.survey.yardstick.reached is None else "objective_value"
    aims = list(scenario.goal.expect) or [largest(distance), largest("consensus_error")]
    turns = math.ceil(len(aims) / evaluator.at_once())
    jobs = [partial(_plan, policy.adversary, aim, _PLANNING * seconds / turns, seed) for aim in aims]
    plans = []
    for future in list(map(evaluator.workers.submit, jobs)):
        with contextlib.suppress(JobError):
            plans += [policy.adversary.saying(attack)] if (attack := evaluator.result(future)) else []
    for plan, score in zip(plans, evaluator.score(plans, ticks, 1.0), strict=True):
        is_better = score and _NEARLY * score.harm > policy.score.harm
        if score and not is_better and findings.passes_limit(plan) <= findings.passes_limit(policy.adversary):
            del evaluator.scores[ticks][plan.key]


def _plan(adversary: Adversary, aim: Expectation, seconds: float, seed: int, trials: Trials) -> Spec | None:
    """A job: plan the lies that do most against `aim`. None if they cannot be planned."""
    with contextlib.suppress(CannotPlanError, RunError):
        return plan_attack(
            scenario_under(adversary, trials), aim, seed=seed, deadline=time.monotonic() + seconds
        )
    return None
