"""The parent of a run's local processes.

It imports what agents need once, then forks them, which is quick and shares that memory. It has no
ZeroMQ context and no threads, so forking is safe. When its standard input closes, as it does however
the coordinator dies, it kills its children and removes the sockets' folder.

On macOS, a fork of a process that has used the system's frameworks may crash or hang, and any plug-in may
use them. So there it loads no plug-in and prepares no rule: each agent does that for itself.

Requests and notices are lines of JSON.
"""

import contextlib
import gc
import json
import os
import select
import shutil
import signal
import sys
import traceback
from pathlib import Path
from typing import Any, NoReturn

from byzopt.algorithms import Algorithm
from byzopt.attacks import Attack
from byzopt.core.kinds import Context, Kind
from byzopt.core.processes import die_with_parent, guard_group
from byzopt.core.specs import build
from byzopt.node.process import serve
from byzopt.node.sockets import Transport
from byzopt.objectives import Objective
from byzopt.rules import Rule

_BASES: dict[str, type[Kind]] = {base.family: base for base in (Algorithm, Rule, Attack, Objective)}


def main(sockets: str, folder: str) -> None:
    """Be the fork server of a local run."""
    run(ForkServer(Path(sockets), Path(folder)))


def run(fork_server: "ForkServer") -> NoReturn:
    """Serve requests until told to end or orphaned, then end every child."""
    signal.signal(signal.SIGTERM, lambda *_: setattr(fork_server, "closing", True))
    guard_group(os.getpid())
    try:
        with contextlib.suppress(BrokenPipeError):
            fork_server.serve()
    finally:
        fork_server.clear()
    os._exit(0)


class ForkServer:
    """Each request names a method, and gives its arguments."""

    def __init__(self, sockets: Path, folder: Path) -> None:
        self.sockets = sockets
        self.folder = folder
        self.children: dict[int, str] = {}
        self.closing = False
        # A plug-in may print when it loads, so notices leave by a descriptor of their own.
        self.notices = os.dup(1)
        os.dup2(2, 1)

    def serve(self) -> None:
        parent, unread = os.getppid(), b""
        while os.getppid() == parent and not self.closing:
            if select.select([0], [], [], 0.05)[0]:
                data = os.read(0, 2**16)
                if not data:
                    return
                *lines, unread = (unread + data).split(b"\n")
                for line in lines:
                    if self.closing:
                        return
                    request = json.loads(line)
                    getattr(self, request.pop("do"))(**request)
            while self.children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if identity := self.children.pop(ended[0], None):
                    self.tell(died=identity, code=os.waitstatus_to_exitcode(ended[1]))

    def tell(self, **notice: object) -> None:
        os.write(self.notices, json.dumps(notice).encode() + b"\n")

    def warm(self, dimension: int, beta: int, degrees: list[int], specs: list[tuple[str, Any]]) -> None:
        """Load these kinds, and prepare the rule for these in-degrees."""
        context = Context(dimension, beta, folder=self.folder)
        for family, spec in () if sys.platform == "darwin" else specs:
            # Whatever fails here fails again in the agent, which reports it.
            with contextlib.suppress(Exception):
                made = build(_BASES[family], spec, context)
                if isinstance(made, Rule):
                    for degree in degrees:
                        if degree >= made.needs(dimension, beta):
                            made.warm(degree, dimension, beta)
        # Keeps the collector from touching, and so copying, the pages that children share.
        gc.freeze()
        self.tell(warm=True)

    def transport(self, identity: bytes) -> Transport:
        """How a child reaches the others. It is called in the child."""
        return Transport(identity, self.sockets, self.folder)

    def spawn(self, identity: str, log: str | None) -> None:
        """Fork an agent's process. With no `log`, it prints to this one's standard error."""
        try:
            pid = os.fork()
        except OSError as error:
            self.tell(error=f"cannot start another process: {error.strerror}")
            return
        if pid == 0:
            self.become_node(bytes.fromhex(identity), log)
        self.children[pid] = identity
        self.tell(born=identity, pid=pid)

    def become_node(self, identity: bytes, log: str | None) -> NoReturn:
        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            die_with_parent()
            os.close(self.notices)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            if log is not None:
                os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666), 1)
                os.dup2(1, 2)
            serve(self.transport(identity))
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def kill(self, identity: str) -> None:
        for pid, child in self.children.items():
            if child == identity:
                os.kill(pid, signal.SIGKILL)

    def clear(self) -> None:
        for pid in self.children:
            os.kill(pid, signal.SIGKILL)
        for pid in self.children:
            os.waitpid(pid, 0)
        shutil.rmtree(self.sockets, ignore_errors=True)
