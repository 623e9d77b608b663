"""The run loop: ticks, the log, pacing, and commands at the boundaries between ticks.

`run_state.py` has its states, `stepper.py` one tick, and `engines/barrier.py` the wait for the agents.
"""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from byzopt.coordinator.changes import frame_of
from byzopt.coordinator.control import injection, status
from byzopt.coordinator.control.server import ControlServer, Reply, Request
from byzopt.coordinator.engines.base import Engine
from byzopt.coordinator.inline_engines import stepper_for
from byzopt.coordinator.results import Run, history_of, judgement_of
from byzopt.coordinator.run_state import RunState
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import ByzoptError, InputError, RunError
from byzopt.core.shell import command_line
from byzopt.faults.links import LinkFault
from byzopt.runs.checks.comparison import compare
from byzopt.runs.history import Frame
from byzopt.runs.log.frames import next_frame
from byzopt.runs.log.ticklog import PackedRecord, Record
from byzopt.runs.measures.recorded import Recorder
from byzopt.runs.thinning import SparseLog
from byzopt.runs.writer import Writer
from byzopt.scenario.cluster_state import ClusterState
from byzopt.topologies.construction import collector_paused

# Seconds between pings while the run is paused or paced, and between looks at whether its folder is there.
_PING_SECONDS = 1.0
# The longest wait for a request, after which the loop looks for nodes that have come back.
_REQUEST_SECONDS = 0.25
_COMMANDS = ("inject", "pause", "step", "continue", "stop")


@dataclass(frozen=True)
class RunOptions:
    """How a run is driven. None of this changes its result."""

    # Ticks a second, or None for as fast as can be.
    pace: float | None = None
    # Whether it pauses before its first tick.
    paused: bool = False
    # Makes the control server from the folder and `Runner.request`. With none, it takes no outside commands.
    control: Callable[[Path, Callable[[Request], Future[Reply]]], ControlServer] | None = None
    # Whether its log is forced onto the disk at the end. That is wasted on a temporary folder.
    durable: bool = True


class Resumption(NamedTuple):
    """What a resumed run takes from its log."""

    last: Frame
    # The logged updates, if they must be computed again to rebuild what agents remember.
    updates: Iterator[Frame] | None


class _Published(NamedTuple):
    """What other threads may read. It is replaced as a whole, and never changed."""

    tick: int
    # Every node's x, joined.
    points: bytes
    cluster: status.ClusterSnapshot


