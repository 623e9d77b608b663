"""`byzopt list`."""

import shutil
import textwrap
from typing import Any

import click

from byzopt.cli.declarations import FAMILIES, describe
from byzopt.cli.options import json_option
from byzopt.cli.output import emit, say
from byzopt.core import catalog
from byzopt.core.errors import InputError, suggest
from byzopt.core.kinds import Context


@click.command("list")
@click.argument("name", required=False)
@json_option
def list_command(name: str | None, as_json: bool) -> None:
    """Show the algorithms, rules, attacks, objectives, steps, topologies and faults.

    NAME narrows it to one of those families, or shows one kind in full.
    """
    families = {
        family: [
            {**describe(catalog.find(base, kind, Context())), "kind": kind}
            for kind in dict.fromkeys([*catalog.built_in(base), *catalog.installed(base)])
        ]
        for family, base in FAMILIES.items()
    }
    family = (name or "").replace("ies", "y").removesuffix("s")
    in_full = bool(name) and family not in families
    if in_full:
        known = [*families, *(kind["kind"] for kinds in families.values() for kind in kinds)]
        if name not in known:
            raise InputError(f"unknown family or kind {name!r}; {suggest(name, known)}")
        families = {
            f: found for f, kinds in families.items() if (found := [k for k in kinds if k["kind"] == name])
        }
    elif name:
        families = {family: families[family]}
    if as_json:
        emit(families)
        return
    for family, kinds in families.items():
        if in_full:
            _show_in_full(family, kinds[0])
        else:
            say(family)
            _columns([(kind["kind"], kind["summary"]) for kind in kinds])
        say()
    if not in_full:
        say("`byzopt list KIND` gives a kind's formula, source and keys.")


def _show_in_full(family: str, kind: dict[str, Any]) -> None:
    say(f'{family} "{kind["kind"]}"', "", *textwrap.indent(kind["doc"], "  ").splitlines(), "")
    facts = [(p, "; ".join(filter(None, (p["type"], p["default"])))) for p in kind["parameters"]]
    _columns([(p["name"], f"{p['doc']} ({fact})") for p, fact in facts])


def _columns(rows: list[tuple[str, str]]) -> None:
    left = max((len(name) for name, _ in rows), default=0) + 4
    width = max(shutil.get_terminal_size((110, 0)).columns, left + 30)
    for name, text in rows:
        head = f"  {name}".ljust(left)
        say(*textwrap.wrap(text or "-", width, initial_indent=head, subsequent_indent=" " * left))
