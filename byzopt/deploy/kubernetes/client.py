"""The user's end of live control, for a run on Kubernetes."""

import re
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import msgspec

from byzopt.coordinator.control.client import Handle, NotLiveError, StoredStatus
from byzopt.core.errors import ByzoptError, InputError, RunError
from byzopt.core.files.whole_folder import whole_folder
from byzopt.core.shell import command_line
from byzopt.deploy.kubernetes import copying, messages, paths
from byzopt.deploy.kubernetes.kubectl import Connection, Deployment, connect
from byzopt.deploy.kubernetes.messages import Ask, Copy, FilePiece, PodFailure, PodResult, Read, Request
from byzopt.runs.folder import MANIFEST, TICKS, Manifest

# The run's folder as the pod's messages name it.
_RUN_IN_POD = re.compile(rf"(/work/)?{re.escape(paths.RUN.removeprefix('/work/'))}(?![\w/-])")


class PodHandle(Handle):
    """Controls the run in a deployment's pod. It connects when it is used, and again if the pod has gone.

    Leaving a `with` block ends its kubectl, and leaves the run going.
    """

    def __init__(self, deployment: Deployment, note: Callable[[str], None]) -> None:
        super().__init__(deployment.file.parent)
        self._deployment = deployment
        self._note = note
        self._connection: Connection | None = None
        # The live page asks from two threads.
        self._turn = threading.RLock()

    def fetch(self, out: Path) -> None:
        """Copy the run, as it is now, into a new folder."""
        with whole_folder(out, MANIFEST) as draft:
            self._copy(draft)

    def __exit__(self, *_: object) -> None:
        self._disconnect()

    def _ask(self, do: str, **fields: Any) -> dict[str, Any]:
        reply: dict[str, Any] = self._call(Ask(do, fields))
        return reply

    def _manifest(self) -> Manifest:
        return msgspec.convert(self._call(Read("manifest")), Manifest)

    def _stored_status(self) -> StoredStatus:
        return StoredStatus(*self._call(Read("status")))

    def _is_live(self) -> bool:
        return self._manifest().state == "running"

    def _copy(self, folder: Path, skip: Collection[str] = ()) -> None:
        """Bring a copy of the run up to date."""
        with self._turn:
            self._call(Copy(copying.held_in(folder), list(skip)), lambda piece: copying.put(folder, piece))

    def _call(self, request: Request, take: Callable[[FilePiece], None] = lambda _: None) -> Any:
        with self._turn:
            connection = self._connection = self._connection or connect(self._deployment, self._note)
            try:
                connection.send(request)
                while isinstance(answer := connection.receive(), FilePiece):
                    take(answer)
            except EOFError:
                raise RunError(
                    f"the connection to {self._deployment.pod} broke: {self._disconnect()}"
                ) from None
            except BaseException:
                # The rest of this answer must not be taken for the next.
                self._disconnect()
                raise
        if isinstance(answer, PodFailure):
            raise self._error(answer)
        assert isinstance(answer, PodResult)
        return answer.value

    def _error(self, failure: PodFailure) -> ByzoptError:
        """The pod's error, with commands that work on this machine."""
        logs = command_line(*self._deployment.kubectl("logs", self._deployment.pod))
        message = _RUN_IN_POD.sub(lambda _: command_line(self._given), failure.message)
        message = message.replace(messages.LOGS_COMMAND, logs)
        if failure.not_live:
            return NotLiveError(message)
        return InputError(message) if failure.exit_code == InputError.exit_code else RunError(message)

    def _disconnect(self) -> str:
        connection, self._connection = self._connection, None
        return connection.close() if connection else ""


class MirroredHandle(PodHandle):
    """Keeps a copy of the run in the folder `mirror`, from which the live page reads its past."""

    def __init__(self, deployment: Deployment, note: Callable[[str], None], mirror: Path) -> None:
        super().__init__(deployment, note)
        self._mirror = mirror

    def status(self, *, detail: bool = False) -> dict[str, Any]:
        """The page reads the log only when it opens and when the run ends, so only then is it copied."""
        try:
            status = super().status(detail=detail)
        except NotLiveError:
            if (self._mirror / MANIFEST).exists():
                self._copy(self._mirror)
            raise
        self._copy(self._mirror, [TICKS] if (self._mirror / MANIFEST).exists() else [])
        return status
