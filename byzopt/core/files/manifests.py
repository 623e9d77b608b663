"""A stored folder's manifest: a JSON file, replaced whole, whose `format` is the version of the folder."""

import json
from pathlib import Path
from typing import TypeVar

import msgspec

from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import replace_file
from byzopt.core.text import read_text

M = TypeVar("M", bound=msgspec.Struct)


def read(path: Path, kind: type[M], newest_format: int, limit: int) -> M:
    """Read a manifest of at most `limit` bytes. A ValueError from its `__post_init__` is a refusal too."""
    text = read_text(path, limit=limit)
    try:
        fields = json.loads(text)
        version = fields.get("format") if isinstance(fields, dict) else None
        if isinstance(version, int) and version > newest_format:
            raise ValueError(f"format {version} is from a later byzopt; upgrade to open it")
        return msgspec.convert(fields, kind)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(str(error), file=path) from None


def write(path: Path, manifest: msgspec.Struct) -> None:
    """Replace a manifest. The caller holds the folder's lock."""
    # Not msgspec's encoder, which would turn an infinite number into null.
    replace_file(path, json.dumps(msgspec.to_builtins(manifest), indent=2).encode() + b"\n")
