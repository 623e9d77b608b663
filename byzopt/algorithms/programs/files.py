"""The files of a program: which ones a run keeps, and where the program runs when they have changed."""

import contextlib
import filecmp
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from byzopt.core.errors import InputError

# After one of these, an interpreter's arguments hold code or a module's name, and no script.
_NO_SCRIPT = ("-c", "-e", "-m")
_SCRIPT_SUFFIXES = (".py", ".js", ".jl", ".m", ".R", ".rb", ".pl", ".sh", ".lua", ".jar")


class ProgramLaunch(NamedTuple):
    """How to start a program."""

    argv: list[str]
    folder: Path
    # Whether the folder holds only the run's copies.
    from_copies: bool = False


def find(argv: list[str], files: list[str], folder: Path) -> dict[str, Path]:
    """The program or its script, and `files`, by the names that the program knows them by."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder", key="folder")
    found = {}
    if script := _script(argv, folder):
        found[script] = folder / script
    for index, name in enumerate(files):
        if not _is_inside(name):
            raise InputError(f"must be a relative path inside {folder}", key=f"files[{index}]")
        if not os.path.isfile(folder / name):
            raise InputError(f"{folder / name} is not a file", key=f"files[{index}]")
        found[name] = folder / name
    return found


def _script(argv: list[str], folder: Path) -> str | None:
    """The program itself if it lies in the folder, or else the first of its arguments that is a file."""
    program = argv[0]
    if not os.path.dirname(program):
        if shutil.which(program) is None:
            hint = (
                f'; for the one in {folder}, write "./{program}"' if os.path.isfile(folder / program) else ""
            )
            raise InputError(f"there is no program {program!r} on the PATH{hint}", key="argv")
    elif not os.path.isfile(folder / program):
        raise InputError(f"there is no program {folder / program}", key="argv")
    elif not os.access(folder / program, os.X_OK):
        raise InputError(f"{folder / program} is not executable; name its interpreter first", key="argv")
    elif _is_own(folder / program, folder):
        return program
    for word in argv[1:]:
        if word in _NO_SCRIPT:
            break
        if os.path.isfile(folder / word):
            return word
        if word.endswith(_SCRIPT_SUFFIXES) and not word.startswith("-"):
            raise InputError(f"there is no script {folder / word}", key="argv")
    return None


def _is_own(program: Path, folder: Path) -> bool:
    """Whether it is the user's program, and not an interpreter that is installed somewhere."""
    in_environment = any((program.parent.parent / mark).exists() for mark in ("pyvenv.cfg", "conda-meta"))
    return not in_environment and program.resolve().is_relative_to(folder.resolve())


def _is_inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


@contextlib.contextmanager
def working_folder(argv: list[str], folder: Path, copies: Mapping[str, Path]) -> Iterator[ProgramLaunch]:
    """The user's folder while its files are those that the run kept, or else a temporary one of the copies.

    So a program finds all that lies beside it, and a run can be repeated after an edit or on another host.
    """
    if os.path.isdir(folder) and all(_same(folder / name, copy) for name, copy in copies.items()):
        yield ProgramLaunch(argv, folder)
        return
    with tempfile.TemporaryDirectory(prefix="byzopt-program-", ignore_cleanup_errors=True) as temporary:
        places = {name: Path(temporary, name if _is_inside(name) else Path(name).name) for name in copies}
        for name, place in places.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(copies[name], place)
            place.chmod(0o700)
        moved = {name: str(place) for name, place in places.items() if not _is_inside(name)}
        yield ProgramLaunch([moved.get(word, word) for word in argv], Path(temporary), from_copies=True)


def _same(original: Path, copy: Path) -> bool:
    try:
        return filecmp.cmp(original, copy, shallow=False)
    except OSError:
        return False
