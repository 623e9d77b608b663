"""`byzopt compose`."""

from pathlib import Path

import click

from byzopt.cli.deploy.cluster import hosts_option, spares_option
from byzopt.cli.options import out_option, scenario_or_demo_argument
from byzopt.cli.output import prints_to_stderr, say, warn
from byzopt.core.shell import command_line
from byzopt.deploy.kubernetes.kubectl import find_deployment
from byzopt.deploy.targets.folder import FILES, ComposeOptions, Written, write_deployment
from byzopt.deploy.targets.kubernetes import KubernetesOptions
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import DEMO


@click.command("compose")
@scenario_or_demo_argument
@out_option(metavar="FOLDER", required=True, help="A new folder.")
@click.option(
    "--target",
    type=click.Choice(list(FILES)),
    default="compose",
    show_default=True,
    help="One machine with Docker Compose, or many with Docker Swarm or Kubernetes.",
)
@hosts_option
@spares_option
@click.option("--net-admin", is_flag=True, help="Give nodes NET_ADMIN and `impair`, to drop real packets.")
@click.option(
    "--image",
    metavar="NAME",
    help="The image, such as registry.example.org/lab/byzopt. With no tag, it gets one from its content.",
)
@click.option("--namespace", metavar="NAME", help="Kubernetes: where it runs. [default: kubectl's]")
@click.option("--paused", is_flag=True, help="Kubernetes: start the agents, then wait for step or continue.")
@click.option("--pace", type=float, metavar="TICKS_PER_S", help="Kubernetes: go no faster, for watching.")
@click.option("--openshift", is_flag=True, help="Kubernetes: use OpenShift's own user ids and port for DNS.")
def compose_command(
    file: Path | None,
    out: Path,
    target: str,
    hosts: int | None,
    spares: int,
    net_admin: bool,
    image: str | None,
    namespace: str | None,
    paused: bool,
    pace: float | None,
    openshift: bool,
) -> None:
    """Write what Docker or Kubernetes needs to run a scenario, or the demo.

    Each agent gets a container, unless --hosts puts many in each.
    """
    kubernetes = KubernetesOptions(namespace, paused, pace, openshift)
    options = ComposeOptions(target, hosts, spares, image, net_admin, kubernetes)
    with prints_to_stderr():
        scenario = load_scenario(file or DEMO)
        written = write_deployment(scenario, out, options)
    for text in written.warnings:
        warn(text)
    nodes = f"{len(scenario.context.nodes or ()):,} nodes"
    if hosts:
        nodes += " on one host" if hosts == 1 else f" on {hosts:,} hosts"
    say(f"Wrote {written.file}, for a coordinator and {nodes}.")
    if target == "kubernetes":
        _say_how_to_apply(out, written, named=image is not None)
    elif target == "swarm":
        say(f"Its first lines say how to deploy it. Keep {out / 'keys'} private.")
    else:
        say(f"Run it with: {command_line('cd', out)} && docker compose up")
        say("Where Compose is a program of its own, write docker-compose.")


def _say_how_to_apply(out: Path, written: Written, named: bool) -> None:
    image = written.image.name
    deployment = find_deployment(written.file)
    assert deployment
    say(f"It holds the keys, so keep it private. The names in it begin with {deployment.name}.")
    say("Run it with:")
    say(f"  {command_line('docker', 'build', '-t', image, out / written.image.context)}")
    if named:
        say(f"  {command_line('docker', 'push', image)}")
    say(f"  {command_line('kubectl', 'apply', '-f', written.file)}")
    say(f"  {command_line('byzopt', 'status', out)}")
    if not named:
        say("The cluster's nodes must have that image. To push it to a registry, name it with --image.")
