"""What `kubectl exec` runs in the coordinator's pod. It serves one user's requests until its input ends."""

import contextlib
import sys
import time
from pathlib import Path
from typing import IO, Any

from byzopt.coordinator.control.client import Handle, NotLiveError
from byzopt.core.errors import ByzoptError, RunError
from byzopt.deploy.kubernetes import copying, messages, paths
from byzopt.deploy.kubernetes.messages import Ask, Copy, PodFailure, PodHello, PodResult, Read, Request
from byzopt.runs.folder import CONTROL, MANIFEST, is_live, read_manifest

# The seconds that a coordinator gets to load its scenario or its log, and those between looks at it.
_START_SECONDS = 120.0
_POLL_SECONDS = 0.1


class Server:
    """Answers for one run. While the file `idle` exists, `entry.py` starts no coordinator for it."""

    def __init__(self, run: Path, idle: Path, output: IO[bytes]) -> None:
        self._run = run
        self._idle = idle
        self._output = output

    def serve(self, requests: IO[bytes]) -> None:
        """Answer until the user has gone."""
        with contextlib.suppress(EOFError, BrokenPipeError):
            messages.send(self._output, PodHello(messages.VERSION))
            while True:
                messages.send(self._output, self._answer(messages.receive(requests, messages.REQUESTS)))

    def _answer(self, request: Request) -> PodResult | PodFailure:
        try:
            self._await_coordinator()
            return PodResult(self._do(request))
        except ByzoptError as error:
            return PodFailure(str(error), error.exit_code, isinstance(error, NotLiveError))
        except OSError as error:
            return PodFailure(str(error), RunError.exit_code, False)

    def _do(self, request: Request) -> Any:
        handle = Handle(self._run)
        match request:
            case Ask("continue") if not is_live(self._run) and read_manifest(self._run).state != "finished":
                return self._resume(handle)
            case Ask("step", fields):
                # A pause is journalled, and so outlasts this pod. A step is not.
                if handle.status()["state"] == "running":
                    handle.pause()
                return handle._ask("step", **fields)
            case Ask(do, fields):
                return handle._ask(do, **fields)
            case Read("manifest"):
                return read_manifest(self._run)
            case Read():
                return handle._stored_status()
            case Copy(held, skip):
                for piece in copying.pieces(self._run, held, skip):
                    messages.send(self._output, piece)
                return None

    def _resume(self, handle: Handle) -> dict[str, Any]:
        """Have a run go on that was stopped, or was given up."""
        tick = handle._stored_status().status["tick"]
        # The coordinator that was stopped may still be on its way out.
        self._await_coordinator()
        self._idle.unlink(missing_ok=True)
        self._await_coordinator()
        try:
            # It starts paused if it was paused before.
            handle.proceed()
        except RunError:
            if read_manifest(self._run).state != "finished":
                raise
        return {"tick": tick}

    def _await_coordinator(self) -> None:
        """Wait until a coordinator takes commands, or none is to come."""
        deadline = time.monotonic() + _START_SECONDS
        while not (self._idle.exists() or (is_live(self._run) and (self._run / CONTROL).exists())):
            if time.monotonic() > deadline:
                raise RunError(f"the coordinator has been starting for {_START_SECONDS:g} s; try again")
            time.sleep(_POLL_SECONDS)
        if not (self._run / MANIFEST).exists():
            raise RunError(f"the run could not begin. To see why: {messages.LOGS_COMMAND}")


def main() -> None:
    """Serve on the standard streams."""
    output = sys.stdout.buffer
    with contextlib.redirect_stdout(sys.stderr):
        Server(Path(paths.RUN), paths.IDLE, output).serve(sys.stdin.buffer)


if __name__ == "__main__":
    main()
