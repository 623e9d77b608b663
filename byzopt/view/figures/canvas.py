"""A Matplotlib figure that is fit for a paper, and the same file every time."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.view import style
from byzopt.view.saving import PICTURE_FORMATS, check_destination, save
from byzopt.view.scale import BITS, TICKS, LinearAxis, LogAxis, TimeAxis

MAX_PIXELS = 10**8
# The most points in a curve.
POINTS = 3000
# In inches: a panel's width and height, and the height of a lane of faults.
PANEL = (3.3, 2.7)
LANE = 0.11
# In inches, roughly: a legend's swatch, the width of a letter in it, and the height of a line.
SWATCH, LETTER, LINE = 0.5, 0.062, 0.16
_TITLE_LETTERS = 38
_SCREEN_DPI = 96

_STYLE: dict[str, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.edgecolor": style.GREY,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": style.GRID,
    "grid.linewidth": 0.6,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    # A name such as $x_1$ is text.
    "text.parse_math": False,
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "byzopt",
}


class StyledFigure(Figure):
    """Keeps its style when it is saved later, and shows in a notebook's cell without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.style.context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """The picture, with twice the pixels of the width at which it is shown."""
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=2 * _SCREEN_DPI)
        return stream.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}


@contextmanager
def canvas(path: Path | None, size: tuple[float, float], dpi: int = 200) -> Iterator[StyledFigure]:
    """A figure of `size` inches, which is saved when the block ends, if there is a `path`."""
    suffix = check_destination(path, PICTURE_FORMATS) if path else "png"
    if not size[0] * size[1] * dpi**2 <= MAX_PIXELS:
        raise InputError(
            f"would have more than {MAX_PIXELS:,} pixels; lower --size or --dpi", file=path or ""
        )
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure, stream = StyledFigure(figsize=size, layout="constrained"), io.BytesIO()
        yield figure
        if path:
            figure.savefig(stream, format=suffix, dpi=dpi, metadata=PICTURE_FORMATS[suffix])
        else:
            # This makes the ticks and their labels, while the style applies.
            figure.draw_without_rendering()
    if path:
        save(path, stream.getvalue())
    for text in dict.fromkeys(_reworded(str(warning.message), suffix) for warning in caught):
        if text:
            warnings.warn(text, stacklevel=3)


def set_title(axes: Axes, text: str) -> None:
    """Give a panel a title, in lines that are no wider than the panel."""
    axes.set_title(textwrap.fill(text, _TITLE_LETTERS, break_on_hyphens=False))


def set_time_axis(axes: Axes, axis: TimeAxis, places: Iterable[Array], is_log: bool) -> None:
    """Make the horizontal axis cover these places. A logarithmic one leaves out 0."""
    after_start = np.concatenate([np.zeros(0), *(each[each > 0] for each in places)])
    first, last = (after_start.min(), after_start.max()) if len(after_start) else (1, 1)
    if is_log:
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(first, max(last, 10 * first))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        axes.set_xlim(-0.015 * last, last)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=axis == TICKS, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if axis == BITS else "{x:,.12g}")
    axes.set_xlabel(axis.title)
    axes.grid(True)


def set_measure_axis(axes: Axes, scale: LogAxis | LinearAxis, title: str) -> None:
    """Give the vertical axis the scale's labels and limits, and shade its strips for zero and overflow."""
    for strip in scale.strips:
        axes.axhspan(*strip, color=style.STRIP, lw=0, zorder=-1)
    axes.set_yticks(list(scale.labels), list(scale.labels.values()))
    axes.set(ylim=scale.limits, ylabel=title)


def add_legend(figure: Figure, key: list[Artist], inches: float) -> None:
    """One entry for each different label, in as many columns as fit in a figure so wide."""
    letters = max(int((inches - SWATCH) / LETTER), 10)
    handles = {str(handle.get_label()): handle for handle in key}
    if not handles:
        return
    widths = [SWATCH + LETTER * min(len(label), letters) for label in handles]
    across = len(widths) if sum(widths) <= inches else max(1, int(inches / max(widths)))
    labels = [textwrap.fill(label, letters, break_on_hyphens=False) for label in handles]
    figure.legend(handles.values(), labels, loc="outside lower center", ncols=across, columnspacing=1.4)


def _reworded(warning: str, suffix: str) -> str:
    """Matplotlib's warning with its remedy, or nothing for one that does not matter."""
    if "missing from font" in warning:
        return "" if suffix == "svg" else "the font lacks some characters; an SVG file keeps them"
    return "the panels do not fit; raise --size" if "constrained_layout" in warning else warning
