"""`byzopt compose`."""

import contextlib
import sys
from pathlib import Path

import click

from byzopt.cli.cluster import hosts_option, scenario_argument, spares_option
from byzopt.cli.output import say, warn
from byzopt.coordinator.preparation import check_options
from byzopt.core.shell import command_line
from byzopt.deploy.targets.folder import FILES, write_deployment
from byzopt.deploy.targets.layout import lay_out
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import DEMO


@click.command("compose")
@scenario_argument
@click.option(
    "-o", "--out", metavar="FOLDER", required=True, type=click.Path(path_type=Path), help="A new folder."
)
@click.option(
    "--target",
    type=click.Choice(list(FILES)),
    default="compose",
    show_default=True,
    help="One machine with Docker Compose, or many with Docker Swarm.",
)
@hosts_option
@spares_option
@click.option("--net-admin", is_flag=True, help="Give nodes NET_ADMIN and `impair`, to drop real packets.")
def compose_command(
    file: Path | None, out: Path, target: str, hosts: int | None, spares: int, net_admin: bool
) -> None:
    """Write what Docker needs to run a scenario, or the demo.

    Each agent gets a container, unless --hosts puts many in each.
    """
    with contextlib.redirect_stdout(sys.stderr):
        scenario = load_scenario(file or DEMO)
        layout = lay_out(scenario, spares, hosts)
        if hosts is None:
            check_options(scenario, "process", None)
    for text in scenario.warnings:
        warn(text)
    write_deployment(scenario, out, target, layout, net_admin)
    nodes = f"{len(scenario.context.nodes or ()):,} nodes"
    if hosts:
        nodes += " on one host" if hosts == 1 else f" on {hosts:,} hosts"
    say(f"Wrote {out / FILES[target]}, for a coordinator and {nodes}.")
    if target == "swarm":
        say(f"Its first lines say how to deploy it. Keep {out / 'keys'} private.")
    else:
        say(f"Run it with: {command_line('cd', out)} && docker compose up")
        say("Where Compose is a program of its own, write docker-compose.")
