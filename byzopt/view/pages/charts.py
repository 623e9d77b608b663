"""Plotly's descriptions of the charts that have a time axis. Pages only hand them to the library."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from byzopt.core.arrays import Array
from byzopt.optimum import Optimum
from byzopt.view import style
from byzopt.view.data.curves import MeasureCurve, WorstCaseBand, declared
from byzopt.view.data.marks import MAX_RULED, Mark, lanes
from byzopt.view.data.motion import Motion, optimal_range, window
from byzopt.view.scale import SECONDS, TICKS, LinearAxis, LogAxis, axis_for

Json: TypeAlias = dict[str, Any]
# In pixels.
_LANE, _GAP, _TOP, _BOTTOM = 18, 24, 30, 46
# What every axis has.
AXIS = {"gridcolor": style.GRID, "zeroline": False, "linecolor": style.GREY}


@dataclass(frozen=True)
class RunSeries:
    """One run's part of the errors' chart."""

    label: str
    ticks: int
    curves: Mapping[str, MeasureCurve]
    marks: list[Mark]
    bands: Mapping[str, WorstCaseBand] = field(default_factory=dict)
    # The seconds that a tick lasts, if the time axis counts seconds. The same axis serves all runs.
    tick_seconds: float | None = None


def _timed(trace: Json, tick_seconds: float | None) -> Json:
    """A trace over ticks, placed on the time axis. Hovering tells the tick on either axis."""
    if tick_seconds is None:
        return trace
    trace = trace | {"x": [tick and round(tick * tick_seconds, 9) for tick in trace["x"]]}
    if "tick %{x:,}" in (hint := trace.get("hovertemplate", "")):
        trace["customdata"] = [round(seconds / tick_seconds) for seconds in trace["x"]]
        trace["hovertemplate"] = hint.replace("tick %{x:,}", "%{x:,} s, tick %{customdata:,}")
    return trace


def plain(text: str) -> str:
    """Plotly reads tags and entities in its text, and its templates read %{…}."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def rounded(values: Array, digits: int = 7) -> list[float | None]:
    """Values for JSON, in few digits to keep the page small. One that is not finite leaves a gap."""
    return [float(f"{value:.{digits}g}") if abs(value) < np.inf else None for value in values.tolist()]


def labelled_ticks(labels: Mapping[float, str]) -> Json:
    """The settings of an axis that has these labels, by their places, and no others."""
    return {"tickvals": list(labels), "ticktext": list(labels.values())}


def measure_text(name: str, value: float | None) -> str:
    """A value of a measure, for reading."""
    is_share = declared(name).is_share and value is not None and not np.isnan(value)
    return f"{value:.1%}" if is_share else style.number_text(value)


