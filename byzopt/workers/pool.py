"""Call functions of a scenario in worker processes: on this machine's cores, or on a Dask cluster."""

import math
import secrets
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from byzopt.core.cores import usable_cores
from byzopt.core.errors import InputError
from byzopt.scenario.schema import Scenario
from byzopt.topologies.size import counted
from byzopt.workers.cluster import DaskCluster
from byzopt.workers.jobs import Job, JobError, Loaded, Packed, Reply, Variant, pack
from byzopt.workers.processes import Processes

T = TypeVar("T")

TIMEOUT = 3600.0
MAX_WORKERS, MAX_TIMEOUT = 1024, 2_000_000
# The most jobs that are under way on a cluster. Each has a thread here that waits for it.
_MAX_SENT = 4096
# A scenario smaller than this goes with every job, which is quicker than being asked for it.
_SMALL_BYTES = 2**14


def check_options(workers: int | None, dask: str | None, timeout: float = TIMEOUT) -> None:
    """Refuse what a `Pool` cannot be given."""
    if workers is not None and not (isinstance(workers, int) and 0 < workers <= MAX_WORKERS):
        raise InputError(f"must be from 1 to {MAX_WORKERS:,}, not {workers!r}", key="workers")
    if not (isinstance(timeout, int | float) and 0 < timeout <= MAX_TIMEOUT):
        raise InputError(
            f"must be above 0 and at most {MAX_TIMEOUT:,} seconds, not {timeout!r}", key="timeout"
        )
    if dask is not None and not (isinstance(dask, str) and dask):
        raise InputError("must be the scheduler's address, such as tcp://host:8786", key="dask")


class Pool:
    """Workers, which start when they are first needed. Closing it ends them, even in the middle of a job."""

    def __init__(
        self,
        scenario: Scenario | None = None,
        workers: int | None = None,
        dask: str | None = None,
        timeout: float = TIMEOUT,
    ) -> None:
        """Each worker reads `scenario` once, for the jobs that name no other. `timeout` is for each job."""
        check_options(workers, dask, timeout)
        self._shared: Packed | None = None
        if scenario:
            with tempfile.TemporaryDirectory(prefix="byzopt-pool-") as folder:
                self._shared = pack(Loaded(scenario, {}, Path(folder)))
        self._token = secrets.token_hex(8)
        self._workers, self._timeout = workers or usable_cores(), timeout
        self._cluster = DaskCluster(dask) if dask else None
        self._processes = Processes()
        self._free = threading.Semaphore(self._workers)
        self._threads = ThreadPoolExecutor(_MAX_SENT if dask else self._workers, "byzopt pool")

    def describe(self) -> str:
        """Where the jobs are done, for a progress line."""
        return self._cluster.describe() if self._cluster else counted(self._workers, "local worker")

    def capacity(self) -> int:
        """How many jobs should be under way, so that no worker waits. About half of them run at once."""
        if self._cluster:
            return min(2 * max(self._cluster.threads(), 1) + self._workers, _MAX_SENT)
        return 2 * self._workers

    def submit(
        self,
        function: Callable[[Loaded], T],
        scenario: Variant | None = None,
        *,
        deadline: float = math.inf,
        here: bool = False,
    ) -> Future[T]:
        """Have a worker call a function, which must be picklable. With `here`, it is one on this machine.

        The result raises InputError if the scenario or the function refuses, and `JobError` if the job fails.
        At `deadline`, on the monotonic clock, the job is ended, and the result raises TimeoutError.
        """
        return self._threads.submit(self._call, function, scenario, deadline, here)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._processes.close()
        if self._cluster:
            self._cluster.close()
        self._threads.shutdown()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(
        self, function: Callable[[Loaded], Any], own: Variant | None, deadline: float, here: bool
    ) -> Any:
        do = self._cluster.do if self._cluster and not here else self._do_here
        if own is None:
            assert self._shared, "the pool was given no scenario"
            is_small = sum(map(len, self._shared.files.values())) < _SMALL_BYTES
            job = Job(function, self._shared if is_small else None, self._token)
        elif self._cluster and not here:
            job = Job(function, self._call(pack, own, deadline, True))
        else:
            job = Job(function, own)
        status, value = do(job, self._timeout, deadline)
        if status == "needs-scenario":
            status, value = do(job._replace(scenario=self._shared), self._timeout, deadline)
        if status == "done":
            return value
        if status == "invalid":
            raise InputError(value)
        if status == "late" and deadline < math.inf:
            raise TimeoutError
        raise JobError(value, "raised" if status == "late" else status)

    def _do_here(self, job: Job, timeout: float, deadline: float) -> Reply:
        with self._free:
            return self._processes.do(job, timeout, deadline)
