"""`impair`, inside a node's container: have the kernel drop the packets of arcs that lead to this node.

An arc u → v is a TCP connection from v to u's data port. Dropping what comes from that port leaves
v → u and the link to the coordinator alone, so a partition can be one-way. In a container that
holds many agents, a rule applies to the arcs into all of them.
"""

import socket
import subprocess

import click

from byzopt.deploy.container import DATA_PORT
from byzopt.deploy.remote.keys import MAX_SLOTS_PER_HOST

_CHAIN = "add table ip byzopt\nadd chain ip byzopt arcs { type filter hook input priority 0; }\n"
_DATA_PORTS = f"{DATA_PORT}-{DATA_PORT + MAX_SLOTS_PER_HOST - 1}"
_senders = click.argument("senders", metavar="[SERVICE]...", nargs=-1)


@click.group("impair")
def main() -> None:
    """Drop real packets on this node's in-arcs: on all, or on those from the services named."""


@main.command()
@click.argument("rate", type=click.FloatRange(0, 1))
@_senders
def loss(rate: float, senders: tuple[str, ...]) -> None:
    """Drop each packet with probability RATE."""
    _drop(senders, f"numgen random mod 1000000 < {round(rate * 1e6)}" if rate < 1 else "")


@main.command()
@_senders
def cut(senders: tuple[str, ...]) -> None:
    """Drop every packet."""
    _drop(senders, "")


@main.command()
def show() -> None:
    """List the rules, with the packets that each has dropped."""
    click.echo(_nft(_CHAIN) + _nft("list chain ip byzopt arcs"), nl=False)


@main.command()
def heal() -> None:
    """Remove every rule."""
    _nft(_CHAIN + "delete table ip byzopt")


def _drop(senders: tuple[str, ...], condition: str) -> None:
    """Add a rule that drops the data packets from these senders, or from all, that meet a condition."""
    addresses = []
    for sender in senders:
        try:
            addresses.append(socket.gethostbyname(sender))
        except (OSError, UnicodeError):
            raise click.UsageError(f"{sender!r} is not a running service, such as node-0") from None
    source = f"ip saddr {{ {', '.join(addresses)} }}" if addresses else ""
    _nft(f"{_CHAIN}add rule ip byzopt arcs {source} tcp sport {_DATA_PORTS} {condition} counter drop")


def _nft(script: str) -> str:
    """Run an nftables script, and return what it prints."""
    done = subprocess.run(["nft", "-f", "-"], input=script + "\n", capture_output=True, text=True)
    if done.returncode:
        needs = "It needs `exec --user root`, in a cluster from `byzopt compose --net-admin`."
        raise click.ClickException(f"{done.stderr.strip()}\n{needs}")
    return done.stdout


if __name__ == "__main__":
    main(prog_name="impair")
