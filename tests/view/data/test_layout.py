"""Where nodes are drawn."""

import networkx as nx
import numpy as np
import pytest

from byzopt.view.data.layout import positions

CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


@pytest.mark.parametrize(
    "described",
    [
        lambda x, y: {"x": 5 * x, "y": 5 * y},
        lambda x, y: {"pos": np.array([x, y])},
        lambda x, y: {"pos": f"{x},{y}!"},
        lambda x, y: {"Longitude": 2 * x, "Latitude": 60 + y},
    ],
)
def test_nodes_are_drawn_at_their_coordinates(described):
    graph = nx.DiGraph()
    graph.add_nodes_from((node, described(x, y)) for node, (x, y) in enumerate(CORNERS))
    graph.add_edges_from([(0, "unplaced"), ("unplaced", 1)])
    places = positions(graph)
    assert np.allclose([places[node] for node in range(4)], CORNERS)
    assert np.allclose(places["unplaced"], [0, -1])


@pytest.mark.parametrize(("side", "reach"), [(7, 3), (46, 1)])
def test_a_layout_by_forces_finds_a_lattice(side, reach):
    graph = nx.power(nx.grid_2d_graph(side, side), reach).to_directed()
    places = positions(graph)
    true, drawn = np.array(list(graph)), np.array([places[node] for node in graph])
    distances = (np.linalg.norm(points - points[0], axis=1) for points in (true, drawn))
    assert np.corrcoef(*distances)[0, 1] > 0.9


@pytest.mark.parametrize("graph", [nx.star_graph(30), nx.empty_graph(20), nx.star_graph(2100)])
def test_no_two_nodes_share_a_place(graph):
    points = np.array(list(positions(graph.to_directed()).values()))
    assert len(np.unique(points.round(6), axis=0)) == len(graph)
    assert np.abs(points).max() <= 1 + 1e-12
