"""How commands speak: results on standard output, everything else on standard error.

Names come from users' files, so control characters are spelled out here, for every command. That includes
newlines, lest a name pass for a line of its own: give each line as an argument, and never join them first.
"""

import codecs
import contextlib
import errno
import io
import json
import math
import os
import stat
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NoReturn

import click

from byzopt.core.text import printable_line

# For yes, no and undecided.
_EXIT_CODES = {True: 0, False: 1, None: 3}


def spell_out_unencodable() -> None:
    """Where output is in a code page, as in a pipe on Windows, β or a name must not end the command."""
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    # Windows starts with "surrogateescape", which fails on them just as "strict" does.
    if sys.stdout.errors == "strict" or codecs.lookup(sys.stdout.encoding).name != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")


def is_closed_output(error: OSError) -> bool:
    """Whether this is the error of writing to a pipe whose reader has gone."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename:
        return stat.S_ISFIFO(os.fstat(1).st_mode)
    return isinstance(error, BrokenPipeError)


def say(*lines: str) -> None:
    """Print a result for people, a line for each argument."""
    click.echo(_joined(lines))


def table(rows: list[list[str]]) -> list[str]:
    """A line for each row, with the columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def prints_to_stderr() -> contextlib.AbstractContextManager[object]:
    """Within the block, what plug-ins print goes to standard error, since it is not the result."""
    return contextlib.redirect_stdout(sys.stderr)


@contextlib.contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Tell Python's warnings in a line each, without the source that raised them."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        warn(str(warning.message))


def note(*lines: str) -> None:
    """Print something that is not the result."""
    click.echo(_joined(lines), err=True)


def warn(text: str) -> None:
    """Print a warning."""
    note(f"warning: {text}")


def say_error(message: str) -> None:
    """Print an error. It may hold a traceback, so its lines are kept, but indented under the first."""
    first, *rest = message.split("\n")
    note(f"error: {first}", *(f"  {line}" for line in rest))


def _joined(lines: Iterable[str]) -> str:
    return "\n".join(map(printable_line, lines))


def emit(result: Mapping[str, Any]) -> None:
    """Print a result as strict JSON, in which a non-finite number is null."""
    click.echo(json.dumps(_finite(result), default=str))


def print_result(as_json: bool, result: Mapping[str, Any], *lines: str) -> None:
    """Print the result as JSON if that was asked for, and otherwise the lines."""
    if as_json:
        emit(result)
    else:
        say(*lines)


def exit_with(answer: bool | None) -> NoReturn:
    """End the command with 0 for yes, 1 for no and 3 for undecided."""
    click.get_current_context().exit(_EXIT_CODES[answer])


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
