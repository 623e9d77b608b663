"""The folder that `byzopt compose` writes: a target's file, the scenario, the image's source and the keys."""

import json
import re
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.files.whole_folder import whole_folder
from byzopt.deploy.remote.keys import issue_in
from byzopt.deploy.targets.compose import HOSTS_FILE, compose_file
from byzopt.deploy.targets.image import write_context
from byzopt.deploy.targets.layout import Layout
from byzopt.deploy.targets.swarm import stack_file
from byzopt.runs.folder import write_scenario
from byzopt.scenario.schema import Scenario

# The main file of each target.
FILES = {"compose": "docker-compose.yml", "swarm": "stack.yml"}


def write_deployment(scenario: Scenario, folder: Path, target: str, layout: Layout, net_admin: bool) -> None:
    """Fill a new or empty folder with all that `docker compose up` or `docker stack deploy` needs."""
    if net_admin and target != "compose":
        raise InputError("is for --target compose only", key="--net-admin")
    with whole_folder(folder, last=FILES[target]) as draft:
        if target == "swarm":
            _write_swarm(scenario, draft, layout)
        else:
            _write_compose(scenario, draft, layout, net_admin)


def _write_compose(scenario: Scenario, folder: Path, layout: Layout, net_admin: bool) -> None:
    """The scenario is mounted, and the coordinator's container issues the keys."""
    file = _copy_scenario(scenario, folder)
    image = write_context(folder / "image", impair=net_admin, scenario=False)
    if layout.hosts:
        (folder / HOSTS_FILE).write_text(json.dumps(layout.hosts, indent=1) + "\n")
    (folder / FILES["compose"]).write_text(compose_file(layout, image, file, net_admin=net_admin))
    (folder / ".gitignore").write_text("/runs/\n")


def _write_swarm(scenario: Scenario, folder: Path, layout: Layout) -> None:
    """The scenario travels in the image, and the keys as secrets."""
    file = _copy_scenario(scenario, folder / "image")
    image = write_context(folder / "image", impair=False, scenario=True)
    issue_in(folder / "keys", [service.name for service in layout.services], layout.hosts)
    (folder / FILES["swarm"]).write_text(stack_file(layout, image, file))
    (folder / ".gitignore").write_text("/keys/\n")


def _copy_scenario(scenario: Scenario, folder: Path) -> str:
    """Write a scenario with all its files, under a name that needs no quoting. Returns its relative path."""
    file = f"scenario/{re.sub(r'[^A-Za-z0-9_-]+', '-', Path(scenario.name).stem)}.toml"
    (folder / file).parent.mkdir(parents=True)
    write_scenario(scenario, folder / file, "graph.json", "files")
    return file
