"""Do jobs on a Dask cluster.

A Dask worker hands each job to a worker process of ours. So a job that hangs or kills its process fails just
as it does locally, and Dask's worker lives on.
"""

import contextlib
import math
import secrets
import threading
import time
from concurrent.futures import Future, wait
from typing import Any

from byzopt import __version__
from byzopt.core.errors import InputError, RunError
from byzopt.core.extras import optional
from byzopt.topologies.size import counted
from byzopt.workers.jobs import Job, Reply
from byzopt.workers.processes import Processes

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
_NEEDS = f"The scheduler and every worker need byzopt {__version__}."

# On a Dask worker: each pool's processes. A closed one stays, to turn away jobs that arrive late.
_processes: dict[str, Processes] = {}
_processes_lock = threading.Lock()


class DaskCluster:
    """The Dask cluster that has its scheduler at an address. Any thread may call `do`."""

    def __init__(self, address: str) -> None:
        self._distributed = optional("distributed", "dask")
        self._address, self._name = address, secrets.token_hex(8)
        try:
            self._client = self._distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"{address!r} is not a scheduler's address: {error}", key="dask") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        self._counted, self._size = -math.inf, 0
        self._closed: Future[Any] = Future()

    def describe(self) -> str:
        size = self.threads()
        waits = "" if size else " yet, so the work waits for some"
        return f"the Dask cluster at {self._address}, which has {counted(size, 'worker thread')}{waits}"

    def threads(self) -> int:
        """How many jobs it can do at once. Workers may come and go."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            try:
                self._size = sum(self._client.nthreads(callback_timeout=60).values())
            except Exception as error:
                raise self._failure(error) from None
            self._counted = time.monotonic()
        return self._size

    def do(self, job: Job, timeout: float, deadline: float) -> Reply:
        """As `Processes.do`. The job must need no file of this machine."""
        if (left := deadline - time.monotonic()) <= 0:
            return Reply("late")
        ended: Future[Any] = Future()
        try:
            call = _DaskTask(self._name, job, timeout, left)
            task = self._client.submit(call, key=f"byzopt-{secrets.token_hex(16)}")
            task.add_done_callback(ended.set_result)
            wait([ended, self._closed], None if math.isinf(left) else left, "FIRST_COMPLETED")
            # Dask drops a task that has not begun when nothing refers to it.
            reply: Reply = task.result() if ended.done() else Reply("late")
        except self._distributed.KilledWorker:
            return Reply("killed", "each Dask worker that took it died")
        except BaseException as error:
            raise self._failure(error) from None
        return reply

    def _failure(self, error: BaseException) -> RunError:
        """Dask's error in one line, with what the cluster needs if that may be the cause."""
        if isinstance(error, RunError):
            return error
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:300]}"
        lost = isinstance(error, OSError) or self._client.status != "running" or "Cancelled" in cause
        return RunError(
            f"the Dask cluster at {self._address} failed: {cause}" + ("" if lost else f"\n{_NEEDS}")
        )

    def close(self) -> None:
        """End its jobs. The threads that wait for them then return."""
        if self._closed.done():
            return
        self._closed.set_result(None)
        # Dask cannot stop a task that has begun. If the cluster is gone, so are the workers.
        with contextlib.suppress(Exception):
            self._client.run(_close, self._name, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        with contextlib.suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)


class _DaskTask:
    """A task with no arguments, since Dask would look through them for keys and collections."""

    def __init__(self, pool: str, job: Job, timeout: float, left: float) -> None:
        self.pool, self.job, self.timeout, self.left, self.version = pool, job, timeout, left, __version__

    def __call__(self) -> Reply:
        if self.version != __version__:
            raise RunError(f"a Dask worker has byzopt {__version__}, but this machine has {self.version}")
        return _processes_of(self.pool).do(self.job, self.timeout, time.monotonic() + self.left)


def _processes_of(pool: str) -> Processes:
    with _processes_lock:
        return _processes.setdefault(pool, Processes())


def _close(pool: str) -> None:
    _processes_of(pool).close()
