"""`byzopt watch`."""

import contextlib
import signal
import tempfile
import threading
from pathlib import Path

import click

from byzopt.cli.options import json_option, run_argument
from byzopt.cli.output import note, print_result
from byzopt.coordinator.control.client import NotLiveError
from byzopt.core.shell import command_line
from byzopt.deploy.kubernetes.client import MirroredHandle
from byzopt.deploy.kubernetes.kubectl import find_deployment
from byzopt.view import require


@click.command("watch")
@run_argument
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="PORT",
    help="The port on 127.0.0.1. [default: a free one]",
)
@json_option
def watch_command(folder: Path, port: int, as_json: bool) -> None:
    """Serve a live page of a run, on which clicks inject faults, pause and step.

    It prints the page's address, and serves until Ctrl-C, which leaves the run going. The address holds a
    token: whoever has it can inject faults.
    """
    require("jinja2", "plotly", "tornado")
    from byzopt.view.live.server import Dashboard

    handle = None
    remedy = f"see it with: {command_line('byzopt', 'report', folder)}"
    if deployment := find_deployment(folder):
        remedy = f"copy it here with: {command_line('byzopt', 'fetch', folder, '-o', Path(deployment.name))}"
        hold = click.get_current_context().with_resource
        folder = Path(hold(tempfile.TemporaryDirectory(prefix="byzopt-watch-")), deployment.name)
        handle = hold(MirroredHandle(deployment, note, folder))
    try:
        dashboard = Dashboard(folder, port, handle)
    except NotLiveError as error:
        raise NotLiveError(f"{error}; {remedy}") from None
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.default_int_handler)
    with dashboard, contextlib.suppress(KeyboardInterrupt):
        print_result(as_json, {"url": dashboard.url}, dashboard.url)
        note("Open that address in a browser. Ctrl-C ends the page, but not the run.")
        threading.Event().wait()
