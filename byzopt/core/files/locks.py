"""Locks on files, which the system drops however their holder dies.

On POSIX they are `flock` locks, which is part of the formats of run folders and sweep folders.
"""

import os
import time
from pathlib import Path

import portalocker

# `is_locked` holds the lock for an instant, so a writer tries this often, this many seconds apart.
_ATTEMPTS = 50
_RETRY_SECONDS = 0.01


def open_for_appending(path: Path) -> int:
    """A descriptor that adds bytes to the end of a file, with no buffer between it and the kernel."""
    flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
    return os.open(path, flags, 0o666)


def open_locked(path: Path) -> int | None:
    """As `open_for_appending`, holding the file's lock until it is closed. None if another holds it."""
    descriptor = open_for_appending(path)
    try:
        for _ in range(_ATTEMPTS):
            if _try_lock(descriptor, portalocker.LOCK_EX):
                return descriptor
            time.sleep(_RETRY_SECONDS)
    except BaseException:
        os.close(descriptor)
        raise
    os.close(descriptor)
    return None


def is_locked(path: Path) -> bool:
    """Whether a writer holds the file. Any number may ask at once, and they need only be able to read it."""
    try:
        with path.open("rb") as stream:
            return not _try_lock(stream.fileno(), portalocker.LOCK_SH)
    except OSError:
        return False


def _try_lock(descriptor: int, kind: portalocker.LockFlags) -> bool:
    try:
        portalocker.lock(descriptor, kind | portalocker.LOCK_NB)
    except portalocker.AlreadyLocked:
        return False
    except portalocker.LockException as error:
        raise OSError(0, f"its file system cannot lock files ({error})") from None
    return True
