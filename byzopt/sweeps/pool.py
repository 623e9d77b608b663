"""Worker processes that outlive a cell, and that a cell may kill or hang without harm to the others.

They start afresh, and not through `multiprocessing`, so the caller's script is never run again.
"""

import os
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

from byzopt.core.channel import ToChild
from byzopt.core.errors import RunError
from byzopt.core.processes import describe_exit, kill_group, start_python
from byzopt.sweeps.jobs import Job, Reply
from byzopt.sweeps.outcome import Outcome

_START_SECONDS = 300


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
        self._process = start_python(
            "byzopt.sweeps.worker", os.getpid(), self._scratch, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._channel = ToChild(self._process)

    def do(self, job: Job, timeout: float) -> Reply:
        try:
            if not self._ready:
                self._ready = self._channel.receive(_START_SECONDS) == "ready"
            self._channel.send(job)
            reply: Reply = self._channel.receive(timeout)
            return reply
        except TimeoutError:
            if not self._ready:
                raise RunError(f"a worker did not start in {_START_SECONDS} s") from None
            return Reply(Outcome("timed-out", message=f"it took over the timeout of {timeout:g} s"))
        except (EOFError, OSError):
            code = self.kill()
        how = describe_exit(code)
        if not self._ready:
            raise RunError(f"a worker {how} as it started")
        return Reply(Outcome("killed", message=f"its worker {how}"))

    def kill(self) -> int:
        with self._killing:
            if self._process.returncode is None:
                kill_group(self._process.pid)
            return self._process.wait()

    def close(self) -> None:
        self.kill()
        self._channel.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