class Runner:
    """Owns a run's folder and engine, and releases both when `run` ends.

    One thread calls `run`, once. Any thread may call `status` and `request`.
    """

    def __init__(
        self,
        cluster: ClusterState,
        writer: Writer,
        engine: Engine,
        options: RunOptions,
        resumption: Resumption | None = None,
        *,
        start: Record | None = None,
    ) -> None:
        """The writer's log must already hold the start. A new run also gives that record as `start`."""
        self.scenario = cluster.scenario
        self.engine_name = engine.name
        self._writer = writer
        self._sparse_log = SparseLog(cluster, writer) if self.scenario.keep_every > 1 else None
        self._recorder = Recorder(cluster)
        self._options = options
        self._state = RunState.STARTING
        self._stepper = stepper_for(cluster, engine, writer.folder.anchor, writer.event)
        self._logged_ticks = resumption.last.tick + 1 if resumption else 0
        self._to_recompute = resumption.updates if resumption else None
        if resumption and resumption.updates is None:
            self._stepper.begin_after(resumption.last)
        else:
            self._stepper.begin()
        self._published = _Published(self._logged_ticks, self._stepper.points(), status.snapshot(cluster))
        self._first = start and frame_of(cluster, start, start.states, writer.log_size())
        # The last two records that it logged, and the log's size once it has finished.
        self._earlier: Record | PackedRecord | None = start
        self._latest: Record | PackedRecord | None = start
        self._log_size = 0
        # The run is paused from this tick on.
        self._pause_at = 0 if options.paused else None
        # When the next tick may begin, on the monotonic clock.
        self._due = 0.0
        self._paused_seconds = 0.0
        self._folder_checked = time.monotonic()
        self._requests: SimpleQueue[tuple[Request, Future[Reply]]] = SimpleQueue()
        # Keeps a request from being queued after the last ones have been answered.
        self._ending = threading.Lock()
        self._step_replies: list[Future[Reply]] = []
        self._stop_replies: list[Future[Reply]] = []

    @property
    def folder(self) -> Path:
        """Where the run's folder is now. It may have been moved."""
        return self._writer.folder.path

    @property
    def tick(self) -> int:
        """How many updates the log holds."""
        return self._published.tick

    def run(self) -> None:
        """Run to the end or until stopped. Whatever happens, the folder is left readable."""
        assert self._state is RunState.STARTING, "a runner runs once"
        writer = self._writer
        ending = RunState.FAILED
        cause = None
        server = None
        try:
            with writer.folder.named_in_errors():
                if self._options.control:
                    server = self._options.control(writer.folder.anchor, self.request)
                self._start()
                self._run_ticks()
                writer.check_present()
                self._log_size = writer.log_size()
            ending = RunState.FINISHED if self.tick == self.scenario.ticks else RunState.STOPPED
        except KeyboardInterrupt:
            ending = RunState.INTERRUPTED
            raise
        except OSError as error:
            cause = str(writer.failure(error))
            raise self._located(RunError(cause)) from None
        except Exception as error:
            cause = str(error)
            if isinstance(error, RunError):
                self._located(error)
            raise
        finally:
            # These are called from the last to the first, each even if another fails.
            with contextlib.ExitStack() as cleanup:
                if server:
                    cleanup.callback(server.close)
                cleanup.callback(self._end, ending, cause)
                cleanup.callback(writer.end, self.tick, ending.value, cause, durable=self._options.durable)
                if self._sparse_log:
                    cleanup.callback(self._sparse_log.complete)
                cleanup.callback(self._recorder.close)
                cleanup.callback(self._stepper.engine.close)

    def opened(self, run: Run) -> Run:
        """`run`, which must be this one's. What the runner knows need not be read back from the folder.

        Its plug-ins have just been run, so they may run again for the ticks that a sparse log left out.
        """
        history, cluster = history_of(run), self._stepper.cluster
        history.plugins = True
        if not (self._first and self._earlier and self._latest and self._state is RunState.FINISHED):
            return run
        judgement_of(run).settings.take(self.scenario)
        # Other engines log what processes report, which a reader checks.
        if self.engine_name == "inline":
            earlier, latest = (
                each.unpacked() if isinstance(each, PackedRecord) else each
                for each in (self._earlier, self._latest)
            )
            last = next_frame(frame_of(cluster, earlier, b""), latest, self._log_size, fits=True)
            is_steady = all(isinstance(fault, LinkFault) for fault in cluster.faults)
            history.trust(self._first, last, is_steady=is_steady)
        objectives = {member.objective for member in cluster.members}
        if all(map(is_built_in, set(map(type, objectives)))):
            history.objectives_run = {objective: cluster.spec(objective) for objective in objectives}
        return run

    def status(self, detail: bool = False) -> dict[str, Any]:
        """What `Handle.status` returns."""
        state = self._state
        published, latest = self._published, self._latest
        # The processes of a run that has ended have no pids.
        engine = Engine() if state.ended else self._stepper.engine
        return {
            "state": state.value,
            "tick": published.tick,
            "ticks": self.scenario.ticks,
            "dimension": self.scenario.dimension,
            "beta": self.scenario.beta,
            "coordinator_pid": os.getpid(),
            "timed_out": status.timed_out(published.cluster, latest) if latest else [],
            **status.describe(published.cluster, published.tick, published.points, engine, detail),
        }

    def request(self, request: Request) -> Future[Reply]:
        """The future reply. Status is answered at once, and a command between two ticks."""
        reply: Future[Reply] = Future()
        if request.do == "status":
            reply.set_result(self.status(request.detail))
            return reply
        if request.do not in _COMMANDS or request.ticks < 0:
            raise InputError(f"cannot {request.do} for {request.ticks} ticks")
        with self._ending:
            if self._state.ended:
                raise _ended_error(self._state)
            self._requests.put((request, reply))
        return reply

    def _located(self, error: RunError) -> RunError:
        """Tell an error at which tick it ended the run, and where the ticks before that are."""
        error.tick = self.tick if error.tick is None else error.tick
        if self.folder.exists():
            error.folder = self.folder
            error.add_note(f"The ticks so far are in {command_line(self.folder)}.")
        return error

    def _start(self) -> None:
        """Bring the agents up, at the tick where the log ends."""
        stepper = self._stepper
        began = time.monotonic()
        for frame in self._to_recompute or ():
            stepper.apply_faults()
            if difference := compare(frame, stepper.update()):
                raise RunError(f"cannot resume, since the run does not repeat itself: {difference}")
            stepper.advance()
        assert stepper.tick == self._logged_ticks
        self._recorder.open(self._writer.folder.anchor, stepper.tick, stepper.points())
        with collector_paused():
            if self._to_recompute:
                self._publish()
            if stepper.tick < self.scenario.ticks:
                self._apply_faults()
        self._writer.record_startup(time.monotonic() - began)
        self._enter(RunState.RUNNING)

    def _run_ticks(self) -> None:
        stepper = self._stepper
        began = self._due = time.monotonic()
        try:
            while stepper.tick < self.scenario.ticks and self._wait_for_next_tick():
                assert self._state is RunState.RUNNING
                stepper.run(self._next_stop(), self._log)
        finally:
            # On Windows, the clock may not move during a short run.
            seconds = time.monotonic() - began - self._paused_seconds
            if (ticks := stepper.tick - self._logged_ticks) and seconds > 0:
                self._writer.record_rate(ticks / seconds)

    def _next_stop(self) -> int:
        """The tick before which the loop must look again, whatever else happens."""
        if self._options.pace:
            return self._stepper.tick + 1
        return self.scenario.ticks if self._pause_at is None else min(self._pause_at, self.scenario.ticks)

    def _log(self, record: Record | PackedRecord) -> None:
        self._recorder.append(record, self._published.points)
        (self._sparse_log or self._writer).append(record)
        self._earlier, self._latest = self._latest, record
        # Only now, so that every tick that `status` shows is in the log.
        self._published = _Published(record.tick + 1, record.states, self._published.cluster)

    def _wait_for_next_tick(self) -> bool:
        """Serve requests until the next tick is due, with its faults applied. False if the run is to stop."""
        pinged = time.monotonic()
        while not self._stop_replies:
            self._apply_faults()
            now = time.monotonic()
            if now - self._folder_checked >= _PING_SECONDS:
                self._writer.check_present()
                self._folder_checked = now
            paused = self._pause_at is not None and self._stepper.tick >= self._pause_at
            self._enter(RunState.PAUSED if paused else RunState.RUNNING)
            # A step is over when it has reached its tick, or when a `continue` has overtaken it.
            while self._step_replies and (paused or self._pause_at is None):
                self._step_replies.pop().set_result({"tick": self._stepper.tick})
            if not paused and now >= self._due and self._requests.empty():
                if self._options.pace:
                    self._due = max(self._due + 1 / self._options.pace, now)
                return True
            if now - pinged >= _PING_SECONDS:
                self._stepper.ping_all()
                pinged = time.monotonic()
            timeout = _REQUEST_SECONDS if paused else min(max(self._due - now, 0), _REQUEST_SECONDS)
            with contextlib.suppress(Empty):
                self._serve(*self._requests.get(timeout=timeout))
            if paused:
                self._paused_seconds += time.monotonic() - now
        return False

    def _serve(self, request: Request, reply: Future[Reply]) -> None:
        tick = self._stepper.tick
        if request.do == "stop":
            self._stop_replies.append(reply)
        elif request.do == "step":
            self._pause_at = max(tick, self._pause_at or 0) + request.ticks
            self._step_replies.append(reply)
        elif request.do == "inject":
            self._inject(request, reply)
        else:
            pausing = request.do == "pause"
            self._pause_at = tick if pausing else None
            self._enter(RunState.PAUSED if pausing else RunState.RUNNING)
            self._writer.event(tick, "paused" if pausing else "continued")
            reply.set_result({"tick": tick})

    def _inject(self, request: Request, reply: Future[Reply]) -> None:
        stepper = self._stepper
        folder = self._writer.folder
        try:
            with folder.named_in_errors():
                fault, warnings = injection.check(request, stepper.cluster, stepper.tick, folder.anchor)
                stepper.engine.check_injection(stepper.cluster, fault, stepper.tick)
        except ByzoptError as error:
            reply.set_exception(error)
            return
        try:
            stepper.record_fault("injected", fault)
            self._apply_faults()
        except BaseException as error:
            reply.set_exception(RunError(folder.name_in(f"the run ended: {error}")))
            raise
        reply.set_result({"tick": fault.at, "fault": stepper.cluster.spec(fault), "warnings": warnings})

    def _apply_faults(self) -> None:
        self._stepper.restart_returned()
        if self._stepper.apply_faults():
            self._publish()

    def _publish(self) -> None:
        stepper = self._stepper
        cluster = status.snapshot(stepper.cluster, self._published.cluster)
        self._published = _Published(stepper.tick, stepper.points(), cluster)

    def _enter(self, state: RunState) -> None:
        """The only place where the state changes."""
        self._state = self._state.to(state)

    def _end(self, ending: RunState, cause: str | None) -> None:
        """Enter an ending, and answer every request that still waits."""
        with self._ending:
            self._enter(ending)
        while not self._requests.empty():
            request, reply = self._requests.get()
            if request.do == "stop":
                self._stop_replies.append(reply)
            else:
                reply.set_exception(_ended_error(ending))
        for reply in self._stop_replies + self._step_replies:
            if ending in (RunState.FINISHED, RunState.STOPPED):
                reply.set_result(self.status())
            else:
                reply.set_exception(_ended_error(ending, cause))


def _ended_error(ending: RunState, cause: str | None = None) -> RunError:
    words = "been interrupted" if ending is RunState.INTERRUPTED else ending.value
    return RunError(f"the run has {words}: {cause}" if cause else f"the run has {words}")
