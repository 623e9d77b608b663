"""The first process of the coordinator's pod: `entry DIGEST SCENARIO [FLAGS OF byzopt coordinator]`.

Kubernetes may start it any number of times, so what it does depends only on the run that is on the volume:

1. With no run, it begins one.
2. A run that was cut short, or that failed, is resumed. It is paused again if it was paused.
3. A run that has finished or was stopped is left as it is, and so is one that keeps failing at one place.
   The pod stays, so that the run can be fetched. `byzopt continue` has it resumed.
"""

import signal
import subprocess
import sys
import time
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import replace_file
from byzopt.deploy.kubernetes import paths
from byzopt.deploy.remote.deployment import was_paused
from byzopt.runs.folder import MANIFEST, TICKS, read_manifest

# How often in a row a coordinator may end without logging a tick.
_ATTEMPTS = 3
# The seconds before another attempt, and between looks at whether the pod is to stay idle.
_RETRY_SECONDS = 2.0
_POLL_SECONDS = 0.25


def main() -> None:
    """Keep the run going until it ends, and then wait."""
    digest, scenario, *flags = sys.argv[1:]
    # The coordinator is then killed, which its log survives. Given the signal, it would dismiss the hosts.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    check_image(Path(paths.DIGEST), digest)
    paths.IDLE.unlink(missing_ok=True)
    parts = sorted(paths.KEY_PARTS.glob("part-*"))
    replace_file(paths.KEY, b"".join(part.read_bytes() for part in parts), private=True)
    run = Path(paths.RUN)
    flags += ["--key", str(paths.KEY)]
    if not has_ended(run):
        carry_on(run, scenario, flags)
    while True:
        _note("No coordinator is running. This pod stays, so that the run can be fetched.")
        paths.IDLE.touch()
        while paths.IDLE.exists():
            time.sleep(_POLL_SECONDS)
        carry_on(run, scenario, flags)


def check_image(file: Path, digest: str) -> None:
    """A node keeps an image by its tag. If the tag was used before, it may hold another scenario."""
    if not file.is_file() or file.read_text() != digest:
        sys.exit(
            "error: this image was not built from the folder that holds this kubernetes.yml. "
            "Run `byzopt compose` again with no tag in --image, so that it chooses a new one"
        )


def carry_on(run: Path, scenario: str, flags: list[str]) -> None:
    """Run coordinators until the run has finished or was stopped, or until they get no further."""
    attempts = 0
    while True:
        before = _logged_bytes(run)
        subprocess.run(
            [sys.executable, "-P", "-m", "byzopt", "coordinator", *arguments(run, scenario, flags)]
        )
        attempts = 0 if _logged_bytes(run) > before else attempts + 1
        if has_ended(run) or attempts == _ATTEMPTS:
            return
        _note("The coordinator has ended before the run. Starting another.")
        time.sleep(_RETRY_SECONDS)


def arguments(run: Path, scenario: str, flags: list[str]) -> list[str]:
    """The arguments of the next `byzopt coordinator`, which begins the run or resumes it."""
    if not (run / MANIFEST).exists():
        return [scenario, "--out", str(run), *flags]
    paused = ["--paused"] if was_paused(run, at_first="--paused" in flags) else []
    # The plug-ins came from the image, or from a user who may run anything in this pod.
    return ["--resume", str(run), "--allow-plugins", *(flag for flag in flags if flag != "--paused"), *paused]


def has_ended(run: Path) -> bool:
    """Whether the run has finished or was stopped."""
    try:
        return read_manifest(run).state in ("finished", "stopped")
    except InputError:
        # There is no run yet, or the coordinator will say what is wrong with it.
        return False


def _logged_bytes(run: Path) -> int:
    return (run / TICKS).stat().st_size if (run / TICKS).exists() else 0


def _note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
