"""One run from start to end: ticks, the log, pacing, and commands at the boundaries between ticks."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any

from byzopt.coordinator.control import injection, status
from byzopt.coordinator.control.server import ControlServer, Reply, Request
from byzopt.coordinator.engines.base import Engine
from byzopt.coordinator.stepper import Stepper
from byzopt.core.errors import ByzoptError, InputError, RunError
from byzopt.runs.comparison import compare
from byzopt.runs.folder import Writer
from byzopt.runs.history import Frame
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario

# Seconds between roll calls while the run is paused or paced.
_ROLL_CALL = 1.0


class Runner:
    """Owns a run's folder and engine, and releases both when `run` ends."""

    def __init__(self, scenario: Scenario, writer: Writer, engine: Engine) -> None:
        self.scenario = scenario
        self.writer = writer
        self.stepper = Stepper(ClusterState(scenario, writer.place), engine, writer.event)
        # Ticks a second, or None for as fast as can be.
        self.pace: float | None = None
        # It holds still at this tick.
        self.hold_at: int | None = None
        # Makes the control server, if there is to be one.
        self.listen: Callable[..., ControlServer] | None = ControlServer
        # For a resumed run: logged ticks that must be computed again, to rebuild what agents remember.
        self.past: Iterator[Frame] = iter(())
        # The ticks that the log held at the start.
        self.logged = 0
        self.state = "starting"
        self._shown = (0, self.stepper.states, status.picture(self.stepper.cluster, None))
        self._requests: SimpleQueue[tuple[Request, Future[Reply]]] = SimpleQueue()
        self._stepping: list[Future[Reply]] = []
        self._stopping: list[Future[Reply]] = []
        self._due = self._held = 0.0

    def run(self) -> None:
        """Run to the end or until stopped. Whatever happens, the folder is left readable."""
        writer, state, cause, server = self.writer, "failed", None, None
        try:
            self._show()
            server = self.listen(writer.path, self.request) if self.listen else None
            writer.begin()
            self._conduct()
            state = "finished" if self.stepper.tick == self.scenario.ticks else "stopped"
        except KeyboardInterrupt:
            state = "interrupted"
            raise
        except OSError as error:
            cause = str(writer.failure(error))
            raise RunError(cause) from None
        except Exception as error:
            cause = str(error)
            raise
        finally:
            with contextlib.ExitStack() as cleanup:
                if server:
                    cleanup.callback(server.close)
                cleanup.callback(self._dismiss, state)
                cleanup.callback(writer.end, self._shown[0], state, cause)
                cleanup.callback(self.stepper.engine.close)

    def _conduct(self) -> None:
        stepper, writer, began = self.stepper, self.writer, time.monotonic()
        for frame in self.past:
            stepper.settle()
            if difference := compare(frame, stepper.update()):
                raise RunError(f"cannot resume, since the run does not repeat itself: {difference}")
            stepper.tick += 1
        if stepper.tick < self.scenario.ticks:
            self._settle()
        started = self._due = time.monotonic()
        writer.manifest.startup_seconds, first, self.state = started - began, stepper.tick, "running"
        try:
            while stepper.tick < self.scenario.ticks and self._attend():
                writer.append(stepper.update())
                stepper.tick += 1
                # Only now, so that every tick that `status` shows is in the log.
                self._shown = (stepper.tick, stepper.states, self._shown[2])
        finally:
            if stepper.tick > first:
                writer.manifest.ticks_per_second = (stepper.tick - first) / (
                    time.monotonic() - started - self._held
                )

    def _settle(self) -> None:
        cluster = self.stepper.cluster
        self.stepper.restart_returned()
        cluster.advance(self.stepper.tick)
        if cluster.changed:
            self.stepper.settle()
            self._show()

    def _show(self) -> None:
        tick = max(self.stepper.tick, self.logged)
        self._shown = (tick, self.stepper.states.copy(), status.picture(self.stepper.cluster, self._shown[2]))

    def _attend(self) -> bool:
        """Serve requests until the next tick is due. False if the run is to stop."""
        called = time.monotonic()
        while not self._stopping:
            self._settle()
            now = time.monotonic()
            paused = self.hold_at is not None and self.stepper.tick >= self.hold_at
            self.state = "paused" if paused else "running"
            while self._stepping and (paused or self.hold_at is None):
                self._stepping.pop().set_result({"tick": self.stepper.tick})
            if not paused and now >= self._due and self._requests.empty():
                if self.pace:
                    self._due = max(self._due + 1 / self.pace, now)
                return True
            if now - called >= _ROLL_CALL:
                self.stepper.ping_all()
                called = time.monotonic()
            with contextlib.suppress(Empty):
                self._serve(
                    *self._requests.get(timeout=0.25 if paused else min(max(self._due - now, 0), 0.25))
                )
            if paused:
                self._held += time.monotonic() - now
        return False

    def _serve(self, request: Request, future: Future[Reply]) -> None:
        stepper, tick = self.stepper, self.stepper.tick
        if request.do == "stop":
            self._stopping.append(future)
        elif request.do == "step":
            self.hold_at = max(tick, self.hold_at or 0) + request.ticks
            self._stepping.append(future)
        elif request.do == "inject":
            try:
                fault, warnings = injection.admit(request, stepper.cluster, tick, self.writer.path)
                stepper.engine.check_injection(stepper.cluster, fault, tick)
            except ByzoptError as error:
                future.set_exception(error)
                return
            try:
                stepper.record_fault("injected", fault)
                self._settle()
            except BaseException as error:
                future.set_exception(RunError(f"the run ended: {error}"))
                raise
            future.set_result({"tick": fault.at, "fault": stepper.cluster.spec(fault), "warnings": warnings})
        else:
            self.hold_at = tick if request.do == "pause" else None
            self.state = "paused" if request.do == "pause" else "running"
            self.writer.event(tick, "paused" if request.do == "pause" else "continued")
            future.set_result({"tick": tick})

    def _dismiss(self, state: str) -> None:
        self.state = state
        while not self._requests.empty():
            request, future = self._requests.get()
            if request.do == "stop":
                self._stopping.append(future)
            else:
                future.set_exception(RunError(f"the run has {_ENDINGS[state]}"))
        for future in self._stopping + self._stepping:
            if state in ("finished", "stopped"):
                future.set_result(self.status())
            else:
                future.set_exception(RunError(f"the run has {_ENDINGS[state]}: {self.writer.manifest.error}"))

    def status(self, detail: bool = False) -> dict[str, Any]:
        """Any thread may ask."""
        tick, states, picture = self._shown
        live = self.state not in _ENDINGS
        return {
            "state": self.state,
            "tick": tick,
            "ticks": self.scenario.ticks,
            "dimension": self.scenario.dimension,
            "beta": self.scenario.beta,
            "coordinator_pid": os.getpid(),
            **status.describe(picture, states, self.stepper.engine if live else Engine(), detail),
        }

    def request(self, request: Request) -> Future[Reply]:
        """Any thread may ask."""
        future: Future[Reply] = Future()
        if request.do == "status":
            future.set_result(self.status(request.detail))
        elif request.do not in ("inject", "pause", "step", "continue", "stop") or request.ticks < 0:
            raise InputError(f"cannot {request.do} for {request.ticks} ticks")
        elif self.state in _ENDINGS:
            raise RunError(f"the run has {_ENDINGS[self.state]}")
        else:
            self._requests.put((request, future))
        return future


_ENDINGS = {
    "finished": "finished",
    "stopped": "stopped",
    "interrupted": "been interrupted",
    "failed": "failed",
}
