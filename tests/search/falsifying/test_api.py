import math
import tomllib

import numpy as np
import pytest

import byzopt
from tests.scenarios import scenario
from tests.search.wedges import wedge

QUIET = {"workers": 1, "progress": False}
NOISY_DATA = {
    "kind": "least-squares",
    "features": [[1.0]] * 6,
    "targets": [0.0, 0.5, 1.0, 1.5, 2.0, 7.0],
}


def error_of(run):
    return max(run.consensus_error, run.distance_to_optimum)


@pytest.fixture(scope="module")
def drift(tmp_path_factory):
    out = tmp_path_factory.mktemp("drift") / "witness.toml"
    return byzopt.falsify(wedge("trimmed-mean", ticks=60), runs=80, out=out, **QUIET)


def test_a_rule_that_survives_the_given_attack_is_broken_by_another(drift):
    assert drift.broken and not drift.proven
    assert (drift.outcome, drift.baseline_outcome) == ("drifting", "converged")
    assert drift.liars == ["7"] and drift.runs <= 80
    assert drift.description.startswith("Node 7 ")


def test_the_witness_gives_the_reported_error_and_goes_on_drifting(drift):
    table = tomllib.loads(drift.witness.read_text("utf-8"))
    assert table["byzantine"] == [{"node": "7", "attack": drift.attacks["7"]}]
    assert error_of(byzopt.run(drift.witness, engine="inline")) == pytest.approx(drift.error, rel=1e-9)
    assert error_of(byzopt.run(table | {"ticks": 2000}, engine="inline")) > 1.5 * drift.error


@pytest.mark.slow
def test_the_witness_gives_the_same_bits_on_real_processes(drift):
    real, inline = (byzopt.run(drift.witness, engine=engine) for engine in ("process", "inline"))
    np.testing.assert_array_equal(real.states, inline.states)


@pytest.mark.slow
def test_a_seed_and_a_number_of_runs_repeat_on_any_workers(drift):
    from distributed import LocalCluster

    def facts(result):
        return {key: value for key, value in result.as_dict().items() if key not in ("seconds", "witness")}

    again = {"scenario": wedge("trimmed-mean", ticks=60), "runs": 80, "progress": False}
    assert facts(byzopt.falsify(**again, workers=2)) == facts(drift)
    settings = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "protocol": "tcp"}
    with LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster:
        assert facts(byzopt.falsify(**again, dask=cluster.scheduler_address, workers=1)) == facts(drift)


@pytest.mark.slow
def test_a_slow_run_is_not_broken_and_with_no_proof_not_safe_either():
    crawling = scenario(
        5, 20, dimension=1, rule="trimmed-mean", objective={"kind": "box", "lower": 30, "upper": 40}
    ) | {"step": {"kind": "power", "scale": 0.05}}
    found = byzopt.falsify(crawling, runs=60, **QUIET)
    assert found.error > 20 and found.outcome == "converging"
    assert not found.broken and not found.proven
    assert "does not show that it is safe" in found.verdict


@pytest.mark.slow
def test_a_run_that_comes_back_from_a_passing_attack_is_not_broken_however_far_it_was_thrown():
    passing = {"kind": "byzantine", "node": "2", "at": 10, "until": 20, "attack": "silent"}
    table = scenario(3, 30, None, dimension=1, rule="mean", fault=[passing]) | {
        "objective": {"kind": "quadratic", "q": [[1]], "b": [-1]},
        "step": {"kind": "constant", "scale": 0.5},
    }
    found = byzopt.falsify(table, runs=50, **QUIET)
    assert found.error > 1e100 and not found.broken


@pytest.mark.slow
def test_a_bias_that_is_there_with_no_adversary_is_not_blamed_on_one():
    biased = scenario(6, 40, dimension=1, objective=NOISY_DATA, step={"kind": "power", "scale": 0.3})
    found = byzopt.falsify(biased | {"rule": "trimmed-mean"}, runs=60, **QUIET)
    assert found.baseline_outcome == "stalled" and found.error >= found.baseline_error > 0.3
    assert not found.broken and 1 <= found.damage < 2
    assert byzopt.falsify(biased | {"rule": "trimmed-mean"}, liars=2, runs=60, **QUIET).broken


@pytest.mark.slow
def test_liars_and_faults_are_shrunk_to_those_that_are_needed():
    found = byzopt.falsify(scenario(ticks=20, liar=None), liars=3, crashes=1, cuts=2, runs=120, **QUIET)
    assert found.broken and len(found.liars) == 2 and found.faults == []


@pytest.mark.slow
def test_it_finds_the_one_arc_whose_cut_breaks_the_run():
    # Only node 3 knows the objective, and only node 0 hears it.
    arcs = [[u, v] for u in "012" for v in "012" if u != v] + [["3", "0"]]
    table = scenario(ticks=20, liar=None, beta=0, rule="mean", objective="zero") | {
        "topology": {"kind": "arcs", "arcs": arcs},
        "agents": {"3": {"objective": {"kind": "box", "lower": 20, "upper": 21}}},
    }
    found = byzopt.falsify(table, cuts=1, runs=60, **QUIET)
    assert found.broken and found.liars == []
    assert [fault["links"] for fault in found.faults] == [[["3", "0"]]]
    assert found.description == "The arc 3 → 0 is cut at the start."


