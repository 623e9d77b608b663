"""`byzopt export`."""

import sys
from pathlib import Path

import click

from byzopt.core.errors import InputError
from byzopt.runs.exports import FORMATS, export, write_csv
from byzopt.runs.history import History
from byzopt.runs.results import Run


@click.command("export")
@click.argument("folder", metavar="RUN", type=click.Path(path_type=Path))
@click.option(
    "--format", "format_", type=click.Choice(list(FORMATS)), help="[default: the file's extension, or csv]"
)
@click.option(
    "-o", "--out", metavar="FILE", type=click.Path(path_type=Path), help="[default: standard output]"
)
def export_command(folder: Path, format_: str | None, out: Path | None) -> None:
    """Write every state of a run as CSV, NPZ, Parquet or MATLAB.

    CSV and Parquet have the columns tick, node, role, x0, x1, … at full precision. NPZ and MATLAB have the
    arrays states (tick × agent × coordinate), nodes and roles. In MATLAB, role_names(roles) spells the roles
    out. An absent node has no row, or NaN. Parquet needs the `tables` extra.
    """
    if out is not None and str(out) != "-":
        export(Run(folder), out, format_)
    elif format_ in (None, "csv"):
        write_csv(History(folder), sys.stdout)
    else:
        raise InputError(f"{format_} is not text; name a file, as in -o states.{format_}", key="--format")
