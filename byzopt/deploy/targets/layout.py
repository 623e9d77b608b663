"""Which containers a cluster has besides the coordinator's, and which slots each holds."""

import json
from typing import NamedTuple

from byzopt.core.errors import InputError
from byzopt.deploy.remote.keys import describe, slot_of, slots_for, spread
from byzopt.scenario.schema import Scenario

# A Linux bridge has 1,023 ports.
MAX_CONTAINERS = 1000
# The default of `net.ipv4.neigh.default.gc_thresh3`. All of a machine's containers share the one table.
_NEIGHBOUR_ENTRIES = 1024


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

    @property
    def names(self) -> list[str]:
        return [service.name for service in self.services]

    @property
    def service_noun(self) -> str:
        """What each service runs, for the opening comment of a target's file."""
        return "host of agents" if self.hosts else "agent"


def lay_out(scenario: Scenario, spares: int, hosts: int | None = None) -> Layout:
    """A service for each node and spare, or else so many hosts that share them."""
    names = list(scenario.context.nodes or ())
    slots = slots_for(names, spares)
    if hosts is None:
        if len(slots) > MAX_CONTAINERS:
            cause = f"{len(slots):,} nodes and spares is over the limit of {MAX_CONTAINERS:,} containers"
            raise InputError(f"{cause}; put many in each with --hosts", file=scenario.name)
        nodes = zip(slots, [*names, *[None] * spares], strict=True)
        return Layout([Service(s, [s], _node_comment(s, node), node is None) for s, node in nodes], None)
    if hosts > MAX_CONTAINERS:
        raise InputError(f"{hosts:,} is over the limit of {MAX_CONTAINERS:,} containers", key="--hosts")
    shares = spread(slots, hosts)
    return Layout([Service(name, held, f"  # {describe(held)}") for name, held in shares.items()], shares)


def _node_comment(slot: str, node: str | None) -> str:
    """A YAML comment with the name of a slot's node, where the slot's own name does not show it."""
    return "" if node is None or slot == f"node-{node}" else f"  # {json.dumps(node)}"


def neighbour_warnings(scenario: Scenario, layout: Layout) -> list[str]:
    """A warning if the containers would fill a machine's table of neighbours, which ARP keeps."""
    service_of = {slot: service.name for service in layout.services for slot in service.slots}
    home = {node: service_of[slot_of(node)] for node in scenario.graph}
    linked = {frozenset((home[u], home[v])) for u, v in scenario.graph.edges if home[u] != home[v]}
    # Both ends of a connection need an entry, and each container has a connection to the coordinator.
    entries = 2 * (len(linked) + len(layout.services))
    if entries <= _NEIGHBOUR_ENTRIES:
        return []
    wanted = 1 << (2 * entries).bit_length()
    setting = "net.ipv4.neigh.default.gc_thresh"
    return [
        f"on one machine, these containers need about {entries:,} entries in Linux's neighbour table, which "
        f"holds {_NEIGHBOUR_ENTRIES:,} by default. Beyond that, links time out. Use fewer containers, with "
        f"--hosts, or run there as root: sysctl -w {setting}2={wanted // 2} {setting}3={wanted}"
    ]
