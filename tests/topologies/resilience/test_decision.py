import subprocess
import sys
from itertools import combinations, product

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import byzopt
from byzopt import InputError, resilience
from byzopt.topologies.resilience import Witness, decision, largest_beta
from byzopt.topologies.resilience.numbered import NumberedGraph, Split
from tests.topologies.resilience.enumeration import digraphs, kappa_by_closed_sets, kappa_by_enumeration


@settings(max_examples=100)
@given(st.data(), st.integers(0, 2), st.integers(0, 2))
def test_agrees_with_enumerating_every_reduced_graph(data, r, s):
    graph = data.draw(digraphs(r + s + 1, r + 4 + (r < 2)))
    kappa = kappa_by_enumeration(graph, r, s)
    answer = resilience(graph, r, s)
    assert (answer.resilient, answer.kappa) == (kappa > 0, kappa or None)
    assert answer.resilient or answer.witness.holds(graph)


@settings(max_examples=60)
@given(st.data(), st.integers(0, 2), st.integers(0, 3))
def test_agrees_with_trying_every_set_on_larger_graphs(data, r, s):
    graph = data.draw(digraphs(9, 12, least_degree=r + s + 1))
    kappa = kappa_by_closed_sets(graph, r, s)
    assert (resilience(graph, r, s).kappa or 0) == kappa
    hurried = resilience(graph, r, s, time_limit=0)
    assert hurried.resilient in (None, kappa > 0)
    if hurried.resilient:
        assert hurried.kappa_bounds[0] <= kappa <= hurried.kappa_bounds[1]


def test_complete_graphs_follow_their_formula():
    for n, r, s in product(range(1, 10), range(4), range(4)):
        answer = resilience(nx.complete_graph(n), r, s)
        assert answer.resilient == (n >= r + 2 * s + 1)
        assert answer.kappa == (n - r - s if answer else None)


def test_the_papers_four_agent_example_has_kappa_two():
    graph = nx.complete_graph(4, nx.DiGraph)
    assert resilience(graph, 1, 1).kappa == kappa_by_enumeration(graph, 1, 1) == 2


def test_a_path_is_resilient_though_its_root_hears_nobody():
    assert resilience(nx.path_graph(5, nx.DiGraph), 0, 0).kappa == 1


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.MultiDiGraph])
def test_loops_and_repeated_links_count_for_nothing(kind):
    ring = [((i, "x"), ((i + 1) % 6, "x")) for i in range(6)]
    graph = kind(ring * 3 + [(v, u) for u, v in ring] + [(u, u) for u, _ in ring])
    assert resilience(graph, 1, 0).kappa == 5
    assert resilience(graph, 1, 1).witness.holds(graph)


@given(digraphs(4, 9), st.sets(st.integers(0, 3), max_size=3))
def test_leaving_nodes_out_is_the_same_as_deleting_them(graph, gone):
    graph.add_edges_from([(0, 0), (3, 3)])
    rest = graph.copy()
    rest.remove_nodes_from(gone)
    viewed, copied = NumberedGraph(graph, without=gone), NumberedGraph(rest)
    assert viewed.degrees == copied.degrees == [len(senders) for senders in viewed.senders]
    assert list(map(sorted, viewed.receivers)) == list(map(sorted, copied.receivers))


def test_the_witness_names_the_cut_in_words():
    graph = nx.Graph([*combinations("abcdm", 2), *combinations("mwxyz", 2)])
    answer = resilience(graph, 1, 0)
    assert answer.witness.removed == ("m",)
    assert sorted(map(sorted, answer.witness.closed)) == [list("abcd"), list("wxyz")]
    assert answer.reason.startswith("Without {m}, no member of {")


@pytest.mark.parametrize(
    ("removed", "first", "second"),
    [
        ((), (0, 1), (1, 2)),
        ((), (0,), (3, 4)),
        ((), (), (3, 4)),
        ((2, 5), (0, 1), (3, 4)),
        ((0,), (0, 1), (3, 4)),
        ((9,), (0, 1), (3, 4)),
    ],
)
def test_a_false_witness_fails_its_check(removed, first, second):
    ring = nx.cycle_graph(6)
    assert Witness(1, 1, (), ((0, 1), (3, 4))).holds(ring)
    assert not Witness(1, 1, removed, (first, second)).holds(ring)


