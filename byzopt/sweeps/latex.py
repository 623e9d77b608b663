"""A sweep's summary as a LaTeX table, which needs no package."""

import math
import statistics
import unicodedata
from decimal import Decimal

from byzopt.core.text import printable_line
from byzopt.sweeps.summary import Summary
from byzopt.topologies.size import counted

# pdfLaTeX reads accented Latin letters, but stops at these or prints another sign.
_GREEK = {letter: unicodedata.name(letter).split()[-1] for letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ"}
_MATHEMATICS = (
    {letter: "\\" + (name.lower() if letter.islower() else name.title()) for letter, name in _GREEK.items()}
    | {digit: f"_{number}" for number, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {digit: f"^{number}" for number, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {"λ": r"\lambda", "Λ": r"\Lambda", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx"}
    | {"∞": r"\infty", "√": r"\surd", "−": "-", "⁻": "^-", "<": "<", ">": ">", "|": "|"}
)
_ESCAPES = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        # After a line's end, these would be read as its options.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        **{sign: f"${command}$" for sign, command in _MATHEMATICS.items()},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
    }
)


def latex_table(summary: Summary) -> str:
    """A `tabular`, with a block of rows for each panel. The best of each column in a block is bold."""
    width = len(summary.columns)
    headings = [f"{summary.across} = {c}" if not isinstance(c, str) else c for c in summary.columns]
    lines = [
        f"% {printable_line(summary.measure)}{', in percent' * summary.is_accuracy}. "
        f"Mean and standard deviation over {counted(summary.seeds, 'seed')}. A dash: a seed has no result.",
        rf"\begin{{tabular}}{{l{'r' * width}}}",
        r"\hline",
        _line([_text(summary.down), *(_text(each or summary.word) for each in headings)]),
    ]
    for panel in summary.panels:
        lines.append(r"\hline")
        if panel.title:
            lines.append(_line([rf"\multicolumn{{{width + 1}}}{{l}}{{\emph{{{_text(panel.title)}}}}}"]))
        known = [[[v for v in cell if v is not None] for cell in row] for row in panel.values]
        means = [[sum(c) / len(c) if len(c) == summary.seeds else math.inf for c in row] for row in known]
        best = [min(column) for column in zip(*means, strict=True)]
        for label, row, row_means in zip(summary.rows, known, means, strict=True):
            cells = [
                _cell(summary, values, mean, is_best=mean == least and len(summary.rows) > 1)
                for values, mean, least in zip(row, row_means, best, strict=True)
            ]
            lines.append(_line([_text(label), *cells]))
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _cell(summary: Summary, values: list[float], mean: float, *, is_best: bool) -> str:
    if len(values) < summary.seeds:
        return "--"
    if not math.isfinite(mean):
        return summary.text(math.inf)
    spread = [statistics.stdev(values)] if len(values) > 1 else []
    if summary.is_accuracy:
        text = r" \pm ".join(f"{100 * each:.1f}" for each in (1 - mean, *spread))
    else:
        text = _alike([mean, *spread])
    return rf"\textbf{{\boldmath${text}$}}" if is_best else f"${text}$"


def _alike(numbers: list[float]) -> str:
    """A mean and its spread, with the same decimals and power of ten. The larger has three digits."""
    exponent = int(f"{max(map(abs, numbers)):.2e}".partition("e")[2])
    power = 0 if -3 < exponent < 3 else exponent
    decimals = 2 - exponent + power if any(numbers) else 0
    text = r" \pm ".join(f"{Decimal(each).scaleb(-power):.{decimals}f}" for each in numbers)
    if not power:
        return text
    return (f"({text})" if len(numbers) > 1 else text) + rf" \cdot 10^{{{power}}}"


def _text(label: object) -> str:
    return printable_line(str(label)).translate(_ESCAPES)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
