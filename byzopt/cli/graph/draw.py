"""`byzopt graph draw`."""

from pathlib import Path
from typing import Any

import click

from byzopt.cli.graph.options import reading_options
from byzopt.cli.output import emit, json_option, note, say
from byzopt.cli.results.plot import drawing, picture_option
from byzopt.cli.time_limit import reassurance, time_limit_option
from byzopt.core.errors import in_file
from byzopt.topologies.io import read_graph
from byzopt.topologies.resilience import resilience

_COUNT = click.IntRange(0, 10**6)


@click.command("draw")
@click.argument("file", type=click.Path(path_type=Path))
@picture_option
@click.option("--r", type=_COUNT, metavar="R", help="Nodes removed. The theorem needs β.")
@click.option("--s", type=_COUNT, metavar="S", help="Arcs removed into each node. The theorem needs dβ.")
@time_limit_option
@json_option
@reading_options
def draw_command(
    file: Path,
    output: Path,
    r: int | None,
    s: int | None,
    time_limit: float,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    """Draw the graph in FILE and, if it is not (R,S)-resilient, the witness.

    A line with no arrow goes both ways. It exits with 0 whatever the answer.
    """
    if (r is None) != (s is None):
        raise click.UsageError("Give both --r and --s, or neither.")
    with drawing():
        from byzopt.view.figures.canvas import FORMATS
        from byzopt.view.figures.diagram import check_size, write_diagram
        from byzopt.view.saving import check_destination

        check_destination(output, FORMATS)
        graph, answer = read_graph(file, **reading), None
        note(graph.graph["summary"])
        with in_file(file):
            check_size(graph)
        title, caption = file.name, graph.graph["summary"].partition(": ")[2]
        if r is not None and s is not None:
            with reassurance(time_limit):
                answer = resilience(graph, r, s, kappa=False, time_limit=time_limit)
            title, caption = f"{file.name}: {answer}", answer.reason
        write_diagram(graph, output, title, caption, None if answer is None else answer.witness)
    if as_json:
        emit({"file": output, **({} if answer is None else answer.as_dict())})
    else:
        if answer is not None:
            say(title)
        say(f"Wrote {output}.")
