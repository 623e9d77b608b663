"""Find a coordinator that runs in a container, from the host.

It cannot know which of the host's ports its own was published on, so its address is
`docker://CONTAINER:PORT`, and Docker is asked.
"""

import functools
import json
import re
import socket
import subprocess
from pathlib import Path

from byzopt.core.errors import RunError
from byzopt.runs import folder as folders

_ADDRESS = re.compile(r"docker://([0-9a-f]{12,64}):([0-9]{1,5})")


@functools.lru_cache(maxsize=64)
def locate(address: str, key: str) -> str:
    """Where to call the coordinator that has this address and key. Each start brings a new key and port."""
    if not (match := _ADDRESS.fullmatch(address)):
        return address
    if port := match[2] if match[1] == socket.gethostname() else _published(match[1], match[2]):
        return f"tcp://127.0.0.1:{port}"
    raise RunError(
        f"the run is in container {match[1]}, but `docker port` shows no way in; "
        "give the command there, after `docker compose exec coordinator`"
    )


def is_live(folder: Path) -> bool:
    """As `folder.is_live`, but a container's lock may not show through a mount, as with Docker Desktop."""
    if folders.is_live(folder):
        return True
    try:
        match = _ADDRESS.fullmatch(json.loads((folder / folders.CONTROL).read_bytes())["address"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False
    return bool(match and _published(match[1], match[2]))


def _published(container: str, port: str) -> str:
    """The port on the host's loopback, or nothing if the container is not running."""
    try:
        done = subprocess.run(["docker", "port", container, port], capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    match = re.search(r"^127\.0\.0\.1:(\d+)$", done.stdout, re.MULTILINE)
    return match[1] if match else ""
