"""The flags of every command that reads a graph's file."""

import functools
import typing
from collections.abc import Callable
from typing import Any

import click

from byzopt.core.kinds import parameters
from byzopt.topologies.io.options import DELIMITERS, Format, Options

# How each option is typed on a command line. Its name and help come from its declaration.
_SHAPES: dict[str, dict[str, Any]] = {
    "format": {"type": click.Choice(typing.get_args(Format))},
    "undirected": {"is_flag": True},
    "columns": {"nargs": 2, "metavar": "SENDER RECEIVER"},
    "names": {"metavar": "ATTRIBUTE"},
    "where": {"multiple": True, "metavar": "TEST"},
    "without": {"multiple": True, "metavar": "NODE"},
    "encoding": {"metavar": "NAME"},
    "variable": {"metavar": "NAME"},
    "sheet": {"metavar": "NAME"},
    "rows": {"type": click.Choice(["senders", "receivers"])},
    "words": {"type": int, "metavar": "N"},
    "positions": {"metavar": "FILE"},
    "delimiter": {"type": click.Choice(list(DELIMITERS))},
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass those that were given as `reading`, for `read_graph(path, **reading)`."""
    declared = parameters(Options)

    @functools.wraps(command)
    def gathered(*arguments: Any, **values: Any) -> Any:
        given = {name: values.pop(f"reading_{name}") for name in declared}
        reading = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in given.items()
            if value not in (declared[name].default, (), None)
        }
        return command(*arguments, reading=reading, **values)

    for name, parameter in reversed(declared.items()):
        shape = _SHAPES.get(name, {})
        flag = f"--{name}/--no-{name}" if parameter.type == bool | None else f"--{name}"
        text = parameter.doc + (" May be repeated." if shape.get("multiple") else "")
        click.option(flag, f"reading_{name}", default=None, help=text, **shape)(gathered)
    return gathered


def reading_flags() -> list[str]:
    """The flags with which this command read its graph, for another that must read it the same way."""
    context = click.get_current_context()
    words = []
    for option in context.command.params:
        value = context.params.get(option.name or "")
        if not (option.name or "").startswith("reading_") or value is None:
            continue
        if isinstance(value, bool):
            words += option.opts[:1] if value else option.secondary_opts[:1]
            continue
        for each in value if option.multiple else [value]:
            words += [option.opts[0], *map(str, each if option.nargs > 1 else [each])]
    return words
