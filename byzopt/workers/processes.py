"""Worker processes that outlive a job, and that a job may kill or hang without harm to the others.

They start afresh, and not through `multiprocessing`, so the caller's script is never run again.
"""

import gc
import itertools
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from byzopt.core.channel import ToChild, ToParent
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.store import PREFIX_PATTERN
from byzopt.core.processes import describe_exit, kill_group, start_python, when_orphaned
from byzopt.node.agent import describe
from byzopt.workers.jobs import Job, Loaded, Reply, Variant

MAX_MESSAGE = 4000
_START_SECONDS = 300


class Processes:
    """The workers on this machine: as many as there were jobs at once. Any thread may call `do`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def do(self, job: Job, timeout: float, deadline: float) -> Reply:
        """Its worker is killed after `timeout` seconds of work, or at `deadline` on the monotonic clock."""
        if time.monotonic() >= deadline:
            return Reply("late")
        with self._lock:
            if self._closed:
                raise RunError("the workers have been ended")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            return worker.do(job, timeout, deadline)
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.is_sound and not self._closed:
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
    """The parent's end of one process."""

    def __init__(self) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="byzopt-worker-")).resolve()
        self._ready = False
        # Whether it can take another job. After a failure, a plug-in may have left it in any state.
        self.is_sound = True
        self._killing = threading.Lock()
        self._process = start_python(
            __name__, os.getpid(), self._scratch, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._channel = ToChild(self._process)

    def do(self, job: Job, timeout: float, deadline: float) -> Reply:
        self.is_sound = False
        limit = timeout if self._ready else _START_SECONDS
        left = max(deadline - time.monotonic(), 0)
        try:
            if not self._ready:
                self._ready = self._channel.receive(min(limit, left)) == "ready"
                return self.do(job, timeout, deadline)
            self._channel.send(job)
            reply: Reply = self._channel.receive(min(limit, left))
        except TimeoutError:
            if left < limit:
                # One that is still starting has been given nothing to do.
                self.is_sound = not self._ready
                return Reply("late")
            if not self._ready:
                raise RunError(f"a worker did not start in {_START_SECONDS} s") from None
            return Reply("timed-out", f"it took over the timeout of {timeout:g} s")
        except (EOFError, OSError):
            how = describe_exit(self.kill())
            if not self._ready:
                raise RunError(f"a worker {how} as it started") from None
            return Reply("killed", f"its worker {how}")
        self.is_sound = reply.status != "raised"
        return reply

    def kill(self) -> int:
        with self._killing:
            if self._process.returncode is None:
                kill_group(self._process.pid)
            return self._process.wait()

    def close(self) -> None:
        self.kill()
        self._channel.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


def main(parent: str, folder: str) -> None:
    """A worker's process: do each job in a new folder inside `folder`, until the parent ends."""
    scratch = Path(folder)
    when_orphaned(int(parent), lambda: _end(scratch))
    channel = ToParent()
    kept: dict[str, Loaded] = {}
    # What has been imported stays, so the collector need not go through it again and again.
    gc.freeze()
    try:
        channel.send("ready")
        for count in itertools.count():
            channel.send(_attempt(channel.receive(), scratch / str(count), kept))
    except (EOFError, OSError):
        _end(scratch)


def _attempt(job: Job, folder: Path, kept: dict[str, Loaded]) -> Reply:
    try:
        if job.token in kept:
            folder = kept[job.token].scratch
            return Reply("done", job.function(kept[job.token]))
        if job.scenario is None:
            return Reply("needs-scenario")
        # A folder of its own also gives a packed scenario its own copy of a plug-in's module.
        folder.mkdir()
        loaded = job.scenario.load(folder)
        if job.token:
            kept[job.token] = loaded
        return Reply("done", job.function(loaded))
    except TimeoutError as error:
        status, cause = "late", describe(error)
    except InputError as error:
        status, cause = "invalid", str(error)
    except RunError as error:
        status, cause = "raised", str(error)
    except (Exception, SystemExit) as error:
        status, cause = "raised", describe(error)
    finally:
        if job.token not in kept:
            shutil.rmtree(folder, ignore_errors=True)
    # A message names a plug-in as the scenario does, wherever the job ran.
    inside = f"/(run/)?({PREFIX_PATTERN})?".replace("/", re.escape(os.sep))
    cause = re.sub(re.escape(str(folder)) + inside, "", cause)
    if isinstance(job.scenario, Variant):
        home = re.escape(f"{job.scenario.folder}{os.sep}")
        cause = re.sub(rf'(File "|line \d+ of ){home}', r"\1", cause)
    if len(cause) > MAX_MESSAGE:
        cause = f"{cause[: MAX_MESSAGE // 2]} … {cause[-MAX_MESSAGE // 2 :]}"
    return Reply(status, cause)


def _end(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    kill_group(os.getpid())
