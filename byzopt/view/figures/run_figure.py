"""The report's figures for a paper, drawn with Matplotlib."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.ticker import FuncFormatter, MaxNLocator

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.optimum import Optimum
from byzopt.view import style
from byzopt.view.data.curves import MEASURES
from byzopt.view.data.marks import lanes
from byzopt.view.data.motion import FAR, MAX_PATHS, Motion, Snapshot, motion_of, optimal_range, square, window
from byzopt.view.data.network import network_of
from byzopt.view.data.run_view import Runs, RunView, open_runs
from byzopt.view.figures.canvas import canvas
from byzopt.view.figures.diagram import draw_network
from byzopt.view.pages.charts import MAX_RULED
from byzopt.view.scale import LogAxis

_POINTS = 3000
# In inches: a panel's width and height, and the height of a lane of faults.
_PANEL, _LANE = (3.3, 2.7), 0.11
# In inches, roughly: a legend's swatch, the width of a letter in it, and the height of a line.
_SWATCH, _LETTER, _LINE = 0.5, 0.062, 0.16
_TITLE_LETTERS = 38


def write_figure(
    runs: Runs,
    path: Path,
    shown: Sequence[str] = ("consensus", "distance", "gap"),
    *,
    tick: int | None = None,
    log_ticks: bool = False,
    size: tuple[float, float] | None = None,
    dpi: int = 200,
) -> None:
    """A panel for each measure in `shown`, with the runs overlaid, and one a run for "states" and "graph"."""
    run_views = open_runs(runs).run_views
    for run_view in run_views if tick is not None else ():
        if "states" not in shown or run_view.dimension != 2:
            raise InputError("needs --show states, and runs in two dimensions", key="--tick")
        if tick is not None and tick > run_view.run.ticks:
            raise InputError(f"ends at tick {run_view.run.ticks:,}", key="--tick", file=run_view.run.folder)
    panels = [(name, each) for name in shown for each in (run_views[:1] if name in MEASURES else run_views)]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    kinds = _fault_kinds(run_views) if MEASURES.keys() & set(shown) else []
    width = _PANEL[0] * columns
    # The legend's first line is in the margin of 0.3.
    legend = _LINE * int(sum(_SWATCH + _LETTER * len(each.label) for each in run_views) / width * 2)
    size = size or (width, (_PANEL[1] + _LANE * len(kinds)) * rows + 0.3 + legend)
    planes = _planes(run_views, tick) if "states" in shown else {}
    with canvas(path, size, dpi) as figure:
        grid, key = figure.add_gridspec(rows, columns), list[Artist]()
        for place, (name, run_view) in enumerate(panels):
            cell = grid[divmod(place, columns)]
            if name == "states" and run_view.dimension != 2:
                key += _states(cell, run_view, log_ticks)
                continue
            if name in MEASURES:
                key += _errors(cell, run_views, name, log_ticks)
                continue
            axes = figure.add_subplot(cell)
            # At one tick the colours tell honest agents from lies, and otherwise one run from another.
            colour = style.stroke(run_views.index(run_view))[0] if tick is None else style.BLUE
            inches = min(size[0] / columns, (size[1] - 0.6) / rows)
            key += (
                draw_network(axes, network_of(run_view.run), inches)
                if name == "graph"
                else _plane(axes, run_view.optimum, *planes[run_view], tick, colour)
            )
            when = "" if tick is None or name == "graph" else f", tick {tick:,}"
            _set_title(axes, run_view.label + when)
        _add_legend(figure, key, size[0])


def _set_title(axes: Axes, text: str) -> None:
    axes.set_title(textwrap.fill(text, _TITLE_LETTERS, break_on_hyphens=False))


def _add_legend(figure: Figure, key: list[Artist], inches: float) -> None:
    """One entry for each different label, in as many columns as fit in a figure so wide."""
    letters = max(int((inches - _SWATCH) / _LETTER), 10)
    handles = {str(handle.get_label()): handle for handle in key}
    if not handles:
        return
    widths = [_SWATCH + _LETTER * min(len(label), letters) for label in handles]
    across = len(widths) if sum(widths) <= inches else max(1, int(inches / max(widths)))
    labels = [textwrap.fill(label, letters, break_on_hyphens=False) for label in handles]
    figure.legend(handles.values(), labels, loc="outside lower center", ncols=across, columnspacing=1.4)


def _errors(cell: SubplotSpec, run_views: list[RunView], name: str, log_ticks: bool) -> list[Artist]:
    kinds = _fault_kinds(run_views)
    heights = [_LANE * len(kinds)] * bool(kinds) + [_PANEL[1] - 0.5]
    grid = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=0)
    stack = grid.subplots(squeeze=False, sharex=True)[:, 0]
    axes = stack[-1]
    curves = [run_view.curves[name].thinned(_POINTS) for run_view in run_views]
    scale, key = LogAxis.around(curve.values for curve in curves), list[Artist]()
    for number, (run_view, curve) in enumerate(zip(run_views, curves, strict=True)):
        colour, dashes = style.stroke(number)
        marker = "." if len(curve.ticks) <= 20 else ""
        key += axes.plot(
            curve.ticks,
            scale.heights(curve.values),
            color=colour,
            ls=(0, dashes),
            lw=1.4,
            marker=marker,
            label=run_view.label,
        )
    for strip in scale.strips:
        axes.axhspan(*strip, color=style.STRIP, lw=0, zorder=0)
    axes.set_yticks(list(scale.labels), list(scale.labels.values()))
    axes.set(ylim=scale.limits, ylabel=MEASURES[name])
    if not scale.labels:
        axes.text(0.5, 0.5, "unknown", color=style.GREY, ha="center", transform=axes.transAxes)
    _time_axis(axes, max(run_view.run.ticks for run_view in run_views), log_ticks)
    if kinds:
        _faults(stack[0], axes, run_views)
    return key if len(run_views) > 1 else []


def _time_axis(axes: Axes, ticks: int, logarithmic: bool) -> None:
    if logarithmic:
        axes.set(xscale="log", xlim=(1, max(ticks, 10)))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        axes.set_xlim(-0.015 * max(ticks, 1), max(ticks, 1))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:,.0f}"))
    axes.set_xlabel("tick")
    axes.grid(True)


def _fault_kinds(run_views: list[RunView]) -> list[str]:
    return list(dict.fromkeys(kind for each in run_views for kind in lanes(each.marks, each.run.ticks)))


def _faults(strip: Axes, axes: Axes, run_views: list[RunView]) -> None:
    """A lane for each kind of fault, above the panel."""
    by_run = [lanes(run_view.marks, run_view.run.ticks) for run_view in run_views]
    kinds, first = _fault_kinds(run_views), max(axes.get_xlim()[0], 0)
    strip.set_ylim(len(kinds) - 0.5, -0.5)
    for number, run in enumerate(by_run):
        colour, shift = style.stroke(number)[0], ((number + 0.5) / len(by_run) - 0.5) * 0.8
        for kind, marks in run.items():
            heights = [kinds.index(kind) + shift] * len(marks)
            starts, ends = [max(mark.start, first) for mark in marks], [mark.end for mark in marks]
            strip.hlines(heights, starts, ends, color=colour, alpha=0.55, lw=3.5 / len(by_run))
            strip.plot(starts, heights, "|", color=colour, ms=6 / math.sqrt(len(by_run)), clip_on=False)
    strip.set_yticks(range(len(kinds)), kinds, fontsize=6.5)
    strip.tick_params(which="both", length=0, labelbottom=False)
    strip.spines[:].set_visible(False)
    ruled = {mark.start for run in by_run for marks in run.values() for mark in marks}
    for tick in sorted(ruled) if len(ruled) <= MAX_RULED else ():
        axes.axvline(tick, color=style.GREY, lw=0.6, ls=":", zorder=1)


def _states(cell: SubplotSpec, run_view: RunView, log_ticks: bool) -> list[Artist]:
    motion, optimum, key = run_view.motion(_POINTS // 2), run_view.optimum, list[Artist]()
    limits = window(motion, optimum)
    stack = cell.subgridspec(len(motion.coordinates), 1).subplots(squeeze=False, sharex=True)[:, 0]
    for column, (axes, coordinate) in enumerate(zip(stack, motion.coordinates, strict=True)):
        lower, upper = limits[:, column]
        far = lower - 1000 * (upper - lower), upper + 1000 * (upper - lower)
        bounds, paths = motion.bounds[:, :, column].clip(*far), motion.paths[:, :, column].clip(*far)
        axes.fill_between(motion.ticks, *bounds.T, color=style.SKY, alpha=0.2, lw=0)
        marker = "." if len(motion.ticks) == 1 else ""
        axes.plot(motion.ticks, paths, color=style.BLUE, lw=0.7, alpha=0.8, marker=marker)
        if optimum and (known := optimal_range(optimum, coordinate, lower, upper)):
            key.append(axes.axhspan(*known, fc=style.GREEN + "30", ec=style.GREEN, lw=0.8, label="X*"))
        elif optimum:
            key.append(
                axes.axhline(optimum.point[coordinate], color=style.GREEN, ls="--", lw=1, label="a minimiser")
            )
        axes.set(ylim=(lower, upper), ylabel=style.coordinate(coordinate))
        _time_axis(axes, run_view.run.ticks, log_ticks)
        axes.label_outer()
    _set_title(stack[0], run_view.label)
    label = "honest agent" + f", {MAX_PATHS} of them" * (len(run_view.run.nodes) > MAX_PATHS)
    spread = Patch(color=style.SKY, alpha=0.2, lw=0, label="range of all")
    return [Line2D([], [], color=style.BLUE, lw=0.7, label=label), spread, *key]


def _planes(run_views: list[RunView], tick: int | None) -> dict[RunView, tuple[Motion, Array]]:
    """The motion and the view of each run in the plane. They share one view, unless that would dwarf some."""
    motions = {}
    for run_view in (each for each in run_views if each.dimension == 2):
        end, ticks = run_view.run.ticks if tick is None else tick, run_view.notable_ticks(_POINTS // 2)
        motions[run_view] = motion_of(run_view.history, np.union1d(ticks[ticks < end], [end]), {0, end})
    if not motions:
        return {}
    windows = np.array([window(motion, run_view.optimum) for run_view, motion in motions.items()])
    shared = np.array([windows[:, 0].min(axis=0), windows[:, 1].max(axis=0)])
    if np.ptp(shared, axis=0).max() <= 3 * np.ptp(windows, axis=1).max(axis=1).min():
        windows[:] = shared
    return {each: (motions[each], square(limits)) for each, limits in zip(motions, windows, strict=True)}


def _plane(
    axes: Axes, optimum: Optimum | None, motion: Motion, limits: Array, tick: int | None, colour: str
) -> list[Artist]:
    """The whole paths, or those up to `tick` with the hull and the lies of that tick."""
    start, snapshot, key = motion.snapshots[0], motion.snapshots[-1], list[Artist]()
    if optimum:
        corners = optimum.outline(2 * limits[0] - limits[1], 2 * limits[1] - limits[0])
        if len(corners) > 1:
            axes.add_patch(Polygon(corners, fc=style.GREEN + "50", ec=style.GREEN, lw=1.2, zorder=2))
        # So small a set would not be seen.
        if len(corners) < 2 or np.ptp(corners, axis=0).max() < 0.015 * (limits[1, 0] - limits[0, 0]):
            label = ("a minimiser", "X*, a point", "X*, not to scale")[min(len(corners), 2)]
            key += axes.plot(
                *optimum.point, "*", color=style.GREEN, ms=11, mec="white", mew=0.4, zorder=4, label=label
            )
        else:
            key.append(Patch(fc=style.GREEN + "50", ec=style.GREEN, label="X*"))
    paths = _near(motion.paths, limits)
    axes.plot(paths[:, :, 0], paths[:, :, 1], color=colour, lw=0.8, alpha=0.7, zorder=3)
    size = 4.5 if len(snapshot.roles) <= 60 else 1.5
    key += axes.plot(
        *_honest(start).T, "o", ms=size, mfc="white", mec=style.INK, mew=0.6, zorder=3, label="start"
    )
    label = "honest agent" + " at the end" * (tick is None)
    key += axes.plot(*_honest(snapshot).T, "o", ms=size, color=style.INK, mew=0, zorder=5, label=label)
    if tick is not None:
        key += _tick(axes, snapshot, limits)
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1], aspect="equal", xlabel="x₀", ylabel="x₁")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10], min_n_ticks=3)
    notes = ["agents leave this view"] * _leaves(motion, limits, snapshot)
    notes += [f"paths of {len(motion.agents)} agents"] * (len(snapshot.roles) > MAX_PATHS)
    if notes:
        axes.set_xlabel(f"x₀ ({'; '.join(notes)})")
    return key


def _near(paths: Array, limits: Array) -> Array:
    """The paths without their far-off parts, which swing across the view and would cover it."""
    middle, size = limits.mean(axis=0), limits[1, 0] - limits[0, 0]
    reach = np.abs(paths - middle).max(axis=2, keepdims=True) / size
    near = np.pad(reach <= 1, ((1, 1), (0, 0), (0, 0)))
    kept = near[:-2] | near[1:-1] | near[2:]
    return np.where(kept, middle + (paths - middle) / np.maximum(reach / 1000, 1), np.nan)


def _honest(snapshot: Snapshot) -> Array:
    points: Array = snapshot.states[np.array(snapshot.roles) == "honest"]
    return np.where(np.abs(points) <= FAR, points, np.nan)


def _leaves(motion: Motion, limits: Array, snapshot: Snapshot) -> bool:
    outside = (motion.bounds < limits[0]).any() or (motion.bounds > limits[1]).any()
    return bool(outside or np.isnan(_honest(snapshot)).any())


def _tick(axes: Axes, snapshot: Snapshot, limits: Array) -> list[Artist]:
    key = list[Artist]()
    if snapshot.hull:
        hull = Polygon(
            snapshot.states[snapshot.hull], fc=style.SKY + "38", ec=style.BLUE, lw=0.8, label="honest hull"
        )
        key.append(axes.add_patch(hull))
    middle, half = limits.mean(axis=0), (limits[1, 0] - limits[0, 0]) / 2
    for lie in snapshot.lies:
        if lie.value is None or not np.isfinite(lie.value).all():
            continue
        offset = np.array(lie.value) - middle
        reach = np.abs(offset).max()
        place = middle + (offset / reach * 0.95 * half if reach > half else offset)
        for state in snapshot.states[lie.receivers[:20]].clip(-FAR, FAR):
            axes.plot(*np.column_stack([place, state]), ":", color=style.VERMILION, lw=0.6)
        label, fill = ("lie beyond the edge", "white") if reach > half else ("lie", style.VERMILION)
        key += axes.plot(*place, "D", ms=4.5, color=style.VERMILION, mfc=fill, zorder=6, label=label)
    return key
