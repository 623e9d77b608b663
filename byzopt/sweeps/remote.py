"""Run cells on a Dask cluster.

Local workers check each cell and pack it with its files. A Dask worker hands it to a worker process of ours,
so a cell that hangs or kills its process fails just as it does locally, and Dask's worker lives on.
"""

import contextlib
import secrets
import threading
import time
from concurrent.futures import Future
from typing import Any

from byzopt import __version__
from byzopt.core.errors import InputError, RunError
from byzopt.core.extras import optional
from byzopt.sweeps.grid import Cell, Grid
from byzopt.sweeps.jobs import Job, Pack, Reply, RunPacked
from byzopt.sweeps.local import LocalExecutor
from byzopt.sweeps.outcome import Outcome
from byzopt.sweeps.pool import Pool
from byzopt.topologies.size import counted

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
_NEEDS = f"The scheduler and every worker need byzopt {__version__}."

# On a Dask worker: each sweep's pool. A closed one stays, to turn away cells that arrive late.
_pools: dict[str, Pool] = {}
_pools_lock = threading.Lock()


class DaskExecutor(LocalExecutor):
    """Packs each cell in a local worker, and runs it on a Dask cluster."""

    def __init__(self, address: str, workers: int | None, timeout: float) -> None:
        self._distributed = optional("distributed", "dask")
        self._address, self._timeout, self._name = address, timeout, secrets.token_hex(8)
        try:
            self._client = self._distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"{address!r} is not a scheduler's address: {error}", key="dask") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        super().__init__(workers, timeout)
        self._counted, self._size = -float("inf"), 0
        # Dask drops a task when nothing refers to its future.
        self._tasks: set[Any] = set()

    def describe(self) -> str:
        size = self._threads()
        waits = "" if size else " yet, so the sweep waits for some"
        return f"the Dask cluster at {self._address}, which has {counted(size, 'worker thread')}{waits}"

    def capacity(self) -> int:
        return 2 * max(self._threads(), 1) + self.workers

    def _threads(self) -> int:
        """Workers may come and go."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            try:
                self._size = sum(self._client.nthreads(callback_timeout=60).values())
            except Exception as error:
                raise self._failure(error) from None
            self._counted = time.monotonic()
        return self._size

    def submit(self, grid: Grid, cell: Cell, keep: bool) -> Future[Reply]:
        result: Future[Reply] = Future()

        def pack_and_send() -> None:
            try:
                packed = self.pool.do(Pack(grid.table, grid.folder, cell.changes))
            except Exception as error:
                result.set_exception(self._failure(error))
                return
            if packed.outcome:
                result.set_result(packed)
            else:
                self._send(RunPacked(packed, keep), result)

        self.threads.submit(pack_and_send)
        return result

    def start(self, job: Job) -> Future[Reply]:
        """Hand the cluster a job, which must need no file of this machine."""
        result: Future[Reply] = Future()
        self._send(job, result)
        return result

    def _send(self, job: Job, result: Future[Reply]) -> None:
        def receive(task: Any) -> None:
            try:
                result.set_result(task.result())
            except self._distributed.KilledWorker:
                result.set_result(Reply(Outcome("killed", message="each Dask worker that took it died")))
            except BaseException as error:
                result.set_exception(self._failure(error))
            self._tasks.discard(task)

        try:
            call = _DaskTask(self._name, self._timeout, job)
            task = self._client.submit(call, key=f"byzopt-{secrets.token_hex(16)}")
            self._tasks.add(task)
            task.add_done_callback(receive)
        except Exception as error:
            result.set_exception(self._failure(error))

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
        super().close()
        # Dask cannot stop a task that has begun. If the cluster is gone, so are the workers.
        with contextlib.suppress(Exception):
            self._client.run(_close_pool, self._name, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        with contextlib.suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)


class _DaskTask:
    """A task with no arguments, since Dask would look through them for keys and collections."""

    def __init__(self, sweep: str, timeout: float, job: Job) -> None:
        self.sweep, self.timeout, self.job, self.version = sweep, timeout, job, __version__

    def __call__(self) -> Reply:
        if self.version != __version__:
            raise RunError(f"a Dask worker has byzopt {__version__}, but the sweep has {self.version}")
        return _pool(self.sweep, self.timeout).do(self.job)


def _pool(sweep: str, timeout: float) -> Pool:
    """On a Dask worker: the pool of one sweep."""
    with _pools_lock:
        return _pools.setdefault(sweep, Pool(timeout))


def _close_pool(sweep: str) -> None:
    _pool(sweep, 0).close()
