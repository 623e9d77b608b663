"""What `byzopt coordinator` does beyond a local run, which depends on where it is deployed."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from pathlib import Path

from byzopt.coordinator.control.server import ControlServer
from byzopt.deploy.container import CONTAINER, CONTROL_PORT
from byzopt.deploy.remote.engine import Past
from byzopt.runs.results import Run


def control_server(environment: Mapping[str, str]) -> Callable[..., ControlServer]:
    """Control listens on loopback, but in a container of Docker Compose on the port that is published."""
    if container := environment.get(CONTAINER):
        address, advertised = f"tcp://0.0.0.0:{CONTROL_PORT}", f"docker://{container}:{CONTROL_PORT}"
        return functools.partial(ControlServer, address=address, advertised=advertised)
    return ControlServer


def link_latest(folder: Path) -> None:
    """Point `latest`, beside the folder, at it. Some file systems have no links, and the run needs none."""
    link = folder.with_name("latest")
    with contextlib.suppress(OSError):
        if link.is_symlink() and folder != link:
            link.unlink()
        link.symlink_to(folder.name)


def past_of(folder: Path) -> Past:
    """What the log and the journal of a stored run say of its past."""
    run = Run(folder)
    lost: set[str] = set()
    for event in run.events:
        for fault in event.get("faults", ()):
            if fault.get("kind") == "crash":
                (lost.add if event["event"] == "detected" else lost.discard)(fault["node"])
            elif fault.get("kind") == "restart":
                lost.discard(fault["node"])
    return Past(run.ticks, frozenset(lost))
