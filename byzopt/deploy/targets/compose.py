"""docker-compose.yml: a cluster on one machine."""

from pathlib import PurePosixPath

from byzopt.deploy.container import HOSTS, KEY, SLOTS
from byzopt.deploy.targets.image import Image
from byzopt.deploy.targets.layout import Layout
from byzopt.deploy.targets.templating import fill

# Beside the compose file of a cluster of hosts. It tells the coordinator which keys to issue to each.
HOSTS_FILE = "hosts.json"


def compose_file(layout: Layout, image: Image, scenario: str = "", *, net_admin: bool = False) -> str:
    """With no `scenario` file it runs the demo.

    Spares are ordinary services, not a profile's: `up` and `down` would pass those by.
    """
    names = [service.name for service in layout.services]
    volumes = ["./scenario:/work/scenario:ro,z"] if scenario else []
    if layout.hosts:
        volumes.append(f"./{HOSTS_FILE}:{HOSTS}:ro,z")
    volumes.append(f"key-coordinator:{PurePosixPath(KEY).parent}")
    volumes += [f"key-{name}:{SLOTS}/{name}" for name in names]
    services = [
        fill("compose-node.yml", slot=service.name, comment=service.comment) for service in layout.services
    ]
    return fill(
        "compose.yml",
        each="host of agents" if layout.hosts else "agent",
        image=image.name,
        context=image.context,
        base=image.base,
        scenario=f"{scenario} " if scenario else "",
        net_admin=fill("compose-net-admin.yml") if net_admin else "",
        volumes="".join(f"      - {volume}\n" for volume in volumes),
        services="".join(services),
        declared="\n".join(f"  key-{name}: {{}}" for name in ("coordinator", *names)),
    )
