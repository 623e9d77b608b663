"""The arguments and options that several commands take.

A node's process loads this module, so it imports nothing heavy.
"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from byzopt.core.errors import InputError, at_key

PATH = click.Path(path_type=Path)

run_argument = click.argument("folder", metavar="RUN", type=PATH)
scenario_argument = click.argument("file", metavar="SCENARIO", type=PATH)
scenario_or_demo_argument = click.argument("file", metavar="[SCENARIO]", required=False, type=PATH)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
new_run_option = click.option("--out", metavar="RUN", type=PATH, help="A new folder. [default: in runs/]")
pace_option = click.option("--pace", type=float, metavar="TICKS_PER_S", help="Go no faster, for watching.")
paused_option = click.option(
    "--paused", is_flag=True, help="Start the agents, then wait for step or continue."
)
set_option = click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="Override any key: step.scale=2."
)
workers_option = click.option(
    "--workers", type=int, metavar="N", help="Local processes. [default: one for each core]"
)
dask_option = click.option(
    "--dask", metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler."
)
plugins_option = click.option(
    "--allow-plugins",
    is_flag=True,
    help="Run the plug-in files in the folder. They are code: trust them first.",
)
recompute_option = click.option(
    "--allow-plugins",
    is_flag=True,
    help="For a run with keep_every: run the plug-in files in its folder, to compute the other ticks again.",
)

# Each command gives these its own help, and may give other settings.
out_option = partial(click.option, "-o", "--out", type=PATH, metavar="FILE")
seconds_option = partial(click.option, "--time-limit", metavar="SECONDS", show_default=True)

picture_option = out_option(required=True, help="A .png, .svg or .pdf file.")


class MeasureName(click.Choice[str]):
    """One of the built-in names, or a name that the scenario gives. The command itself checks that."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return str(value)


def parse_settings(settings: tuple[str, ...]) -> list[tuple[str, Any]]:
    """Each `--set KEY=VALUE` as a dotted key and its value."""
    from byzopt.scenario.tables import parse_value

    pairs = []
    with at_key("--set"):
        for setting in settings:
            key, equals, text = setting.partition("=")
            if not equals:
                raise InputError(f"expected KEY=VALUE, got {setting!r}")
            pairs.append((key.strip(), parse_value(text)))
    return pairs
