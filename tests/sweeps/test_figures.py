"""A sweep's curves with bands, and its LaTeX table."""

import re
import statistics

import numpy as np
import pytest

import byzopt
from byzopt.sweeps import latex

SCENARIO = {
    "topology": {"kind": "complete", "n": 6},
    "dimension": 2,
    "ticks": 40,
    "objective": {"kind": "quadratic", "q": 1, "b": -1},
    "step": {"scale": 0.3},
    "byzantine": [{"node": "5", "attack": "gaussian"}],
}
VARY = {"rule": ["mean", "median"], "attack": ["gaussian", "sign-flip"], "seed": [1, 2, 3]}


@pytest.fixture(scope="module")
def sweep():
    return byzopt.sweep(SCENARIO, VARY, workers=1, progress=False)


def test_a_line_is_the_median_of_the_runs_and_the_band_their_range(sweep):
    runs = [byzopt.run(SCENARIO | {"rule": "median", "seed": seed}) for seed in VARY["seed"]]
    errors = np.array([run.errors()["distance_to_optimum"] for run in runs])
    figure = byzopt.plot(sweep, show=["distance"])
    assert [axes.get_title() for axes in figure.axes] == VARY["attack"]
    line, band = figure.axes[0].lines[1], figure.axes[0].collections[1].get_paths()[0].vertices
    assert line.get_label() == "median"
    np.testing.assert_allclose(line.get_ydata(), np.median(errors, axis=0), rtol=1e-6)
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 1, 1]), np.sort(errors[:, 1])[::2], rtol=1e-6)


@pytest.mark.parametrize(("x", "last"), [("seconds", 4.0), ("bits", 40 * 25 * 128)])
def test_the_axis_can_be_seconds_or_bits(sweep, x, last, tmp_path):
    figure = byzopt.plot(sweep, out=tmp_path / "f.pdf", x=x, panels="rule")
    assert figure.axes[0].lines[0].get_xdata()[-1] == pytest.approx(last)
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture(scope="module")
def compressed():
    """After 40 ticks the agents lie inside a box, at a distance of exactly 0."""
    table = SCENARIO | {"objective": {"kind": "box", "lower": -1, "upper": 1}, "step": {"scale": 3.0}}
    table |= {"rule": "median", "byzantine": [], "compression": {"kind": "top-k", "k": 1}}
    vary = {"compression": ["none", "quantise"], "ticks": [1, 40]}
    return byzopt.sweep(table, vary, workers=1, progress=False)


def test_none_leaves_the_compression_out(compressed):
    assert [row["bits_sent"] / 30 for row in compressed.rows] == [128, 40 * 128, 74, 40 * 74]


def test_a_cell_that_did_not_converge_is_told_from_one_that_failed(compressed):
    lines = compressed.to_latex("seconds_to_converge").splitlines()
    _, short, long = next(line for line in lines if line.startswith("none")).split(" & ")
    assert short == "not yet" and f"{compressed.rows[1]['seconds_to_converge']:.2f}" in long


def test_a_curve_that_reaches_zero_stays_in_sight(compressed):
    axes = byzopt.plot(compressed, show="distance").axes[1]
    end = axes.lines[0].get_xydata()[-1]
    assert end[1] == 0 and axes.bbox.containsy(axes.transData.transform(end)[1])


def test_an_unknown_key_is_named(sweep):
    with pytest.raises(byzopt.InputError, match="does not vary 'rules'"):
        byzopt.plot(sweep, panels="rules")


def test_the_table_has_mean_and_spread_with_the_best_in_bold(sweep):
    errors = [
        r["distance_to_optimum"] for r in sweep.rows if (r["rule"], r["attack"]) == ("median", "gaussian")
    ]
    lines = {
        line.split(" & ")[0]: line.split(" & ") for line in sweep.to_latex("distance_to_optimum").splitlines()
    }
    mean, spread = statistics.mean(errors), statistics.stdev(errors)
    shown = re.fullmatch(r"\\textbf{\\boldmath\$(.*) \\pm (.*)\$}", lines["median"][1]).groups()
    assert list(map(float, shown)) == pytest.approx([mean, spread], abs=0.005 * max(mean, spread))
    assert "textbf" not in lines["mean"][1]


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ([0.26, 0.1504], r"0.260 \pm 0.150"),
        ([-12.34, 0.5], r"-12.3 \pm 0.5"),
        ([1.234e-5, 4e-7], r"(1.23 \pm 0.04) \cdot 10^{-5}"),
        ([999.9], r"1.00 \cdot 10^{3}"),
        ([5e-324], r"4.94 \cdot 10^{-324}"),
        ([0.0, 0.0], r"0 \pm 0"),
    ],
)
def test_a_mean_and_its_spread_have_the_same_decimals(numbers, text):
    assert latex._alike(numbers) == text


def test_names_stay_text():
    cases = {r"[a_b] & 5% \input{x}": {"ticks": 2}, "β ≤ Δ₂": {"ticks": 3}}
    table = byzopt.sweep({"scenario": SCENARIO, "case": cases}, workers=1, progress=False).to_latex()
    assert r"{[}a\_b{]} \& 5\% \textbackslash{}input\{x\} & " in table
    assert r"$\beta$ $\leq$ $\Delta$$_2$ & " in table


def test_panels_go_below_one_another_in_a_narrow_figure(sweep):
    for size, grid in ((None, (1, 2)), ((3.3, 4), (2, 1))):
        assert byzopt.plot(sweep, size=size).axes[0].get_gridspec().get_geometry() == grid
