import json

import click
import pytest
from click.testing import CliRunner

from byzopt.cli.graph.options import reading_options


@click.command()
@click.argument("file")
@reading_options
@click.option("--r", default=1)
def command(file, r, reading):
    click.echo(json.dumps([file, r, reading]))


@pytest.mark.parametrize(
    ("flags", "reading"),
    [
        ("", {}),
        ("--no-header", {"header": False}),
        ("--header --undirected --format edges", {"header": True, "undirected": True, "format": "edges"}),
        ("--where w>1 --where w<3 --without 0", {"where": ["w>1", "w<3"], "without": ["0"]}),
        ("--columns 2 to --names label", {"columns": ["2", "to"], "names": "label"}),
    ],
)
def test_the_flags_that_were_given_arrive_as_keywords(flags, reading):
    result = CliRunner().invoke(command, ["net.csv", "--r", "2", *flags.split()])
    assert json.loads(result.output) == ["net.csv", 2, reading]
