"""Graphs that other libraries wrote read back equal, or are refused with an option that works."""

import random
import re

import igraph
import networkx as nx
import pytest

from byzopt import InputError, read_graph
from byzopt.topologies.io.writing import write_graph

from .other_writers import WRITERS

NAMES = [
    [str(number) for number in range(12)],
    [str(number) for number in range(1, 13)],
    [f"#{number}" for number in range(6)] + ["hub", "C#", "a#b"],
    [f"site {letter}" for letter in "abcdefgh"],
    ["Zürich", "東京", "São Paulo", "St. John's", "Washington, D.C.", "A&B", "<x>", 'the "hub"', "a;b"],
    ["NA", "null", "None", "nan", "inf", "true", "007", "7", "1e3", "-1", "x"],
    ["50%", "%a", "//b", "a/b", "a|b", "a:b", "a-b", "10.0.0.1", "a\\b", "c"],
    ["source", "target", "weight", "from", "to", "node", "graph", "a", "b"],
]


def drawn_graph(seed, writer):
    """A small graph with awkward names, in which the first node has a link."""
    chance = random.Random(seed)
    names = [name for name in NAMES[seed % len(NAMES)] if set(name).isdisjoint(writer.unspelled)]
    if len(names) < 3:
        names = NAMES[0]
    names = chance.sample(names, chance.randint(3, len(names)))
    graph = nx.DiGraph() if chance.random() < 0.5 else nx.Graph()
    graph.add_nodes_from(names)
    weights = chance.choice([[1], [1, 2, 3], [1, 0.5], [0.25, 1e-05, 1500.5]])
    for _ in range(chance.randint(3, 3 * len(names))):
        graph.add_edge(*chance.sample(names, 2), weight=chance.choice(weights))
    if not writer.lone_nodes and writer.names:
        graph.remove_nodes_from(list(nx.isolates(graph)))
    return graph


def read_with_answers(path, options, answers):
    """Read the file, and answer each question that a refusal asks."""
    while True:
        try:
            return read_graph(path, **options)
        except InputError as error:
            asked = [name for name in re.findall(r"the option (\w+)", str(error)) if name in answers]
            if not asked or asked[0] in options:
                raise
            options[asked[0]] = answers[asked[0]]


def check(name, seed, folder):
    writer = WRITERS[name]
    graph, path = drawn_graph(seed, writer), folder / writer.file
    writer.write(graph, str(path))
    options = {"undirected": writer.unmarked and not graph.is_directed(), **(writer.options or {})}
    back = read_with_answers(path, options, writer.answers)
    if not writer.names:
        graph = nx.relabel_nodes(graph, {node: str(index) for index, node in enumerate(graph)})
    assert set(back.edges) == set(graph.to_directed().edges)
    if writer.lone_nodes:
        assert set(back) == set(graph)
    if writer.weights:
        assert all(weight == graph[u][v]["weight"] for u, v, weight in back.edges(data="weight", default=1))


@pytest.mark.parametrize("name", WRITERS)
def test_what_a_library_wrote_reads_back(name, tmp_path):
    for seed in range(len(NAMES)):
        check(name, seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_many_more_graphs_read_back(name, tmp_path):
    for seed in range(len(NAMES), 120):
        check(name, seed, tmp_path)


@pytest.mark.parametrize(
    ("suffix", "reader"), [("graphml", igraph.Graph.Read_GraphML), ("gml", igraph.Graph.Read_GML)]
)
def test_igraph_opens_whole_and_fractional_weights(suffix, reader, tmp_path):
    graph = nx.DiGraph([("a", "b", {"weight": 1}), ("b", "c", {"weight": 0.5})])
    write_graph(graph, tmp_path / f"net.{suffix}")
    opened = reader(str(tmp_path / f"net.{suffix}"))
    assert opened.get_edgelist() == [(0, 1), (1, 2)]
    assert opened.es["weight"] == [1, 0.5]
