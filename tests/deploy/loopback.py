"""A cluster of real `byzopt coordinator` and `byzopt node` processes, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import tomli_w

import byzopt
from byzopt.deploy.remote.keys import issue_in, slots_for, spread
from tests.scenarios import command, scenario, until

OBJECTIVE = """
import pathlib, byzopt

class Pull(byzopt.Objective):
    file: pathlib.Path

    def setup(self, context):
        self._to = len(self.file.read_bytes()) / 1e5

    def value(self, x):
        return abs(x - self._to).sum()

    def subgradient(self, x):
        return (x > self._to) * 2.0 - 1
"""
PEEK = """
import byzopt

class Peek(byzopt.Attack):
    def lie(self, view, receiver):
        return [sum(objective.value(view.own) for objective in view.objectives.values())]
"""
SINGLE = """
import numpy as np, byzopt

class Single(byzopt.Compressor):
    def encode(self, vector, rng):
        return vector.astype(np.float32).tobytes()

    def decode(self, data, length):
        return np.frombuffer(data, np.float32)
"""


class Hosts(contextlib.ExitStack):
    """The processes of a cluster, by default of four nodes, of which the last lies. It has one spare."""

    def __init__(self, folder, n=4, hosts=None, **tables):
        super().__init__()
        self.folder, self.run, self.port = folder, folder / "run", 0
        # Not inside `folder`, where a restarted coordinator would take a node's files for an edited scenario.
        self.elsewhere = folder.with_name(f"{folder.name}-nodes")
        tables = scenario(n=n, dimension=1, objective="zero", network={"timeout": 30}) | tables
        (folder / "s.toml").write_text(tomli_w.dumps(tables))
        slots = slots_for(map(str, range(n)), 1)
        issue_in(folder / "keys", slots, hosts and spread(slots, hosts))

    def reserve_port(self):
        """A port that no other test can get, even while no coordinator listens on it.

        The next port, which a coordinator wants for its agents, is in use, as it may be by any connection.
        """
        reserved, following = self.enter_context(socket.socket()), self.enter_context(socket.socket())
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        self.port = reserved.getsockname()[1]
        with contextlib.suppress(OSError):
            following.bind(("127.0.0.1", self.port + 1))

    def start(self, *words, cwd, **options):
        process = self.enter_context(subprocess.Popen(command(*words), cwd=cwd, text=True, **options))
        self.callback(process.kill)
        return process

    def coordinator(self, *flags, **options):
        listen = f"127.0.0.1:{self.port}"
        words = ("coordinator", "s.toml", "--key", "keys/coordinator.key", "--listen", listen, *flags)
        process = self.start(*words, cwd=self.folder, stderr=subprocess.PIPE, **options)
        self.port = int(process.stderr.readline().rpartition(":")[2])
        return process

    def node(self, slot, *flags, **options):
        """It starts in an empty folder, as on another host."""
        (home := self.elsewhere).mkdir(exist_ok=True)
        words = ("node", f"127.0.0.1:{self.port}", "--key", self.folder / "keys" / f"{slot}.key", *flags)
        return self.start(*words, cwd=home, env=os.environ | {"TMPDIR": str(home)}, **options)

    def foreign_node(self, slot):
        program = Path(__file__).with_name("foreign_node.py")
        words = [sys.executable, program, str(self.port), f"keys/{slot}.key"]
        process = self.enter_context(subprocess.Popen(words, cwd=self.folder))
        self.callback(process.kill)
        return process

    def connect(self):
        until((self.run / "control.json").exists)
        until((self.run / "run.json").exists)
        return byzopt.connect(self.run)
