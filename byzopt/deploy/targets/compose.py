"""docker-compose.yml: a cluster on one machine."""

from collections.abc import Mapping
from pathlib import PurePosixPath

from byzopt.deploy.entry import KEY, SLOTS
from byzopt.deploy.targets.image import Image
from byzopt.deploy.targets.templating import fill, node_comment


def compose_file(
    slots: Mapping[str, str | None], image: Image, scenario: str = "", *, net_admin: bool = False
) -> str:
    """`slots` gives each slot's node, or None for a spare. With no `scenario` file it runs the demo.

    Spares are ordinary services, not a profile's: `up` and `down` would pass those by.
    """
    volumes = ["./scenario:/work/scenario:ro,z"] if scenario else []
    volumes.append(f"key-coordinator:{PurePosixPath(KEY).parent}")
    volumes += [f"key-{slot}:{SLOTS}/{slot}" for slot in slots]
    services = [
        fill("compose-node.yml", slot=slot, comment=node_comment(slot, node)) for slot, node in slots.items()
    ]
    return fill(
        "compose.yml",
        image=image.name,
        context=image.context,
        base=image.base,
        scenario=f"{scenario} " if scenario else "",
        net_admin=fill("compose-net-admin.yml") if net_admin else "",
        volumes="".join(f"      - {volume}\n" for volume in volumes),
        services="".join(services),
        declared="\n".join(f"  key-{slot}: {{}}" for slot in ("coordinator", *slots)),
    )
