"""A scenario as plain tables, before it is checked: read from TOML, and changed by dotted keys."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from byzopt.core.errors import InputError, at_key, in_file
from byzopt.core.python_values import as_tables
from byzopt.core.text import read_text
from byzopt.scenario import size

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

DEMO = Path(__file__).with_name("demo.toml")
# The most characters of a wrong value that a message repeats.
_SHOWN = 200


def read_table(source: Source) -> tuple[dict[str, Any], Path, str]:
    """A scenario's tables, the folder from which its paths start, and its name for messages."""
    if isinstance(source, Mapping):
        with in_file("scenario"):
            size.check_tables(source)
            return as_tables(source), Path.cwd(), "scenario"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a file's name or a dict, not {type(source).__name__}")
    path = Path(source)
    text = read_text(path, limit=size.MAX_BYTES)
    with in_file(path):
        try:
            return _parse(text), path.absolute().parent, str(path)
        except InputError:
            raise
        except ValueError as error:
            cause, _, place = str(error).partition(" (at ")
            cause += _pasted(text, place)
            raise InputError(f"is not valid TOML: {cause}", key=place.rstrip(")")) from None


def _parse(text: str) -> dict[str, Any]:
    """Raises InputError for text that is too large, and ValueError for text that is not TOML."""
    size.check_text(text)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(size.TOO_DEEP) from None
    size.check_tables(table)
    return table


def _pasted(text: str, place: str) -> str:
    """Name what is at an error's place, if it came with text from a web page and is hard to see."""
    if not (at := re.match(r"line (\d+), column (\d+)", place)):
        return ""
    rest = text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :]
    if rest.startswith("```"):
        return "; delete the ``` lines"
    if rest[:1].isascii():
        return ""
    return f"; there is a {unicodedata.name(rest[0], ascii(rest[0])).lower()} here"


def parse_value(text: str) -> Any:
    """A TOML value from the command line. What is not one is a string."""
    try:
        return _parse(f"value = {text}")["value"]
    except ValueError as error:
        if text.lstrip().startswith(("{", "[")):
            shown = text if len(text) <= _SHOWN else text[:_SHOWN] + "…"
            cause = error.cause if isinstance(error, InputError) else str(error).partition(" (at ")[0]
            raise InputError(f"{shown!r} is not a TOML value: {cause}") from None
        return text


def assign(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a key such as `step.scale`, `fault.0.rate`, `byzantine.*.attack` or `agents."a.b".start`."""
    parts = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^.\[\]"]+)', key)]
    if not parts:
        raise InputError(f"{key!r} is not a key")
    size.check_key(len(parts))
    with at_key(key):
        size.check_items(value, size.MAX_VALUES)
    if parts[:3] == ["byzantine", "*", "attack"] and "liars" in table:
        # Every liar includes those that are drawn at random.
        _assign(table, ["liars", *parts[2:]], value, key)
        if not table.get("byzantine"):
            return
    if parts[0] in ("fault", "byzantine"):
        table.setdefault(parts[0], [])
    _assign(table, parts, value, key)
    if parts == ["fault"]:
        size.check_tables(table)


def _assign(holder: Any, parts: list[str], value: Any, key: str) -> None:
    part, *rest = parts
    places: list[Any] = [part]
    if isinstance(holder, list):
        places = [index for index in range(len(holder)) if part in ("*", str(index))]
        if not places:
            cause = f"there is no item {part}; count from 0" if holder else "the scenario has none to change"
            raise InputError(cause, key=key)
    elif not isinstance(holder, dict):
        raise InputError(f"{part} is not in a table", key=key)
    for place in places:
        if not rest:
            holder[place] = as_tables(value)
            continue
        inner = holder[place] if isinstance(holder, list) else holder.get(place, {})
        holder[place] = {"kind": inner} if isinstance(inner, str) else inner
        _assign(holder[place], rest, value, key)
