import shutil

import networkx as nx
import pytest

import byzopt
from byzopt.view.data.labels import MAX_LABEL
from byzopt.view.data.run_view import open_runs
from tests.scenarios import scenario


def labels(*changes):
    runs = [byzopt.run(scenario(**{"ticks": 2, "rule": "mean"} | each), "inline") for each in changes]
    return [run_view.label for run_view in open_runs(runs).run_views]


def without(*arc):
    graph = nx.complete_graph(8, nx.DiGraph)
    graph.remove_edge(*arc)
    return {"topology": graph}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"rule": "median"}, ["mean", "median"]),
        ({"liar": None}, ["equivocate", "no liar"]),
        ({"byzantine": [{"node": "6"}, {"node": "7"}]}, ["liar 7", "liars 6 + 7"]),
        (without(0, 1), ["complete graph", "graph of 55 arcs"]),
        ({"step": {"kind": "power", "scale": 1, "power": 0.6}}, ["step scale=3", "step scale=1"]),
        ({"objective": "zero", "seed": 2}, ["seed = 1, objective box", "seed = 2, objective zero"]),
        ({"fault": [{"kind": "loss", "rate": 0.5}]}, ["no faults", "loss"]),
        ({"agents": {"0": {"start": [1, 2]}}}, ["no agent's own settings", "agents 0=(start=[1, 2])"]),
        ({"ticks": 3, "beta": 2}, ["ticks = 2, β = 1", "ticks = 3, β = 2"]),
    ],
)
def test_a_label_names_what_differs_and_nothing_else(change, expected):
    assert labels({}, change) == expected


def test_graphs_of_one_size_get_letters():
    assert labels(without(0, 1), without(1, 0) | {"rule": "median"}) == ["mean, graph A", "median, graph B"]


def test_data_is_told_apart_by_its_content(tmp_path):
    runs = []
    for slope in (1, 1, 2):
        (tmp_path / "rows.csv").write_text("a,b,y\n" + "".join(f"{i},1,{slope * i}\n" for i in range(8)))
        objective = {"kind": "absolute", "file": str(tmp_path / "rows.csv")}
        runs.append(byzopt.run(scenario(ticks=1, objective=objective), "inline", tmp_path / f"r{len(runs)}"))
    found = [run_view.label for run_view in open_runs(runs).run_views]
    assert found == ["objective A (r0)", "objective A (r1)", "objective B"]


def test_a_long_label_keeps_every_difference():
    faults = [{"kind": "crash", "node": str(node), "at": 1} for node in range(6)]
    other = labels({}, {"fault": faults, "rule": "median", "seed": 2, "step": "constant"})[1]
    assert other == "median, faults B, seed = 2, step constant" and len(other) <= MAX_LABEL


def test_a_default_that_an_earlier_version_did_not_store_is_no_difference(runs, tmp_path):
    earlier = shutil.copytree(runs[0], tmp_path / "earlier")
    text = (earlier / "scenario.toml").read_text()
    assert "spread = 10.0\n" in text
    (earlier / "scenario.toml").write_text(text.replace("spread = 10.0\n", ""))
    assert not open_runs([earlier, runs[0]]).differences
