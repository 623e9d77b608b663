"""`explain` names the outcome, and blames only what made a difference."""

import math
from pathlib import Path

import pytest

import byzopt
from tests.runs.judging.test_verdict import case
from tests.scenarios import scenario

CASES = Path(__file__).parent / "cases"
FAR_BOX = {"kind": "box", "lower": [2, 2], "upper": [3, 4]}
MILD = [
    {"kind": "loss", "rate": 0.02},
    {"kind": "crash", "node": "2", "at": 5, "until": 9},
    {"kind": "delay", "ms": 5.0},
    {"kind": "pause", "node": "4", "at": 20, "until": 30},
    {"kind": "partition", "groups": [["0", "1"]], "at": 10, "until": 14},
]
# Each case's outcome, its first cause, and words of the evidence.
ANSWERS = {
    "slow": ("converging", "ticks", "nothing changed"),
    "small-step": ("converging", "step", "converged"),
    "small-step-and-loss": ("converging", "step", "converged"),
    "unreachable": ("stalled", "step", "21.3"),
    "frozen": ("stalled", "step", "lost in rounding"),
    "unscaled": ("overflowed", "step", "too large for these features"),
    "late-messages": ("stalled", "deadline", "Every message was late"),
    "ring": ("stalled", "topology", "too few in-neighbours"),
    "two-liars": ("drifting", "liars", "heard 2 liars"),
}
SLOW = {"small-step", "unscaled", "slow"}

pytestmark = pytest.mark.filterwarnings("ignore:too few in-neighbours")


def explained(source, **options):
    return byzopt.explain(byzopt.run(source, "inline"), time_limit=None, **options)


def kinds(result):
    return [cause.kind for cause in result.causes]


def converges(source):
    return byzopt.run(source, "inline").summary()["converged"]


def test_every_case_has_an_answer():
    assert {file.stem for file in CASES.glob("*.toml")} == set(ANSWERS)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name in SLOW else []) for name in ANSWERS]
)
def test_a_case_gets_its_outcome_its_cause_and_a_fix_that_converges(name, tmp_path):
    outcome, kind, words = ANSWERS[name]
    result = explained(CASES / f"{name}.toml", fix=tmp_path / "fix.toml")
    assert (result.outcome, result.causes[0].kind) == (outcome, kind)
    assert words in result.causes[0].evidence
    assert ("faults" in kinds(result)) == (kind == "deadline")
    assert result.off
    assert not result.untested
    assert converges(result.fix_file)


@pytest.mark.slow
def test_a_slow_run_arrives_after_about_as_many_more_ticks_as_it_is_told():
    far = scenario(n=4, ticks=400, liar=None, dimension=1, spread=1.0, step={"kind": "power"})
    far["objective"] = {"kind": "box", "lower": 30, "upper": 31}
    more = explained(far).more_ticks
    assert converges(far | {"ticks": 400 + math.ceil(more)})
    assert not converges(far | {"ticks": 400 + int(0.8 * more)})


def test_a_run_that_converged_has_no_cause():
    result = explained(scenario(ticks=100, fault=MILD))
    assert (result.outcome, result.causes, result.off, result.runs) == ("converged", [], [], 0)


@pytest.mark.slow
def test_the_guilty_fault_is_found_among_many_with_the_agent_that_it_strands():
    guilty = {"kind": "loss", "rate": 1.0, "node": "3", "direction": "in"}
    result = explained(scenario(ticks=128, objective=FAR_BOX, fault=[*MILD, guilty, *MILD]))
    (named,) = next(cause.faults for cause in result.causes if cause.kind == "faults")
    assert guilty.items() <= named.items()
    assert "3" in result.off


@pytest.mark.slow
def test_faults_that_do_harm_only_together_are_both_named():
    pair = [
        {"kind": "loss", "rate": 1.0, "links": [[str(sender), "0"] for sender in senders]}
        for senders in ([1, 2, 3], [4, 5, 6, 7])
    ]
    far = {"0": {"start": [5000, 5000]}}
    result = explained(
        scenario(ticks=128, liar=None, rule="trimmed-mean", agents=far, fault=[pair[0], *MILD, pair[1]])
    )
    assert [fault["links"] for fault in result.causes[0].faults] == [fault["links"] for fault in pair]
    assert "only together" in result.causes[0].evidence


