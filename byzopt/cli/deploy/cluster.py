"""`byzopt keys`, `coordinator` and `node`: a cluster on hosts of your own.

A node's process loads this module, so all that is heavy is imported inside the commands.
"""

import contextlib
import functools
import os
import signal
import sys
from pathlib import Path

import click

from byzopt.cli.options import (
    PATH,
    json_option,
    new_run_option,
    out_option,
    pace_option,
    paused_option,
    scenario_or_demo_argument,
)
from byzopt.cli.output import note, prints_to_stderr, say
from byzopt.core.errors import InputError, at_key
from byzopt.core.processes import require_agent_processes
from byzopt.core.shell import command_line
from byzopt.deploy.remote import curve
from byzopt.deploy.remote.keys import (
    CoordinatorKey,
    NodeKey,
    describe,
    issue_in,
    read_key,
    read_node_keys,
    slot_of,
    slots_for,
    spread,
)

spares_option = click.option(
    "--spares",
    type=click.IntRange(0, 1000),
    default=2,
    show_default=True,
    help="Spare nodes. Each node that joins a live run takes one.",
)
hosts_option = click.option(
    "--hosts",
    metavar="N",
    type=click.IntRange(1),
    help="Share the nodes and spares among N hosts, each one `byzopt node`. [default: one for each]",
)
_key_option = functools.partial(click.option, "--key", metavar="FILE", required=True, type=PATH)
_wait_option = functools.partial(
    click.option, "--wait", metavar="SECONDS", type=click.IntRange(1), default=120, show_default=True
)


@click.command("keys")
@scenario_or_demo_argument
@out_option(metavar="FOLDER", required=True)
@hosts_option
@spares_option
def keys_command(file: Path | None, out: Path, hosts: int | None, spares: int) -> None:
    """Write a key for the coordinator and for each node of a scenario, or of the demo.

    Keys that the folder already has are kept. Give each host its own file alone.
    """
    from byzopt.scenario.schema import load_scenario
    from byzopt.scenario.tables import DEMO

    with prints_to_stderr():
        names = list(load_scenario(file or DEMO).context.nodes or ())
    slots = slots_for(names, spares)
    shares = spread(slots, hosts) if hosts else None
    issued = set(issue_in(out, slots, shares))
    say(str(out / "coordinator.key"))
    if shares:
        for name, held in shares.items():
            say(f"{out / name}.key  {describe(held)}" + (", kept" if issued.isdisjoint(held) else ""))
        return
    for slot, whose in zip(slots, [*(f"node {name!r}" for name in names), *["spare"] * spares], strict=True):
        say(f"{out / slot}.key  {whose}" + ("" if slot in issued else ", kept"))


