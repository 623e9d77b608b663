"""The live page's chart of where the honest agents are now."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.optimum import Optimum
from byzopt.view import style
from byzopt.view.data.motion import FAR, optimal_range, square
from byzopt.view.pages.charts import AXIS, Json, labelled_ticks, plain, rounded
from byzopt.view.scale import spread_out

# A status holds so many coordinates of each state.
MAX_COORDINATES = 8
_MAX_AGENTS = 500
# In pixels.
_HEIGHT = 280
# X* is cut off so many widths of the view away.
_REACH = 50
_AXIS = AXIS | {"automargin": True}


def states_now(nodes: Sequence[Mapping[str, Any]], dimension: int, optimum: Optimum | None) -> Json:
    """Points in the plane for d = 2, and otherwise a column of points for each of the first coordinates."""
    width = min(dimension, MAX_COORDINATES)
    honest = [node for node in nodes if node["role"] == "honest" and "state" in node]
    states = np.array([node["state"][:width] for node in honest], np.float64).reshape(-1, width)
    near = np.flatnonzero((np.abs(states) <= FAR).all(axis=1))
    drawn = _chosen(states, near)
    names = [plain(style.shortened(honest[row]["name"])) for row in drawn]
    chart = (_plane if dimension == 2 else _columns)(states[drawn], names, optimum)
    chart["layout"] |= {
        "height": _HEIGHT,
        "margin": {"l": 56, "r": 16, "t": 24, "b": 40},
        "showlegend": False,
    }
    sentences = [
        "Each dot is an honest agent." if width <= 2 else "Each honest agent has a dot in each coordinate.",
        "X*, or one point of it, is green." if optimum else "",
        f"These are the first {width} of {dimension:,} coordinates." if width < dimension else "",
        f"{len(drawn):,} of {len(near):,} are drawn." if len(drawn) < len(near) else "",
        f"Too far off to draw: {len(honest) - len(near):,}." if len(near) < len(honest) else "",
    ]
    return chart | {"caption": " ".join(filter(None, sentences))}


def _chosen(states: Array, rows: NDArray[np.intp]) -> list[int]:
    """Of too many rows, some from all over, and the extremes of each coordinate."""
    if len(rows) <= _MAX_AGENTS:
        return [int(row) for row in rows]
    extremes = [*states[rows].argmin(axis=0), *states[rows].argmax(axis=0)]
    return [int(row) for row in rows[np.union1d(spread_out(len(rows), _MAX_AGENTS), extremes)]]


def _limits(points: Array) -> Array:
    """The lower and upper corner of a view of some points. Where they meet, their size sets its width."""
    points = np.clip(points, -FAR, FAR) if len(points) else np.zeros((1, points.shape[1]))
    lower, upper, size = points.min(axis=0), points.max(axis=0), float(np.abs(points).max())
    spread = float((upper - lower).max())
    margin = 0.12 * spread if spread > 1e-9 * size else size or 1.0
    return np.array([lower - margin, upper + margin])


def _dots(x: Array, y: Array, names: list[str], place: str) -> Json:
    return {
        "x": rounded(x, 12),
        "y": rounded(y, 12),
        "text": names,
        "mode": "markers",
        "marker": {"color": style.BLUE, "size": 9 if len(names) <= 60 else 6, "opacity": 0.75},
        "hovertemplate": f"node %{{text}}<br>{place}<extra></extra>",
    }


def _plane(states: Array, names: list[str], optimum: Optimum | None) -> Json:
    limits = square(_limits(np.vstack([states, *([optimum.point] if optimum else [])])))
    data = [_dots(states[:, 0], states[:, 1], names, "(%{x}, %{y})")]
    if optimum:
        reach = _REACH * (limits[1] - limits[0])
        outline = optimum.outline(limits[0] - reach, limits[1] + reach)
        corners = np.vstack([outline, outline[:1]]) if len(outline) > 1 else optimum.point[None]
        data.insert(0, _optimum(corners, "lines" if len(corners) > 1 else "markers"))
    x, y = (
        _AXIS | {"title": {"text": style.coordinate(axis)}, "range": limits[:, axis].tolist()}
        for axis in (0, 1)
    )
    return {"data": data, "layout": {"xaxis": x, "yaxis": y | {"scaleanchor": "x"}}}


def _columns(states: Array, names: list[str], optimum: Optimum | None) -> Json:
    width = states.shape[1]
    values = np.append(states, optimum.point[:width] if optimum else [])
    lower, upper = _limits(values[:, None])[:, 0].tolist()
    # Each agent keeps its own place within a column, so that equal states do not hide each other.
    shifts = (np.arange(len(states)) + 0.5) / max(len(states), 1) - 0.5
    places = np.arange(width) + 0.6 * shifts[:, None]
    data = [_dots(places.ravel(), states.ravel(), [name for name in names for _ in range(width)], "%{y}")]
    for column in range(width):
        if optimum:
            reach = _REACH * (upper - lower)
            known = optimal_range(optimum, column, lower - reach, upper + reach)
            low, high = known or (optimum.point[column],) * 2
            left, right = column - 0.4, column + 0.4
            corners = np.array([[left, low], [right, low], [right, high], [left, high], [left, low]])
            data.insert(0, _optimum(corners, "lines"))
    labels = labelled_ticks({column: style.coordinate(column) for column in range(width)})
    x = _AXIS | labels | {"range": [-0.5, width - 0.5], "showgrid": False}
    return {"data": data, "layout": {"xaxis": x, "yaxis": _AXIS | {"range": [lower, upper]}}}


def _optimum(corners: Array, mode: str) -> Json:
    return {
        "x": rounded(corners[:, 0], 12),
        "y": rounded(corners[:, 1], 12),
        "mode": mode,
        "hoverinfo": "skip",
        "marker": {"color": style.GREEN, "size": 15, "symbol": "star"},
        "line": {"color": style.GREEN, "width": 1.2},
        "fill": "toself",
        "fillcolor": style.GREEN + "40",
    }
