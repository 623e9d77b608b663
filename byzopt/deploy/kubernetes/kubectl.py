"""Reaches the coordinator's pod of the folder that `byzopt compose` wrote, with the user's own kubectl."""

import contextlib
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from byzopt.core.errors import InputError, RunError
from byzopt.core.shell import command_line
from byzopt.core.text import read_text
from byzopt.deploy.kubernetes import messages
from byzopt.deploy.kubernetes.messages import Answer, PodHello, Request
from byzopt.runs.folder import MANIFEST

FILE = "kubernetes.yml"
# The form of a namespace's name, and of ours.
NAME_PATTERN = r"[a-z0-9](?:[-a-z0-9]{0,61}[a-z0-9])?"
# The seconds that the pod gets to be scheduled and to pull its image, and those between tries.
_POD_SECONDS = 120.0
_RETRY_SECONDS = 1.0
# The seconds that kubectl gets to end once its input has.
_EXIT_SECONDS = 5.0
_SERVING = ("python", "-P", "-m", "byzopt.deploy.kubernetes.serving")


class Deployment(NamedTuple):
    """The objects of one kubernetes.yml."""

    file: Path
    # What the name of each begins with.
    name: str
    # None for kubectl's current one.
    namespace: str | None

    @property
    def coordinator(self) -> str:
        """The name of the coordinator's StatefulSet."""
        return f"{self.name}-coordinator"

    @property
    def pod(self) -> str:
        """The name of the coordinator's pod."""
        return f"{self.coordinator}-0"

    def kubectl(self, *words: str) -> list[str]:
        """A command in the deployment's namespace."""
        return ["kubectl", *(["-n", self.namespace] if self.namespace else []), *words]


def find_deployment(path: Path) -> Deployment | None:
    """The deployment of a folder with a kubernetes.yml, or of that file. None for a run, or anything else."""
    file = path if path.name == FILE else path / FILE
    if not file.is_file() or (path / MANIFEST).exists():
        return None
    text = read_text(file)

    def value(key: str) -> str | None:
        match = re.search(
            rf"""^ +{re.escape(key)}: +["']?({NAME_PATTERN})["']?\s*(#.*)?$""", text, re.MULTILINE
        )
        return match[1] if match else None

    if not (name := value("app.kubernetes.io/instance")):
        raise InputError("has no label app.kubernetes.io/instance, as `byzopt compose` writes it", file=file)
    return Deployment(file, name, value("namespace"))


class Connection:
    """One `kubectl exec` of `serving.py`. Raises EOFError when it has ended."""

    def __init__(self, deployment: Deployment) -> None:
        command = deployment.kubectl("exec", "-i", deployment.pod, "-c", "coordinator", "--", *_SERVING)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors
        )
        assert self._process.stdin and self._process.stdout
        self._input = self._process.stdin
        self._output = self._process.stdout

    def send(self, request: Request) -> None:
        """Send a request."""
        try:
            messages.send(self._input, request)
        except OSError:
            raise EOFError from None

    def receive(self) -> Answer:
        """The pod's next message. kubectl notices a network that has gone silent."""
        return messages.receive(self._output, messages.ANSWERS)

    def close(self) -> str:
        """End kubectl, and return the last line of its errors."""
        with contextlib.suppress(OSError):
            self._input.close()
        self._output.close()
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        with self._errors:
            self._errors.seek(0)
            return _last_line(self._errors.read())


def connect(deployment: Deployment, note: Callable[[str], None]) -> Connection:
    """Reach the coordinator's pod, waiting for it if it is on its way."""
    if not shutil.which("kubectl"):
        raise InputError("is for Kubernetes, but kubectl is not installed", file=deployment.file)
    deadline = None
    while True:
        connection = Connection(deployment)
        try:
            hello = connection.receive()
        except EOFError:
            complaint = connection.close()
        else:
            if hello == PodHello(messages.VERSION):
                return connection
            connection.close()
            raise RunError(
                f"{deployment.pod} has another version of byzopt; use the one that wrote its image"
            )
        if "forbidden" in complaint.lower():
            raise RunError(f"kubectl may not enter {deployment.pod}: {complaint}")
        if deadline is None:
            _check_applied(deployment)
            note(f"Waiting for the pod {deployment.pod}")
            deadline = time.monotonic() + _POD_SECONDS
        elif time.monotonic() > deadline:
            remedy = command_line(*deployment.kubectl("describe", "pod", deployment.pod))
            raise RunError(
                f"{deployment.pod} did not start in {_POD_SECONDS:g} s: {complaint}\nSee: {remedy}"
            )
        time.sleep(_RETRY_SECONDS)


def _check_applied(deployment: Deployment) -> None:
    """Fail unless the cluster answers, and has the deployment."""
    ask = deployment.kubectl("get", "statefulset", deployment.coordinator, "--ignore-not-found", "-o", "name")
    done = subprocess.run(ask, capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise RunError(f"kubectl cannot ask the cluster: {_last_line(done.stderr)}")
    if not done.stdout.strip():
        where = f"the namespace {deployment.namespace}" if deployment.namespace else "kubectl's namespace"
        remedy = command_line("kubectl", "apply", "-f", deployment.file)
        raise InputError(f"is not running in {where}; start it with: {remedy}", file=deployment.file)


def _last_line(output: bytes) -> str:
    return output.decode(errors="replace").strip().rpartition("\n")[2] or "kubectl gave no reason"
