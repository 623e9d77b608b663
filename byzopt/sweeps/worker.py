"""A worker's process: it does one job after another, and ends when its parent does."""

import os
import re
import shutil
import time
from multiprocessing.connection import Connection
from pathlib import Path

from byzopt.core.errors import InputError, RunError
from byzopt.core.files.store import PREFIX_PATTERN
from byzopt.core.processes import kill_group, when_orphaned
from byzopt.node.agent import describe
from byzopt.sweeps.jobs import Job, Reply
from byzopt.sweeps.outcome import Outcome

MAX_MESSAGE = 4000


def main(descriptor: str, parent: str, folder: str) -> None:
    """Take jobs on the socket `descriptor`, and do each in a new folder inside `folder`."""
    scratch = Path(folder)
    when_orphaned(int(parent), lambda: _end(scratch))
    os.set_inheritable(int(descriptor), False)
    connection = Connection(int(descriptor))
    try:
        connection.send("ready")
        while True:
            connection.send(_attempt(connection.recv(), scratch))
    except (EOFError, OSError):
        _end(scratch)


def _attempt(job: Job, scratch: Path) -> Reply:
    # A folder of its own also gives each cell its own copy of a plug-in's module, with fresh globals.
    folder = scratch / str(time.monotonic_ns())
    folder.mkdir()
    try:
        return job.do(folder)
    except InputError as error:
        status, cause = "invalid", str(error)
    except RunError as error:
        status, cause = "raised", str(error)
    except (Exception, SystemExit) as error:
        status, cause = "raised", describe(error)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    cause = re.sub(re.escape(str(folder)) + f"/(run/)?({PREFIX_PATTERN})?", "", cause)
    if len(cause) > MAX_MESSAGE:
        cause = f"{cause[: MAX_MESSAGE // 2]} … {cause[-MAX_MESSAGE // 2 :]}"
    return Reply(Outcome(status, message=cause))


def _end(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    kill_group(os.getpid())
