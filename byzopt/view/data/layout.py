"""Where to draw a graph's nodes."""

import math
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.runs.folder import GRAPH
from byzopt.topologies.io import read_graph

MAX_SPRING_LAYOUT_NODES = 2000
_COORDINATES = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"))


def positions(graph: nx.DiGraph) -> dict[Hashable, Array]:
    """Places in [−1, 1]²: the nodes' own if all have one, a circle if it is dense, or else by springs."""
    count = len(graph)
    if (given := _given(graph)) is not None:
        points = given
    elif count <= 12 or count > MAX_SPRING_LAYOUT_NODES or nx.density(graph) > 0.35:
        return dict(zip(graph, _fitted(circle(count)), strict=True))
    else:
        plain = nx.Graph()
        plain.add_nodes_from(graph)
        plain.add_edges_from(graph.edges)
        if count <= 200 and nx.is_connected(plain):
            found = nx.kamada_kawai_layout(plain)
        else:
            start = dict(zip(graph, circle(count), strict=True))
            found = nx.spring_layout(plain, pos=start, seed=0, iterations=30)
        points = np.array([found[node] for node in graph])
        # Turned so that it lies along the page.
        points = points @ np.linalg.eigh(np.cov(points.T)).eigenvectors[:, ::-1]
    points = _fitted(points)
    return dict(zip(graph, _separated(points) if count <= 200 else points, strict=True))


def _fitted(points: Array) -> Array:
    """Centred and scaled into [−1, 1]²."""
    centred: Array = points - (points.min(axis=0) / 2 + points.max(axis=0) / 2)
    return centred / (float(np.abs(centred).max()) or 1.0)


def _separated(points: Array) -> Array:
    """Nudge apart nodes that would hide each other."""
    room = min(0.2, 0.8 / math.sqrt(len(points)))
    for _ in range(40):
        offsets = points[:, None] - points
        distances = np.linalg.norm(offsets, axis=2, keepdims=True)
        pushes = np.maximum(room - distances, 0) / np.maximum(distances, 1e-12)
        points = points + 0.4 * (offsets * pushes).sum(axis=1)
    return _fitted(points)


def circle(count: int) -> Array:
    """Clockwise from the top."""
    angles = np.arange(count) * 2 * math.pi / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def run_positions(folder: Path, nodes: Sequence[str], arcs: Sequence[tuple[str, str]]) -> Array:
    """A row for each of a run's nodes, with the coordinates that its graph's file gave."""
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(arcs)
    try:
        stored = read_graph(folder / GRAPH)
    except InputError:
        stored = nx.DiGraph()
    graph.add_nodes_from((node, data) for node, data in stored.nodes(data=True) if node in graph)
    places = positions(graph)
    return np.array([places[node] for node in nodes])


def _given(graph: nx.DiGraph) -> Array | None:
    """The nodes' own coordinates, if all have different ones."""
    attributes: list[dict[str, Any]] = [
        {str(key).lower(): value for key, value in data.items()} for _, data in graph.nodes(data=True)
    ]
    for keys in _COORDINATES:
        try:
            points = np.array([[float(data[key]) for key in keys] for data in attributes])
        except (KeyError, TypeError, ValueError, OverflowError):
            continue
        # Nodes in one place would hide each other.
        if np.isfinite(points).all() and len(np.unique(points, axis=0)) == len(points):
            return points
    return None
