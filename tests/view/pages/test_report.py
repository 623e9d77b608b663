import shutil

import pytest
from playwright.sync_api import expect

import byzopt
from byzopt.coordinator.results import judgement_of
from byzopt.search.diagnosis import diagnose
from tests.scenarios import cli, cli_json, scenario
from tests.view.samples import HOSTILE, data_of, hostile_scenario


def drawn(visit, path):
    page = visit(path.as_uri())
    page.wait_for_selector(".run.drawn")
    return page


def test_a_run_with_clocks_is_drawn_over_seconds(visit, tmp_path):
    fault = [{"kind": "loss", "rate": 0.1, "at": 10, "until": 20}]
    table = scenario(
        dimension=1, objective="zero", clock={"period": 170}, network={"deadline": 250}, fault=fault
    )
    page = drawn(visit, byzopt.report(byzopt.run(table, "inline"), tmp_path / "r.html"))
    assert page.locator(".xtitle").all_text_contents() == ["seconds", "seconds"]
    assert "30, of 0.25 s each" in page.locator("body").inner_text()
    for chart in page.locator("#errors"), page.locator(".states"):
        last = chart.evaluate("chart => chart.data.at(-1)")
        assert (last["x"][-1], last["customdata"][-1]) == (7.5, 30)
        assert chart.evaluate("chart => chart.layout.xaxis.range[1]") == pytest.approx(7.5, rel=0.01)
    assert page.locator("#errors").evaluate("chart => chart.data[0].x") == [2.5, 5, None]


def test_the_verdicts_come_first_and_the_slider_shows_each_lie(visit, runs, tmp_path):
    cli("report", *runs, "-o", tmp_path / "r.html")
    page = drawn(visit, tmp_path / "r.html")
    good, bad = page.locator("h1").all_inner_texts()
    assert "agreed on a point in the optimal set" in good and "did not agree" in bad
    assert page.locator(".verdict .label").all_inner_texts() == [" hull", " mean"]
    assert page.locator("#differences td").all_inner_texts() == ["", "A: hull", "", "B: mean"]
    # The objective is the distance to a box, so the worst agent's gap is its distance.
    _, distance, gap = page.locator(".verdict").last.locator(".numbers dd").all_inner_texts()
    assert gap == distance != "0"
    outcomes = page.locator("#comparison td:nth-child(2)").all_inner_texts()
    assert "converged" in outcomes[0] and "converged" not in outcomes[1]
    assert page.locator("#comparison tr").last.locator("td").nth(4).inner_text() == distance
    assert (
        diagnose(judgement_of(byzopt.load(runs[1]))).details[-1]
        in page.locator(".diagnosis").last.inner_text()
    )
    assert page.locator("#guarantee .conditions").count() == 2
    part = page.locator(".run:visible")
    part.locator(".slider").fill("12")
    expect(part.locator(".tick")).to_have_text("tick 12")
    lies = part.locator(".lies tr").all_inner_texts()[1:]
    assert sorted(lies) == ["7\t(-50, 9)\t0", "7\t(50, 60)\t1, 2, 3, 4, 5, 6"]
    assert part.locator(".delivery tr").last.inner_text().split("\t")[:4] == ["1 → 2", "60", "45", "15"]
    assert (part.locator(".node.honest").count(), part.locator(".node.byzantine").count()) == (7, 1)
    assert "10 to 25\tloss" in part.locator(".faults").inner_text()
    for framing in ("lies", "hull"):
        part.locator(".framing").select_option(framing)
    page.locator("#log-ticks").check()
    page.locator("[data-opens='1']").click()
    expect(page.locator(".run.drawn")).to_have_count(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"dimension": 1},
        {"dimension": 50, "rule": "median"},
        {"rule": "mean", "liar": {"kind": "constant", "value": 1.7e308}, "step": {"scale": 1e308}},
        {"fault": [{"kind": "crash", "node": str(node), "at": 4} for node in range(7)]},
        {"fault": [{"kind": "join", "node": "new", "at": 4}, {"kind": "leave", "node": "2", "at": 8}]},
    ],
    ids=["a line", "high dimension", "huge states", "none left", "comings and goings"],
)
def test_unusual_runs_are_drawn(visit, tmp_path, tables):
    box = {"kind": "box", "lower": -1, "upper": 1}
    run = byzopt.run(scenario(ticks=12, objective=box, **tables), "inline")
    page = drawn(visit, byzopt.report(run, tmp_path / "r.html"))
    assert page.locator(".states .trace" if "dimension" in tables else ".plane .trace").count()