def errors_chart(series: Sequence[RunSeries], panel: int = 190) -> Json:
    """A lane for each kind of fault, over a panel for each measure."""
    names = list(series[0].curves)
    by_run = [lanes(each.marks, each.ticks) for each in series]
    kinds = list(dict.fromkeys(kind for run in by_run for kind in run))
    lane = max(_LANE, 6 * len(series))
    lane_heights = [lane * len(kinds)] if kinds else []
    chart = _stack(lane_heights + [panel] * len(names), [(s.ticks, s.tick_seconds) for s in series])
    data, layout = chart["data"], chart["layout"]
    if kinds:
        layout["yaxis"] |= {"range": [len(kinds) - 0.5, -0.5], "fixedrange": True}
        layout["yaxis"] |= labelled_ticks(dict(enumerate(map(plain, kinds)))) | {"ticks": ""}
    for number, run in enumerate(by_run):
        shift = ((number + 0.5) / len(series) - 0.5) * 0.8
        data += [_lane(series[number].label, number, run[kind], kinds.index(kind) + shift) for kind in run]
    starts = {
        mark.start * (each.tick_seconds or 1)
        for each, run in zip(series, by_run, strict=True)
        for marks in run.values()
        for mark in marks
    }
    for row, name in enumerate(names, 1 + len(lane_heights)):
        bands = {number: each.bands[name] for number, each in enumerate(series) if name in each.bands}
        ends = [end for band in bands.values() for end in (band.lower, band.upper)]
        axis, y = axis_for(declared(name), [*(each.curves[name].values for each in series), *ends]), _y(row)
        for number, band in bands.items():
            colour = style.stroke(number)[0] if len(series) > 1 else style.VERMILION
            data += [trace | {"yaxis": y, "meta": number} for trace in _worst_case(band, axis, colour)]
        layout[f"yaxis{y[1:]}"] |= {
            "title": {"text": declared(name).label.replace(", ", ",<br>"), "standoff": 8},
            "range": axis.limits,
            # Its labels are fixed, so only time can be zoomed.
            "fixedrange": True,
            **labelled_ticks(axis.labels),
        }
        layout["shapes"] += [_band(y, *strip, style.STRIP) for strip in axis.strips]
        layout["shapes"] += [_rule(y, start) for start in sorted(starts)] if len(starts) <= MAX_RULED else []
        data += [_curve(each, number, name, axis) | {"yaxis": y} for number, each in enumerate(series)]
        if not axis.labels:
            place = {"xref": "paper", "yref": f"{y} domain", "x": 0.5, "y": 0.5, "showarrow": False}
            layout["annotations"].append({"text": "unknown", "font": {"color": style.GREY}, **place})
    return chart | {"data": [_timed(trace, series[trace["meta"]].tick_seconds) for trace in data]}


def states_chart(
    motion: Motion, nodes: Sequence[str], optimum: Optimum | None, tick_seconds: float | None
) -> Json:
    """A panel for each coordinate shown, with the honest agents' paths and range over X*."""
    width, ticks = len(motion.coordinates), motion.ticks.tolist()
    chart = _stack([340 if width == 1 else 140] * width, [(ticks[-1], tick_seconds)])
    limits = window(motion, optimum)
    for column, coordinate in enumerate(motion.coordinates):
        y, (lower, upper) = _y(column + 1), limits[:, column].tolist()
        title = style.coordinate(coordinate)
        chart["layout"][f"yaxis{y[1:]}"] |= {"title": {"text": title}, "range": [lower, upper]}
        shared = {"x": ticks, "yaxis": y, "mode": "lines" if len(ticks) > 1 else "markers"}
        for side, fill in enumerate(("none", "tonexty")):
            edge = {"y": rounded(motion.bounds[:, side, column]), "line": {"width": 0}, "hoverinfo": "skip"}
            chart["data"].append(shared | edge | {"fill": fill, "fillcolor": style.SKY + "33"})
        for place, agent in enumerate(motion.agents):
            name = plain(style.shortened(nodes[agent]))
            path = {
                "y": rounded(motion.paths[:, place, column]),
                "line": {"color": style.BLUE, "width": 1},
                "hovertemplate": f"node {name}<br>tick %{{x:,}}: %{{y}}<extra></extra>",
            }
            chart["data"].append(shared | path | {"opacity": 0.7})
        if optimum:
            reach = 100 * (upper - lower)
            known = optimal_range(optimum, coordinate, lower - reach, upper + reach)
            low, high = known or (optimum.point[coordinate],) * 2
            line = {"color": style.GREEN, "width": 1.5, "dash": "solid" if known else "dash"}
            chart["layout"]["shapes"].append(_band(y, low, high, style.GREEN + "2e") | {"line": line})
    return chart | {"data": [_timed(trace, tick_seconds) for trace in chart["data"]]}


def _y(row: int) -> str:
    """Plotly's name for a row's vertical axis."""
    return "y" if row == 1 else f"y{row}"


