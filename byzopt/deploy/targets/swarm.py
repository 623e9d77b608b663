"""stack.yml: a cluster on the hosts of a Docker Swarm."""

from collections.abc import Mapping

from byzopt.deploy.targets.image import Image
from byzopt.deploy.targets.templating import fill, node_comment


def stack_file(slots: Mapping[str, str | None], image: Image, scenario: str) -> str:
    """`slots` gives each slot's node, or None for a spare, which has no replica until it is scaled."""
    services = [
        fill(
            "stack-node.yml",
            slot=slot,
            comment=node_comment(slot, node),
            replicas=0 if node is None else 1,
            variable=slot.upper().replace("-", "_"),
        )
        for slot, node in slots.items()
    ]
    return fill(
        "stack.yml",
        image=image.name,
        scenario=scenario,
        services="".join(services),
        declared="\n".join(f"  {slot}: {{file: keys/{slot}.key}}" for slot in ("coordinator", *slots)),
    )
