"""The files that a supervisor fetches from the coordinator, chunk by chunk."""

from collections.abc import Mapping
from pathlib import Path

from byzopt.deploy.remote.messages import FileChunk


def first_missing(folder: Path, sizes: Mapping[str, int]) -> tuple[str, int] | None:
    """The first of these files that is not whole, and the offset of its next chunk."""
    for file, size in sizes.items():
        if (arrived := _size(folder / file)) < size:
            return file, arrived
    return None


def append(folder: Path, chunk: FileChunk) -> None:
    """Store the chunk that `first_missing` called for."""
    with (folder / chunk.file).open("ab") as stream:
        stream.write(chunk.content)


def _size(path: Path) -> int:
    """The bytes of a file that have arrived. It is made, empty, if it is not there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return path.stat().st_size