@click.command("coordinator")
@scenario_or_demo_argument
@_key_option(help="The coordinator's key, from `byzopt keys`.")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default=f"0.0.0.0:{curve.PORT}",
    show_default=True,
    help="Where nodes connect. The next port is used too.",
)
@new_run_option
@click.option("--resume", metavar="RUN", type=PATH, help="Finish this run, not the scenario.")
@click.option("--allow-plugins", is_flag=True, help="With --resume, run the plug-in files in the folder.")
@pace_option
@paused_option
@_wait_option(help="How long to wait for the nodes, before going on without those that are missing.")
@click.option("--wait-for-spares", is_flag=True, help="Wait for the spare nodes too.")
@json_option
def coordinator_command(
    file: Path | None,
    key: Path,
    listen: str,
    out: Path | None,
    resume: Path | None,
    allow_plugins: bool,
    pace: float | None,
    paused: bool,
    wait: int,
    wait_for_spares: bool,
    as_json: bool,
) -> None:
    """Run a scenario, or the demo, on nodes that `byzopt node` starts anywhere.

    With no --out, runs/latest is a link to the run's folder.
    """
    require_agent_processes()
    from byzopt.cli.running.run import print_guarantee, run_and_print
    from byzopt.coordinator.preparation import check_options, new_run, resumed_run
    from byzopt.coordinator.runner import RunOptions
    from byzopt.core.files.pinned_folder import PinnedFolder
    from byzopt.deploy.remote import deployment
    from byzopt.deploy.remote.engine import Past, RemoteEngine
    from byzopt.deploy.remote.launcher import LaunchOptions, RemoteLauncher
    from byzopt.deploy.remote.placement import Placement
    from byzopt.deploy.remote.registry import Registry
    from byzopt.scenario.schema import Scenario, load_scenario
    from byzopt.scenario.tables import DEMO

    if resume and out:
        raise InputError("a run is resumed in its own folder", key="--out")
    restarts = deployment.Restarts(os.environ, file)
    if unfinished := None if resume else restarts.unfinished(out or deployment.LATEST):
        resume = unfinished
        # Its plug-ins came from its own scenario, or from a user who may command it.
        allow_plugins = True
        paused = deployment.was_paused(resume, at_first=paused)
    keys = read_key(key, CoordinatorKey)
    with at_key("--listen"):
        host, port = curve.split_address(listen, curve.PORT)
        registry = Registry(keys, host, port, note)

    def make(_: str, scenario: Scenario, folder: PinnedFolder) -> RemoteEngine:
        past = Past.of(folder.path) if resume else Past()
        remedies = deployment.Remedies(
            os.environ, curve.Address(host, registry.port), key, folder, keys.holder
        )
        placement = Placement(registry, remedies)
        options = LaunchOptions(port + 1 if port else 0, wait, wait_for_spares, restarts.possible)
        launcher = RemoteLauncher(registry, placement, folder.anchor, options)
        return RemoteEngine(launcher, scenario, past)

    run_options = RunOptions(pace, paused, deployment.control_server(os.environ))
    with contextlib.ExitStack() as cleanup:
        # The engine dismisses the nodes when the run ends. If it never starts, they wait for another try.
        cleanup.callback(registry.close, dismiss=False)
        note(f"Listening for nodes on {host}:{registry.port}")
        if unfinished:
            note(f"Resuming {unfinished}, which was cut short. For a new run, remove the containers first.")
        with prints_to_stderr():
            if resume:
                guarantee = None
                runner = resumed_run(resume, RemoteEngine.name, run_options, plugins=allow_plugins, make=make)
            else:
                scenario = load_scenario(file or DEMO)
                # The limits on one machine's processes do not bind agents that are spread over hosts.
                check_options(scenario, "inline" if keys.hosts else "process", pace)
                if keyless := [name for name in scenario.graph if slot_of(name) not in keys.slots]:
                    hosts = ["--hosts", str(len(set(keys.hosts.values())))] if keys.hosts else []
                    again = command_line(
                        "byzopt", "keys", *([file] if file else []), *hosts, "-o", key.parent
                    )
                    raise InputError(f"has no key for node {keyless[0]!r}; add one with: {again}", file=key)
                guarantee = print_guarantee(scenario)
                runner = new_run(scenario, out, RemoteEngine.name, run_options, make)
                restarts.mark(runner.folder)
        if not out and runner.folder.parent == deployment.LATEST.parent:
            deployment.link_latest(runner.folder)
        run_and_print(runner, as_json, guarantee)


@click.command("node")
@click.argument("coordinator", metavar="HOST[:PORT]")
@_key_option(
    multiple=True,
    help="A node's or a host's key, from `byzopt keys`. It decides which nodes run here. Repeat it for more.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    help="Where its out-neighbours connect. Each further node has the next port. [default: any]",
)
@click.option(
    "--advertise", metavar="HOST[:PORT]", help="Its address as they see it, if that differs, as behind a NAT."
)
@_wait_option(help="How long to wait for a coordinator that is silent or not yet there.")
def node_command(
    coordinator: str, key: tuple[Path, ...], port: int, advertise: str | None, wait: int
) -> None:
    """Be one node, or many, of the run that `byzopt coordinator` holds at HOST.

    It runs the plug-ins that the coordinator sends, and exits with 0 when the run is over.
    """
    require_agent_processes()
    from byzopt.deploy.supervisors.host import HostSupervisor
    from byzopt.deploy.supervisors.supervisor import Addresses, Supervisor

    with at_key("--advertise"):
        advertised = curve.split_address(advertise, 0) if advertise else None
    addresses = Addresses(curve.split_address(coordinator, curve.PORT), port, advertised)
    single = len(key) == 1 and isinstance(read_node_keys(key[0]), NodeKey)
    supervisor = (Supervisor if single else HostSupervisor)(key, addresses, note)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    supervisor.serve(wait)
    note("The run is over.")
