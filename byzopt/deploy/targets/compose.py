"""The files for docker-compose and for Docker Swarm.

They are written as text, for the sake of their comments. Nothing that a user named reaches them but as a
slot's name, a plain file name or an escaped comment.
"""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.deploy.entry import CONTROL_PORT, DATA_PORT, KEY, OWNER, RUNS, SLOTS, USER
from byzopt.deploy.remote.keys import issue_in, slots_for
from byzopt.deploy.targets import image
from byzopt.runs.folder import write_scenario
from byzopt.scenario.schema import Scenario

FILES = {"compose": "docker-compose.yml", "swarm": "stack.yml"}
# A Linux bridge has 1,023 ports.
MAX_CONTAINERS = 1000

_COMPOSE = """\
# A coordinator, and a container for each agent. Written by `byzopt compose`.
#
#   docker-compose up                           run it, into a new folder under ./runs
#   BYZOPT_ARGS="--pace 2" docker-compose up    slowly enough to inject faults
#   docker-compose exec coordinator byzopt status runs/latest
#   docker-compose down --volumes               remove the containers and their keys

x-byzopt: &byzopt
  image: ${{BYZOPT_IMAGE:-{image}}}
  pull_policy: never
  entrypoint: [python, -P, -m, byzopt.deploy.entry]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *byzopt
  command: node coordinator --key {key} --port {data_port}
  networks: [cluster]
{net_admin}
services:
  coordinator:
    <<: *byzopt
    build:
      context: {context}
      args:
        BASE: ${{BYZOPT_BASE:-{base}}}
    command: coordinator {scenario}--key {key} ${{BYZOPT_ARGS:-}}
    # It is root only to issue the keys. Then it becomes the owner of this file, with no capabilities.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    networks: [cluster, control]
    # For status and inject, on any free port of the host's loopback.
    ports: ["127.0.0.1::{control_port}"]
    volumes:
      - ./docker-compose.yml:{owner}:ro
      - ./runs:{runs}
{volumes}
{services}
networks:
  cluster: {{internal: true}}
  control: {{}}

volumes:
{declared}"""

_NET_ADMIN = """\
  # For `exec --user root`, to which no-new-privileges would deny it. The node itself has no capability.
  cap_add: [NET_ADMIN]
  security_opt: []
"""

_STACK = """\
# A coordinator, and a service for each agent, for Docker Swarm. Written by `byzopt compose`.
#
#   export BYZOPT_IMAGE=REGISTRY/{image}
#   docker build -t $BYZOPT_IMAGE image && docker push $BYZOPT_IMAGE
#   docker stack deploy -c stack.yml byzopt
#
# Swarm spreads the nodes over its hosts. To place one, set its variable: NODE_0="node.hostname==lab2".
version: "3.8"

x-byzopt: &byzopt
  image: ${{BYZOPT_IMAGE:-{image}}}
  networks: [cluster]
  cap_drop: [ALL]

x-node: &node
  <<: *byzopt
  command: node coordinator --key /run/secrets/key --port {data_port}

x-deploy: &deploy
  endpoint_mode: dnsrr
  restart_policy: {{condition: on-failure, delay: 1s, max_attempts: 10}}

services:
  coordinator:
    <<: *byzopt
    command: coordinator {scenario}--key /run/secrets/key ${{BYZOPT_ARGS:-}}
    secrets: [{secret}]
    volumes: ["runs:{runs}"]
    deploy:
      <<: *deploy
      # Starting again would begin another run.
      restart_policy: {{condition: none}}
      placement: {{constraints: ["${{COORDINATOR:-node.role==manager}}"]}}

{services}
networks:
  cluster: {{driver: overlay, internal: true}}

volumes:
  runs: {{}}

secrets:
{declared}"""


