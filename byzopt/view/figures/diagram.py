"""Draw a graph with Matplotlib: a run's, with roles and delivery, or a file's, with its witness."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.topologies.resilience import Witness
from byzopt.view import style
from byzopt.view.data.layout import positions
from byzopt.view.data.network import NetworkView
from byzopt.view.figures.canvas import canvas

MAX_NODES, MAX_ARCS = 5000, 100_000
_MAX_NAMED, _MAX_ARROWHEADS = 60, 1500


class NodeStyle(NamedTuple):
    """How a node is drawn."""

    # For the key, unless empty.
    meaning: str
    colour: str
    marker: str


class ArcStyle(NamedTuple):
    """How an arc is drawn."""

    # Later layers lie on top.
    layer: int
    meaning: str
    colour: str
    dashes: Literal["solid", "dashed", "dotted"] = "solid"
    width: float = 1.0


_ROLES = {
    "honest": NodeStyle("honest", style.BLUE, "o"),
    "byzantine": NodeStyle("Byzantine", style.VERMILION, "D"),
    "crashed": NodeStyle("crashed", style.GREY, "s"),
    "absent": NodeStyle("left", "#b9c0c8", "h"),
}
_FAINT, _PLAIN = ArcStyle(0, "", "#dde1e6"), ArcStyle(1, "", "#98a2ad")
_LOSSY = ArcStyle(2, "some lost", style.ORANGE, "dashed", 1.2)
_MOSTLY_LOST = ArcStyle(3, "half or more lost", style.INK, "dotted", 1.5)


def draw_network(axes: Axes, network: NetworkView, inches: float) -> list[Line2D]:
    """A run's graph. Returns the key."""
    arcs = {
        (arc.sender, arc.receiver): (
            _FAINT if arc.idle else _MOSTLY_LOST if arc.loss >= 0.5 else _LOSSY if arc.loss else _PLAIN
        )
        for arc in network.drawn(MAX_ARCS)
    }
    return _draw(axes, network.nodes, network.places, [_ROLES[role] for role in network.roles], arcs, inches)


def check_size(graph: nx.DiGraph) -> None:
    """Refuse a graph that is too large to draw."""
    if len(graph) > MAX_NODES or graph.number_of_edges() > MAX_ARCS:
        raise InputError(f"is too large to draw: the limits are {MAX_NODES:,} nodes and {MAX_ARCS:,} arcs")


def write_diagram(graph: nx.DiGraph, path: Path, title: str, caption: str, witness: Witness | None) -> None:
    """A graph, and the nodes and arcs whose removal leaves it with no root."""
    groups: Sequence[Sequence[Hashable]] = (*witness.closed, witness.removed) if witness else ()
    side = {node: number for number, group in enumerate(groups) for node in group}
    # On a circle, each set then lies together.
    nodes = sorted(graph, key=lambda node: {0: 0, 2: 1, 1: 2}.get(side.get(node, 3), 3))
    ordered = nx.DiGraph()
    ordered.add_nodes_from((node, graph.nodes[node]) for node in nodes)
    ordered.add_edges_from(graph.edges)
    looks = [
        NodeStyle("first closed set", style.BLUE, "o"),
        NodeStyle("second closed set", style.GREEN, "s"),
        NodeStyle("removed", style.VERMILION, "D"),
        NodeStyle("other", style.GREY, "h") if witness else NodeStyle("", style.BLUE, "o"),
    ]

    def look(sender: int, receiver: int) -> ArcStyle:
        if 2 in (sender, receiver) or (witness and receiver == 3):
            return _FAINT
        return _PLAIN if sender == receiver else ArcStyle(2, "dropped arc", style.INK, "dashed", 1.3)

    numbers, places = {node: number for number, node in enumerate(nodes)}, positions(ordered)
    arcs = {(numbers[u], numbers[v]): look(side.get(u, 3), side.get(v, 3)) for u, v in graph.edges}
    points, inches = np.array([places[node] for node in nodes]), 5.5 if len(graph) <= 30 else 8.0
    lines = textwrap.wrap(style.shortened(caption, 600), int(inches * 15))
    # In inches, from the bottom up: the key, the graph and the words.
    foot, head = 0.4 if witness else 0.1, 0.5 + 0.14 * len(lines)
    body = inches * float(np.clip((np.ptp(points[:, 1]) + 0.4) / 2.4, 0.3, 1))
    height = foot + body + head
    with canvas(path, (inches, height)) as figure:
        figure.set_layout_engine("none")
        axes = figure.add_axes((0.01, foot / height, 0.98, body / height))
        key = _draw(axes, [*map(str, nodes)], points, [looks[side.get(n, 3)] for n in nodes], arcs, inches)
        figure.text(0.5, 1 - 0.1 / height, style.shortened(title, 60), size=11, ha="center", va="top")
        figure.text(0.5, 1 - 0.36 / height, "\n".join(lines), size=8, color="#59636e", ha="center", va="top")
        if key:
            order = [each.meaning for each in looks]
            key.sort(key=lambda handle: [*order, handle.get_label()].index(handle.get_label()))
            figure.legend(handles=key, loc="lower center", ncols=len(key), columnspacing=1, handletextpad=0.4)