@pytest.mark.slow
def test_an_injected_fault_is_blamed_and_its_tick_is_named(tmp_path):
    table = scenario(ticks=128, objective=FAR_BOX, fault=MILD)
    with byzopt.start(table, "inline", tmp_path / "run", paused=True) as live:
        live.step(60)
        live.inject("byzantine", node="6")
        live.step(68)
        run = live.wait()
    result = byzopt.explain(run, time_limit=None)
    assert (result.outcome, result.went_wrong_at) == ("drifting", 60)
    assert result.causes[0].kind == "liars"
    (named,) = next(cause.faults for cause in result.causes if cause.kind == "faults")
    assert (named["kind"], named["node"], named["at"]) == ("byzantine", "6", 60)


def test_a_liar_within_beta_is_blamed_after_the_rule_that_should_have_borne_it():
    assert kinds(explained(scenario(ticks=128, rule="mean")))[:2] == ["rule", "liars"]


@pytest.mark.slow
def test_two_causes_that_each_suffice_are_both_removed(tmp_path):
    table = scenario(ticks=128, rule="mean", fault=[{"kind": "pause", "node": "0"}], objective=FAR_BOX)
    result = explained(table, fix=tmp_path / "fix.toml")
    assert {cause.kind: cause.together_with for cause in result.causes} == {
        "faults": ["rule"],
        "rule": ["faults"],
    }
    assert converges(result.fix_file)


def test_with_no_time_nothing_is_blamed_and_no_fix_is_written(tmp_path):
    run = byzopt.run(CASES / "ring.toml", "inline")
    result = byzopt.explain(run, time_limit=0, fix=tmp_path / "fix.toml")
    assert (result.outcome, result.causes, result.fix_file) == ("stalled", [], None)
    assert "topology" in result.untested
    assert not list(tmp_path.iterdir())


def test_a_run_that_ran_far_away_went_wrong_at_its_start():
    table = scenario(ticks=100, liar=None, objective="quadratic", step={"kind": "constant", "scale": 3.0})
    result = byzopt.explain(byzopt.run(table, "inline"), time_limit=0)
    assert (result.outcome, result.went_wrong_at) == ("drifting", 0)


@pytest.mark.filterwarnings("ignore:the sum of the quadratics")
def test_a_sum_with_no_minimiser_is_blamed_on_the_objectives_alone():
    result = explained(scenario(n=5, liar=None, objective={"kind": "quadratic", "q": 0, "b": [1, 1]}))
    assert (result.outcome, kinds(result)) == ("drifting", ["objectives"])


class Pull(byzopt.Objective):
    """It has a subgradient and no value, so nothing says where its minimiser is."""

    def subgradient(self, x):
        return x - 50


class Bowl(Pull):
    def value(self, x):
        return float((x - 50) @ (x - 50)) / 2


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "causes"), [(Pull, []), (Bowl, ["step"])])
def test_agents_that_agree_far_from_an_unknown_optimum_have_not_converged(objective, causes):
    table = scenario(n=2, ticks=64, liar=None, rule="mean", objective=objective, step={"scale": 1e-4})
    table["agents"] = {name: {"start": [0, 0]} for name in "01"}
    result = explained(table, allow_plugins=True)
    assert (result.outcome, kinds(result)[:1]) == ("undecided", causes)
    assert (result.fix is None) == (not causes)


def test_agents_that_a_liar_keeps_apart_are_not_converging_because_their_loss_falls():
    data = {"kind": "softmax", "features": [[1], [-1]], "targets": [0, 1], "split": "copy"}
    table = scenario(n=5, ticks=128, rule="mean", objective=data, step={"scale": 0.3})
    assert byzopt.explain(byzopt.run(table, "inline"), time_limit=0).outcome in ("stalled", "drifting")


@pytest.mark.parametrize(
    ("name", "kind", "remedy"),
    [
        ("biased-star", "weights", "Metropolis"),
        pytest.param("rsa-penalty", "algorithm", "Set penalty = ", marks=pytest.mark.slow),
        pytest.param("filter-starts", "starts", "spread = 0", marks=pytest.mark.slow),
        pytest.param("poison", "objectives", 'of = "honest"', marks=pytest.mark.slow),
    ],
)
def test_the_first_remedy_is_one_that_the_user_can_take(name, kind, remedy):
    result = explained(case(name))
    assert (result.outcome, result.causes[0].kind) == ("stalled", kind) and remedy in result.causes[0].remedy
    assert "ticks" not in kinds(result)
