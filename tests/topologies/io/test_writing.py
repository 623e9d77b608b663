import contextlib
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from byzopt import InputError, read_graph
from byzopt.topologies.io.writing import FORMATS, write_graph

NAMED = [format for format in FORMATS if format != "mtx"]


def shape(graph):
    return set(graph), set(graph.to_directed().edges)


def round_trip(graph, folder, format):
    path = folder / ("net.adjlist" if format == "adjlist" else "net")
    write_graph(graph, path, format)
    return read_graph(path)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("format", NAMED)
def test_awkward_names_and_weights_come_back(tmp_path, format, kind):
    graph = nx.path_graph(["São Paulo", "#1", "a,b;c", 'say "hi"', "=1+1", "007", "東京", "<&>"], kind)
    nx.set_edge_attributes(graph, np.float64(0.1), "weight")
    back = round_trip(graph, tmp_path, format)
    assert shape(back) == shape(graph)
    assert {weight for *_, weight in back.edges(data="weight")} == {None if format == "adjlist" else 0.1}


@pytest.mark.parametrize("format", [format for format in FORMATS if format not in ("csv", "tsv")])
@given(n=st.integers(1, 6), p=st.floats(0, 1), seed=st.integers(0, 99), directed=st.booleans())
def test_numbered_graphs_come_back_with_their_isolated_nodes(tmp_path_factory, format, n, p, seed, directed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(n, p, seed, directed), str)
    assert shape(round_trip(graph, tmp_path_factory.getbasetemp(), format)) == shape(graph)


@given(st.lists(st.text(min_size=1, max_size=3), min_size=2, max_size=4, unique=True), st.sampled_from(NAMED))
def test_any_name_comes_back_or_is_refused(tmp_path_factory, names, format):
    graph = nx.path_graph(names, nx.DiGraph)
    folder = tmp_path_factory.mktemp("written")
    with contextlib.suppress(InputError):
        write_graph(graph, folder / ("net.adjlist" if format == "adjlist" else "net"), format)
    for path in folder.iterdir():
        assert nx.is_isomorphic(read_graph(path), graph)


@pytest.mark.parametrize(
    ("suffix", "reader"),
    [
        ("graphml", nx.read_graphml),
        ("gml", nx.read_gml),
        ("json", lambda path: nx.node_link_graph(json.loads(path.read_text()), edges="edges")),
        ("edges", lambda path: nx.read_edgelist(path, create_using=nx.DiGraph)),
        ("adjlist", lambda path: nx.read_adjlist(path, create_using=nx.DiGraph)),
        ("mtx", lambda path: nx.relabel_nodes(nx.DiGraph(scipy.io.mmread(path).toarray()), str)),
        ("dot", lambda path: nx.nx_pydot.read_dot(path)),
    ],
)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.filterwarnings("ignore::DeprecationWarning:pydot")
def test_other_libraries_read_what_is_written(tmp_path, suffix, reader, kind):
    graph = nx.relabel_nodes(nx.cycle_graph(4, kind), str)
    write_graph(graph, tmp_path / f"net.{suffix}")
    assert shape(nx.DiGraph(reader(tmp_path / f"net.{suffix}").to_directed())) == shape(graph)


@pytest.mark.parametrize(
    ("nodes", "name", "message"),
    [
        (["alone"], "net.csv", "cannot hold node 'alone'"),
        (["alone"], "net.edges", "cannot hold node 'alone'"),
        ([], "net.mtx", "only nodes named 0, 1, 2"),
        (["bell\a"], "net.graphml", "cannot hold this graph"),
        (["slash\\"], "net.dot", "cannot hold this graph"),
        ([1, "1"], "net.json", "the same name"),
        ([], "net.png", "cannot tell the format"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, nodes, name, message):
    graph = nx.DiGraph([("a", "b")])
    graph.add_nodes_from(nodes)
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=message):
        write_graph(graph, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def fill(draft, path):
        raise OSError(28, "No space left on device")

    (tmp_path / "net.json").write_text("old")
    monkeypatch.setattr("os.replace", fill)
    with pytest.raises(InputError, match="No space left"):
        write_graph(nx.path_graph(2), tmp_path / "net.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="its folder does not exist"):
        write_graph(nx.path_graph(2), tmp_path / "absent" / "net.json")
