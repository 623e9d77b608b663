import itertools
import math
import random

import networkx as nx
import pytest

from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.specs import build, spec_of
from byzopt.topologies.generators import Topology

DRAWN = [
    {"kind": "random", "n": 20, "degree": 4},
    {"kind": "random", "n": 20, "p": 0.3},
    {"kind": "regular", "n": 20, "degree": 3},
    {"kind": "geometric", "n": 20, "radius": 0.4},
    {"kind": "small-world", "n": 20, "degree": 4, "p": 0.5},
    {"kind": "scale-free", "n": 20, "m": 2},
]


def make(spec, **context):
    return build(Topology, spec, Context(**context)).graph(Context(**context))


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"kind": "complete", "n": 5}, nx.complete_graph(5)),
        ({"kind": "complete", "n": 1}, nx.complete_graph(1)),
        ({"kind": "circulant", "n": 5, "degree": 1}, nx.cycle_graph(5, nx.DiGraph)),
        ({"kind": "circulant", "n": 8, "offsets": [1, -1, 4]}, nx.circulant_graph(8, [1, 4])),
        ({"kind": "ring", "n": 6}, nx.cycle_graph(6)),
        ({"kind": "ring", "n": 7, "degree": 4}, nx.circulant_graph(7, [1, 2])),
        ({"kind": "grid", "rows": 2, "columns": 3}, nx.grid_2d_graph(2, 3)),
        ({"kind": "grid", "rows": 3, "columns": 4, "torus": True}, nx.grid_2d_graph(3, 4, periodic=True)),
        (
            {"kind": "grid", "rows": 3, "columns": 4, "diagonals": True},
            nx.strong_product(nx.path_graph(3), nx.path_graph(4)),
        ),
        ({"kind": "small-world", "n": 7, "degree": 4, "p": 0}, nx.circulant_graph(7, [1, 2])),
        ({"kind": "random", "n": 4, "p": 1, "undirected": True}, nx.complete_graph(4)),
        ({"kind": "arcs", "arcs": [[0, 1], [1, 2], [2, 2]]}, nx.path_graph(3, nx.DiGraph)),
        ({"kind": "arcs", "arcs": [[0, 1]], "undirected": True}, nx.path_graph(2)),
        ({"kind": "arcs", "nodes": [0, 1], "arcs": []}, nx.empty_graph(2)),
    ],
)
def test_fixed_topologies_are_the_textbook_graphs(spec, expected):
    expected = nx.relabel_nodes(nx.convert_node_labels_to_integers(expected, ordering="sorted"), str)
    graph = make(spec)
    assert list(graph) == [str(node) for node in range(len(expected))]
    assert set(graph.edges) == set(expected.to_directed().edges)


@pytest.mark.parametrize("spec", DRAWN)
def test_the_seed_decides_the_draw(spec):
    first = list(make(spec, seed=1).edges)
    assert first == list(make(spec, seed=1).edges) == list(make({**spec, "seed": 1}, seed=2).edges)
    assert first != list(make(spec, seed=2).edges)


@pytest.mark.parametrize(
    ("kind", "degree"), [("circulant", 8), ("random", 8), ("regular", 3), ("regular", 28)]
)
def test_degree_is_every_nodes_in_degree(kind, degree):
    assert {count for _, count in make({"kind": kind, "n": 30, "degree": degree}).in_degree} == {degree}


@pytest.mark.parametrize("undirected", [False, True])
def test_p_is_the_share_of_arcs(undirected):
    graph = make({"kind": "random", "n": 200, "p": 0.2, "undirected": undirected})
    assert nx.density(graph) == pytest.approx(0.2, abs=0.012)
    assert nx.reciprocity(graph) == pytest.approx(1 if undirected else 0.2, abs=0.03)


def test_geometric_links_follow_the_positions():
    graph = make({"kind": "geometric", "n": 30, "radius": 0.3})
    place = {node: (at["x"], at["y"]) for node, at in graph.nodes(data=True)}
    near = {(u, v) for u, v in itertools.permutations(graph, 2) if math.dist(place[u], place[v]) <= 0.3}
    assert set(graph.edges) == near


def test_scale_free_has_hubs_and_no_node_below_m():
    degrees = [count for _, count in make({"kind": "scale-free", "n": 500, "m": 3}).in_degree]
    assert min(degrees) == 3
    assert max(degrees) > 30


def test_the_summary_warns_of_a_graph_in_pieces():
    summary = make({"kind": "circulant", "n": 6, "offsets": [2]}).graph["summary"]
    assert summary == "Circulant graph: 6 nodes and 6 arcs, directed; it is not connected."


def test_a_file_is_the_default_kind_and_takes_the_reading_options(tmp_path):
    (tmp_path / "net.txt").write_text("a b 1\nb c 2\n")
    spec = {"file": "net.txt", "where": "weight > 1", "undirected": True}
    resolved = spec_of(build(Topology, spec, Context(folder=tmp_path)))
    assert set(make(resolved).edges) == {("b", "c"), ("c", "b")}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"kind": "complete", "n": 10**9}, "n: expected a whole number <= 100000"),
        ({"kind": "complete", "n": 50_000}, "n: .* arcs are more than the limit"),
        ({"kind": "circulant", "n": 5}, "either degree or offsets"),
        ({"kind": "circulant", "n": 5, "degree": 5}, "degree: must be less than n"),
        ({"kind": "circulant", "n": 5, "offsets": [10]}, "offsets: .*none a multiple of n"),
        ({"kind": "random", "n": 5, "degree": 2, "p": 0.5}, "either degree or p"),
        ({"kind": "random", "n": 50_000, "p": 0.5}, "p: .* more than the limit"),
        ({"kind": "random", "n": 5, "degree": 2, "undirected": True}, "use the kind 'regular'"),
        ({"kind": "ring", "n": 9, "degree": 3}, "degree: must be even"),
        ({"kind": "grid", "rows": 1000, "columns": 1000}, "nodes are more than the limit"),
        ({"kind": "regular", "n": 5, "degree": 3}, "cannot both be odd"),
        ({"kind": "geometric", "n": 5000, "radius": 9}, "radius: .* more than the limit"),
        ({"kind": "scale-free", "n": 3, "m": 3}, "m: must be less than n"),
        ({"kind": "arcs", "nodes": ["a"], "arcs": [["a", "b"]]}, r"arcs\[0\]: the link names 'b'"),
        ({"kind": "arcs", "arcs": []}, "arcs: is empty"),
        ({"file": "absent.gml"}, "file: absent.gml: no such file"),
    ],
)
def test_bad_parameters_are_refused_by_name(spec, message):
    with pytest.raises(InputError, match=message):
        make(spec)


@pytest.mark.parametrize(("n", "degree"), [(6, 2), (9, 4), (300, 8)])
def test_a_regular_graph_has_the_links_that_networkx_draws(n, degree):
    for seed in range(10):
        topology = build(Topology, {"kind": "regular", "n": n, "degree": degree}, Context())
        source = random.Random(topology.generator(Context(seed=seed)).bytes(16))
        drawn = nx.relabel_nodes(nx.random_regular_graph(degree, n, source), str)
        assert set(topology.graph(Context(seed=seed)).edges) == set(drawn.to_directed().edges)
