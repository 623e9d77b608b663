"""`byzopt sweep`."""

import contextlib
import re
from collections import Counter
from pathlib import Path
from typing import Any

import click

from byzopt import __version__
from byzopt.cli.interrupts import interruptible
from byzopt.cli.options import PATH, MeasureName, dask_option, json_option, workers_option
from byzopt.cli.output import emit, note, say, warn
from byzopt.core.errors import InputError, RunError, at_key
from byzopt.core.files.own_files import refuse_link
from byzopt.core.files.whole_file import write_errors, write_text
from byzopt.measures.built_in import BUILT_IN
from byzopt.scenario.tables import DEMO, parse_value
from byzopt.sweeps.api import SweepOptions, grid_for, run_grid, stored_sweep
from byzopt.sweeps.folder import TABLE
from byzopt.sweeps.grid import digest
from byzopt.sweeps.latex import latex_table
from byzopt.sweeps.outcome import RAN, WORST_CASE
from byzopt.sweeps.ranking import ranking_lines
from byzopt.sweeps.results import Sweep, status_line
from byzopt.sweeps.summary import Summary, summarise
from byzopt.view import check_picture, require
from byzopt.workers.pool import TIMEOUT


@click.command("sweep")
@click.argument("file", metavar="[FILE]", required=False, type=PATH)
@click.option(
    "--vary", metavar="KEY=V1,V2", multiple=True, help="An axis: rule=all, loss=0,0.2 or seed=1..5."
)
@click.option("--out", metavar="FOLDER", type=PATH, help="For the results. [default: in runs/]")
@workers_option
@dask_option
@click.option(
    "--timeout", type=float, default=TIMEOUT, metavar="SECONDS", help="For each cell. [default: an hour]"
)
@click.option("--keep-runs", is_flag=True, help="Store each cell's whole run, for report or verify.")
@click.option(
    "--worst-case", is_flag=True, help="Bracket each cell as `bound` does, and compare the upper ends."
)
@click.option(
    "--measure",
    type=MeasureName(list(BUILT_IN)),
    metavar="NAME",
    default="error",
    help="What to compare: any measure, one's own included. [default: error, or where X* is unknown, "
    "test_accuracy or objective_value]",
)
@click.option(
    "--plot",
    metavar="FILE",
    type=PATH,
    help="The heat map, as PNG, SVG or PDF. [default: heatmap.png in the folder]",
)
@click.option("--latex", metavar="FILE", type=PATH, help="Write the comparison as a LaTeX table.")
@json_option
def sweep_command(
    file: Path | None,
    vary: tuple[str, ...],
    out: Path | None,
    measure: str,
    plot: Path | None,
    latex: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run a grid of scenarios, and compare them in a table and a heat map.

    FILE is a sweep file or a scenario, and by default the demo. The same command resumes a sweep, and tries
    its failed cells again. Given a sweep's folder as FILE, it shows the results and runs nothing.

    It exits with 3 if a cell failed, and otherwise with 0, whether or not the agents converged.
    """
    if plot:
        check_picture(plot)
    if file and file.is_dir():
        folder, result = file, stored_sweep(file, adding=bool(vary or out))
    else:
        folder, result = _run(file or DEMO, vary, out, SweepOptions(**flags, progress=True))
    if result.version != __version__:
        note(f"These cells were run and judged by byzopt {result.version}. Nothing was run again.")
    summary = summarise(result, WORST_CASE if flags["worst_case"] and measure == "error" else measure)
    if latex:
        with write_errors(latex):
            write_text(latex, latex_table(summary))
    picture = _draw(summary, plot, folder)
    if as_json:
        counts = Counter(row["status"] for row in result.rows)
        emit(
            {"sweep": folder, "table": folder / TABLE, "plot": picture, "cells": counts, "rows": result.rows}
        )
    else:
        say(*ranking_lines(summary), f"{status_line(result)}.", f"The table is {folder / TABLE}")
        if picture:
            say(f"The heat map is {picture}")
    warned = Counter(row["message"] for row in result.rows if row["status"] in RAN and row["message"])
    for message, count in warned.most_common(3):
        warn(f"in {count:,} of the cells: {message}")
    if failed := sum(row["status"] not in RAN for row in result.rows):
        raise RunError(f"{failed:,} of {len(result.rows):,} cells have no result; the table says why")


def _run(file: Path, vary: tuple[str, ...], out: Path | None, options: SweepOptions) -> tuple[Path, Sweep]:
    """Run the sweep, and return its folder and results. A signal ends it with its results kept."""
    with at_key("--vary"):
        axes = parse_axes(vary)
    grid = grid_for(file, axes, out)
    # The same sweep finds its folder again, and another scenario gets its own.
    folder = out or Path("runs", f"{Path(grid.name).stem}-{digest([grid.table, sorted(grid.axes)])[:8]}")
    if out is None:
        refuse_link(folder)
    try:
        with interruptible():
            return folder, run_grid(grid, folder, options)
    except KeyboardInterrupt:
        raise RunError(f"interrupted. What was done is in {folder}, and the same command goes on") from None
    except RunError as error:
        raise RunError(f"{error}\nWhat was done is in {folder}, and the same command goes on.") from None


def parse_axes(flags: tuple[str, ...]) -> dict[str, list[Any]]:
    """Each `--vary KEY=V1,V2` as a key and its values."""
    axes = {}
    for flag in flags:
        key, equals, text = (part.strip() for part in flag.partition("="))
        if not key or not equals or "" in (values := _split(text)):
            raise InputError(f"expected KEY=V1,V2, got {flag!r}")
        if key in axes:
            raise InputError(f"{key} is given twice")
        axes[key] = [parse_value(value) for value in values]
    return axes


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    values, depth = [""], 0
    for token in re.findall(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", text, re.DOTALL):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _draw(summary: Summary, plot: Path | None, folder: Path) -> Path | None:
    """A heat map that was not asked for is no reason to fail."""
    path = plot or folder / "heatmap.png"
    try:
        require("matplotlib")
        from byzopt.view.figures.heatmap import save_heatmap

        save_heatmap(summary, path)
    except InputError as error:
        if plot:
            raise
        note(f"There is no heat map: {error}")
        with contextlib.suppress(OSError):
            path.unlink()
        return None
    return path
