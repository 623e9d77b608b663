"""`byzopt inject`, with a subcommand made from each fault's declaration."""

import contextlib
import typing
from pathlib import Path
from typing import Any

import click

from byzopt.cli.declarations import default_words, describe, type_words, without_none
from byzopt.cli.options import json_option, parse_settings, run_argument
from byzopt.cli.output import print_result, prints_to_stderr, warn
from byzopt.cli.running.live import handle_of
from byzopt.core import catalog
from byzopt.core.errors import at_key
from byzopt.core.kinds import REQUIRED, Context, Kind, Node, Parameter, parameters
from byzopt.faults.links import Fault
from byzopt.scenario.tables import assign, parse_value

_ARCS, _NODES, _GROUPS = list[tuple[Node, Node]], list[Node], list[list[Node]]
# A flag that may be repeated is named for one item.
_SINGULAR = {"links": "link", "groups": "group"}


class _Faults(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(catalog.built_in(Fault))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if not (
            cmd_name in catalog.built_in(Fault) or ".py" in cmd_name or cmd_name in catalog.installed(Fault)
        ):
            return None
        return _command(cmd_name, catalog.find(Fault, cmd_name, Context()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click would take a flag between RUN and the fault for the fault's name.
        return super().parse_args(ctx, sorted(args, key=lambda word: word != "--json"))


@click.group("inject", cls=_Faults, subcommand_metavar="FAULT [NODE] [SETTINGS]")
@run_argument
@json_option
def inject_command(folder: Path, as_json: bool) -> None:
    """Inject a fault into a live run, from its next tick.

    \b
    byzopt inject RUN byzantine 3 --attack constant --set 'attack.value=[9,9]'
    byzopt inject RUN loss --rate 0.2 --for 100
    byzopt inject RUN partition --group 0,1,2
    byzopt inject RUN jam.py:Jam --for 50
    byzopt inject RUN FAULT --help
    """


def _command(kind: str, cls: type[Fault]) -> click.Command:
    declared = parameters(cls)
    options = [_option(name, parameter) for name, parameter in declared.items()]
    if "until" in declared:
        options.append(
            click.Option(["--for", "duration"], type=click.IntRange(1), help="End after so many ticks.")
        )
    if any(name in declared for name in ("attack", "topology", "topologies")):
        text = "Set a key inside another: attack.value=[9,9]."
        options.append(click.Option(["--set", "settings"], metavar="KEY=VALUE", multiple=True, help=text))
    options.append(click.Option(["--json"], is_flag=True, expose_value=False, help="Print one JSON object."))

    def inject(duration: int | None = None, settings: tuple[str, ...] = (), **given: Any) -> None:
        spec = {"kind": kind}
        for name, value in given.items():
            if value is not None and value != ():
                with at_key(name):
                    spec[name] = _value(value, without_none(declared[name].type))
        for key, value in parse_settings(settings):
            assign(spec, key, value)
        _inject(spec, duration or 0)

    about = describe(cls)
    return click.Command(
        kind, params=options, callback=inject, help=about["doc"], short_help=about["summary"]
    )


def _option(name: str, parameter: Parameter) -> click.Parameter:
    hint, flag = without_none(parameter.type), "--" + _SINGULAR.get(name, name).replace("_", "-")
    if name == "node" and parameter.default is REQUIRED:
        return click.Argument([name])
    default = "the next tick" if name == "at" else default_words(parameter)
    text = parameter.doc + ("" if default in ("", "[]", "required") else f" [default: {default}]")
    common: dict[str, Any] = {"help": text, "required": parameter.default is REQUIRED}
    if hint is bool:
        return click.Option([f"{flag}/--no-{flag[2:]}", name], default=None, **common)
    if hint == _ARCS:
        common["help"] = text.replace(", each as [sender, receiver]", "") + " Repeat it for each."
        return click.Option([flag, name], nargs=2, multiple=True, metavar="SENDER RECEIVER", **common)
    if hint in (_NODES, _GROUPS):
        return click.Option([flag, name], multiple=True, metavar="A,B,…", **common)
    if typing.get_origin(hint) is typing.Literal:
        return click.Option([flag, name], type=click.Choice(typing.get_args(hint)), **common)
    is_kind = isinstance(hint, type) and issubclass(hint, Kind)
    return click.Option([flag, name], metavar="KIND" if is_kind else type_words(hint).upper(), **common)


def _value(given: Any, hint: Any) -> Any:
    if hint in (_NODES, _GROUPS):
        # A TOML list allows names that hold commas.
        groups = [parse_value(text) if text.startswith("[") else text.split(",") for text in given]
        groups = [[name for name in group if name != ""] for group in groups]
        return groups if hint == _GROUPS else [name for group in groups for name in group]
    if not isinstance(given, str) or hint in (Node, str, Path):
        return given
    with contextlib.suppress(ValueError):
        if hint is float:
            return float(given)
    return parse_value(given)


def _inject(spec: dict[str, Any], duration: int) -> None:
    outer = click.get_current_context().parent
    assert outer is not None
    with prints_to_stderr():
        reply = handle_of(outer.params["folder"])._inject(spec, duration)
    for text in reply["warnings"]:
        warn(text)
    until = f" until tick {reply['fault']['until']:,}" if "until" in reply["fault"] else ""
    print_result(
        outer.params["as_json"], reply, f"{spec['kind']} applies from tick {reply['tick']:,}{until}."
    )
