"""Worker processes that outlive a cell, and that a cell may kill or hang without harm to the others.

They start afresh, and not through `multiprocessing`, so the caller's script is never run again.
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from multiprocessing.connection import Connection
from pathlib import Path

import byzopt
from byzopt.core.errors import RunError
from byzopt.node.activity import ONE_THREAD
from byzopt.sweeps.jobs import Job, Reply
from byzopt.sweeps.outcome import Outcome

_START_SECONDS = 300
# The caller's path comes last, for the sake of plug-ins' imports, so that no file there can shadow a module.
_BOOT = """
import pathlib, sys
root, descriptor, parent, scratch, *path = sys.argv[1:]
sys.path = [root] * (root not in sys.path) + sys.path + path
from byzopt.sweeps.worker import main
main(int(descriptor), int(parent), pathlib.Path(scratch))
"""


class Pool:
    """Any thread may ask. It has as many workers as there were jobs at once."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def do(self, job: Job) -> Reply:
        with self._lock:
            if self._closed:
                raise RunError("the sweep has ended")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        reusable = False
        try:
            reply = worker.do(job, self._timeout)
            # After anything else, a plug-in may have left the process in any state.
            reusable = reply.outcome is None or reply.outcome.ran or reply.outcome.status == "invalid"
            return reply
        finally:
            with self._lock:
                self._busy.remove(worker)
                if reusable and not self._closed:
                    self._idle.append(worker)
                else:
                    worker.close()

    def close(self) -> None:
        """End every worker now. The threads that wait for them then return."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()


class _Worker:
    def __init__(self) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="byzopt-sweep-")).resolve()
        self._ready = False
        self._killing = threading.Lock()
        root, path = Path(byzopt.__file__).absolute().parents[1], map(os.path.abspath, sys.path)
        ours, theirs = socket.socketpair()
        with ours, theirs:
            words = [root, theirs.fileno(), os.getpid(), self._scratch, *path]
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _BOOT, *map(str, words)],
                stdin=subprocess.DEVNULL,
                # What plug-ins print is not the result.
                stdout=2,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
                # Ctrl-C reaches only the sweep, which can then end a worker with all that it started.
                process_group=0,
            )
            ours.setblocking(True)
            theirs.setblocking(True)
            self._connection = Connection(ours.detach())

    def do(self, job: Job, timeout: float) -> Reply:
        try:
            if not self._ready:
                if not self._connection.poll(_START_SECONDS):
                    raise RunError(f"a worker did not start in {_START_SECONDS} s")
                self._ready = self._connection.recv() == "ready"
            self._connection.send(job)
            if not self._connection.poll(timeout):
                return Reply(Outcome("timed-out", message=f"it took over the timeout of {timeout:g} s"))
            reply: Reply = self._connection.recv()
            return reply
        except (EOFError, OSError):
            code = self.kill()
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        if not self._ready:
            raise RunError(f"a worker {how} as it started")
        return Reply(Outcome("killed", message=f"its worker {how}"))

    def kill(self) -> int:
        with self._killing:
            if self._process.returncode is None:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            return self._process.wait()

    def close(self) -> None:
        self.kill()
        self._connection.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
