"""`byzopt report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from byzopt.cli.options import PATH, json_option, out_option, recompute_option
from byzopt.cli.output import print_result, warnings_as_lines
from byzopt.coordinator.results import Run
from byzopt.core.errors import InputError
from byzopt.view import report


def runs_arguments(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `folders`, their `labels`, `allow_plugins` and `worst_case`."""
    command = recompute_option(command)
    text = "Draw the errors with the bracket that `bound` gives. That takes up to a minute."
    command = click.option("--worst-case", is_flag=True, help=text)(command)
    text = "A name for each run, in order. By default, what sets it apart from the others."
    command = click.option("--label", "labels", multiple=True, metavar="TEXT", help=text)(command)
    return click.argument("folders", metavar="RUN...", nargs=-1, required=True, type=PATH)(command)


def labelled(
    folders: tuple[Path, ...], labels: tuple[str, ...], allow_plugins: bool
) -> list[Run] | dict[str, Run]:
    """The runs by label, or as a list if no labels were given."""
    if labels and not len(set(labels)) == len(labels) == len(folders):
        raise InputError(f"give a different one for each run, {len(folders)} in all", key="--label")
    runs = [Run(folder, allow_plugins=allow_plugins) for folder in folders]
    return dict(zip(labels, runs, strict=True)) if labels else runs


@click.command("report")
@runs_arguments
@out_option(metavar="FILE.html", help="[default: report.html, in the run's folder if there is one run]")
@json_option
@warnings_as_lines()
def report_command(
    folders: tuple[Path, ...],
    labels: tuple[str, ...],
    allow_plugins: bool,
    worst_case: bool,
    out: Path | None,
    as_json: bool,
) -> None:
    """Write one self-contained HTML page on a run, or on several overlaid.

    It has the verdict, the guarantee, the errors, the trajectories and the graph, and needs no network.
    """
    path = report(labelled(folders, labels, allow_plugins), out, worst_case=worst_case)
    print_result(as_json, {"file": path, "bytes": path.stat().st_size}, f"Wrote {path}.")
