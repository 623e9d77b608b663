"""The file of a pickled plug-in. docs/reference/run-folder.md gives the format. Nothing here unpickles."""

import atexit
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import msgspec

from byzopt.core.errors import InputError
from byzopt.core.files.store import PREFIX_PATTERN, store
from byzopt.core.text import read_bytes

FORMAT = 1
SUFFIX = ".pickle"
MAX_BYTES = 2**28
# Compiled Python code is valid only in the same minor version.
PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"

_FOLDER_PREFIX = "byzopt-objects-"
_KIND = re.compile(rf"(.*)({PREFIX_PATTERN}\w+\{SUFFIX}):(\w+)", re.DOTALL)
# The SHA-256 of each file that this interpreter wrote.
_written: set[bytes] = set()


class Lines(msgspec.Struct):
    """Some lines of a notebook's cell, for tracebacks."""

    first: int
    text: str


class _Versioned(msgspec.Struct):
    format: int


class Pickled(msgspec.Struct, kw_only=True):
    """The content of a pickled plug-in's file."""

    format: int = FORMAT
    python: str = PYTHON
    name: str
    # The packages that unpickling imports, besides byzopt and the standard library.
    imports: list[str]
    # The user's own modules that could not be copied.
    uncopied: list[str]
    # By the file name that the code gives.
    lines: dict[str, Lines]
    pickle: bytes
    # Large arrays, as the pickle's out-of-band buffers.
    buffers: list[bytes]


def write(pickled: Pickled) -> str:
    """Write a file that lasts until this interpreter ends. Returns the kind that names the plug-in."""
    content = msgspec.msgpack.encode(pickled)
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{pickled.name} and the data that it uses take {len(content) >> 20:,} MB, over the limit of "
            f"{MAX_BYTES >> 20} MB. Read the data from a file, in a class's setup(self, context)"
        )
    _written.add(hashlib.sha256(content).digest())
    folder = _folder()
    return f"{folder / store(folder, pickled.name + SUFFIX, content)}:{pickled.name}"


@functools.cache
def _folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix=_FOLDER_PREFIX)).resolve()
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    return folder


def read(path: Path) -> Pickled:
    """The file, checked. Every agent of a process gets the same object, and so shares its buffers."""
    try:
        status = path.stat()
    except OSError:
        return _decode(path)
    return _read_once(path.resolve(), status.st_ino, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=8)
def _read_once(path: Path, *version: int) -> Pickled:
    return _decode(path)


def _decode(path: Path) -> Pickled:
    content = read_bytes(path, MAX_BYTES)
    try:
        if msgspec.msgpack.decode(content, type=_Versioned).format > FORMAT:
            raise InputError(f"this byzopt reads such files up to format {FORMAT}; upgrade it", file=path)
        return msgspec.msgpack.decode(content, type=Pickled)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise InputError("is damaged, or is not a plug-in that byzopt pickled", file=path) from None


def is_temporary(file: Path) -> bool:
    """Whether `write` made the file, in this interpreter or another. Its path then tells its content."""
    return file.suffix == SUFFIX and len(file.parts) > 4 and file.parts[-4].startswith(_FOLDER_PREFIX)


def lasting_name(kind: str) -> str:
    """A kind without the temporary folder, which differs between interpreters. Other text is unchanged."""
    found = _FOLDER_PREFIX in kind and _KIND.fullmatch(kind)
    return f"{found[2]}:{found[3]}" if found else kind


def short_name(kind: str) -> str:
    """The name of the class or function alone, if the kind is a pickled one. Other text is unchanged."""
    found = SUFFIX in kind and _KIND.fullmatch(kind)
    return found[3] if found else kind


def files_named(table: object) -> list[str]:
    """The pickled plug-ins' files that a scenario's tables name."""
    files = (text.rpartition(":")[0] for text in strings_in(table))
    return list(dict.fromkeys(file for file in files if file.endswith(SUFFIX)))


def has_only_own_code(read_table: Callable[[], object], folder: Path) -> bool:
    """Whether a stored scenario names objects that this interpreter was given, and no other code.

    To load them again is to run nothing that the user has not run already, wherever the folder came from.
    """
    if not _written:
        return False
    table = read_table()
    if any(text == "command" or text.rpartition(":")[0].endswith(".py") for text in strings_in(table)):
        return False
    files = files_named(table)
    return bool(files) and all(_was_written(folder / file) for file in files)


def _was_written(path: Path) -> bool:
    return hashlib.sha256(read_bytes(path, MAX_BYTES)).digest() in _written


def strings_in(value: object) -> Iterator[str]:
    """Every string among the values of nested tables and lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from strings_in(item)
