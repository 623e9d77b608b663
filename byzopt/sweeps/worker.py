"""A worker's process: it does one job after another, and ends when its parent does."""

import gc
import itertools
import os
import re
import shutil
from pathlib import Path

from byzopt.core.channel import ToParent
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.store import PREFIX_PATTERN
from byzopt.core.processes import kill_group, when_orphaned
from byzopt.node.agent import describe
from byzopt.sweeps.jobs import Job, Reply
from byzopt.sweeps.outcome import Outcome

MAX_MESSAGE = 4000


def main(parent: str, folder: str) -> None:
    """Take jobs from the parent, and do each in a new folder inside `folder`."""
    scratch = Path(folder)
    when_orphaned(int(parent), lambda: _end(scratch))
    channel = ToParent()
    # What has been imported stays, so the collector need not go through it again and again.
    gc.freeze()
    try:
        channel.send("ready")
        for count in itertools.count():
            channel.send(_attempt(channel.receive(), scratch / str(count)))
    except (EOFError, OSError):
        _end(scratch)


def _attempt(job: Job, folder: Path) -> Reply:
    # A folder of its own also gives each cell its own copy of a plug-in's module, with fresh globals.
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
    inside = f"/(run/)?({PREFIX_PATTERN})?".replace("/", re.escape(os.sep))
    cause = re.sub(re.escape(str(folder)) + inside, "", cause)
    if len(cause) > MAX_MESSAGE:
        cause = f"{cause[: MAX_MESSAGE // 2]} … {cause[-MAX_MESSAGE // 2 :]}"
    return Reply(Outcome(status, message=cause))


def _end(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    kill_group(os.getpid())
