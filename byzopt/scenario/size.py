"""How large a scenario or a sweep file may be.

Reading TOML takes about a second for each megabyte, and a dotted key takes time in the square of its parts.
So the text is measured first, by counting marks, and what is too large is refused unread.
"""

import re
from collections.abc import Mapping
from typing import Any

from byzopt.core.errors import InputError, in_file

MAX_BYTES = 64 * 2**20
# Of tables and arrays inside one another, and so of the parts of a dotted key.
MAX_DEPTH = 32
# These leave room for 100,000 agents with settings of their own, and for 800,000 arcs that are listed.
MAX_CONTAINERS = 1_000_000
MAX_KEYS = 2_000_000
MAX_VALUES = 10_000_000
MAX_LINES = 10_000_000
MAX_FAULTS = 50_000
# The items in all the lists of an injected fault, where an arc counts as three. The run waits for the check.
MAX_INJECTED_ITEMS = 300_000

# Each choice begins with a plain character, so that `re` can skip quickly to the next of them.
_STRING_OR_COMMENT = re.compile(
    r"""[#][^\n]*+
    |""{2}(?:[^"\\]++|\\.|"(?!""))*+"{0,5}
    |''{2}(?:[^']++|'(?!''))*+'{0,5}
    |"(?:[^"\\\n]++|\\.)*+"?
    |'[^'\n]*+'?""",
    re.VERBOSE | re.DOTALL,
)
# A number has one dot at most, and is followed by one of these marks before the next number.
_LONG_KEY = re.compile(rf"\.(?:[^.,=\[\]{{}}\n]*+\.){{{MAX_DEPTH - 1}}}")
TOO_DEEP = f"is nested too deeply: the limit is {MAX_DEPTH} levels, or parts of a dotted key"


def check_text(text: str) -> None:
    """Refuse TOML that is too large to read."""
    containers = text.count("[") + text.count("{") - text.count("[[fault]]")
    commas = text.count(",")
    _check(containers, MAX_CONTAINERS, "arrays and tables")
    _check(commas, MAX_VALUES, "values")
    _check(text.count("="), MAX_KEYS, "keys")
    _check(text.count("\n"), MAX_LINES, "lines")
    check_fault_count(text.count("[[fault]]"))
    # Only the dots outside strings and comments can join the parts of a key.
    bare = _STRING_OR_COMMENT.sub(_line_ends, text)
    _check(bare.count(".") - commas - containers, MAX_KEYS, "keys, counting each part of a dotted one")
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(TOO_DEEP, key=f"line {line}")


def check_stored(text: str) -> None:
    """Refuse to store a scenario that could not be read back."""
    try:
        _check(len(text.encode()), MAX_BYTES, "bytes")
        check_text(text)
    except InputError as error:
        raise InputError(f"written out with its defaults, it {error.cause}") from None


def _line_ends(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")


def check_tables(table: Mapping[str, Any]) -> None:
    """Refuse tables that are too large, whether they were read or given from Python."""
    if isinstance(faults := table.get("fault"), list | tuple):
        check_fault_count(len(faults))
    check_items(table, MAX_VALUES)


def check_items(value: object, limit: int) -> None:
    """Refuse lists and tables that are nested too deeply, or hold more than `limit` items in all."""
    level: list[Any] = [value]
    items = 0
    for _ in range(MAX_DEPTH + 1):
        holders = [each.values() if isinstance(each, Mapping) else each for each in level if _holds(each)]
        if not holders:
            return
        items += sum(map(len, holders))
        _check(items, limit, "values")
        level = [item for holder in holders for item in holder if type(item) not in (int, float, str)]
    raise InputError(TOO_DEEP)


def _holds(value: object) -> bool:
    return isinstance(value, list | tuple | dict | Mapping)


def check_injected(fault: Mapping[str, Any]) -> None:
    """Refuse a fault's table that is too large to inject."""
    with in_file("the injected fault"):
        check_items(fault, MAX_INJECTED_ITEMS)


def check_key(parts: int) -> None:
    """Refuse a dotted key of this many parts, if they are too many."""
    if parts > MAX_DEPTH:
        raise InputError(f"a dotted key has {parts:,} parts, but the limit is {MAX_DEPTH}")


def check_fault_count(count: int) -> None:
    _check(count, MAX_FAULTS, "faults")


def _check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"has more than the limit of {limit:,} {what}")
