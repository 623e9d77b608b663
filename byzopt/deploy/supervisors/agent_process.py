"""The supervisor's handle on the process of an agent, and what that process is told when it starts."""

import os
import tempfile

import msgspec

from byzopt.core.processes import describe_exit, guard_group, kill_group, start_python
from byzopt.deploy.remote.curve import Address
from byzopt.deploy.remote.keys import NodeKey
from byzopt.deploy.remote.messages import Assignment


class LaunchSpec(msgspec.Struct, frozen=True):
    """All that an agent's process is told by its supervisor."""

    assignment: Assignment
    key: NodeKey
    # The coordinator's IP address.
    coordinator: str
    # Where it binds its publisher, and where its out-neighbours are told to find it. Port 0 is any.
    listen: Address
    advertise: Address
    # Where the assignment's files are.
    folder: str


class AgentProcess:
    """A running agent. `pipe` gives one byte when it has loaded, and closes when it dies."""

    def __init__(self, spec: LaunchSpec) -> None:
        self.loaded = False
        self.pipe, other = os.pipe()
        with tempfile.TemporaryFile() as stream:
            stream.write(msgspec.msgpack.encode(spec))
            stream.seek(0)
            self.process = start_python(
                "byzopt.deploy.supervisors.agent", other, stdin=stream, pass_fds=[other]
            )
        os.close(other)
        guard_group(self.process.pid)

    def end(self) -> str:
        """Kill it unless it is dead, and say how it ended."""
        kill_group(self.process.pid)
        code = self.process.wait()
        os.close(self.pipe)
        return f"its process {describe_exit(code)}"
