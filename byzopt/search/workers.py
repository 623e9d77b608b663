"""Do many tasks on one scenario, in the sweeps' worker processes: on this machine's cores, or on Dask.

A task is a picklable callable that takes the worker's `Trials`. Each worker reads the scenario once, from a
copy that stands alone, and is sent that copy only when it lacks it.
"""

import secrets
import tempfile
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from byzopt.coordinator.trials import Trials
from byzopt.core.errors import InputError, RunError
from byzopt.scenario.schema import Scenario
from byzopt.sweeps.api import TIMEOUT, Options, executor_for
from byzopt.sweeps.jobs import Job, Reply, pack, unpack

T = TypeVar("T")

# A scenario smaller than this goes with every task, which is quicker than being asked for it.
_SMALL_BYTES = 2**14

# In a worker: the scenarios that it has read, by their tokens.
_read: dict[str, Trials] = {}


@dataclass
class _Done(Reply):
    """The reply to a task that ran. A plain `Reply` with no outcome asks for the scenario."""

    value: Any = None


@dataclass
class _Task(Job):
    token: str
    files: dict[str, bytes] | None
    call: Callable[[Trials], Any]

    def do(self, scratch: Path) -> Reply:
        if self.token not in _read:
            if self.files is None:
                return Reply()
            # Beside the job's own folder, which goes when the job ends.
            _read[self.token] = Trials(unpack(self.files, scratch.with_name(self.token)))
        return _Done(value=self.call(_read[self.token]))


class Workers:
    """Close it to end every worker, even in the middle of a task."""

    def __init__(self, scenario: Scenario, workers: int | None = None, dask: str | None = None) -> None:
        options = Options(workers, dask, TIMEOUT, keep_runs=False, progress=False)
        with tempfile.TemporaryDirectory(prefix="byzopt-search-") as folder:
            self._files = pack(scenario, Path(folder))
        self._small = sum(map(len, self._files.values())) < _SMALL_BYTES
        self._token = secrets.token_hex(8)
        self._executor = executor_for(options)

    def describe(self) -> str:
        """Where the tasks run, for a progress line."""
        return self._executor.describe()

    def capacity(self) -> int:
        """How many tasks should be under way, so that no worker waits. About half of them run at once."""
        return self._executor.capacity()

    def submit(self, call: Callable[[Trials], T]) -> Future[T]:
        """Start a task. Its result raises `InputError` if it was refused, and `TaskError` if it failed."""
        result: Future[T] = Future()
        task = _Task(self._token, self._files if self._small else None, call)

        def receive(sent: Future[Reply]) -> None:
            try:
                reply = sent.result()
                if isinstance(reply, _Done):
                    result.set_result(reply.value)
                elif reply.outcome is None:
                    self._executor.start(replace(task, files=self._files)).add_done_callback(receive)
                else:
                    raise (InputError if reply.outcome.status == "invalid" else TaskError)(
                        reply.outcome.message
                    )
            except BaseException as error:
                result.set_exception(error)

        self._executor.start(task).add_done_callback(receive)
        return result

    def close(self) -> None:
        self._executor.close()


class TaskError(RunError):
    """One task raised, hung or ended its worker. Other tasks can still be done."""
