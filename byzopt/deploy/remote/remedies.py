"""The commands that a coordinator's messages offer, which depend on how the cluster is deployed."""

import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from byzopt.core.files.pinned_folder import PinnedFolder
from byzopt.core.shell import command_line
from byzopt.deploy.container import START_COMMAND
from byzopt.deploy.remote.curve import Address


@dataclass(frozen=True)
class Remedies:
    """Words commands for the user of the coordinator with this environment, address, key file and run."""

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
