"""A host's handle on its fork server, and through it on its agents' processes."""

import base64
import contextlib
import json
import os
import subprocess
import threading
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

import msgspec

from byzopt.core.errors import RunError
from byzopt.core.processes import describe_exit, kill_group, start_python
from byzopt.deploy.supervisors.agent_process import LaunchSpec

# How long the fork server may take to end its children.
_CLOSE_SECONDS = 5.0


class Notice(NamedTuple):
    """An agent's process has started, with this pid, or has ended, for this cause."""

    identity: bytes
    pid: int | None = None
    ended: str = ""


class ForkedAgents:
    """No request blocks, so the host's heartbeats go on while a plug-in loads. `pipe` brings the notices."""

    def __init__(self, sockets: Path, folder: Path, count: int) -> None:
        """For up to `count` agents, whose files are in `folder`. The fork server removes `sockets`."""
        module = "byzopt.deploy.supervisors.fork_server"
        self._server = start_python(
            module, sockets, folder, count, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self._server.stdout
        self.pipe = self._server.stdout.fileno()
        self._unread = b""
        self._requests: SimpleQueue[dict[str, object] | None] = SimpleQueue()
        threading.Thread(target=self._write_requests, name="byzopt fork requests", daemon=True).start()

    def admit(self, keys: dict[str, str]) -> None:
        """Give the public keys that may subscribe to the agents that start from now on."""
        self._requests.put({"do": "admit", "keys": keys})

    def start(self, spec: LaunchSpec, config: bytes, relay: str) -> None:
        """Start an agent that will be sent this `AgentConfig`, and that connects to the address `relay`."""
        encoded = msgspec.msgpack.encode(spec)
        self._requests.put({"do": "start", "spec": _text(encoded), "config": _text(config), "relay": relay})

    def kill(self, identity: bytes) -> None:
        """End an agent, even one that is stopped or hung. No notice need follow."""
        self._requests.put({"do": "kill", "identity": identity.hex()})

    def notices(self) -> list[Notice]:
        """Read what `pipe` has ready. Raises RunError if no more agents can be started."""
        data = os.read(self.pipe, 2**16)
        if not data:
            raise RunError(f"the agents' parent process {describe_exit(self._server.wait())}")
        *lines, self._unread = (self._unread + data).split(b"\n")
        notices = []
        for said in map(json.loads, lines):
            if "born" in said:
                notices.append(Notice(bytes.fromhex(said["born"]), pid=said["pid"]))
            elif "died" in said:
                cause = f"its process {describe_exit(said['code'])}"
                notices.append(Notice(bytes.fromhex(said["died"]), ended=cause))
            elif "error" in said:
                raise RunError(said["error"])
        return notices

    def close(self) -> None:
        """End the fork server, every agent, and whatever they started."""
        self._requests.put(None)
        self._server.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._server.wait(_CLOSE_SECONDS)
        kill_group(self._server.pid)
        self._server.wait()
        assert self._server.stdout
        self._server.stdout.close()

    def _write_requests(self) -> None:
        stream = self._server.stdin
        assert stream
        with contextlib.suppress(BrokenPipeError), stream:
            while request := self._requests.get():
                stream.write(json.dumps(request).encode() + b"\n")
                stream.flush()


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
