"""The report's figures for a paper, drawn with Matplotlib."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist

from byzopt.core.errors import InputError, suggest
from byzopt.view import style
from byzopt.view.data.curves import MEASURES, declared, worth_showing
from byzopt.view.data.network import network_of
from byzopt.view.data.run_view import Runs, open_runs
from byzopt.view.figures.canvas import (
    LANE,
    LETTER,
    LINE,
    PANEL,
    SWATCH,
    StyledFigure,
    add_legend,
    canvas,
    set_title,
)
from byzopt.view.figures.diagram import draw_network
from byzopt.view.figures.plane_panel import draw_plane, planes_of
from byzopt.view.figures.time_panels import draw_errors, draw_states, fault_kinds
from byzopt.view.scale import time_axis

# The panels that are not measures. Each run has its own.
_PICTURES = ("states", "graph")


def write_figure(
    runs: Runs,
    path: Path | None,
    shown: Sequence[str] = (),
    *,
    tick: int | None = None,
    x: str = "ticks",
    log_ticks: bool = False,
    size: tuple[float, float] | None = None,
    dpi: int = 200,
    worst_case: bool = False,
) -> StyledFigure:
    """A panel for each measure in `shown`, with the runs overlaid, and one a run for "states" and "graph".

    By default they are the accuracy, if any run has one, the worst agent's errors and the user's own
    measures. With no `path`, the figure is only returned.
    """
    axis, run_views = time_axis(x), open_runs(runs, worst_case).run_views
    shown = [name if name in _PICTURES else declared(name).short for name in shown]
    known = [*MEASURES, *(name for each in run_views for name in each.history.goal.own), *_PICTURES]
    for name in shown:
        if name not in known:
            raise InputError(f"unknown panel {name!r}; {suggest(name, known)}", key="show")
    for run_view in run_views if set(shown) - set(_PICTURES) else ():
        run_view.include(shown)
    for run_view in run_views:
        if run_view.worst_case and not run_view.worst_case.useful:
            why = "".join(f", as none covers {part}" for part in run_view.worst_case.uncovered[:1])
            warnings.warn(f"there is no useful upper bound to draw{why}", stacklevel=3)
    if not shown and worst_case:
        shown = ["distance", "consensus"]
    if not shown:
        known = worth_showing([run_view.curves for run_view in run_views])
        shown = [name for name in known if not name.startswith("mean-")]
    for run_view in run_views if tick is not None else ():
        if "states" not in shown or run_view.dimension != 2:
            raise InputError("needs --show states, and runs in two dimensions", key="--tick")
        if tick is not None and tick > run_view.run.ticks:
            raise InputError(f"ends at tick {run_view.run.ticks:,}", key="--tick", file=run_view.run.folder)
    panels = [(name, each) for name in shown for each in (run_views if name in _PICTURES else run_views[:1])]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    kinds = fault_kinds(run_views) if set(shown) - set(_PICTURES) else []
    width = PANEL[0] * columns
    # The legend's first line is in the margin of 0.3.
    legend = LINE * int(sum(SWATCH + LETTER * len(each.label) for each in run_views) / width * 2)
    size = size or (width, (PANEL[1] + LANE * len(kinds)) * rows + 0.3 + legend)
    planes = planes_of(run_views, tick) if "states" in shown else {}
    with canvas(path, size, dpi) as figure:
        grid, key = figure.add_gridspec(rows, columns), list[Artist]()
        for place, (name, run_view) in enumerate(panels):
            cell = grid[divmod(place, columns)]
            if name == "states" and run_view.dimension != 2:
                key += draw_states(cell, run_view, axis, log_ticks)
                continue
            if name not in _PICTURES:
                key += draw_errors(cell, run_views, name, axis, log_ticks)
                continue
            axes = figure.add_subplot(cell)
            # At one tick the colours tell honest agents from lies, and otherwise one run from another.
            colour = style.stroke(run_views.index(run_view))[0] if tick is None else style.BLUE
            inches = min(size[0] / columns, (size[1] - 0.6) / rows)
            key += (
                draw_network(axes, network_of(run_view.run), inches)
                if name == "graph"
                else draw_plane(axes, run_view, planes[run_view], tick, colour)
            )
            when = "" if tick is None or name == "graph" else f", tick {tick:,}"
            set_title(axes, run_view.label + when)
        add_legend(figure, key, size[0])
    return figure
