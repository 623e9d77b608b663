"""The one place where users' files become text, and where their text is made safe to show."""

import codecs
import importlib
import io
import re
import stat
import unicodedata
from pathlib import Path
from typing import Literal, TypeAlias

from byzopt.core.errors import InputError

# What a user may name as the mark between a table's cells.
Delimiter: TypeAlias = Literal["comma", "semicolon", "tab", "bar", "space"]
MAX_FILE_BYTES = 256 * 2**20

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# The standard library's module for each kind of packed file, and how such a file starts.
_PACKINGS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, or an InputError that says why not."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("is a folder, not a file", file=path)
        if status.st_size <= limit:
            with path.open("rb") as stream:
                data = stream.read(limit + 1)
            if len(data) <= limit:
                return data
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    raise InputError(f"is larger than the limit of {limit // 2**20} MB", file=path)


def read_unpacked(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2 or xz. `limit` holds before and after unpacking."""
    data = read_bytes(path, limit)
    packing = next((name for name, start in _PACKINGS.items() if re.match(start, data)), None)
    if packing is None:
        return data
    try:
        with importlib.import_module(packing).open(io.BytesIO(data)) as stream:
            # Seeking unpacks without keeping anything, so too large a file costs no memory.
            size = stream.seek(limit + 1)
            if size <= limit:
                stream.seek(0)
                return bytes(stream.read(size))
    except Exception as error:  # Each module has errors of its own.
        raise InputError(f"is packed, but cannot be unpacked: {error}", file=path) from None
    raise InputError(f"is larger than the limit of {limit // 2**20} MB when unpacked", file=path)


def unpacked_suffix(path: Path) -> str:
    """The suffix that tells a file's format, in lower case: ".csv" for "links.CSV.gz"."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in _PACKED_SUFFIXES else suffix


def read_text(path: Path, encoding: str | None = None, *, limit: int = MAX_FILE_BYTES) -> str:
    """A file's text: see `read_unpacked` and `decode`."""
    return decode(read_unpacked(path, limit), path, encoding)


def decode(data: bytes, path: Path, encoding: str | None = None, *, remedy: str = "save it as UTF-8") -> str:
    """Decode a file's content by its byte-order mark, else `encoding`, else UTF-8. Lines end in "\\n".

    A code page cannot be told from the bytes, so it is never guessed: the error ends in `remedy`.
    """
    codec = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    codec = codec or encoding or _unmarked(data)
    try:
        text = data.decode(codec)
    except LookupError:
        raise InputError(f"unknown encoding {codec!r}", file=path) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"byte 0x{data[error.start]:02x} is not {codec.upper()} text; {remedy}"
        raise InputError(cause, key=f"line {line}", file=path) from None
    if "\0" in text:
        raise InputError("is a binary file, not text", file=path)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    """UTF-16 with no mark shows itself by a zero in every other byte."""
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if odd > len(head) / 4 > even:
        return "utf-16-le"
    if even > len(head) / 4 > odd:
        return "utf-16-be"
    return "utf-8"


def node_name(value: object) -> str:
    """A node's name in Unicode's form NFC, as graph files are read. An accent can be stored in two ways."""
    return unicodedata.normalize("NFC", str(value))


def printable(text: object) -> str:
    """Text for a terminal: control characters other than newlines are spelled out, not obeyed."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def printable_line(text: object) -> str:
    """As `printable`, with newlines spelled out too, so that a name cannot pass for a line of its own."""
    return printable(text).replace("\n", "\\n")


def cell(text: str) -> str:
    """Text for a CSV cell: an apostrophe stops a spreadsheet from running it as a formula."""
    whole_number = text[1:].isdecimal() and text[:1] == "-"
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") and not whole_number else text