@pytest.mark.slow
def test_names_stay_text(visit, tmp_path):
    run = byzopt.run(hostile_scenario(), "inline")
    page = drawn(visit, byzopt.report({HOSTILE[0]: run, HOSTILE[1]: run}, tmp_path / "r.html"))
    assert HOSTILE[1] in page.locator(".run:visible .delivery").inner_text()
    assert HOSTILE[0] in page.locator(".run:visible .lies").inner_text()
    page.evaluate("Plotly.Fx.hover('errors', [{curveNumber: 3, pointNumber: 2}], 'xy2')")
    expect(page.locator("#errors .hoverlayer")).to_contain_text(HOSTILE[1])
    assert not page.locator("main img, main a[href], main a[*|href]").count()


def test_the_table_of_several_runs_marks_only_a_forecast_as_one(tmp_path):
    byzopt.run(scenario(ticks=400, liar="equivocate"), "inline", tmp_path / "converged")
    byzopt.run(scenario(ticks=400, liar="equivocate", rule="mean"), "inline", tmp_path / "drifting")
    cli("report", tmp_path / "converged", tmp_path / "drifting", "-o", tmp_path / "both.html")
    page = (tmp_path / "both.html").read_text("utf-8")
    assert "drifting (forecast)" in page
    assert "converged (forecast)" not in page


@pytest.mark.slow
def test_a_plug_in_in_the_folder_is_never_run(tmp_path):
    mark = tmp_path / "mark"
    source = (
        f"import byzopt\nopen({str(mark)!r}, 'w')\nclass A(byzopt.Attack):\n def lie(s, v, r): return [1, 2]"
    )
    (tmp_path / "a.py").write_text(source)
    byzopt.run(scenario(liar=f"{tmp_path}/a.py:A"), "inline", tmp_path / "run")
    mark.unlink()
    assert cli_json("report", tmp_path / "run")["file"] == str(tmp_path / "run" / "report.html")
    cli("plot", tmp_path / "run", "--show", "states", "-o", tmp_path / "states.png")
    assert not mark.exists()
    assert "never runs code" in (tmp_path / "run" / "report.html").read_text("utf-8")


def test_a_long_run_is_thinned_but_keeps_a_spike_of_one_tick(tmp_path):
    tables = scenario(n=3, ticks=9000, liar=None, rule="median", agents={"0": {"start": [1000, 0]}})
    run = byzopt.run(
        tables | {"fault": [{"kind": "restart", "node": "0", "at": 7001, "fresh": True}]}, "inline"
    )
    distance = data_of(byzopt.report(run, tmp_path / "r.html"))["errors"]["data"][-3]
    assert len(distance["x"]) <= 4002
    assert distance["text"][distance["x"].index(7001)] == "999"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-o", "hull/scenario.toml"], "must end in .html"),
        (["--label", "a", "--label", "b"], "one for each run"),
        (["nowhere"], "nowhere"),
        (["hull"] * 12, "give 1 to 12 runs"),
    ],
)
def test_bad_input_is_refused(runs, tmp_path, words, cause):
    shutil.copytree(runs[0], tmp_path / "hull")
    assert cause in cli("report", "hull", *words, cwd=tmp_path, code=2).stderr
    assert byzopt.replay(tmp_path / "hull").identical
