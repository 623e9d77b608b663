"""The curve that `threshold` found: each run's error, and the tick at which it arrives, against the key."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from byzopt.search.thresholds.answer import Threshold
from byzopt.search.thresholds.sample import Sample
from byzopt.view import style
from byzopt.view.figures.canvas import PANEL, canvas, set_measure_axis
from byzopt.view.scale import LogAxis

_MARKS: dict[str, dict[str, Any]] = {
    "arrived": {"marker": "o", "color": style.BLUE},
    "on course": {"marker": "o", "color": style.BLUE, "markerfacecolor": "white"},
    "failed": {"marker": "x", "color": style.VERMILION},
    "undecided": {"marker": "s", "color": style.GREY, "markerfacecolor": "white"},
}
_TOLERANCE: dict[str, Any] = {"color": style.GREEN, "ls": (0, (4, 1.5)), "lw": 1}
_FAILING: dict[str, Any] = {"color": style.VERMILION, "alpha": 0.12, "lw": 0}
# Errors below this share of the tolerance are drawn as zero, so that rounding does not stretch the scale.
_FLOOR = 1e-3


def write_threshold_figure(result: Threshold, path: Path | None, size: tuple[float, float] | None) -> Figure:
    """Two panels, with a mark for each run and a line through the worst seed's."""
    with canvas(path, size or (2 * PANEL[0], PANEL[1] + 0.7)) as figure:
        errors, arrivals = figure.subplots(1, 2, sharex=True)
        tolerances = [_tolerance(point.samples) for point in result.points]
        scale = _panel(errors, result, _error, "error at the last tick", tolerances)
        errors.plot(
            [point.value for point in result.points], scale.heights(np.array(tolerances)), **_TOLERANCE
        )
        _panel(arrivals, result, _arrival, "ticks to arrive", [])
        present = {_look(sample) for point in result.points for sample in point.samples}
        key: list[Any] = [
            Line2D([], [], ls="", ms=4, label=n, **m) for n, m in _MARKS.items() if n in present
        ]
        key.append(Line2D([], [], label="tolerance", **_TOLERANCE))
        if "failed" in present:
            key.append(Patch(label="some seed fails", **_FAILING))
        figure.legend(handles=key, loc="outside lower center", ncols=len(key), columnspacing=1.2)
        figure.suptitle(style.shortened(result.verdict, 240), fontsize=9.5, wrap=True)
    return figure


def _panel(
    axes: Axes, result: Threshold, measure: Callable[[Sample], float], title: str, also: list[float]
) -> LogAxis:
    axis, points = result.axis, result.points
    runs = [(point.value, sample) for point in points for sample in point.samples]
    scale = LogAxis.around([np.array([*also, *(measure(sample) for _, sample in runs)], np.float64)])
    worst = np.array([np.max([measure(sample) for sample in point.samples]) for point in points])
    axes.plot([point.value for point in points], scale.heights(worst), color=style.GREY, lw=0.8)
    for name, mark in _MARKS.items():
        chosen = [(value, measure(sample)) for value, sample in runs if _look(sample) == name]
        values, measures = np.array(chosen, np.float64).reshape(-1, 2).T
        axes.plot(values, scale.heights(measures), ls="", ms=4, **mark)
    for lower, upper in _failing_stretches(result):
        axes.axvspan(lower, upper, zorder=0, **_FAILING)
    set_measure_axis(axes, scale, title)
    axes.set_xlabel(style.shortened(axis.key))
    if axis.logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=6))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=axis.whole, steps=[1, 2, 2.5, 5, 10]))
    axes.grid(True)
    return scale


def _failing_stretches(result: Threshold) -> list[tuple[float, float]]:
    """Each reaches half-way to the values beside it."""
    values = [point.value for point in result.points]
    stretches: list[tuple[float, float]] = []
    for index, point in enumerate(result.points):
        if point.holds is False:
            lower = values[max(index - 1, 0)] / 2 + point.value / 2
            upper = point.value / 2 + values[min(index + 1, len(values) - 1)] / 2
            if stretches and stretches[-1][1] == lower:
                lower = stretches.pop()[0]
            stretches.append((lower, upper))
    return stretches


def _look(sample: Sample) -> str:
    if sample.holds:
        return "arrived" if sample.outcome == "converged" or sample.expect else "on course"
    return "undecided" if sample.holds is None else "failed"


def _error(sample: Sample) -> float:
    return 0.0 if sample.error < _FLOOR * sample.tolerance else sample.error


def _arrival(sample: Sample) -> float:
    return sample.arrival if sample.arrival is not None and math.isfinite(sample.arrival) else math.nan


def _tolerance(samples: list[Sample]) -> float:
    """The largest, among the runs that stayed finite."""
    finite = (sample.tolerance for sample in samples if math.isfinite(sample.last_error))
    return max(finite, default=math.nan)
