"""Child processes: the one way to start a child Python, and the calls on processes that differ by system."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from byzopt.core.errors import InputError

Child: TypeAlias = "subprocess.Popen[bytes]"

ACCELERATE_THREADS = "VECLIB_MAXIMUM_THREADS"
# Children are many, and threads would change the order of long sums, so each has one BLAS thread.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", ACCELERATE_THREADS), "1"
)
# Seconds between looks at whether the parent still lives.
_PARENT_POLL = 0.2
_PR_SET_PDEATHSIG = 1
# macOS reports no hard limit on open files, but may refuse a soft limit above this.
_OPEN_MAX = 10_240
# Waits until its input closes. Then it kills the processes that Linux shows with the mark $1 in their
# environment, removes the folder $2, and kills its own process group. It outlasts signals sent to that group.
_GUARD = """
trap '' HUP INT TERM
read line
[ -z "$1" ] || for file in $(grep -lsF "$1" /proc/[0-9]*/environ); do
    process=${file%/environ}
    kill -s KILL "${process#/proc/}"
done
[ -z "$2" ] || rm -rf -- "$2"
kill -s KILL 0
"""
# The seconds that a guard gets to do that.
_GUARD_SECONDS = 2.0
# With -P the working folder is not on the path, so no file there can shadow a module. The parent's path
# comes last, for the sake of plug-ins' imports.
_BOOT = """
import importlib, runpy, sys
module, root, count, *rest = sys.argv[1:]
arguments, path = rest[: int(count)], rest[int(count) :]
if root not in sys.path:
    sys.path.insert(0, root)
sys.path += path
names = runpy.run_path(module) if module.endswith(".py") else vars(importlib.import_module(module))
names["main"](*arguments)
"""


# For the leader of each guarded group: the guard, and the descriptor whose closing sets it off.
_guards: dict[int, tuple[Child, int]] = {}


def require_agent_processes(instead: str = "") -> None:
    """Refuse a system on which agents cannot be processes. `instead` is a remedy that needs none."""
    if sys.platform == "win32":
        elsewhere = "run byzopt in WSL (`wsl --install`), or in the containers that `byzopt compose` prepares"
        remedy = f"{instead}. Or {elsewhere}" if instead else elsewhere[0].upper() + elsewhere[1:]
        raise InputError(f"agents cannot run as processes on Windows. {remedy}")


def start_python(module: str | Path, *arguments: object, one_thread: bool = True, **streams: Any) -> Child:
    """Start a new Python, with this very copy of byzopt, that calls `main(*arguments)` of a module.

    The arguments arrive as strings. A module given by its path is loaded without the packages around it,
    which is quicker. `streams` are `Popen`'s `stdin`, `stdout`, `stderr` and `bufsize`, and `pass_fds`,
    which Windows lacks.

    The child leads a process group. So Ctrl-C reaches only the parent, which can then end the child with
    all that it started. A new session would do that too, but Linux would schedule it apart, which slows
    the ticks.
    """
    root = Path(__file__).absolute().parents[2]
    path = [os.path.abspath(entry) for entry in sys.path]
    words = [module, root, len(arguments), *arguments, *path]
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-c", _BOOT, *map(str, words)],
        env=os.environ | ONE_THREAD if one_thread else None,
        **_own_group(),
        **streams,
    )


def start_program(argv: list[str], folder: Path, environment: Mapping[str, str]) -> Child:
    """Start a user's program on three pipes. It and its children die with this process."""
    # Windows looks for a relative program from the parent's folder, and other systems from the child's.
    program = str(folder / argv[0]) if os.path.dirname(argv[0]) else argv[0]
    # Its descendants inherit this, so those that leave its group, as `timeout` and daemons do, can be found.
    mark = os.urandom(16).hex()
    child = subprocess.Popen(
        [program, *argv[1:]],
        cwd=folder,
        env={**environment, "BYZOPT_PROGRAM": mark},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        **_own_group(),
    )
    guard_group(child.pid, mark)
    return child


