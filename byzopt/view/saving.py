"""Write a page or a figure whole, or not at all."""

from collections.abc import Collection
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import replace_file, write_errors

# Each with the metadata that leaves the date out, so that a picture is the same file every time.
PICTURE_FORMATS: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def check_destination(path: Path, suffixes: Collection[str]) -> str:
    """The file's format. The suffix also keeps a slip of the hand from replacing a scenario or a log."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in suffixes:
        raise InputError("the name must end in " + " or ".join(f".{each}" for each in suffixes), file=path)
    if path.is_dir():
        raise InputError("is a folder, not a file", file=path)
    return suffix


def save(path: Path, content: bytes) -> None:
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
