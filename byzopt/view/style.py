"""Colours and words that pages and figures share.

The colours are Okabe and Ito's, which colour-blind readers can tell apart. None carries a meaning alone:
runs differ in their dashes too, and roles in their shapes.
"""

from byzopt.core.text import printable_line

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY, GRID, STRIP = "#1c2530", "#7b8591", "#e4e8ec", "#eef1f4"

_COLOURS = (BLUE, VERMILION, PURPLE, INK, ORANGE, GREEN, SKY)
# Lengths of strokes and gaps, in line widths.
_DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2))


def stroke(number: int) -> tuple[str, tuple[float, ...]]:
    """The colour and dashes of a run's curves."""
    return _COLOURS[number % len(_COLOURS)], _DASHES[number % len(_DASHES)]


def coordinate(number: int) -> str:
    """An axis's title: x₀, x₁ and so on."""
    return "x" + str(number).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def shortened(text: object, most: int = 40) -> str:
    """Users' text on one line, with its middle left out if it is long."""
    line = printable_line(text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[len(line) - (most - 1) // 2 :]}"


def number_text(value: float | None) -> str:
    """A value in three digits, or the word for one that is unknown or has overflowed."""
    if value is None or value != value:
        return "unknown"
    return "overflow" if value == float("inf") else f"{value:.3g}"