def _stack(heights: list[int], runs: list[tuple[int, float | None]]) -> Json:
    """Empty panels, from the top down, on one time axis. Each run has its ticks and `tick_seconds`."""
    title = (TICKS if runs[0][1] is None else SECONDS).title
    total = sum(heights) + _GAP * (len(heights) - 1)
    axis = AXIS | {"ticks": "outside"}
    layout: Json = {
        "height": total + _TOP + _BOTTOM,
        "margin": {"l": 96, "r": 16, "t": _TOP, "b": _BOTTOM},
        "showlegend": False,
        "hovermode": "closest",
        "shapes": [],
        "annotations": [],
        "xaxis": {**axis, "title": {"text": title}, "anchor": _y(len(heights)), "tickformat": ",~f"},
    }
    top = total
    for row, height in enumerate(heights, 1):
        layout[f"yaxis{_y(row)[1:]}"] = {**axis, "domain": [(top - height) / total, top / total]}
        top -= height + _GAP
    first = min(seconds or 1 for _, seconds in runs)
    last = max(max(ticks, 1) * (seconds or 1) for ticks, seconds in runs)
    return {"data": [], "layout": layout, "first": first, "last": last}


def _curve(series: RunSeries, number: int, name: str, axis: LogAxis | LinearAxis) -> Json:
    """One run's trace of one measure."""
    (colour, dashes), curve = style.stroke(number), series.curves[name]
    return {
        "x": curve.ticks.tolist(),
        "y": rounded(axis.heights(curve.values), 6),
        "text": [measure_text(name, value) for value in curve.values.tolist()],
        "mode": "lines" if len(curve.ticks) > 20 else "lines+markers",
        "meta": number,
        "line": {"color": colour, "width": 2, "dash": ",".join(f"{2 * d:g}px" for d in dashes) or "solid"},
        "hovertemplate": f"{plain(series.label)}<br>tick %{{x:,}}: %{{text}}<extra></extra>",
    }


def _worst_case(band: WorstCaseBand, axis: LogAxis | LinearAxis, colour: str) -> list[Json]:
    """The traces of a bracket's ends, with the room between them shaded."""
    ends = (
        (band.lower, "dot", "none", "an attack reaches"),
        (band.upper, "solid", "tonexty", "proven at most"),
    )
    return [
        {
            "x": band.ticks.tolist(),
            "y": rounded(axis.heights(values), 6),
            "text": [style.number_text(value) for value in values.tolist()],
            "mode": "lines",
            "line": {"color": colour, "width": 1.2, "dash": dash},
            "fill": fill,
            "fillcolor": colour + "33",
            "hovertemplate": f"tick %{{x:,}}: {words} %{{text}}<extra></extra>",
        }
        for values, dash, fill, words in ends
        if not np.isnan(values).all()
    ]


def _lane(label: str, number: int, marks: list[Mark], height: float) -> Json:
    """One run's trace of the faults of one kind."""
    words = [
        f"{plain(label)}<br>{plain(mark.kind)}, tick {mark.when}<br>{plain(mark.text)}" for mark in marks
    ]
    colour = style.stroke(number)[0]
    return {
        "x": [x for mark in marks for x in (mark.start, mark.end, None)],
        "y": [height, height, None] * len(marks),
        "text": [text for each in words for text in (each, each, "")],
        "mode": "lines+markers",
        "meta": number,
        "line": {"color": colour + "99", "width": 5},
        "marker": {"symbol": "line-ns", "size": 9, "line": {"color": colour, "width": 2}},
        "hovertemplate": "%{text}<extra></extra>",
    }


def _band(y: str, low: float, high: float, colour: str) -> Json:
    """A shaded range of values across a panel."""
    place = {"xref": "paper", "x0": 0, "x1": 1, "yref": y, "y0": float(low), "y1": float(high)}
    return {"type": "rect", "layer": "below", "fillcolor": colour, "line": {"width": 0}, **place}


def _rule(y: str, x: float) -> Json:
    """A dotted line down a panel."""
    place = {"xref": "x", "x0": x, "x1": x, "yref": f"{y} domain", "y0": 0, "y1": 1}
    line = {"color": style.GREY, "width": 1, "dash": "dot"}
    return {"type": "line", "layer": "below", "line": line, **place}
