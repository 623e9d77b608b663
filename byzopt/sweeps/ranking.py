"""A sweep's summary as text for a terminal: a table for each panel, with the best row first."""

import math

from byzopt.core.text import printable_line
from byzopt.sweeps.summary import Panel, Summary

# A longer summary would scroll out of sight.
MAX_ROWS = 100


def ranking_lines(summary: Summary) -> list[str]:
    """What is measured, then each panel's title and table."""
    rows = len(summary.panels) * len(summary.rows)
    if rows > MAX_ROWS:
        return [f"The summary has {rows:,} rows, too many to print."]
    best = "highest" if summary.is_accuracy else "least"
    lines = [f"The {summary.word} is {summary.what}. The {best} comes first."]
    if summary.across:
        lines.append(f"It is taken at the worst {printable_line(summary.across)}.")
    if summary.seeds > 1:
        lines.append(f"The median and the range are over {summary.seeds:,} seeds.")
    for panel in summary.panels:
        lines += ["", printable_line(panel.title)] if panel.title else [""]
        lines += _aligned(_columns(summary, panel))
    return [*lines, ""]


def _order(panel: Panel, reached: Panel | None) -> list[int]:
    """The rows' numbers, best first. Rows with gaps come last, since their worst case may be in a gap."""

    def rank(row: int) -> tuple[bool, float, float]:
        worst = panel.worst[row]
        tie = (reached.worst[row].median or 0.0) if reached else -panel.succeeded[row]
        return worst.missing > 0, math.inf if worst.median is None else worst.median, tie

    return sorted(range(len(panel.worst)), key=rank)


def _columns(summary: Summary, panel: Panel) -> list[list[str]]:
    """The table's columns, each with its heading first."""
    lower = summary.reached
    reached = lower.panels[[each is panel for each in summary.panels].index(True)] if lower else None
    order = _order(panel, reached)
    worst = [panel.worst[row] for row in order]
    columns = []
    if summary.down:
        columns.append([summary.down, *(str(summary.rows[row]) for row in order)])
    word = summary.word
    columns.append(
        [f"median {word}" if summary.seeds > 1 else word, *(summary.text(w.median) for w in worst)]
    )
    if summary.seeds > 1:
        columns.append(["range", *(_range(summary, w.values) for w in worst)])
    if lower and reached:
        columns.append(["an attack reaches", *(lower.text(reached.worst[row].median) for row in order)])
    cells = len(summary.columns) * summary.seeds
    if summary.word == "error" or summary.success == "expect":
        heading = "passed" if summary.success == "expect" else "converged"
        columns.append([heading, *(f"{panel.succeeded[row]:,} of {cells:,}" for row in order)])
    if any(w.missing for w in worst):
        columns.append(["no value", *(f"{w.missing:,}" for w in worst)])
    if summary.across:
        columns.append(
            [f"worst {summary.across}", *("" if w.column is None else str(w.column) for w in worst)]
        )
    return columns


def _range(summary: Summary, values: list[float]) -> str:
    rising = values[::-1] if summary.is_accuracy else values
    return " to ".join(dict.fromkeys(map(summary.text, rising[:1] + rising[-1:])))


def _aligned(columns: list[list[str]]) -> list[str]:
    columns = [[printable_line(text) for text in column] for column in columns]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return [("  " + "  ".join(row)).rstrip() for row in zip(*padded, strict=True)]
