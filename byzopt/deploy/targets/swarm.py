"""stack.yml: a cluster on the hosts of a Docker Swarm."""

from byzopt.deploy.targets.image import Image
from byzopt.deploy.targets.layout import Layout
from byzopt.deploy.targets.templating import fill


def stack_file(layout: Layout, image: Image, scenario: str) -> str:
    """A spare's service has no replica until it is scaled."""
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
    names = ["coordinator", *(service.name for service in layout.services)]
    return fill(
        "stack.yml",
        each="host of agents" if layout.hosts else "agent",
        variable=_variable(layout.services[0].name),
        image=image.name,
        scenario=scenario,
        services="".join(services),
        declared="\n".join(f"  {name}: {{file: keys/{name}.key}}" for name in names),
    )


def _variable(service: str) -> str:
    """The variable that places a service."""
    return service.upper().replace("-", "_")
