"""The user's end of live control."""

import json
import time
from collections.abc import Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import zmq

from byzopt.coordinator.control.docker_address import is_live, locate
from byzopt.coordinator.control.server import MAX_REQUEST_BYTES, Request
from byzopt.coordinator.recomputing import open_history
from byzopt.coordinator.results import Run
from byzopt.core.codes import ROLE_NAMES
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.pinned_folder import PinnedFolder
from byzopt.core.files.store import stored_name
from byzopt.core.kinds import Context
from byzopt.core.specs import build, spec_of
from byzopt.core.text import read_bytes
from byzopt.faults import Fault
from byzopt.node.transport import Socket
from byzopt.runs.checks.integrity import log_flaw
from byzopt.runs.folder import CONTROL, MANIFEST, Manifest, read_manifest
from byzopt.scenario.size import check_injected

# The seconds of silence after which a coordinator is given up on.
_SILENCE = 10.0
# Seconds between looks at the folder.
_POLL = 0.05


class NotLiveError(RunError):
    """The run has ended, or its coordinator has died."""


class StoredStatus(NamedTuple):
    """What the folder says of a run that is not live."""

    status: dict[str, Any]
    # What is wrong with its log, if anything.
    flaw: str


class Handle:
    """Controls a live run. Make one with `byzopt.start` or `byzopt.connect`.

    Leaving a `with` block stops a run that `byzopt.start` began.
    """

    def __init__(self, folder: Path, ending: Future[Run] | None = None) -> None:
        self._given = folder
        self._absolute = folder.absolute()
        self._pinned = PinnedFolder(folder) if folder.is_dir() else None
        self._ending = ending

    @property
    def folder(self) -> Path:
        """The run's folder: as it was given, or where it is now if it has been moved."""
        return self._pinned.path if self._pinned else self._given

    @property
    def _path(self) -> Path:
        return self._pinned.path.absolute() if self._pinned else self._absolute

    def status(self, *, detail: bool = False) -> dict[str, Any]:
        """`state`, `tick`, `consensus_error`, the link `faults`, and `nodes` with `name`, `role` and `pid`.

        `detail` adds `distance_to_optimum`, `arcs`, and the first eight numbers of each node's `state`.
        """
        return self._ask("status", detail=detail)

    def inject(self, kind: str, /, node: str | None = None, *, duration: int = 0, **settings: Any) -> int:
        """Inject a fault, given as in a scenario, for `duration` ticks or for good. Returns its first tick.

        >>> live.inject("byzantine", "3", attack={"kind": "constant", "value": [9, 9]})  # doctest: +SKIP
        >>> live.inject("loss", rate=0.2, duration=50)  # doctest: +SKIP
        """
        spec = {"kind": kind, **settings, **({} if node is None else {"node": node})}
        return int(self._inject(spec, duration)["tick"])

    def pause(self) -> int:
        """Pause the run before its next tick, which is returned."""
        return int(self._ask("pause")["tick"])

    def step(self, ticks: int = 1) -> int:
        """Run this many ticks, then pause. Returns the tick reached."""
        return int(self._ask("step", ticks=ticks)["tick"])

    def proceed(self) -> int:
        """Let a paused run go on."""
        return int(self._ask("continue")["tick"])

    def stop(self) -> Run:
        """End the run after the current tick, if it has not ended."""
        self._stop()
        return self.wait()

    def wait(self, timeout: float | None = None) -> Run:
        """Wait for the run to end. A paused run does not end by itself."""
        if self._ending:
            return self._ending.result(timeout)
        began = time.monotonic()
        while is_live(self._path):
            if timeout is not None and time.monotonic() - began > timeout:
                raise TimeoutError(f"{self.folder} is still running")
            time.sleep(_POLL)
        return Run(self.folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._ending:
            self.stop()

    def _manifest(self) -> Manifest:
        return read_manifest(self._path)

    def _is_live(self) -> bool:
        return is_live(self._path)

    def _stop(self) -> None:
        try:
            self._ask("stop")
        except RunError:
            if self._is_live():
                raise

    def _stored_status(self) -> StoredStatus:
        history = open_history(self.folder)
        flaw = log_flaw(history)
        last = history.last_stored
        roles = zip(last.nodes, (ROLE_NAMES[role] for role in last.final_roles), strict=True)
        status = {
            "state": history.manifest.state,
            "error": history.manifest.error,
            "tick": history.ticks,
            "ticks": history.manifest.ticks,
            "nodes": [{"name": name, "role": role, "pid": None} for name, role in roles if role != "absent"],
        }
        return StoredStatus(status, flaw)

    def _inject(self, spec: Mapping[str, Any], duration: int) -> dict[str, Any]:
        """Check the fault here, which finds the files that must travel with it."""
        check_injected(spec)
        manifest = self._manifest()
        files = {}

        def place(file: Path) -> str:
            content = read_bytes(file, MAX_REQUEST_BYTES // 2)
            name = stored_name(file.name, content)
            files[name] = content
            return name

        fault = spec_of(build(Fault, spec, Context(manifest.dimension, manifest.beta, manifest.seed)), place)
        if "at" not in spec:
            del fault["at"]
        return self._ask("inject", fault=fault, files=files, ticks=duration)

    def _read_address(self) -> dict[str, str]:
        """The content of `control.json`, waiting for it if the run is only starting."""
        path = self._path / CONTROL
        # A run that is just being made has its lock before its manifest.
        for _ in range(int(_SILENCE / _POLL)):
            if not is_live(self._path) or ((self._path / MANIFEST).exists() and path.exists()):
                break
            time.sleep(_POLL)
        self._check_live()
        try:
            contact = json.loads(path.read_bytes())
            return {key: str(contact[key]) for key in ("address", "key", "secret")}
        except FileNotFoundError:
            raise NotLiveError(f"{self.folder}: the run takes no commands") from None
        except PermissionError:
            raise InputError("only the run's owner may control it", file=path) from None
        except (ValueError, KeyError, TypeError):
            raise InputError("is damaged", file=path) from None

    def _check_live(self) -> None:
        if (state := read_manifest(self._path).state) != "running" and not is_live(self._path):
            raise NotLiveError(f"{self.folder}: the run is not live ({state})")

    def _ask(self, do: str, **fields: Any) -> dict[str, Any]:
        contact = self._read_address()
        context: zmq.Context[Socket] = zmq.Context()
        try:
            socket = context.socket(zmq.DEALER)
            socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
            socket.curve_serverkey = contact["key"].encode()
            socket.connect(locate(contact["address"], contact["key"]))
            socket.send(msgspec.msgpack.encode(Request(contact["secret"], do, **fields)))
            reply = msgspec.msgpack.decode(self._await_reply(socket))
        except zmq.ZMQError as error:
            raise InputError(f"is damaged: {error.strerror}", file=self._path / CONTROL) from None
        finally:
            context.destroy(linger=0)
        if "error" in reply:
            raise (InputError if reply["exit_code"] == 2 else RunError)(reply["error"])
        result: dict[str, Any] = reply["result"]
        return result

    def _await_reply(self, socket: Socket) -> bytes:
        """An empty frame only says that the coordinator is still at work on the request."""
        heard = time.monotonic()
        while time.monotonic() - heard < _SILENCE:
            # The last reply leaves just after the lock is dropped.
            ended = not is_live(self._path)
            if socket.poll(1000 if ended else 200):
                if body := socket.recv():
                    return body
                heard = time.monotonic()
            elif ended:
                self._check_live()
        raise RunError(f"{self.folder}: the coordinator did not answer for {_SILENCE:g} s")