def _own_group() -> dict[str, Any]:
    """The arguments of `Popen` that make the child lead a process group."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


def guard_group(leader: int, mark: str = "", folder: Path | None = None) -> None:
    """Have a process group killed when this process dies, even if its members are stopped or hung.

    A shell joins the group, and waits on a pipe that only this process holds. `kill_group` sets it off.
    On Linux it also kills every process that has the random `mark` in its environment.
    It removes `folder`, too.
    """
    if sys.platform == "win32":
        return
    _drop_guards_in_forks()
    watched, held = os.pipe()
    try:
        quiet = subprocess.DEVNULL
        words = ["/bin/sh", "-c", _GUARD, "byzopt-guard", mark, str(folder or "")]
        guard = subprocess.Popen(words, stdin=watched, stdout=quiet, stderr=quiet, process_group=leader)
        _guards[leader] = (guard, held)
    except (PermissionError, FileNotFoundError):
        os.close(held)  # The group has already ended, or the system has no shell.
    finally:
        os.close(watched)


@functools.cache
def _drop_guards_in_forks() -> None:
    """Have every fork close the guards' pipes. Left open, they would hide this process's death."""

    def drop() -> None:
        while _guards:
            os.close(_guards.popitem()[1][1])

    os.register_at_fork(after_in_child=drop)


def make_socket_folder() -> Path:
    """Make a private folder for ipc sockets, whose paths have at most 107 bytes, and fewer on macOS."""
    short = len(os.fsencode(tempfile.gettempdir())) <= 70
    return Path(tempfile.mkdtemp(prefix="byzopt-", dir=None if short else "/tmp"))


def kill_group(leader: int) -> None:
    """Kill a child of `start_python` or `start_program`, given by its pid, and all that it started."""
    if sys.platform == "win32":
        _kill_tree(leader)
        return
    guard, held = _guards.pop(leader, (None, -1))
    if guard:
        os.close(held)
        with contextlib.suppress(subprocess.TimeoutExpired):
            guard.wait(_GUARD_SECONDS)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)
    if guard:
        guard.wait()


def _kill_tree(root: int) -> None:
    """Windows cannot kill a group, so kill a process's descendants and then itself. It may be this one."""
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(root)
        for each in (*process.children(recursive=True), process):
            with contextlib.suppress(psutil.Error):
                each.kill()


def describe_exit(code: int) -> str:
    """How a process ended, as the end of a sentence about it."""
    return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"


def die_with_parent() -> None:
    """Have Linux kill this process when its parent dies, even while it is stopped or hung."""
    if sys.platform == "linux":
        _prctl()(_PR_SET_PDEATHSIG, signal.SIGKILL)


@functools.cache
def _prctl() -> Callable[[int, int], int]:
    import ctypes

    return ctypes.CDLL(None).prctl


def when_orphaned(parent: int, action: Callable[[], object]) -> None:
    """Call `action` from a thread once the parent has died. One killed outright cannot end its children."""

    def watch() -> None:
        if sys.platform == "win32":
            import psutil

            # There, getppid outlives the parent. In a virtual environment it names a launcher, too.
            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(parent).wait()
        else:
            while os.getppid() == parent:
                time.sleep(_PARENT_POLL)
        action()

    threading.Thread(target=watch, daemon=True).start()


def raise_open_file_limit(wanted: int) -> int | None:
    """Let this process and its children open `wanted` files, or as many as the hard limit allows.

    Returns the hard limit, or None if there is none.
    """
    if sys.platform == "win32":
        return None
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (ValueError, OSError):
            most = max(soft, min(wanted, _OPEN_MAX))
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
            return most
    return None if hard == resource.RLIM_INFINITY else hard


def ending_signals() -> list[signal.Signals]:
    """The signals that ask this process to end. SIGHUP is one, unless `nohup` has it ignored."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if sys.platform == "win32":
        signals.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    return signals
