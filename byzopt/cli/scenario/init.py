"""`byzopt init`."""

import os
from pathlib import Path

import click

from byzopt.cli.options import json_option
from byzopt.cli.output import print_result
from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import whole_file
from byzopt.core.shell import command_line
from byzopt.scenario.tables import DEMO


@click.command("init")
@click.argument("file", default="scenario.toml", type=click.Path(path_type=Path, allow_dash=True))
@json_option
def init_command(file: Path, as_json: bool) -> None:
    """Write a commented scenario to start from.

    FILE is scenario.toml unless given. `-` prints the scenario instead.
    """
    text = DEMO.read_text(encoding="utf-8")
    if str(file) == "-":
        print_result(as_json, {"scenario": text}, *text.splitlines())
        return
    if os.path.lexists(file):
        raise InputError("already exists; name another file", file=file)
    with whole_file(file) as stream:
        stream.write(text.encode())
    then = command_line("byzopt", "run", file)
    print_result(as_json, {"file": file}, f"Wrote {file}. Edit it, then: {then}")
