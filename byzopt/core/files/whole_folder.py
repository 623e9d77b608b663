"""Make a folder whole or not at all, even if the disk is full or this process is killed at any step.

The content is first written to a hidden draft. Then:

1. If the folder does not exist, the draft lies beside it, and the content takes its name in one step.
2. An empty folder that exists is never replaced, since it may be a mount point, a link's target or a
   shell's working folder. The draft lies inside it. The names of the entries are listed in the draft,
   and then the entries are moved up, with the one that readers look for last.

The draft's list is also its lock. Whoever next makes the same folder finds the draft of a killed process
unlocked. If entries still wait in it, those that it lists are removed from the folder, which is then
empty again. If none waits, the folder was whole, and stays.
"""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TypeAlias

from byzopt.core.errors import InputError
from byzopt.core.files.locks import UnusableLocksError, open_locked
from byzopt.core.files.whole_file import DRAFT_NAME, OPEN_FILES_MOVE, rename
from byzopt.core.text import read_bytes

# Says whether a folder, with entries of these names, holds nothing of value and may be made anew.
Abandoned: TypeAlias = Callable[[Path, Collection[str]], bool]

DRAFT = ".byzopt-draft"
_CONTENT = "content"
_LIST = "entries"
# A new file system has this at its root.
_LOST_AND_FOUND = "lost+found"
_TAKEN = "already exists, and is never written over; choose another folder"


def refuse_taken(folder: Path, abandoned: Abandoned | None = None) -> None:
    """Raise InputError unless `whole_folder` could make this folder."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(_TAKEN, file=folder)
    names = _entries(folder) - _half_moved(folder)
    if names and not (abandoned and abandoned(folder, names)):
        raise InputError(_TAKEN, file=folder)


def is_unfinished(folder: Path) -> bool:
    """Whether an existing folder is being filled, or was when its maker was killed."""
    return (folder / DRAFT).is_dir()


@contextlib.contextmanager
def whole_folder(folder: Path, last: str = "", abandoned: Abandoned | None = None) -> Iterator[Path]:
    """An empty folder to fill, whose content becomes `folder` if the block ends well. Raises InputError.

    `folder` must be new, empty or `abandoned`. `last` names the entry that shows readers a whole folder.
    Files that are open, and their locks, stay so. Unless `OPEN_FILES_MOVE`, the block must close them.
    """
    try:
        refuse_taken(folder, abandoned)
        target = Path(os.path.realpath(folder))
        in_place = target.exists()
        with _locked_draft(target / DRAFT if in_place else _draft_beside(target), folder) as draft:
            refuse_taken(folder, abandoned)
            (draft / _CONTENT).mkdir()
            yield draft / _CONTENT
            refuse_taken(folder, abandoned)
            if in_place:
                _move_up(draft, last)
            else:
                rename(draft / _CONTENT, target)
    except OSError as error:
        raise InputError(f"cannot be made: {error.strerror or error}", file=folder) from None


def copy_folder(source: Path, folder: Path, last: str = "") -> None:
    """Copy a folder, as `whole_folder` makes one. Links stay links."""
    paths = sorted(source.rglob("*"))
    with whole_folder(folder, last) as draft:
        for path in paths:
            copy = draft / path.relative_to(source)
            if path.is_dir() and not path.is_symlink():
                copy.mkdir()
            else:
                shutil.copy2(path, copy, follow_symlinks=False)


def read_files(folder: Path, most_bytes: int) -> dict[str, bytes]:
    """Every file under a folder, by its path from there. One of over `most_bytes` is refused."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): read_bytes(path, most_bytes) for path in files}


def write_files(files: dict[str, bytes], folder: Path) -> None:
    """Write what `read_files` read, in a new folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _draft_beside(target: Path) -> Path:
    """The draft of a new folder. It is named by a hash, since the folder's name may be at the limit."""
    return target.with_name(f"{DRAFT}-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}")


@contextlib.contextmanager
def _locked_draft(draft: Path, folder: Path) -> Iterator[Path]:
    """Hold an empty draft, and leave no trace of it or of an earlier one."""
    if draft.is_symlink():
        draft.unlink()
    draft.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(_remove_if_empty, draft)
        try:
            lock = open_locked(draft / _LIST)
        except UnusableLocksError as error:
            if os.listdir(draft) == [_LIST]:
                (draft / _LIST).unlink()
            raise InputError(error.cause, file=folder) from None
        held = cleanup.enter_context(contextlib.ExitStack())
        if lock is not None:
            held.callback(os.close, lock)
        # The list of one that finished while this one waited has no name any more.
        if lock is None or os.fstat(lock).st_nlink == 0:
            raise InputError("is being made by another process; choose another folder", file=folder)
        _undo(draft)
        try:
            yield draft
        finally:
            # What cannot be removed now is removed by the next attempt.
            with contextlib.suppress(OSError):
                _undo(draft)
                if not OPEN_FILES_MOVE:
                    # If another has opened it by then, it cannot be removed, and is theirs.
                    held.close()
                (draft / _LIST).unlink()


def _move_up(draft: Path, last: str) -> None:
    folder = draft.parent
    old = _entries(folder)
    new = sorted(os.listdir(draft / _CONTENT), key=lambda name: (name == last, name))
    with (draft / _LIST).open("ab") as stream:
        stream.write(b"".join(os.fsencode(name) + b"\0" for name in (*old, *new)))
    for name in old:
        _remove(folder / name)
    for name in new:
        rename(draft / _CONTENT / name, folder / name)


def _undo(draft: Path) -> None:
    """Take back a move that was cut short, and empty the draft. This too may be cut short at any step."""
    if draft.name == DRAFT:
        for name in _half_moved(draft.parent):
            _remove(draft.parent / name)
    os.close(os.open(draft / _LIST, os.O_WRONLY | os.O_TRUNC | getattr(os, "O_NOFOLLOW", 0)))
    if os.path.lexists(draft / _CONTENT):
        _remove(draft / _CONTENT)


def _half_moved(folder: Path) -> set[str]:
    """The folder's entries that belong to a move which is not complete."""
    try:
        if not os.listdir(folder / DRAFT / _CONTENT):
            return set()
        # What follows the last separator is empty, or a name that was cut short.
        listed = (folder / DRAFT / _LIST).read_bytes().split(b"\0")[:-1]
    except (FileNotFoundError, NotADirectoryError):
        return set()
    return _entries(folder) & set(map(os.fsdecode, listed))


def _entries(folder: Path) -> set[str]:
    """The names that keep a folder from counting as empty."""
    names = set(os.listdir(folder)) - {DRAFT, _LOST_AND_FOUND}
    return {name for name in names if not DRAFT_NAME.fullmatch(name)}


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
