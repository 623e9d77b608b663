"""A sweep's results, as users get them."""

import csv
import io
import itertools
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.extras import optional
from byzopt.core.files.whole_file import write_errors, write_text
from byzopt.core.text import cell, printable
from byzopt.measures.built_in import BUILT_IN
from byzopt.sweeps.folder import RUNS, read_manifest, read_outcomes
from byzopt.sweeps.latex import latex_table
from byzopt.sweeps.outcome import CURVE, MEASURES, CellOutcome
from byzopt.sweeps.summary import summarise
from byzopt.topologies.size import counted


class Sweep:
    """A sweep's results, read from its folder. Make one with `byzopt.sweep`.

    `rows` has a dict for each cell, with the columns of `table.csv`. `axes` has each varied key's values.
    """

    def __init__(self, folder: Path) -> None:
        # None if the sweep was given no folder.
        self.folder: Path | None = folder
        manifest, outcomes = read_manifest(folder), read_outcomes(folder)
        self.axes = dict(manifest.axes)
        # The version of byzopt that ran and judged the cells.
        self.version = manifest.versions.get("byzopt", "unknown")
        self.rows: list[dict[str, Any]] = []
        # For each row: `CellOutcome.curves`.
        self._curves = [outcomes[key].curves if key in outcomes else {} for key in manifest.cells]
        kept = (folder / RUNS).is_dir()
        found = sorted({name for outcome in outcomes.values() for name in outcome.measures})
        # The names of the columns that are measures.
        self.measures = list(
            dict.fromkeys([*MEASURES, *(name for name in BUILT_IN if name in found), *found])
        )
        judged = [
            name
            for name in ("outcome", "expect")
            if any(getattr(o, name) is not None for o in outcomes.values())
        ]
        for key, labels in zip(manifest.cells, itertools.product(*self.axes.values()), strict=True):
            outcome = outcomes.get(key)
            row = dict(zip(self.axes, labels, strict=True)) | _columns(outcome)
            if kept:
                row["run"] = f"{RUNS}/{key}" if (folder / RUNS / key).is_dir() else None
            row |= {name: outcome.measures.get(name) if outcome else None for name in self.measures}
            self.rows.append(row | {name: getattr(outcome, name, None) for name in judged})

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame."""
        frame = optional("pandas", "tables").DataFrame(self.rows)
        flags = [name for name in ("converged", "expect") if name in frame]
        return frame.astype(dict.fromkeys(flags, "boolean") | dict.fromkeys(self.measures, "float64"))

    def to_latex(self, measure: str = "error") -> str:
        """A LaTeX table of one measure: the mean and standard deviation over seeds, with the best in bold."""
        return latex_table(summarise(self, measure))

    def __repr__(self) -> str:
        return f"<Sweep: {status_line(self)}>"


def curves_of(sweep: Sweep) -> list[dict[str, Array]]:
    """For each row: `tick`, `seconds` and the measures at those ticks. A cell that did not run has none."""
    return [
        {name: np.frombuffer(v, CURVE).astype(float) for name, v in cell.items()} for cell in sweep._curves
    ]


def _columns(outcome: CellOutcome | None) -> dict[str, Any]:
    return {
        "status": outcome.status if outcome else "pending",
        "converged": outcome.converged if outcome else None,
        **dict.fromkeys(MEASURES),
        "message": one_line(outcome.message) if outcome else "",
    }


def one_line(message: str) -> str:
    """A traceback's frames are left out. They differ from machine to machine, and the journal has them."""
    return " ".join(line for line in message.splitlines() if not line.startswith(("  ", "Traceback (")))


def status_line(sweep: Sweep) -> str:
    """How many cells there are, and how many have each status."""
    counts = Counter(row["status"] for row in sweep.rows)
    parts = (f"{count:,} {status}" for status, count in counts.most_common())
    return f"{counted(len(sweep.rows), 'cell')}: {', '.join(parts)}"


def write_table(sweep: Sweep, file: Path) -> None:
    """Write the rows as CSV."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_safe, sweep.rows[0]))
    writer.writerows(map(_safe, row.values()) for row in sweep.rows)
    with write_errors(file):
        write_text(file, text.getvalue())


def _safe(value: Any) -> Any:
    """A value that neither a terminal nor a spreadsheet will obey."""
    if isinstance(value, bool):
        return str(value).lower()
    return cell(printable(value)) if isinstance(value, str) else value