def test_a_false_witness_is_never_shown(monkeypatch):
    monkeypatch.setattr(decision, "find_split", lambda *_: Split([], [0], [1]))
    with pytest.raises(AssertionError, match="failed its check"):
        resilience(nx.random_regular_graph(8, 30, seed=1), 1, 2)


def test_with_no_time_a_hard_graph_is_undecided():
    answer = resilience(nx.random_regular_graph(8, 30, seed=1), 1, 2, time_limit=0)
    assert (answer.resilient, answer.kappa, answer.kappa_bounds, answer.witness) == (None,) * 4
    assert not answer


def test_the_solver_is_not_started_on_a_graph_that_it_has_no_time_to_load(monkeypatch):
    monkeypatch.setattr(decision, "find_split", lambda *_: pytest.fail("the solver was started"))
    answer = resilience(nx.random_regular_graph(8, 10_000, seed=1), 1, 2, time_limit=0.9)
    assert answer.resilient is None
    assert "too short" in answer.reason


def test_easy_answers_load_no_solver():
    program = """
import sys, networkx as nx, byzopt
assert byzopt.resilience(nx.complete_graph(200), 3, 6).kappa == 191
assert byzopt.resilience(nx.cycle_graph(10_000), 1, 1).resilient is False
assert byzopt.resilience(nx.barbell_graph(50, 0), 1, 2).resilient is False
assert "pysat" not in sys.modules and "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_stronger_question_settles_a_random_graph_of_200_nodes():
    assert resilience(nx.gnp_random_graph(200, 24 / 199, seed=1, directed=True), 1, 2, kappa=False)


@given(digraphs(1, 9), st.integers(1, 2))
def test_the_largest_beta_is_borne_and_the_next_is_not(graph, dimension):
    low, high = largest_beta(graph, dimension)
    assert low == high
    assert low < 0 or resilience(graph, low, dimension * low, kappa=False)
    assert resilience(graph, low + 1, dimension * (low + 1), kappa=False).resilient is False
    hurried = largest_beta(graph, dimension, time_limit=0)
    assert hurried[0] <= low <= hurried[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"graph": "net.gml"}, "read_graph"),
        ({"graph": nx.Graph()}, "no nodes"),
        ({"r": -1}, "r: expected a whole number"),
        ({"s": 1.5}, "s: expected a whole number"),
        ({"time_limit": float("nan")}, "time_limit"),
    ],
)
def test_refuses_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        resilience(**{"graph": nx.complete_graph(4), "r": 1, "s": 1, **change})


@pytest.mark.parametrize(
    ("name", "kappas"),
    [
        ("zoo_Globalcenter.graphml", [9, 7, 6, 5]),
        ("sndlib_di-yuan.json", [11, 9, 7, 6]),
        ("zoo_AttMpls.graphml", [25, None, None, None]),
        ("zoo_Garr201201.gml", [61, None, None, None]),
        ("decentralizepy_36_nodes.edges", [36, None, None, None]),
        ("karate.mtx", [34, None, None, None]),
        ("snap_C-elegans-frontal.txt", [None] * 4),
    ],
)
def test_published_networks(data, name, kappas):
    graph = byzopt.read_graph(data / "graphs" / name)
    answers = [resilience(graph, r, s) for r, s in [(0, 0), (1, 1), (1, 2), (2, 2)]]
    assert [(answer.resilient, answer.kappa) for answer in answers] == [(bool(k), k) for k in kappas]


def test_the_intel_lab_network(data):
    rows = map(str.split, (data / "intel_lab" / "connectivity.txt").read_text().splitlines())
    graph = nx.DiGraph(
        (row[0], row[1])
        for row in rows
        if len(row) == 3 and "0" not in row[:2] and row[0] != row[1] and float(row[2]) > 0.1
    )
    assert (len(graph), graph.number_of_edges()) == (53, 969)
    assert resilience(graph, 1, 1, time_limit=None).kappa == 50
    assert resilience(graph, 1, 2, time_limit=None).kappa == 46
    assert all(resilience(graph, 2, s, kappa=False, time_limit=None) for s in (2, 4))
