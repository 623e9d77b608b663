"""The supervisor's handle on the process of an agent, and what that process is told when it starts."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec

import byzopt
from byzopt.deploy.remote.curve import Address
from byzopt.deploy.remote.keys import NodeKey
from byzopt.deploy.remote.messages import Assignment
from byzopt.node import activity

_BOOT = """
import sys
root, ready = sys.argv[1:]
sys.path = [root] * (root not in sys.path) + sys.path
from byzopt.deploy.remote.agent import main
main(int(ready))
"""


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
        root = Path(byzopt.__file__).absolute().parents[1]
        with tempfile.TemporaryFile() as stream:
            stream.write(msgspec.msgpack.encode(spec))
            stream.seek(0)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _BOOT, root, str(other)],
                stdin=stream,
                pass_fds=[other],
                env=os.environ | activity.ONE_THREAD,
                # Ctrl-C reaches only the supervisor.
                start_new_session=True,
            )
        os.close(other)

    def end(self) -> str:
        """Kill it unless it is dead, and say how it ended."""
        self.process.kill()
        code = self.process.wait()
        os.close(self.pipe)
        return "its process " + (f"was killed by signal {-code}" if code < 0 else f"exited with code {code}")
