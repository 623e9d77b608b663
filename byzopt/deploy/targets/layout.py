"""Which containers a cluster has besides the coordinator's, and which slots each holds."""

from typing import NamedTuple

from byzopt.core.errors import InputError
from byzopt.deploy.remote.keys import describe, slots_for, spread
from byzopt.deploy.targets.templating import node_comment
from byzopt.scenario.schema import Scenario

# A Linux bridge has 1,023 ports.
MAX_CONTAINERS = 1000


class Service(NamedTuple):
    """One `byzopt node`. Its key file has its name."""

    name: str
    slots: list[str]
    # A YAML comment that says what it runs, or nothing if its name shows that.
    comment: str
    # Whether it is only a spare, and so need not run until a node joins.
    spare: bool = False


class Layout(NamedTuple):
    """A cluster's services."""

    services: list[Service]
    # Each host's slots, as `keys.issue` takes them. None if each slot is a service of its own.
    hosts: dict[str, list[str]] | None


def lay_out(scenario: Scenario, spares: int, hosts: int | None = None) -> Layout:
    """A service for each node and spare, or else so many hosts that share them."""
    names = list(scenario.context.nodes or ())
    slots = slots_for(names, spares)
    if hosts is None:
        if len(slots) > MAX_CONTAINERS:
            cause = f"{len(slots):,} nodes and spares is over the limit of {MAX_CONTAINERS:,} containers"
            raise InputError(f"{cause}; put many in each with --hosts", file=scenario.name)
        nodes = zip(slots, [*names, *[None] * spares], strict=True)
        return Layout([Service(s, [s], node_comment(s, node), node is None) for s, node in nodes], None)
    if hosts > MAX_CONTAINERS:
        raise InputError(f"{hosts:,} is over the limit of {MAX_CONTAINERS:,} containers", key="--hosts")
    shares = spread(slots, hosts)
    return Layout([Service(name, held, f"  # {describe(held)}") for name, held in shares.items()], shares)
