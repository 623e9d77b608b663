"""A sweep's curves: one for each setting, with a band over its seeds."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.measures.declaration import Measure
from byzopt.sweeps.results import Sweep, curves_of
from byzopt.view import style
from byzopt.view.data.curves import declared
from byzopt.view.figures.canvas import LINE, PANEL, StyledFigure, add_legend, canvas, set_time_axis, set_title
from byzopt.view.scale import time_axis

MAX_CURVES, MAX_PANELS = 14, 24
# With the dashes, these tell curves apart in greyscale.
_MARKERS = "os^vDPX"
# In inches. Panels that would be narrower go below one another.
_NARROWEST = 2.0


def write_sweep_figure(
    sweep: Sweep,
    path: Path | None,
    shown: Sequence[str] = (),
    *,
    x: str = "ticks",
    panels: str | None = None,
    log_ticks: bool = False,
    size: tuple[float, float] | None = None,
    dpi: int = 200,
) -> StyledFigure:
    """A row of panels for each measure in `shown`, with one for each value of the key `panels`.

    A line is the median over seeds, and its band runs from the least to the greatest.
    """
    axis = time_axis(x)
    varied = [name for name, values in sweep.axes.items() if name != "seed" and len(values) > 1]
    if panels is None and len(varied) > 1:
        panels = "attack" if "attack" in varied else varied[1]
    if panels is not None and panels not in sweep.axes:
        raise InputError(f"the sweep does not vary {panels!r}; {suggest(panels, sweep.axes)}", key="panels")
    keys, titles = [name for name in varied if name != panels], sweep.axes[panels] if panels else [None]
    settings = list(itertools.product(*(sweep.axes[name] for name in keys)))
    cells = curves_of(sweep)
    measures = _measures(shown, {name for cell in cells for name in cell} - {"tick", "seconds"})
    if len(settings) > MAX_CURVES or len(measures) * len(titles) > MAX_PANELS:
        limits = f"a figure has at most {MAX_PANELS} panels of {MAX_CURVES} curves"
        raise InputError(f"{limits}, not {len(measures) * len(titles):,} of {len(settings):,}")
    if lacking := sum(not cell for cell in cells):
        warnings.warn(f"{lacking:,} of {len(cells):,} cells have no curves, and are left out", stacklevel=3)
    seeds = defaultdict(list)
    for row, cell in zip(sweep.rows, cells, strict=True):
        seeds[row[panels] if panels else None, tuple(row[name] for name in keys)].append(cell)
    drawn = list(itertools.product(measures, titles))
    fitting = max(int(size[0] / _NARROWEST), 1) if size else 3
    columns = min(len(titles) if panels else len(measures), fitting)
    rows = math.ceil(len(drawn) / columns)
    size = size or (
        min(PANEL[0] * columns, 7.0),
        (PANEL[1] - 0.4) * rows + 0.2 + LINE * len(settings) / columns,
    )
    with canvas(path, size, dpi) as figure:
        first: dict[str, Axes] = {}
        key: list[Artist] = []
        for place, (measure, title) in enumerate(drawn, 1):
            axes = figure.add_subplot(rows, columns, place, sharey=first.get(measure.name))
            first.setdefault(measure.name, axes)
            for number, setting in enumerate(settings):
                label = ", ".join(map(_label, keys, setting)) or "median over seeds"
                some = [cell for cell in seeds[title, setting] if measure.name in cell]
                key += _draw(axes, [(cell[axis.column], cell[measure.name]) for cell in some], number, label)
            values = [cell[measure.name] for cell in cells if measure.name in cell]
            _fit_vertical_axis(axes, measure, np.concatenate(values))
            set_time_axis(axes, axis, [cell[axis.column] for cell in cells if cell], log_ticks)
            if panels:
                set_title(axes, _label(panels, title))
        add_legend(figure, key, size[0])
    return figure


def _measures(shown: Sequence[str], known: set[str]) -> list[Measure]:
    if not known:
        raise InputError("no cell of this sweep has curves: they failed, or an earlier release ran them")
    usual = ("test_accuracy", "distance_to_optimum", "consensus_error")
    measures = [declared(name) for name in shown or [name for name in usual if name in known][:1]]
    for measure in measures:
        if measure.name not in known:
            raise InputError(
                f"no cell has a curve of {measure.name!r}; {suggest(measure.name, known)}", key="show"
            )
    return measures


def _label(key: str, value: Any) -> str:
    """A kind's name speaks for itself, and a number needs its key."""
    return style.shortened(value if isinstance(value, str) else f"{key} = {value}", 76)


def _draw(axes: Axes, seeds: list[tuple[Array, Array]], number: int, label: str) -> list[Artist]:
    """One setting. If its seeds differ in their bits, a tick is drawn at the median of those."""
    if not seeds:
        return []
    places, values = (np.array(part) for part in zip(*seeds, strict=True))
    x, (colour, dashes) = np.median(places, axis=0), style.stroke(number)
    axes.fill_between(x, values.min(axis=0), values.max(axis=0), color=colour, alpha=0.2, linewidth=0)
    line = axes.plot(x, np.median(values, axis=0), color=colour, linestyle=(0, dashes), linewidth=1.2)[0]
    line.set(marker=_MARKERS[number % len(_MARKERS)], markersize=3.5, markevery=(2 + number % 7, 8))
    line.set_label(label if np.isfinite(values[:, -1]).all() else f"{label} (overflowed)")
    return [line]


def _fit_vertical_axis(axes: Axes, measure: Measure, values: Array) -> None:
    axes.set_ylabel(measure.label)
    if measure.is_share:
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    elif len(positive := values[(values > 0) & np.isfinite(values)]) and not (values < 0).any():
        if (values == 0).any():
            # Zero lies a little below the least power of ten, so that a curve that arrives stays in sight.
            least, decades = np.floor(np.log10(positive.min())), np.ptp(np.log10(positive))
            axes.set_yscale("symlog", linthresh=10**least, linscale=max(decades / 8, 0.3))
            powers = np.arange(least, least + decades + 1, math.ceil((decades + 1) / 6))
            axes.set_yticks([0, *10**powers])
        else:
            axes.set_yscale("log")
        # Names are drawn as plain text, but powers of ten need their exponents.
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:.3g}".replace("e+0", "e").replace("e-0", "e-"))
        axes.yaxis.set_minor_formatter("")
