"""A sweep as a heat map, with each row's worst case beside it."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from byzopt.core.errors import InputError
from byzopt.sweeps.summary import Panel, Summary, two_digits, upper_median
from byzopt.view.saving import PICTURE_FORMATS, check_destination, save
from byzopt.view.scale import LinearAxis
from byzopt.view.style import BLUE, GREY, GRID, INK, VERMILION, shortened

MAX_COLUMNS, MAX_ROWS = 60, 200
# Outside these, differences are rounding or ruin, and would use up the colours.
_FLOOR, _CEILING = 1e-6, 1e3
_ZERO, _MISSING = "#ffffff", "#c3c9d0"
# Inches: a cell, the worst cases' chart, and a character of a label.
_WIDTH, _HEIGHT, _CHART, _LETTER = 0.5, 0.3, 2.2, 0.072
# The part of a cell's height that shows the seeds.
_STRIP = 0.27
# Names are never read as formulas, and stay text in the file.
_STYLE = {
    "font.size": 8,
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "byzopt",
    "pdf.fonttype": 42,
}


def save_heatmap(summary: Summary, path: Path) -> None:
    """Write the heat map, in the format of the file's suffix."""
    format_ = check_destination(path, PICTURE_FORMATS)
    rows = len(summary.panels) * (len(summary.rows) + 4)
    if len(summary.columns) > MAX_COLUMNS or rows > MAX_ROWS:
        raise InputError(
            f"a heat map has room for {MAX_COLUMNS} columns and {MAX_ROWS} rows, four of them for each "
            f"panel's labels, but this one has {len(summary.columns):,} and {rows:,}; use the table"
        )
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        content = io.BytesIO()
        _heatmap(summary).savefig(
            content,
            format=format_,
            metadata=PICTURE_FORMATS[format_],
            dpi=130,
            bbox_inches="tight",
            pad_inches=0.15,
        )
    save(path, content.getvalue())


