"""The folder that `byzopt compose` writes: a target's file, the scenario, the image's source and the keys."""

import json
import os
import re
import shutil
import stat
import warnings
from pathlib import Path
from typing import NamedTuple

from byzopt.coordinator.preparation import check_options
from byzopt.core.errors import InputError, suggest
from byzopt.core.files.whole_file import replace_file, write_text
from byzopt.core.files.whole_folder import whole_folder
from byzopt.deploy.kubernetes.kubectl import FILE, NAME_PATTERN
from byzopt.deploy.kubernetes.paths import DIGEST
from byzopt.deploy.remote.keys import issue_in
from byzopt.deploy.targets.docker import HOSTS_FILE, compose_file, stack_file, swarm_warnings
from byzopt.deploy.targets.image import Image, check_name, write_context
from byzopt.deploy.targets.kubernetes import KubernetesOptions, kubernetes_file, volume_warnings
from byzopt.deploy.targets.layout import lay_out, neighbour_warnings
from byzopt.runs.folder import write_scenario
from byzopt.scenario.schema import Scenario, load_scenario
from byzopt.scenario.tables import Source

# The main file of each target.
FILES = {"compose": "docker-compose.yml", "swarm": "stack.yml", "kubernetes": FILE}
# What git is to leave out of the folder: the runs, or whatever holds the keys.
_IGNORED = {"compose": "/runs/", "swarm": "/keys/", "kubernetes": f"/{FILE}"}


class ComposeOptions(NamedTuple):
    """The flags of `byzopt compose`."""

    target: str = "compose"
    hosts: int | None = None
    spares: int = 2
    image: str | None = None
    net_admin: bool = False
    kubernetes: KubernetesOptions = KubernetesOptions()


class Written(NamedTuple):
    """What `write_deployment` made."""

    file: Path
    image: Image
    warnings: list[str]


def compose(
    scenario: Source,
    out: str | os.PathLike[str],
    *,
    target: str = "compose",
    hosts: int | None = None,
    spares: int = 2,
    image: str | None = None,
    net_admin: bool = False,
    namespace: str | None = None,
    paused: bool = False,
    pace: float | None = None,
    openshift: bool = False,
) -> Path:
    """Write what Docker or Kubernetes needs to run a scenario into the new folder `out`.

    `target` is "compose", "swarm" or "kubernetes". The other arguments are the flags of `byzopt compose`.
    Returns the target's main file, such as `kubernetes.yml`.
    """
    kubernetes = KubernetesOptions(namespace, paused, pace, openshift)
    options = ComposeOptions(target, hosts, spares, image, net_admin, kubernetes)
    written = write_deployment(load_scenario(scenario), Path(out), options)
    for text in written.warnings:
        warnings.warn(text, stacklevel=2)
    return written.file


def write_deployment(scenario: Scenario, folder: Path, options: ComposeOptions) -> Written:
    """Fill a new or empty folder with all that the target needs."""
    _check(options)
    layout = lay_out(scenario, options.spares, options.hosts)
    # The limits on one machine's processes do not bind agents that are spread over hosts.
    check_options(scenario, "inline" if options.hosts else "process", options.kubernetes.pace, here=False)
    found = [*scenario.warnings, *neighbour_warnings(scenario, layout)]
    main = FILES[options.target]
    with whole_folder(folder, last=main) as draft:
        # Compose mounts the scenario. To other machines, it travels in the image.
        in_image = options.target != "compose"
        file = _copy_scenario(scenario, draft / "image" if in_image else draft)
        image = write_context(
            draft / "image", impair=options.net_admin, scenario=in_image, name=options.image
        )
        keys = draft / "keys"
        if options.target == "compose":
            # The coordinator's container issues the keys.
            if layout.hosts:
                write_text(draft / HOSTS_FILE, json.dumps(layout.hosts, indent=1) + "\n")
            write_text(draft / main, compose_file(layout, image, file, net_admin=options.net_admin))
        elif options.target == "swarm":
            # The keys travel as secrets.
            issue_in(keys, layout.names, layout.hosts)
            write_text(draft / main, stack_file(layout, image, file))
            found += swarm_warnings(layout, keys / "coordinator.key")
        else:
            write_text(draft / "image" / DIGEST, image.digest)
            if options.kubernetes.openshift:
                _let_anyone_read(draft / "image" / "scenario")
            # The keys are in the manifests and nowhere else.
            issue_in(keys, layout.names, layout.hosts)
            text = kubernetes_file(scenario, layout, image, file, keys, options.kubernetes)
            shutil.rmtree(keys)
            replace_file(draft / main, text.encode(), private=True)
            found += volume_warnings(scenario)
        write_text(draft / ".gitignore", _IGNORED[options.target] + "\n")
    return Written(folder / main, image, found)


def _check(options: ComposeOptions) -> None:
    if options.target not in FILES:
        raise InputError(
            f"unknown target {options.target!r}; {suggest(options.target, FILES)}", key="--target"
        )
    if options.hosts is not None and options.hosts < 1:
        raise InputError("must be at least 1", key="--hosts")
    if options.spares < 0:
        raise InputError("cannot be negative", key="--spares")
    if options.image is not None:
        check_name(options.image)
    if options.net_admin and options.target != "compose":
        raise InputError("is for --target compose only", key="--net-admin")
    for flag, value in options.kubernetes._asdict().items():
        if value != KubernetesOptions._field_defaults[flag] and options.target != "kubernetes":
            with_docker = "; with Docker, put it in the variable BYZOPT_ARGS"
            elsewhere = with_docker if flag in ("paused", "pace") else ""
            raise InputError(f"is for --target kubernetes only{elsewhere}", key=f"--{flag}")
    namespace = options.kubernetes.namespace
    if namespace is not None and not re.fullmatch(NAME_PATTERN, namespace):
        cause = f"{namespace!r} is not a namespace: up to 63 lower-case letters, digits and inner dashes"
        raise InputError(cause, key="--namespace")


def _let_anyone_read(folder: Path) -> None:
    """On OpenShift, the pods' user does not own these files in the image, which keeps their modes."""
    for path in (folder, *folder.rglob("*")):
        mode = path.stat().st_mode
        path.chmod(mode | (0o555 if mode & stat.S_IXUSR else 0o444))


def _copy_scenario(scenario: Scenario, folder: Path) -> str:
    """Write a scenario with all its files, under a name that needs no quoting. Returns its relative path."""
    file = f"scenario/{re.sub(r'[^A-Za-z0-9_-]+', '-', Path(scenario.name).stem)}.toml"
    (folder / file).parent.mkdir(parents=True)
    write_scenario(scenario, folder / file, "graph.json", "files")
    return file
