"""The parent of a host's agents. It is the fork server of a local run, whose children use TCP and CURVE."""

import base64
import contextlib
import json
import math
import os
import signal
from pathlib import Path

import msgspec

from byzopt.core.processes import die_with_parent
from byzopt.deploy.supervisors.agent import CurveTransport
from byzopt.deploy.supervisors.agent_process import LaunchSpec
from byzopt.node import fork_server
from byzopt.node.protocol import AgentConfig
from byzopt.node.sockets import Socket, Transport

# Each step of niceness divides a process's share of a busy CPU by this, up to the last step.
_NICE_STEP = 1.25
_NICEST = 19
# How many ordinary processes a host's agents count as.
_SHARES = 2


class HostedTransport(CurveTransport):
    """An agent that publishes like any other, but reaches the coordinator through its host's relay."""

    has_own_log = False

    def __init__(self, spec: LaunchSpec, relay: str) -> None:
        super().__init__(spec)
        self._relay = relay

    def reach_coordinator(self, socket: Socket) -> None:
        socket.routing_id = self.identity
        socket.connect(self._relay)


class HostForkServer(fork_server.ForkServer):
    """Takes the requests `admit`, `start` and `kill`."""

    def __init__(self, sockets: Path, folder: Path, niceness: int) -> None:
        super().__init__(sockets, folder)
        self._niceness = niceness
        self._keys: dict[str, str] = {}
        self._warmed: set[str] = set()

    def admit(self, keys: dict[str, str]) -> None:
        """The public keys that may subscribe to the agents that start from now on."""
        self._keys = keys

    def start(self, spec: str, config: str, relay: str) -> None:
        """Load what an agent needs, unless an earlier one needed it too, and fork it."""
        launch = msgspec.msgpack.decode(base64.b64decode(spec), type=LaunchSpec)
        # Whatever fails here fails again when the coordinator sends the `AgentConfig`, and is reported then.
        with contextlib.suppress(Exception):
            self._load(msgspec.msgpack.decode(base64.b64decode(config), type=AgentConfig), launch)
        assignment = msgspec.structs.replace(launch.assignment, slots=self._keys)
        self._next = (msgspec.structs.replace(launch, assignment=assignment), relay)
        self.spawn(assignment.identity.hex(), None)
        del self._next

    def transport(self, identity: bytes) -> Transport:
        # Before ZeroMQ starts its threads, which inherit it.
        os.nice(self._niceness)
        return HostedTransport(*self._next)

    def kill(self, identity: str) -> None:
        """Kill an agent and wait until it is gone, since the next in its slot may need its port."""
        for pid in [pid for pid, child in self.children.items() if child == identity]:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            del self.children[pid]

    def _load(self, config: AgentConfig, launch: LaunchSpec) -> None:
        degree = launch.assignment.degree
        kinds = {
            "rule": config.rule,
            "objective": config.objective,
            "attack": config.attack,
            "algorithm": config.algorithm,
        }
        for family, spec in kinds.items():
            if spec is None:
                continue
            # A rule is prepared for its settings and in-degree. Of the others, only the code is loaded.
            what = [spec, degree, config.dimension, config.beta] if family == "rule" else spec["kind"]
            if (name := json.dumps([family, what])) not in self._warmed:
                self._warmed.add(name)
                self.warm(config.dimension, config.beta, [degree], [(family, spec)])


def main(sockets: str, folder: str, count: str) -> None:
    """Serve the supervisor that started this process, which has `count` slots."""
    die_with_parent()
    fork_server.run(HostForkServer(Path(sockets), Path(folder), _niceness(int(count))))


def _niceness(count: int) -> int:
    """The niceness at which so many agents together have the CPU share of a few ordinary processes.

    At an equal share each, hundreds of busy agents would starve their supervisor. The coordinator would
    then hear nothing of any of them, and take the host for lost.
    """
    return min(max(round(math.log(count / _SHARES, _NICE_STEP)), 0), _NICEST)