class _Scale:
    """Powers of ten. Zero, divergence and failure are not on it, and have colours of their own."""

    def __init__(self, cells: Iterable[Sequence[float | None]]) -> None:
        seen = [value for cell in cells for value in cell if value and math.isfinite(value)] or [1.0]
        least, most = min(seen), max(seen)
        if least < _CEILING and most > _FLOOR:
            least, most = max(least, _FLOOR), min(most, _CEILING)
        self.low = math.floor(math.log10(least))
        self.high = max(math.ceil(math.log10(most)), self.low + 1)
        self.under, self.over = math.log10(min(seen)) < self.low, math.log10(max(seen)) > self.high
        self.colours = matplotlib.colormaps["YlGnBu"]

    def place(self, value: float) -> float:
        """From 0 to 1, or beyond for zero and infinity."""
        if value == 0 or math.isinf(value):
            return 1.18 if value else -0.18
        return min(max((math.log10(value) - self.low) / (self.high - self.low), 0.0), 1.0)

    def colour(self, value: float | None) -> Any:
        """A value's colour as RGBA."""
        if value is None or value == 0 or math.isinf(value):
            return to_rgba(_MISSING if value is None else VERMILION if value else _ZERO)
        return self.colours(self.place(value))

    def ticks(self) -> tuple[list[float], list[str]]:
        """The places and the labels of a few powers of ten."""
        span = self.high - self.low
        parts = next((n for n in (4, 3, 2) if span % n == 0), 1)
        powers = range(self.low, self.high + 1, span // parts)
        labels = ["1" if power == 0 else f"1e{power}" for power in powers]
        labels[0], labels[-1] = "≤" * self.under + labels[0], "≥" * self.over + labels[-1]
        return [(power - self.low) / span for power in powers], labels


class _LinearScale(_Scale):
    """For accuracies, and for values of which some are negative."""

    def __init__(self, summary: Summary, cells: Iterable[Sequence[float | None]]) -> None:
        super().__init__([])
        seen = [value for cell in cells for value in cell if value is not None and math.isfinite(value)]
        self._labels = LinearAxis.between(min(seen, default=0), max(seen, default=0)).labels
        if summary.is_accuracy:
            self._labels = {step / 4: f"{100 - 25 * step}%" for step in range(5)}

    def place(self, value: float) -> float:
        low, high = min(self._labels), max(self._labels)
        return 1.18 if math.isinf(value) else (value - low) / (high - low)

    def colour(self, value: float | None) -> Any:
        return self.colours(self.place(0.0)) if value == 0 else super().colour(value)

    def ticks(self) -> tuple[list[float], list[str]]:
        return list(map(self.place, self._labels)), list(self._labels.values())


def _scale_of(summary: Summary, cells: Iterable[Sequence[float | None]]) -> _Scale:
    cells = list(cells)
    is_negative = any(value < 0 for cell in cells for value in cell if value)
    return _LinearScale(summary, cells) if summary.is_accuracy or is_negative else _Scale(cells)


def _heatmap(summary: Summary) -> Figure:
    """The Matplotlib figure. Its parts are placed in inches, down from the top, and saving trims it."""
    figure = Figure((1, 1))
    scale = _scale_of(summary, (cell for panel in summary.panels for row in panel.values for cell in row))
    width, height = _WIDTH * len(summary.columns), _HEIGHT * len(summary.rows)
    longest = max(len(shortened(label, 30)) for label in summary.columns)
    below = 0.55 + (0.65 * _LETTER * longest if longest > 6 else 0)
    top = 0.0
    for panel in summary.panels:
        top += 0.3
        _cells(figure.add_axes((0, -top - height, width, height)), summary, panel, scale)
        _worst_cases(figure.add_axes((width + 0.25, -top - height, _CHART, height)), summary, panel)
        top += height + below
    _key(figure, top, summary, scale, width + _CHART + 1.5)
    return figure


def _cells(axes: Axes, summary: Summary, panel: Panel, scale: _Scale) -> None:
    """Each cell's median over the seeds, above a strip with a colour for each seed."""
    rows, columns, seeds = len(summary.rows), len(summary.columns), summary.seeds
    colours = np.zeros((rows, 2, columns, seeds, 4))
    for y, row in enumerate(panel.values):
        for x, cell in enumerate(row):
            known = sorted(value for value in cell if value is not None)
            median, missing = upper_median(known), [None] * (seeds - len(known))
            colours[y, 0, x] = red, green, blue, _ = scale.colour(median)
            colours[y, 1, x] = [scale.colour(value) for value in (*known, *missing)]
            text = "×" if median is None else _short(summary, median) + "×" * bool(missing)
            ink = "white" if 0.3 * red + 0.6 * green + 0.1 * blue < 0.5 else INK
            centre = y + (1 - _STRIP * (seeds > 1)) / 2 + 0.04
            axes.text(x + 0.5, centre, text, ha="center", va="center", size=6.5, color=ink)
    edges = [edge for y in range(rows) for edge in (y, y + 1 - _STRIP)] + [rows]
    mesh = colours.reshape(2 * rows, columns * seeds, 4)
    axes.pcolormesh(np.arange(columns * seeds + 1) / seeds, edges, mesh, rasterized=mesh.size > 40_000)
    axes.hlines(range(rows + 1), 0, columns, GRID, linewidth=1.2)
    axes.vlines(range(columns + 1), 0, rows, GRID, linewidth=1.2)
    labels = [shortened(label, 30) for label in summary.columns]
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(np.arange(columns) + 0.5, labels, **(slanted if max(map(len, labels)) > 6 else {}))
    axes.set_yticks(np.arange(rows) + 0.5, [shortened(label) for label in summary.rows])
    axes.set(xlim=(0, columns), ylim=(rows, 0))
    axes.set_xlabel(shortened(summary.across), color=GREY)
    axes.set_ylabel(shortened(summary.down), color=GREY)
    axes.set_title(shortened(panel.title, 80), loc="left", size=9, weight="bold", pad=18)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _worst_cases(axes: Axes, summary: Summary, panel: Panel) -> None:
    """Each row's worst case over the columns: a stroke for each seed, and a dot for their median."""
    scale = _scale_of(summary, (worst.values for worst in panel.worst))
    for y, worst in enumerate(panel.worst):
        words = ["×" if worst.median is None else summary.text(worst.median)]
        if worst.median is not None:
            places = [scale.place(value) for value in worst.values]
            axes.plot(places, [y] * len(places), "|-", color=BLUE, markersize=8, linewidth=1)
            axes.plot(scale.place(worst.median), y, "o", color=BLUE, markersize=4.5)
        if summary.across and worst.column is not None:
            words.append(shortened(worst.column, 30))
        if worst.missing:
            words.append(f"({worst.missing:,} with no value)")
        axes.text(1.26, y, words[0], va="center")
        axes.annotate("  ".join(words[1:]), (1.26, y), (42, 0), textcoords="offset points", va="center")
    places, labels = scale.ticks()
    if type(scale) is _Scale:
        places, labels = [scale.place(0), *places], ["0", *labels]
    axes.set_xticks([*places, scale.place(math.inf)], [*labels, "∞"], size=6.5)
    axes.set(xlim=(-0.22, 1.26), ylim=(len(summary.rows) - 0.5, -0.5), yticks=[])
    axes.hlines(range(len(summary.rows)), -0.22, 1.22, GRID, linewidth=0.6, zorder=0)
    axes.grid(axis="x", color=GRID, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.set_title(f"worst {shortened(summary.across)}" if summary.across else "", size=8, pad=4)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _key(figure: Figure, top: float, summary: Summary, scale: _Scale, width: float) -> None:
    """The colour bar, the special colours and the caption."""
    bar = figure.add_axes((0, -top - 0.13, 1.9, 0.13))
    bar.imshow([np.linspace(0, 1, 256)], cmap=scale.colours, aspect="auto", extent=(0, 1, 0, 1))
    bar.set_xticks(*scale.ticks(), size=6.5)
    bar.set_yticks([])
    bar.spines[:].set_visible(False)
    meanings = {
        "0  exactly zero": _ZERO,
        f"∞  {'no useful bound' if summary.reached else summary.text(math.inf)}": VERMILION,
        "×  failed, or no value": _MISSING,
    }
    if type(scale) is _LinearScale:
        del meanings["0  exactly zero"]
    patches = [Patch(facecolor=fill, edgecolor=GREY, label=label) for label, fill in meanings.items()]
    figure.legend(
        handles=patches, loc="center left", bbox_to_anchor=(2.1, -top - 0.07), ncols=3, frameon=False
    )
    caption = (
        f"The {summary.word} is {summary.what}. {'Higher' if summary.is_accuracy else 'Lower'} is better."
    )
    if summary.seeds > 1:
        caption += (
            f" A cell has the median of {summary.seeds:,} seeds, above a strip with each of them in order."
            " On the right, a stroke is one seed's worst case, and the dot is their median."
        )
    figure.text(0, -top - 0.42, textwrap.fill(caption, int(max(width, 6) / 0.06)), va="top")


def _short(summary: Summary, value: float) -> str:
    """A value that fits in a cell."""
    if math.isinf(value):
        return "∞"
    if summary.is_accuracy:
        return summary.text(value)
    return two_digits(value) if value == 0 or 1e-9 <= abs(value) < 1e10 else f"{value:.0e}".replace("+", "")
