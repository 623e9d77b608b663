"""A run's curves and verdict, from Python."""

import numpy as np
import pandas as pd
import pytest

import byzopt
from byzopt.view import notebook

SCENARIO = {"topology": {"kind": "complete", "n": 4}, "rule": "mean", "objective": "quadratic", "ticks": 5}


@pytest.fixture(scope="module")
def short_run():
    return byzopt.run(SCENARIO, "inline")


def test_the_errors_are_a_table_that_ends_at_the_summary(short_run):
    table = pd.DataFrame(short_run.errors()).set_index("tick")
    assert list(table.index) == list(range(6))
    assert table.iloc[-1].to_dict() == pytest.approx({name: short_run.summary()[name] for name in table})
    first = short_run.states[0]
    assert table["consensus_error"][0] == pytest.approx(np.linalg.norm(first[:, None] - first, axis=2).max())


def test_plot_returns_the_figure_and_writes_it_if_asked(short_run, tmp_path):
    figure = short_run.plot("consensus", tmp_path / "one.svg")
    assert [axes.get_ylabel() for axes in figure.axes] == ["consensus error"]
    assert "consensus error" in (tmp_path / "one.svg").read_text()
    with pytest.raises(byzopt.InputError, match="did you mean 'distance'"):
        short_run.plot("distanse")


def test_a_cell_escapes_names_and_leaves_a_long_run_undrawn(monkeypatch):
    monkeypatch.setattr(notebook, "MAX_DRAWN_STEPS", 1)
    edges = np.ones((3, 3)) - np.eye(3)
    graph = pd.DataFrame(edges, index=["a", "b", "<i>"], columns=["a", "b", "<i>"])
    tables = {"topology": graph, "ticks": 1, "rule": lambda own, received: own, "spread": 0}
    tables |= {"objective": {"kind": "box", "lower": -1, "upper": 1}, "agents": {"<i>": {"start": 50}}}
    page = byzopt.run(tables, "inline")._repr_mimebundle_()["text/html"]
    assert "&lt;i&gt;" in page and "<i>" not in page
    assert "only by plot()" in page and "<img" not in page
