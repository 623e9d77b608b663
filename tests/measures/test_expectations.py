"""One's own measures and `[expect]`, in every command that they reach."""

import numpy as np
import pytest
import tomli_w

import byzopt
from byzopt.scenario.schema import load_scenario
from tests.scenarios import cli, scenario

MINE = "import numpy as np\n\ndef moved(view):\n    return np.abs(view.x - view.start.mean(0)).max()\n"
BOWL = """
import byzopt

class Bowl(byzopt.Objective):
    def value(self, x):
        return float(x @ x) - 5

    def subgradient(self, x):
        return 2 * x
"""
QUIET = {"workers": 1, "progress": False}


def moved(view):
    return np.abs(view.x - view.start.mean(0)).max()


def dragged(value=50, **tables):
    liar = {"kind": "constant", "value": value}
    base = {"rule": "mean", "objective": "zero", "spread": 1.0, "measures": {"moved": moved}}
    return scenario(5, 20, liar, **base, expect={"always": ["moved <= 12"]}) | tables


@pytest.mark.parametrize("keep_every", [1, 7])
@pytest.mark.parametrize("engine", ["inline", "process"])
def test_an_own_measure_is_known_at_every_tick_and_the_first_breach_is_named(engine, keep_every):
    run = byzopt.run(dragged(keep_every=keep_every), engine)
    honest = run.states[:, :4]
    expected = np.abs(honest - honest[0].mean(0)).max(axis=(1, 2))
    # No plug-in is needed to read it again.
    stored = byzopt.load(run.folder)
    np.testing.assert_array_equal(stored.errors("moved")["moved"], expected)
    summary, tick = stored.summary(), int((expected > 12).argmax())
    assert (summary["moved"], summary["expect"]) == (expected[-1], False)
    assert summary["breaches"] == [{"expectation": "moved <= 12", "tick": tick, "value": expected[tick]}]


@pytest.mark.parametrize(("line", "code"), [("moved <= 12", 1), ("moved <= 99", 0)])
def test_expect_decides_the_exit_code(tmp_path, line, code):
    (tmp_path / "mine.py").write_text(MINE)
    tables = dragged(measures={"moved": "mine.py:moved"}, expect={"at_end": [line]})
    (tmp_path / "s.toml").write_text(tomli_w.dumps(tables))
    printed = cli("run", "s.toml", "--engine", "inline", "--report", cwd=tmp_path, code=code).stdout
    assert ("`moved <= 12` fails at tick 20" if code else "Passed") in printed
    (report,) = tmp_path.glob("runs/*/report.html")
    assert "<dt>moved</dt>" in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("moved < 1 or True", "not MEASURE OP NUMBER"),
        ("__import__('os') < 1", "not MEASURE OP NUMBER"),
        ("0 < moved < 1", "not MEASURE OP NUMBER"),
        ("movd < 1", "did you mean 'moved'"),
        ("distance < 1", "did you mean 'distance_to_optimum'"),
        ("error < 1e999", "too large"),
        ("test_accuracy > 90", "share from 0 to 1"),
        ("test_accuracy > 0.9", "held-out rows"),
    ],
)
def test_a_wrong_line_is_refused_before_the_run(tmp_path, line, cause):
    with pytest.raises(byzopt.InputError, match=cause):
        byzopt.run(dragged(expect={"at_end": [line]}), "inline", tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_no_key_of_a_summary_hides_an_own_measure_in_silence():
    for key in byzopt.run(dragged(ticks=0), "inline").summary().keys() - {"moved"}:
        try:
            said = " ".join(load_scenario(dragged(measures={"moved": moved, key: moved})).warnings)
        except byzopt.InputError as error:
            said = str(error)
        assert f"byzopt already uses the name {key!r}" in said


def test_a_plot_shows_an_own_measure_unasked_and_any_measure_when_asked():
    run = byzopt.run(dragged(), "inline")
    assert "moved" in [axes.get_ylabel() for axes in run.plot().axes]
    assert run.plot(["objective_value"]).axes[-1].get_ylabel().startswith("loss")


def test_explain_explains_the_expectation_even_of_a_run_that_converged():
    run = byzopt.run(dragged(ticks=200), "inline")
    result = byzopt.explain(run, time_limit=None)
    assert result.outcome == "converged" and "`moved <= 12` fails" in result.headline
    assert [cause.kind for cause in result.causes] == ["rule", "liars"] and result.causes[0].converged


def test_a_sweep_has_a_column_for_each():
    rows = byzopt.sweep(dragged(), {"rule": ["mean", "median"]}, **QUIET).rows
    assert [(row["expect"], row["moved"] > 12) for row in rows] == [(False, True), (True, False)]


@pytest.mark.slow
def test_a_sweep_with_no_optimum_ranks_by_the_loss_and_not_by_agreement(tmp_path):
    (tmp_path / "mine.py").write_text(BOWL)
    tables = scenario(5, 40, "constant", objective="mine.py:Bowl", step={"kind": "constant", "scale": 0.1})
    (tmp_path / "s.toml").write_text(tomli_w.dumps(tables))
    printed = cli("sweep", "s.toml", "--vary", "rule=mean,median", "--workers", 1, cwd=tmp_path).stdout
    assert "loss" in printed and printed.index("median") < printed.index("mean ")


@pytest.mark.slow
def test_threshold_finds_where_the_expectation_ends():
    result = byzopt.threshold(dragged(), "attack.value=0..100", seeds=1, **QUIET)
    assert 11 <= result.holds_at < result.fails_at < 14 and "meets its expectations" in result.verdict


@pytest.mark.slow
def test_falsify_needs_no_adversary_for_an_expectation_that_fails_by_itself():
    found = byzopt.falsify(dragged(expect={"always": ["moved <= 0.1"]}), runs=40, **QUIET)
    assert found.broken and found.liars == [] and "even with no adversary" in found.verdict
