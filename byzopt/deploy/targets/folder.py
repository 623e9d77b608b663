"""The folder that `byzopt compose` writes: a target's file, the scenario, the image's source and the keys."""

import re
from collections.abc import Mapping
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.files.whole_folder import whole_folder
from byzopt.deploy.remote.keys import issue_in, slots_for
from byzopt.deploy.targets.compose import compose_file
from byzopt.deploy.targets.image import write_context
from byzopt.deploy.targets.swarm import stack_file
from byzopt.runs.folder import write_scenario
from byzopt.scenario.schema import Scenario

# The main file of each target.
FILES = {"compose": "docker-compose.yml", "swarm": "stack.yml"}
# A Linux bridge has 1,023 ports.
MAX_CONTAINERS = 1000


def nodes_by_slot(scenario: Scenario, spares: int) -> dict[str, str | None]:
    """Each slot of a cluster, with its node, or None for a spare."""
    names = list(scenario.context.nodes or ())
    if len(names) + spares > MAX_CONTAINERS:
        cause = f"{len(names) + spares:,} nodes and spares is over the limit of {MAX_CONTAINERS:,} containers"
        raise InputError(cause, file=scenario.name)
    return dict(zip(slots_for(names, spares), [*names, *[None] * spares], strict=True))


def write_deployment(scenario: Scenario, folder: Path, target: str, spares: int, net_admin: bool) -> None:
    """Fill a new or empty folder with all that `docker compose up` or `docker stack deploy` needs."""
    slots = nodes_by_slot(scenario, spares)
    if net_admin and target != "compose":
        raise InputError("is for --target compose only", key="--net-admin")
    with whole_folder(folder, last=FILES[target]) as draft:
        if target == "swarm":
            _write_swarm(scenario, draft, slots)
        else:
            _write_compose(scenario, draft, slots, net_admin)


def _write_compose(
    scenario: Scenario, folder: Path, slots: Mapping[str, str | None], net_admin: bool
) -> None:
    """The scenario is mounted, and the coordinator's container issues the keys."""
    file = _copy_scenario(scenario, folder)
    image = write_context(folder / "image", impair=net_admin, scenario=False)
    (folder / FILES["compose"]).write_text(compose_file(slots, image, file, net_admin=net_admin))
    (folder / ".gitignore").write_text("/runs/\n")


def _write_swarm(scenario: Scenario, folder: Path, slots: Mapping[str, str | None]) -> None:
    """The scenario travels in the image, and the keys as secrets."""
    file = _copy_scenario(scenario, folder / "image")
    image = write_context(folder / "image", impair=False, scenario=True)
    issue_in(folder / "keys", slots)
    (folder / FILES["swarm"]).write_text(stack_file(slots, image, file))
    (folder / ".gitignore").write_text("/keys/\n")


def _copy_scenario(scenario: Scenario, folder: Path) -> str:
    """Write a scenario with all its files, under a name that needs no quoting. Returns its relative path."""
    file = f"scenario/{re.sub(r'[^A-Za-z0-9_-]+', '-', Path(scenario.name).stem)}.toml"
    (folder / file).parent.mkdir(parents=True)
    write_scenario(scenario, folder / file, "graph.json", "files")
    return file
