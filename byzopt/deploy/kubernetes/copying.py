"""Copies a run's folder, which may be growing, in pieces. Both ends are here.

The copy is the folder as it was at one moment, so it opens as a run whose coordinator died then.
"""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import IO

from byzopt.core.errors import RunError
from byzopt.core.files.whole_file import DRAFT_NAME
from byzopt.deploy.kubernetes.messages import FilePiece, Held
from byzopt.runs.folder import CONTROL, MANIFEST, TICKS

_PIECE_BYTES = 2**20
# How much of a file's end is compared, to tell one that has grown from one that was cut or replaced.
_ENDING_BYTES = 2**16
# How often to look for a moment in which only the log grows.
_LOOKS = 100


def held_in(folder: Path) -> dict[str, Held]:
    """What a copy holds so far."""
    held = {}
    for name, size in _sizes(folder).items():
        with (folder / name).open("rb") as stream:
            held[name] = Held(size, _ending(stream, size))
    return held


def pieces(folder: Path, held: Mapping[str, Held], skip: Collection[str]) -> Iterator[FilePiece]:
    """What a copy lacks. The manifest comes last."""
    # It is read first, so that it never says "finished" of a log that was not.
    manifest = (folder / MANIFEST).read_bytes()
    for name, size in _sizes_at_one_moment(folder).items():
        if name not in (MANIFEST, *skip):
            yield from _pieces_of(folder, name, size, held.get(name))
    yield FilePiece(MANIFEST, 0, manifest)


def put(folder: Path, piece: FilePiece) -> None:
    """Add a piece to a copy."""
    name = PurePosixPath(piece.name)
    path = folder.joinpath(*name.parts)
    if name.is_absolute() or folder.resolve() not in path.resolve().parents:
        raise RunError(f"the pod sent a file that is not in the run's folder: {piece.name!r}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    with path.open("r+b") as stream:
        stream.seek(piece.offset)
        stream.write(piece.content)
        stream.truncate()


def _pieces_of(folder: Path, name: str, size: int, held: Held | None) -> Iterator[FilePiece]:
    with (folder / name).open("rb") as stream:
        start = 0
        if held and held.size <= size and _ending(stream, held.size) == held.ending:
            if held.size == size:
                return
            start = held.size
        stream.seek(start)
        # An empty file takes one piece.
        for offset in range(start, max(size, 1), _PIECE_BYTES):
            wanted = min(_PIECE_BYTES, size - offset)
            content = stream.read(wanted)
            if len(content) < wanted:
                raise RunError(f"{folder}: the run was resumed while it was being copied; try again")
            yield FilePiece(name, offset, content)


def _sizes_at_one_moment(folder: Path) -> dict[str, int]:
    """The log's size, with the sizes that the other files had both before and after it was read."""
    for _ in range(_LOOKS):
        before = _sizes(folder)
        log = {TICKS: (folder / TICKS).stat().st_size}
        after = _sizes(folder)
        if before | log == after | log:
            break
    return after | log


def _sizes(folder: Path) -> dict[str, int]:
    """The size of every file, but for the control secret and for drafts, which are hidden."""
    paths = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    return {
        name: path.stat().st_size
        for name, path in paths.items()
        if name != CONTROL
        and not name.startswith(".")
        and not DRAFT_NAME.fullmatch(path.name)
        and path.is_file()
    }


def _ending(stream: IO[bytes], size: int) -> bytes:
    start = max(size - _ENDING_BYTES, 0)
    stream.seek(start)
    return hashlib.sha256(stream.read(size - start)).digest()
