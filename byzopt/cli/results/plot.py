"""`byzopt plot`."""

from pathlib import Path
from typing import Any

import click

from byzopt.cli.options import MeasureName, json_option, picture_option
from byzopt.cli.output import print_result, warnings_as_lines
from byzopt.cli.results.report import labelled, runs_arguments
from byzopt.core.errors import InputError
from byzopt.measures.built_in import BUILT_IN
from byzopt.sweeps.folder import MANIFEST
from byzopt.sweeps.results import Sweep
from byzopt.view import require
from byzopt.view.scale import AXES

_PANELS = [*(each.short for each in BUILT_IN.values()), "states", "graph"]


@click.command("plot")
@runs_arguments
@picture_option
@click.option(
    "--show",
    "shown",
    type=MeasureName(_PANELS),
    metavar="PANEL",
    multiple=True,
    default=("consensus", "distance", "gap"),
    help=f"A panel; may be repeated: {', '.join(_PANELS)}, or a measure of your own. [default: consensus, "
    "distance, gap, your own, and accuracy if rows are held out]",
)
@click.option(
    "--tick",
    type=click.IntRange(0),
    metavar="TICK",
    help="For states in the plane: this tick's hull and lies.",
)
@click.option("--x", type=click.Choice(list(AXES)), default="ticks", help="The time axis.")
@click.option("--panels", metavar="KEY", help="For a sweep: the key whose values each have a panel.")
@click.option("--log-ticks", is_flag=True, help="Make the time axis logarithmic, from tick 1.")
@click.option(
    "--size",
    type=click.FloatRange(1, 100),
    nargs=2,
    metavar="WIDTH HEIGHT",
    help="In inches. [default: 3.3 wide a panel]",
)
@click.option(
    "--dpi", type=click.IntRange(30, 2400), default=200, show_default=True, metavar="DOTS", help="For PNG."
)
@json_option
def plot_command(
    folders: tuple[Path, ...],
    labels: tuple[str, ...],
    allow_plugins: bool,
    worst_case: bool,
    out: Path,
    shown: tuple[str, ...],
    tick: int | None,
    x: str,
    panels: str | None,
    log_ticks: bool,
    size: tuple[float, float] | None,
    dpi: int,
    as_json: bool,
) -> None:
    """Draw the report's figures for a paper, with several runs overlaid, or a sweep's curves with bands."""
    require("matplotlib")
    from byzopt.view.figures.run_figure import write_figure
    from byzopt.view.figures.sweep_figure import write_sweep_figure

    # With none named, the panels are those that suit the runs.
    source = click.get_current_context().get_parameter_source("shown")
    names = [] if source is click.core.ParameterSource.DEFAULT else list(dict.fromkeys(shown))
    options: dict[str, Any] = {"x": x, "log_ticks": log_ticks, "size": size, "dpi": dpi}
    with warnings_as_lines():
        if len(folders) == 1 and (folders[0] / MANIFEST).is_file():
            if worst_case or labels or tick is not None:
                raise InputError("--worst-case, --label and --tick are for runs, not for a sweep")
            write_sweep_figure(Sweep(folders[0]), out, names, panels=panels, **options)
        elif panels:
            raise InputError("--panels is for a sweep")
        else:
            runs = labelled(folders, labels, allow_plugins)
            write_figure(runs, out, names, tick=tick, worst_case=worst_case, **options)
    print_result(as_json, {"file": out}, f"Wrote {out}.")
