"""Keep hold of a folder that its user may rename or move while it is in use."""

import contextlib
import os
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path

from byzopt.core.errors import ByzoptError, InputError


class PinnedFolder:
    """A folder, known by an open descriptor and not by its name.

    `anchor` is a path that leads to it wherever it goes on its file system, from this process and its
    children, for as long as this object lives. Linux has such paths under /proc, and macOS under /.vol.
    Elsewhere it is the plain path: Windows lets nobody rename a folder in which files are open.
    """

    def __init__(self, path: Path) -> None:
        self._given = path
        self._absolute = path.absolute()
        self.anchor = self._absolute
        self._descriptor: int | None = None
        try:
            descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_DIRECTORY", 0))
        except OSError:
            return
        weakref.finalize(self, os.close, descriptor).atexit = False
        self._descriptor = descriptor
        status = os.fstat(descriptor)
        for anchor in (f"/proc/{os.getpid()}/fd/{descriptor}", f"/.vol/{status.st_dev}/{status.st_ino}"):
            if self._is_at(Path(anchor)) and _children_may_use(anchor):
                self.anchor = Path(anchor)
                break

    @property
    def path(self) -> Path:
        """Its name for people: as it was given, or where it is now if that name no longer leads to it."""
        if self._is_at(self._given):
            return self._given
        with contextlib.suppress(OSError):
            if self._is_at(moved := self._ask_system()):
                return moved
        return self._given if self._given.absolute() == self._absolute else self._absolute

    def name_in(self, text: str) -> str:
        """A message, with `path` in place of `anchor`."""
        if self.anchor == self._absolute or str(self.anchor) not in text:
            return text
        return text.replace(str(self.anchor), str(self.path.absolute()))

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Apply `name_in` to any error raised inside."""
        try:
            yield
        except OSError as error:
            if error.filename:
                error.filename = self.name_in(str(error.filename))
            raise
        except ByzoptError as error:
            error.args = tuple(self.name_in(str(text)) for text in error.args)
            if isinstance(error, InputError):
                error.cause = self.name_in(error.cause)
                error.file = self.name_in(error.file)
            raise

    def _is_at(self, path: Path) -> bool:
        try:
            return self._descriptor is not None and os.path.samestat(path.stat(), os.fstat(self._descriptor))
        except OSError:
            return False

    def _ask_system(self) -> Path:
        if sys.platform == "darwin" and self._descriptor is not None:
            import fcntl

            name = fcntl.fcntl(self._descriptor, fcntl.F_GETPATH, bytes(1024))
            return Path(os.fsdecode(name.rstrip(b"\0")))
        return Path(os.path.realpath(self.anchor))


def _children_may_use(anchor: str) -> bool:
    """Once a process has changed its user, Linux gives its /proc entries to root, and shuts others out."""
    return not anchor.startswith("/proc/") or os.lstat(anchor).st_uid == os.geteuid()