def _draw(
    axes: Axes,
    names: list[str],
    places: Array,
    looks: list[NodeStyle],
    arcs: dict[tuple[int, int], ArcStyle],
    inches: float,
) -> list[Line2D]:
    """Draw nodes, names and arcs in a panel `inches` wide. Returns the legend's entries."""
    # In the units of the places, which span 2.
    radius = float(np.clip(0.27 / math.sqrt(len(names)), 0.008, 0.075)) * (1.4 if inches < 4 else 1)
    inside = all(len(name) <= 3 for name in names)
    # Names that fit inside their nodes hide nothing, so a large panel can show more of them.
    named = len(names) <= _MAX_NAMED * (2 if inside and inches > 6 else 1)
    margin = 1.6 * radius + (0.2 if named and not inside else 0)
    points = 2 * radius * 66 * inches / (2 + 2 * margin)
    key = []
    for look in dict.fromkeys(looks):
        x, y = places[[each == look for each in looks]].T
        shared = {"marker": look.marker, "color": look.colour, "linestyle": "none"}
        size = points * (0.88 if look.marker in "Ds" else 1)
        axes.add_line(Line2D(x, y, markersize=size, mec="white", mew=0.4, zorder=10, **shared))  # type: ignore[arg-type]
        key += [Line2D([], [], label=look.meaning, **shared)] * bool(look.meaning)  # type: ignore[arg-type]
    write = partial(axes.text, ha="center", zorder=11)
    for name, (x, y) in zip(names if named else [], places, strict=False):
        if inside:
            size = points * (0.55 if len(name) < 3 else 0.42)
            write(x, y, style.shortened(name), size=size, color="white", va="center_baseline")
        else:
            above, box = y >= 0, {"facecolor": "white", "alpha": 0.75, "pad": 0.4, "linewidth": 0}
            y += 1.4 * radius * (1 if above else -1)
            size = 7 if len(names) <= 20 and inches > 4 else 5.5
            write(x, y, style.shortened(name, 18), size=size, va="bottom" if above else "top", bbox=box)
    key += _draw_arcs(axes, places, arcs, radius, min(1.0, inches / 5))
    lower, upper = places.min(axis=0) - margin, places.max(axis=0) + margin
    axes.set(xlim=(-1 - margin, 1 + margin), ylim=(lower[1], upper[1]), aspect="equal")
    axes.set_axis_off()
    return key


def _draw_arcs(
    axes: Axes, places: Array, arcs: dict[tuple[int, int], ArcStyle], radius: float, scale: float
) -> list[Line2D]:
    """Two opposite arcs that look alike are one line with no heads."""
    key, width = [], scale * float(np.clip(12 / math.sqrt(len(arcs) or 1), 0.2, 1.0))
    for look in sorted(set(arcs.values())):
        pairs = [
            (u, v) for (u, v), each in arcs.items() if each == look and (u < v or arcs.get((v, u)) != look)
        ]
        starts, ends = (places[list(column)] for column in zip(*pairs, strict=True))
        lengths = np.maximum(np.linalg.norm(ends - starts, axis=1, keepdims=True), 1e-12)
        along = (ends - starts) / lengths
        across, gap = along[:, ::-1] * [1, -1], np.minimum(1.25 * radius, lengths / 3)
        one_way = np.array([[arcs.get((v, u)) != look] for u, v in pairs])
        shift = across * 0.3 * radius * one_way * np.array([[(v, u) in arcs] for u, v in pairs])
        starts, tips = starts + shift, ends - along * gap * one_way + shift
        lines = LineCollection(list(np.stack([starts, tips], axis=1)), colors=look.colour, zorder=look.layer)
        lines.set(linewidth=width * look.width, linestyle=look.dashes)
        axes.add_collection(lines)
        if len(pairs) <= _MAX_ARROWHEADS:
            base, barb = tips - along * 0.55 * gap, across * 0.2 * gap
            heads = np.stack([tips, base + barb, base - barb], axis=1)[one_way[:, 0]]
            axes.add_collection(PolyCollection(list(heads), color=look.colour, lw=0.3, zorder=look.layer))
        if look.meaning:
            key.append(Line2D([], [], label=look.meaning, color=look.colour, linestyle=look.dashes))
    return key
