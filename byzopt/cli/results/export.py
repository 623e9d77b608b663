"""`byzopt export`."""

import io
import os
import stat
import sys
import unicodedata
from pathlib import Path
from typing import TextIO

import click

from byzopt.cli.options import out_option, recompute_option, run_argument
from byzopt.cli.output import warn, warnings_as_lines
from byzopt.coordinator.results import Run, history_of
from byzopt.core.errors import InputError
from byzopt.core.text import printable_line
from byzopt.runs.checks.integrity import log_flaw
from byzopt.runs.exports import FORMATS, export, write_csv, write_errors_csv
from byzopt.runs.history import History


@click.command("export")
@run_argument
@click.option(
    "--format", "format_", type=click.Choice(list(FORMATS)), help="[default: the file's extension, or csv]"
)
@out_option(help="[default: standard output]")
@click.option("--errors", is_flag=True, help="Write each tick's errors and accuracy, in place of the states.")
@recompute_option
@warnings_as_lines()
def export_command(
    folder: Path, format_: str | None, out: Path | None, errors: bool, allow_plugins: bool
) -> None:
    """Write every state of a run as CSV, NPZ, Parquet or MATLAB.

    CSV and Parquet have the columns tick, node, role, x0, x1, … at full precision. NPZ and MATLAB have the
    arrays states (tick × agent × coordinate), nodes and roles. In MATLAB, role_names(roles) spells the roles
    out. An absent node has no row, or NaN. Parquet needs the `tables` extra.

    An algorithm's other vectors come too: y as the columns y0, y1, …, or as the array y.

    With --errors there is a row for each tick, with consensus_error, distance_to_optimum, objective_gap,
    distance_at_mean and gap_at_mean, and test_accuracy if rows are held out.

    On a terminal or in a pipe, control characters in names are spelled out. A file has them as they are.
    """
    history = history_of(Run(folder, allow_plugins=allow_plugins))
    if flaw := log_flaw(history):
        warn(flaw)
    if out is not None and str(out) != "-":
        export(history, out, format_, errors=errors)
    elif errors and format_ in (None, "csv"):
        write_errors_csv(history, _output())
    elif format_ in (None, "csv"):
        _print_csv(history)
    else:
        raise InputError(f"{format_} is not text; name a file, as in -o states.{format_}", key="--format")


def _print_csv(history: History) -> None:
    """A pipe often ends on a terminal, so only a file gets control characters as they are."""
    names = history.last_stored.nodes
    if any(map(_has_controls, names)) and not _output_is_a_file():
        warn("control characters in names are spelled out here; -o FILE keeps them as they are")
        names = [printable_line(name) if _has_controls(name) else name for name in names]
    write_csv(history, _output(), names)


def _output() -> TextIO:
    """Standard output, which unless it is a terminal gets the same bytes as -o would, on any system."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    return sys.stdout


def _has_controls(name: str) -> bool:
    """Whether a terminal would obey some of it: by moving the cursor, say, or reversing the line."""
    return any(
        unicodedata.category(character) in ("Cc", "Zl", "Zp")
        or unicodedata.bidirectional(character) in ("LRE", "RLE", "LRO", "RLO", "LRI", "RLI", "FSI")
        for character in name
    )


def _output_is_a_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False
