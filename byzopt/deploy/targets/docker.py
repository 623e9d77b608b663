"""Docker's files: docker-compose.yml for a cluster on one machine, and stack.yml for one on a Swarm."""

from pathlib import Path, PurePosixPath

from byzopt.deploy.container import HOSTS, KEY, SLOTS
from byzopt.deploy.targets.image import Image
from byzopt.deploy.targets.layout import Layout
from byzopt.deploy.targets.templating import fill

# Beside the compose file of a cluster of hosts. It tells the coordinator which keys to issue to each.
HOSTS_FILE = "hosts.json"
# An overlay network is a /24. Of its 254 addresses, the gateway and each machine take one too.
_OVERLAY_CONTAINERS = 240
# Swarm takes only secrets that are smaller than this.
_SECRET_BYTES = 500 * 1024


def compose_file(layout: Layout, image: Image, scenario: str = "", *, net_admin: bool = False) -> str:
    """The text of docker-compose.yml. With no `scenario` file it runs the demo.

    Spares are ordinary services, not a profile's: `up` and `down` would pass those by.
    """
    volumes = ["./scenario:/work/scenario:ro,z"] if scenario else []
    if layout.hosts:
        volumes.append(f"./{HOSTS_FILE}:{HOSTS}:ro,z")
    volumes.append(f"key-coordinator:{PurePosixPath(KEY).parent}")
    volumes += [f"key-{name}:{SLOTS}/{name}" for name in layout.names]
    services = [
        fill("compose-node.yml", slot=service.name, comment=service.comment) for service in layout.services
    ]
    return fill(
        "compose.yml",
        each=layout.service_noun,
        image=image.name,
        context=image.context,
        base=image.base,
        scenario=f"{scenario} " if scenario else "",
        net_admin=fill("compose-net-admin.yml") if net_admin else "",
        volumes="".join(f"      - {volume}\n" for volume in volumes),
        services="".join(services),
        declared="\n".join(f"  key-{name}: {{}}" for name in ("coordinator", *layout.names)),
    )


def stack_file(layout: Layout, image: Image, scenario: str) -> str:
    """The text of stack.yml. A spare's service has no replica until it is scaled."""
    services = [
        fill(
            "stack-node.yml",
            slot=service.name,
            comment=service.comment,
            replicas=0 if service.spare else 1,
            variable=_variable(service.name),
        )
        for service in layout.services
    ]
    return fill(
        "stack.yml",
        each=layout.service_noun,
        variable=_variable(layout.names[0]),
        image=image.name,
        scenario=scenario,
        services="".join(services),
        declared="\n".join(f"  {name}: {{file: keys/{name}.key}}" for name in ("coordinator", *layout.names)),
    )


def _variable(service: str) -> str:
    """The variable that places a service."""
    return service.upper().replace("-", "_")


def swarm_warnings(layout: Layout, coordinator_key: Path) -> list[str]:
    """Warnings if the containers outgrow an overlay network, or the largest key outgrows a secret."""
    found = []
    if (containers := len(layout.services) + 1) > _OVERLAY_CONTAINERS:
        found.append(
            f"Swarm's overlay network is a /24 by default, whose 254 addresses must serve these "
            f"{containers:,} containers and each machine. Those that get none never start. Use fewer "
            "containers, with --hosts, or give the network `cluster` in stack.yml a larger subnet that is "
            "free, as in `ipam: {config: [{subnet: 10.200.0.0/21}]}`"
        )
    if (size := coordinator_key.stat().st_size) >= _SECRET_BYTES:
        found.append(
            f"the coordinator's key has {size // 1024:,} KB, and Swarm refuses a secret of "
            f"{_SECRET_BYTES // 1024} KB or more, so this stack cannot be deployed. Use --target kubernetes, "
            "which splits the key, or start the hosts yourself, with `byzopt keys --hosts`"
        )
    return found
