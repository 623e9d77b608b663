"""`byzopt fetch`."""

from pathlib import Path

import click

from byzopt.cli.options import PATH, json_option, out_option
from byzopt.cli.output import emit, note, say
from byzopt.core.errors import InputError
from byzopt.core.shell import command_line
from byzopt.deploy.kubernetes.client import PodHandle
from byzopt.deploy.kubernetes.kubectl import FILE, find_deployment
from byzopt.runs.history import History


@click.command("fetch")
@click.argument("folder", metavar="FOLDER", type=PATH)
@out_option(metavar="RUN", required=True, help="A new folder.")
@json_option
def fetch_command(folder: Path, out: Path, as_json: bool) -> None:
    """Copy a run from Kubernetes to this machine.

    FOLDER is the one that `byzopt compose --target kubernetes` wrote. A live run goes on, and the copy holds
    its ticks so far.
    """
    deployment = find_deployment(folder)
    if deployment is None:
        raise InputError(f"has no {FILE}, as `byzopt compose --target kubernetes` writes", file=folder)
    with PodHandle(deployment, note) as handle:
        handle.fetch(out)
    history = History(out)
    # The copy of a live run has no coordinator.
    state = "unfinished" if history.manifest.state == "died" else history.manifest.state
    if as_json:
        emit({"folder": str(out), "state": state, "tick": history.ticks, "ticks": history.manifest.ticks})
    else:
        ticks = f"{history.ticks:,} of {history.manifest.ticks:,} ticks"
        say(f"Copied the {state} run to {command_line(out)}, with {ticks}.")
