from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

import byzopt
from byzopt.view.figures.run_figure import write_figure
from tests.scenarios import cli, cli_json, scenario
from tests.view.samples import HOSTILE, hostile_scenario


def words_in(svg):
    return {"".join(text.itertext()) for text in ElementTree.parse(svg).findall(".//{*}text")}


def test_a_png_has_the_size_asked_for(runs, tmp_path):
    cli("plot", *runs, "-o", tmp_path / "f.png", "--size", 7, 3, "--dpi", 50)
    assert imread(tmp_path / "f.png").shape[:2] == (150, 350)


def test_a_pdf_has_no_bitmap_fonts_and_comes_out_the_same_each_time(runs, tmp_path):
    for name in "ab":
        write_figure(runs, tmp_path / f"{name}.pdf", ["consensus", "states"], tick=12)
    content = (tmp_path / "a.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"/Type3" not in content
    assert content == (tmp_path / "b.pdf").read_bytes()


def test_an_svg_names_its_axes_runs_and_faults(runs, tmp_path):
    write_figure(runs, tmp_path / "f.svg", log_ticks=True)
    expected = {"consensus error", "distance to X*", "objective gap, worst agent", "hull", "mean", "loss"}
    assert expected <= words_in(tmp_path / "f.svg")


@pytest.mark.parametrize("dimension", [1, 9])
def test_states_are_drawn_in_any_dimension(tmp_path, dimension):
    run = byzopt.run(scenario(dimension=dimension, rule="median", objective="zero"), "inline")
    write_figure(run, tmp_path / "f.svg", ["states"])
    assert any(word.startswith("x") for word in words_in(tmp_path / "f.svg"))


@pytest.mark.parametrize(
    ("x", "lengths"), [("ticks", [1, 1]), ("seconds", [0.1, 0.25]), ("bits", [20 * 64, 20 * 65])]
)
def test_each_run_and_its_faults_lie_on_the_axis_by_that_runs_own_ticks(x, lengths):
    """There are 20 arcs. A message is one number, or one number and its sign."""
    fault = [{"kind": "loss", "rate": 0.1, "at": 10, "until": 20}]
    table = scenario(n=5, liar=None, dimension=1, objective="zero", rule="mean", fault=fault)
    slower = table | {"network": {"deadline": 250}, "compression": "sign"}
    figure = byzopt.plot(
        [byzopt.run(each, "inline") for each in (table, slower)], ["consensus", "states"], x=x
    )
    strip, errors, *states = figure.axes
    assert errors.get_xlabel().startswith(x[:4]) and errors.get_xlim()[1] == pytest.approx(30 * lengths[1])
    for number, length in enumerate(lengths):
        for line in errors.lines[number], states[number].lines[0]:
            assert line.get_xdata() == pytest.approx([tick * length for tick in range(31)])
        assert strip.collections[number].get_segments()[0][:, 0] == pytest.approx([10 * length, 20 * length])


def test_names_stay_text(tmp_path):
    run = byzopt.run(hostile_scenario(), "inline")
    write_figure({HOSTILE[2]: run, "_other": run}, tmp_path / "f.svg", ["gap", "graph"])
    assert HOSTILE[2] in words_in(tmp_path / "f.svg")


def test_a_graph_is_drawn_with_its_witness(tmp_path):
    (tmp_path / "g.txt").write_text("a b\nb c\nc a\nc d\nd e\ne f\nf d\n")
    words = ("graph", "draw", "g.txt", "--undirected", "--r", 1, "--s", 0, "-o", "g.svg")
    assert cli_json(*words, cwd=tmp_path)["resilient"] is False
    shown = words_in(tmp_path / "g.svg")
    assert set("abcdef") <= shown and any("removed" in word for word in shown)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-o", "f.jpg"], "must end in"),
        (["-o", "f.png", "--tick", 3], "needs --show states"),
        (["-o", "f.png", "--tick", 61, "--show", "states"], "ends at tick 60"),
    ],
)
def test_bad_input_is_refused(runs, tmp_path, words, cause):
    assert cause in cli("plot", runs[0], *words, cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())
