"""A graph's file, unpacked, as the formats' readers get it."""

import codecs
import functools
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.table import workbook
from byzopt.core.text import decode, read_unpacked, unpacked_suffix

# Enough to get past any licence text to a format's first word.
_HEAD_BYTES = 2**20


@dataclass
class GraphSource:
    """The bytes of a file. They are decoded only when needed, so that a huge graph is refused cheaply."""

    path: Path
    data: bytes
    encoding: str | None = None

    @classmethod
    def read(cls, path: Path, encoding: str | None) -> "GraphSource":
        return cls(path, read_unpacked(path), encoding)

    @functools.cached_property
    def is_workbook(self) -> bool:
        return workbook.is_workbook(self.data)

    @property
    def suffix(self) -> str:
        """As in ".csv", for "links.CSV.gz" too."""
        return unpacked_suffix(self.path)

    @functools.cached_property
    def text(self) -> str:
        """The whole text, with one spelling of each accent and of line ends."""
        cause = "set the option encoding, as to 'cp1252', or save it as UTF-8"
        declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", self.data[:200])
        try:
            text = decode(self.data, self.path, self.encoding, remedy=cause)
        except InputError:
            if self.encoding or not declared:
                raise
            text = decode(self.data, self.path, declared[1].decode(), remedy=cause)
        if not text or text.isspace():
            raise InputError("is empty")
        return unicodedata.normalize("NFC", text)

    @functools.cached_property
    def head(self) -> str:
        """The start of the text, for telling its format."""
        start = self.data[:_HEAD_BYTES]
        if len(self.data) <= _HEAD_BYTES or b"\0" in start:
            return self.text[:_HEAD_BYTES]
        text = start.removeprefix(codecs.BOM_UTF8).decode(errors="replace")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def count(self, *marks: str) -> int:
        """How often any of these ASCII marks occurs."""
        return sum(self.data.count(mark.encode()) for mark in marks)

    def count_rows(self, above: int) -> int:
        """The number of lines that are neither empty nor comments, if it is `above` a limit. Else 0."""
        lines = self.count("\n")
        if lines > above:
            lines -= sum(1 for _ in re.finditer(rb"\n[ \t\r,;]*+(?=[\n#%/])", self.data))
        return lines if lines > above else 0
