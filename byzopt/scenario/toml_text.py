"""A scenario's tables as TOML, laid out as one would type them.

tomli-w gives each number of a list its own line, which is hard to read, and slow where the data is inline.
"""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import msgspec
import tomli_w

from byzopt.core.text import printable

# A table with more rows than this, such as one of data or of stored lies, is written a row to a line.
_LONG_TABLE = 64
# JSON of this kind is TOML too. It has no infinity or NaN, which msgspec writes as null.
_ONLY_NUMBERS = re.compile(r"[-\d.e,\[\]]*")


def toml_text(table: Mapping[str, Any]) -> str:
    """The settings, then a section for each table. Each value is inline, however it is nested."""
    lines = [_pair(key, value) for key, value in table.items() if not _sections(value)]
    for key in sorted(table, key=lambda key: (key != "topology", key == "byzantine")):
        for section in _sections(table[key]):
            lines += ["", f"[{key}]" if section is table[key] else f"[[{key}]]"]
            lines += [_pair(*item) for item in section.items()]
    return "\n".join(lines) + "\n"


def comment(story: str) -> str:
    """Any text as lines of comment."""
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable(story), 108))


def inline(value: Any) -> str:
    """A TOML value on one line, or with a line for each row of a long table."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(*item) for item in value.items()) + " }" if value else "{}"
    if not isinstance(value, list | tuple):
        return repr(value) if type(value) in (int, float) else tomli_w.dumps({"v": value})[len("v = ") : -1]
    is_long = len(value) > _LONG_TABLE
    by_rows = is_long and set(map(type, value)) == {list}
    gap = ",\n  " if by_rows else ", "
    if is_long and _ONLY_NUMBERS.fullmatch(text := msgspec.json.encode(value, enc_hook=str).decode()):
        items = text[1:-1].replace(",", ", ").replace("], [", f"]{gap}[")
    else:
        items = gap.join(map(inline, value))
    return f"[\n  {items},\n]" if by_rows else f"[{items}]"


def _sections(value: Any) -> list[dict[str, Any]]:
    items = value if isinstance(value, list) else [value]
    return items if all(isinstance(item, dict) for item in items) else []


def _pair(key: str, value: Any) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + inline(value)