def compose_file(
    slots: Mapping[str, str | None], name: str, context: str, scenario: str = "", net_admin: bool = False
) -> str:
    """`slots` gives each slot's node, or None for a spare. With no `scenario` it runs the demo."""
    keys, services = Path(KEY).parent, []
    for slot, node in slots.items():
        spare = "    profiles: [spares]\n" * (node is None)
        services.append(f'{_heading(slot, node)}{spare}    volumes: ["key-{slot}:{keys}:ro"]\n')
    volumes = ["./scenario:/work/scenario:ro"] * bool(scenario) + [f"key-coordinator:{keys}"]
    volumes += [f"key-{slot}:{SLOTS}/{slot}" for slot in slots]
    return _COMPOSE.format(
        image=name,
        context=context,
        base=image.BASE,
        scenario=scenario and f"{scenario} ",
        key=KEY,
        owner=OWNER,
        runs=RUNS,
        data_port=DATA_PORT,
        control_port=CONTROL_PORT,
        net_admin=_NET_ADMIN * net_admin,
        volumes="".join(f"      - {volume}\n" for volume in volumes),
        services="".join(services),
        declared="".join(f"  key-{slot}: {{}}\n" for slot in ("coordinator", *slots)),
    )


def stack_file(slots: Mapping[str, str | None], name: str, scenario: str) -> str:
    def secret(slot: str) -> str:
        return f'{{source: {slot}, target: key, uid: "{USER}", gid: "{USER}", mode: 0400}}'

    services = []
    for slot, node in slots.items():
        place = f"${{{slot.upper().replace('-', '_')}:-node.platform.os==linux}}"
        services.append(
            f"{_heading(slot, node)}    secrets: [{secret(slot)}]\n    deploy:\n      <<: *deploy\n"
            + "      replicas: 0\n" * (node is None)
            + f'      placement: {{constraints: ["{place}"]}}\n'
        )
    return _STACK.format(
        image=name,
        scenario=f"{scenario} ",
        secret=secret("coordinator"),
        runs=RUNS,
        data_port=DATA_PORT,
        services="".join(services),
        declared="".join(f"  {slot}: {{file: keys/{slot}.key}}\n" for slot in ("coordinator", *slots)),
    )


def _heading(slot: str, node: str | None) -> str:
    remark = "" if node is None or slot == f"node-{node}" else f"  # {json.dumps(node)}"
    return f"  {slot}:{remark}\n    <<: *node\n"


def nodes_by_slot(scenario: Scenario, spares: int) -> dict[str, str | None]:
    names = list(scenario.context.nodes or ())
    if len(names) + spares > MAX_CONTAINERS:
        cause = f"{len(names) + spares:,} nodes and spares is over the limit of {MAX_CONTAINERS:,} containers"
        raise InputError(cause, file=scenario.name)
    return dict(zip(slots_for(names, spares), [*names, *[None] * spares], strict=True))


def write_deployment(scenario: Scenario, folder: Path, target: str, spares: int, net_admin: bool) -> None:
    """Fill a new or empty folder with all that `docker-compose up` or `docker stack deploy` needs."""
    slots, swarm = nodes_by_slot(scenario, spares), target == "swarm"
    if swarm and net_admin:
        raise InputError("is for docker-compose only", key="--net-admin")
    if os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("already exists, and is never written over; choose another folder", file=folder)
    folder.mkdir(parents=True, exist_ok=True)
    # Nothing is left half written.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as scratch:
        draft = Path(scratch)
        file = f"scenario/{re.sub(r'[^A-Za-z0-9_-]+', '-', Path(scenario.name).stem)}.toml"
        path = draft / ("image" if swarm else "") / file
        path.parent.mkdir(parents=True)
        write_scenario(scenario, path, "graph.json", "files")
        name = image.write_context(draft / "image", impair=net_admin, scenario=swarm)
        if swarm:
            issue_in(draft / "keys", slots)
        text = stack_file(slots, name, file) if swarm else compose_file(slots, name, "image", file, net_admin)
        (draft / FILES[target]).write_text(text)
        (draft / ".gitignore").write_text("/keys/\n" if swarm else "/runs/\n")
        for made in list(draft.iterdir()):
            shutil.move(made, folder)
