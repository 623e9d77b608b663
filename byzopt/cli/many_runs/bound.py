"""`byzopt bound`."""

from pathlib import Path
from typing import Any

import click

from byzopt.bounds.api import TIME_LIMIT, bound
from byzopt.cli.options import json_option, out_option, scenario_argument, seconds_option
from byzopt.cli.output import emit, exit_with, prints_to_stderr, say
from byzopt.cli.time_limit import reassurance
from byzopt.core.shell import command_line


@click.command("bound")
@scenario_argument
@click.option(
    "--liars",
    type=click.IntRange(min=0),
    metavar="K",
    help="Cover every placement of K liars. [default: keep the scenario's]",
)
@seconds_option(type=click.FloatRange(min=0, min_open=True), default=TIME_LIMIT, help="The most to take.")
@click.option(
    "--seed", type=int, default=0, metavar="N", help="Seeds the attacks, not the scenario. [default: 0]"
)
@out_option(help="Write a scenario that reaches the lower end here. Any other measure's goes beside it.")
@json_option
def bound_command(file: Path, as_json: bool, **options: Any) -> None:
    """Bracket the worst case: a proven upper bound on the errors, and an attack that comes close.

    It needs no resilient graph and no redundant objectives. What it does not cover, it names, and it still
    gives the lower end.

    Exits with 0 if the bound is useful and any [expect] is proven, 1 if an attack breaks [expect], and 3
    otherwise.
    """
    with prints_to_stderr(), reassurance(options["time_limit"]):
        result = bound(file, **options)
    if as_json:
        emit(result.as_dict())
    else:
        say(*result.lines())
        if result.witness:
            say(f"To see the worst: {command_line('byzopt', 'run', result.witness)}")
    exit_with(result.expect if result.expectations else result.useful or None)
