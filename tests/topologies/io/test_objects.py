"""Matrices and graphs that are passed from Python."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from byzopt import InputError, resilience, run, sweep
from byzopt.topologies.checking import with_plain_names
from byzopt.topologies.io.objects import from_matrix

ONE_WAY = np.array([[0, 2, 0], [0, 0, 0.5], [0, 0, 0]])
KINDS = [
    np.array,
    np.ma.array,
    scipy.sparse.csr_matrix,
    scipy.sparse.coo_array,
    scipy.sparse.lil_array,
    pd.DataFrame,
]


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_sends_to_its_columns(kind):
    assert list(from_matrix(kind(ONE_WAY)).edges(data="weight")) == [("0", "1", 2), ("1", "2", 0.5)]


@pytest.mark.parametrize("kind", KINDS)
def test_resilience_answers_as_for_the_networkx_graph(kind):
    graph = nx.gnp_random_graph(9, 0.25, seed=1, directed=True)
    answer = resilience(kind(nx.to_numpy_array(graph)), 1, 1)
    assert answer.witness
    assert answer.witness == resilience(graph, 1, 1).witness


def test_a_data_frame_is_matched_by_label():
    frame = pd.DataFrame([[1, 0], [0, 0]], index=["a", "b"], columns=["b", "a"])
    assert list(from_matrix(frame).edges) == [("a", "b")]


def test_the_callers_matrix_is_left_alone():
    matrix = scipy.sparse.coo_array(([1.0, 1.0], ([0, 0], [1, 1])), shape=(2, 2))
    from_matrix(matrix)
    assert matrix.nnz == 2


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), "must be square"),
        (np.array([[0.5, 0.5], [0.25, 0.75]]), "mixing matrix with unequal weights"),
        (np.ones(3), "must be square"),
        (np.zeros((0, 0)), "no nodes"),
        (np.array([["a"]]), "real numbers"),
        (pd.DataFrame({"source": [0], "target": [1]}), "from_pandas_edgelist"),
        (np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]), r"mixing matrix.*networkx.DiGraph\(W.T\)"),
    ],
)
def test_what_is_no_adjacency_matrix_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        from_matrix(matrix)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_a_node_hears_in_the_order_of_the_nodes(kind):
    given = kind()
    given.add_nodes_from([2, 0, 1])
    given.add_edges_from([(1, 0), (0, 0), (2, 0)], weight=3)
    graph = with_plain_names(given)
    assert list(graph) == ["2", "0", "1"]
    assert list(graph.pred["0"].items()) == [("2", {"weight": 3}), ("1", {"weight": 3})]


def test_a_matrix_runs_as_its_networkx_graph_does(tmp_path):
    graph = nx.gnp_random_graph(9, 0.8, seed=1, directed=True)
    topologies = [graph, nx.to_numpy_array(graph), nx.to_scipy_sparse_array(graph)]
    first, *others = (
        run({"topology": topology, "ticks": 3}, out=tmp_path / str(index), engine="inline")
        for index, topology in enumerate(topologies)
    )
    for other in others:
        assert np.array_equal(other.states, first.states)


@pytest.mark.slow
def test_a_sweep_tells_sparse_matrices_apart():
    dense = [np.ones((9, 9)), np.ones((9, 9))]
    dense[1][4, 5] = 0
    vary = {"topology": [scipy.sparse.csr_array(matrix) for matrix in dense]}
    rows = sweep({"ticks": 2}, vary=vary, workers=1, progress=False).rows
    assert len({row["topology"] for row in rows}) == 2
    assert all(row["converged"] is not None for row in rows)