@pytest.mark.slow
def test_the_only_node_that_knows_the_objective_ranks_first_and_is_the_one_to_crash():
    table = scenario(5, 30, None, dimension=1, beta=0, rule="mean", objective="zero") | {
        "agents": {"2": {"objective": {"kind": "box", "lower": 10, "upper": 11}}}
    }
    crashed = byzopt.falsify(table, crashes=1, runs=60, **QUIET)
    assert crashed.broken and [(fault["kind"], fault["node"]) for fault in crashed.faults] == [("crash", "2")]
    # Nobody hears node 4, so it can do no harm.
    arcs = [[u, v] for u in "0123" for v in "01234" if u != v]
    table |= {"topology": {"kind": "arcs", "arcs": arcs}}
    ranking = byzopt.falsify(table, liars=1, runs=80, **QUIET).ranking
    assert len(ranking) == 5 and ranking[-1].node == "4"
    assert ranking[-1].error <= ranking[-1].baseline_error < ranking[-2].error


@pytest.mark.slow
def test_a_rule_of_the_users_own_is_searched_and_goes_with_the_witness(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np\nimport byzopt\n\n"
        "class Clip(byzopt.Rule):\n"
        "    def mix(self, own, received, beta):\n"
        "        return own + np.clip(received - own, -50, 50).mean(axis=0) / 2\n"
    )
    (tmp_path / "found").mkdir()
    table = scenario(4, 20, "silent", dimension=1, rule=f"{tmp_path}/own.py:Clip", objective="box")
    found = byzopt.falsify(table, runs=50, out=tmp_path / "found/witness.toml", **QUIET)
    (tmp_path / "own.py").unlink()
    assert found.broken
    assert error_of(byzopt.run(found.witness, engine="inline")) == pytest.approx(found.error, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{"axis": (-0.4, 1)}, {"axis": (1, -2, 0.5)}], ids=["turned", "d=3"])
def test_it_does_about_as_much_as_the_steady_lean_beyond_the_tip(shape):
    table = wedge("w-msr", ticks=100, **shape)
    lean = {"kind": "lean", "direction": list(shape["axis"]), "reach": 0.9}
    known = byzopt.run(table | {"byzantine": [table["byzantine"][0] | {"attack": lean}]}, engine="inline")
    assert byzopt.falsify(table, runs=100, **QUIET).error >= 0.9 * error_of(known) > 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_where_the_theorem_holds_no_attack_drifts_or_leads_a_step_outside_the_hull(seed, tmp_path):
    rng = np.random.default_rng(seed)
    d, beta, rule = [(1, 1, "hull"), (1, 2, "hull"), (2, 1, "hull-cover"), *[(2, 1, "hull")] * 3][seed]
    if d == 2:
        table = wedge(rule, rng.normal(size=2), sparse=seed == 5, ticks=40)
    else:
        corner = rng.uniform(-8, 8)
        box = {"kind": "redundant", "lower": corner, "upper": corner + 0.5, "k": 4}
        table = scenario(10, 40, None, dimension=1, beta=beta, objective=box)
    table |= {"seed": seed}
    assert byzopt.check(table)
    liars = None if seed == 5 else beta
    found = byzopt.falsify(table, liars=liars, runs=70, seed=seed, out=tmp_path / "worst.toml", **QUIET)
    # The outcome comes from the lengthened run alone, whatever the theorem says.
    assert found.proven and found.outcome in ("converged", "converging")
    assert byzopt.verify(byzopt.run(found.witness, engine="inline")).safe


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"liars": -1}, "at least 0"),
        ({"cuts": 1.5}, "whole number"),
        ({"runs": 3}, "at least 40"),
        ({"time_limit": math.nan}, "above 0"),
        ({"time_limit": math.inf}, "only with a number of runs"),
        ({"liars": 5, "crashes": 3}, "none of the 8 nodes honest"),
    ],
)
def test_a_budget_that_makes_no_sense_is_refused(options, cause):
    with pytest.raises(byzopt.InputError, match=cause):
        byzopt.falsify(scenario(), **options)


def test_a_file_that_it_did_not_write_is_not_written_over(tmp_path):
    (tmp_path / "mine.toml").write_text("ticks = 3")
    with pytest.raises(byzopt.InputError, match="choose another name"):
        byzopt.falsify(scenario(), out=tmp_path / "mine.toml")


def test_a_search_for_faults_shows_the_scenario_s_warnings(capsys):
    byzopt.falsify(scenario(ticks=2, n=4), faults=1, time_limit=0.1, workers=1)
    assert "warning: " in capsys.readouterr().err
