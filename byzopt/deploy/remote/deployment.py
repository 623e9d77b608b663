"""What `byzopt coordinator` does differently, depending on how it is deployed: by hand, Compose or Swarm.

A container's platform may start the coordinator again with the same command. It must then resume its run,
and the nodes must still be there for it.
"""

import contextlib
import functools
import hashlib
import json
import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from byzopt.coordinator.control.server import ControlServer
from byzopt.core import journal
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.pinned_folder import PinnedFolder
from byzopt.core.files.whole_file import write_text
from byzopt.core.shell import command_line
from byzopt.deploy.container import CONTAINER, CONTROL_PORT, SERVICE, START_COMMAND
from byzopt.deploy.remote.curve import Address
from byzopt.runs.folder import EVENTS, read_manifest

LATEST = Path("runs/latest")
# In the folder of a run that a container began: the digest that it knows the run by.
_STARTED_BY = "started-by"


def control_server(environment: Mapping[str, str]) -> Callable[..., ControlServer]:
    """Control listens on loopback, but in a container of Docker Compose on the port that is published."""
    if container := environment.get(CONTAINER):
        address, advertised = f"tcp://0.0.0.0:{CONTROL_PORT}", f"docker://{container}:{CONTROL_PORT}"
        return functools.partial(ControlServer, address=address, advertised=advertised)
    return ControlServer


def link_latest(folder: Path) -> None:
    """Point `latest`, beside the folder, at it. Some file systems have no links, and the run needs none."""
    link = folder.with_name(LATEST.name)
    with contextlib.suppress(OSError):
        if link.is_symlink() and folder != link:
            link.unlink()
        link.symlink_to(folder.name)


class Restarts:
    """Finds the run that this container, or this service of a Swarm, began when it was last started."""

    def __init__(self, environment: Mapping[str, str], scenario: Path | None) -> None:
        self._automatic = SERVICE in environment
        identity = environment.get(SERVICE) or environment.get(CONTAINER)
        # Whether the coordinator may be started again. By hand, that takes --resume.
        self.possible = bool(identity)
        digest = hashlib.sha256((identity or "").encode())
        # With a scenario, graph or plug-in that has been edited since, it is another run.
        for file in sorted(scenario.parent.rglob("*")) if identity and scenario else ():
            if not (file.is_relative_to(LATEST.parent) or "__pycache__" in file.parts):
                with contextlib.suppress(OSError), file.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        self._digest = digest.hexdigest()

    def mark(self, run: Path) -> None:
        """Record in a new run that it is this one's."""
        if self.possible:
            write_text(run / _STARTED_BY, self._digest)

    def unfinished(self, run: Path) -> Path | None:
        """The run's own folder, if it is this one's and was cut short."""
        try:
            if not self.possible or (run / _STARTED_BY).read_bytes() != self._digest.encode():
                return None
        except OSError:
            return None
        run = run.parent / run.readlink() if run.is_symlink() else run
        manifest = read_manifest(run)
        if manifest.state == "failed" and self._automatic:
            # Swarm restarts whatever fails. A new run would hide this one, and its nodes have gone.
            raise RunError(f"{run} has failed, and is left as it is: {manifest.error}")
        return None if manifest.state in ("finished", "stopped", "failed") else run


def was_paused(run: Path, at_first: bool) -> bool:
    """Whether a run was paused when its coordinator ended. `at_first` is whether it began so."""
    paused = at_first
    with contextlib.suppress(InputError, ValueError, KeyError, TypeError):
        for _, line in journal.entries(run / EVENTS):
            paused = {"paused": True, "continued": False}.get(json.loads(line)["event"], paused)
    return paused


@dataclass(frozen=True)
class Remedies:
    """The commands that a coordinator's error messages offer, as its user would type them."""

    environment: Mapping[str, str]
    listen: Address
    key: Path
    folder: PinnedFolder
    # Gives the name of a slot's host, or else the slot's own. Services and key files have that name.
    holder: Callable[[str], str] = str

    def start(self, slot: str) -> str:
        """The command that starts a slot's supervisor. A compose or stack file states its own."""
        name = self.holder(slot)
        if pattern := self.environment.get(START_COMMAND):
            return pattern.replace("SLOT", name)
        host = socket.gethostname() if self.listen.host == "0.0.0.0" else self.listen.host
        key = self.key.absolute().with_name(f"{name}.key")
        return command_line("byzopt", "node", f"{host}:{self.listen.port}", "--key", key)

    def leave(self, node: str) -> str:
        """The command that makes a node leave the run."""
        run = self.folder.path.absolute()
        if START_COMMAND in self.environment:
            # In a container. The path runs/NAME holds both there and beside the compose file on the host.
            run = Path(os.path.relpath(run))
        # A name that begins with a dash would be read as an option.
        name = ["--", node] if node.startswith("-") else [node]
        return command_line("byzopt", "inject", run, "leave", *name)
