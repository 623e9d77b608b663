"""A figure's panels that have a time axis: the errors, and the states one coordinate at a time."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from byzopt.core.arrays import Array
from byzopt.view import style
from byzopt.view.data.curves import curve_of, declared
from byzopt.view.data.marks import MAX_RULED, lanes
from byzopt.view.data.motion import MAX_PATHS, optimal_range, window
from byzopt.view.data.run_view import RunView
from byzopt.view.figures.canvas import LANE, PANEL, POINTS, set_measure_axis, set_time_axis, set_title
from byzopt.view.scale import TimeAxis, axis_for


def draw_errors(
    cell: SubplotSpec, run_views: list[RunView], name: str, axis: TimeAxis, log_ticks: bool
) -> list[Artist]:
    """One measure of all runs, under their faults. Returns the legend's entries."""
    kinds = fault_kinds(run_views)
    heights = [LANE * len(kinds), PANEL[1] - 0.5] if kinds else [PANEL[1] - 0.5]
    grid = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=0)
    stack = grid.subplots(squeeze=False, sharex=True)[:, 0]
    axes, places = stack[-1], [run_view.places(axis) for run_view in run_views]
    curves = [curve_of(run_view.curves, name).thinned(POINTS) for run_view in run_views]
    bands = {number: band for number, each in enumerate(run_views) if (band := each.band(name, POINTS))}
    ends = [end for band in bands.values() for end in (band.lower, band.upper)]
    scale, key = axis_for(declared(name), [*(curve.values for curve in curves), *ends]), list[Artist]()
    for number, band in bands.items():
        colour = style.stroke(number)[0] if len(run_views) > 1 else style.VERMILION
        x, lower, upper = places[number][band.ticks], scale.heights(band.lower), scale.heights(band.upper)
        axes.fill_between(x, lower, upper, color=colour, alpha=0.2, lw=0)
        if np.isfinite(upper).any():
            key += axes.plot(x, upper, color=colour, lw=0.9, label="proven for any lies")
        key += axes.plot(x, lower, color=colour, lw=0.9, ls=":", label="worst attack found")
    for number, (run_view, curve) in enumerate(zip(run_views, curves, strict=True)):
        colour, dashes = style.stroke(number)
        marker = "." if len(curve.ticks) <= 20 else ""
        label = run_view.label if len(run_views) > 1 else "this run"
        x, y = places[number][curve.ticks], scale.heights(curve.values)
        key += axes.plot(x, y, color=colour, ls=(0, dashes), lw=1.4, marker=marker, label=label)
    set_measure_axis(axes, scale, declared(name).label)
    if not scale.labels or not any(len(curve.ticks) for curve in curves):
        axes.text(0.5, 0.5, "unknown", color=style.GREY, ha="center", transform=axes.transAxes)
    set_time_axis(axes, axis, places, log_ticks)
    if kinds:
        _faults(stack[0], axes, run_views, places)
    return key if len(run_views) > 1 or bands else []


def fault_kinds(run_views: list[RunView]) -> list[str]:
    """The kinds of fault that get a lane, in the order in which they first appear."""
    return list(dict.fromkeys(kind for each in run_views for kind in lanes(each.marks, each.run.ticks)))


def _faults(strip: Axes, axes: Axes, run_views: list[RunView], places: list[Array]) -> None:
    """A lane for each kind of fault, above the panel. `places` has those of each run's ticks."""
    by_run = [lanes(run_view.marks, run_view.run.ticks) for run_view in run_views]
    kinds, first = fault_kinds(run_views), max(axes.get_xlim()[0], 0)
    strip.set_ylim(len(kinds) - 0.5, -0.5)
    ruled: set[float] = set()
    for number, run in enumerate(by_run):
        colour, shift = style.stroke(number)[0], ((number + 0.5) / len(by_run) - 0.5) * 0.8
        for kind, marks in run.items():
            heights = [kinds.index(kind) + shift] * len(marks)
            starts, ends = places[number].take([(mark.start, mark.end) for mark in marks], mode="clip").T
            ruled.update(starts)
            starts = starts.clip(first)
            strip.hlines(heights, starts, ends, color=colour, alpha=0.55, lw=3.5 / len(by_run))
            strip.plot(starts, heights, "|", color=colour, ms=6 / math.sqrt(len(by_run)), clip_on=False)
    strip.set_yticks(range(len(kinds)), kinds, fontsize=6.5)
    strip.tick_params(which="both", length=0, labelbottom=False)
    strip.spines[:].set_visible(False)
    for start in sorted(ruled) if len(ruled) <= MAX_RULED else ():
        axes.axvline(start, color=style.GREY, lw=0.6, ls=":", zorder=1)


def draw_states(cell: SubplotSpec, run_view: RunView, axis: TimeAxis, log_ticks: bool) -> list[Artist]:
    """A panel for each coordinate shown, with the honest agents' paths. Returns the legend's entries."""
    motion, optimum, key = run_view.motion(POINTS // 2), run_view.optimum, list[Artist]()
    limits, places = window(motion, optimum), run_view.places(axis)
    stack = cell.subgridspec(len(motion.coordinates), 1).subplots(squeeze=False, sharex=True)[:, 0]
    for column, (axes, coordinate) in enumerate(zip(stack, motion.coordinates, strict=True)):
        lower, upper = limits[:, column]
        far = lower - 1000 * (upper - lower), upper + 1000 * (upper - lower)
        bounds, paths = motion.bounds[:, :, column].clip(*far), motion.paths[:, :, column].clip(*far)
        axes.fill_between(places[motion.ticks], *bounds.T, color=style.SKY, alpha=0.2, lw=0)
        marker = "." if len(motion.ticks) == 1 else ""
        axes.plot(places[motion.ticks], paths, color=style.BLUE, lw=0.7, alpha=0.8, marker=marker)
        if optimum and (known := optimal_range(optimum, coordinate, lower, upper)):
            key.append(axes.axhspan(*known, fc=style.GREEN + "30", ec=style.GREEN, lw=0.8, label="X*"))
        elif optimum:
            key.append(
                axes.axhline(optimum.point[coordinate], color=style.GREEN, ls="--", lw=1, label="a minimiser")
            )
        axes.set(ylim=(lower, upper), ylabel=style.coordinate(coordinate))
        set_time_axis(axes, axis, [places], log_ticks)
        axes.label_outer()
    set_title(stack[0], run_view.label)
    label = f"honest agent, {MAX_PATHS} of them" if len(run_view.run.nodes) > MAX_PATHS else "honest agent"
    spread = Patch(color=style.SKY, alpha=0.2, lw=0, label="range of all")
    return [Line2D([], [], color=style.BLUE, lw=0.7, label=label), spread, *key]
