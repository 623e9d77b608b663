"""`byzopt falsify`."""

from pathlib import Path
from typing import Any

import click

from byzopt.cli.interrupts import interruptible
from byzopt.cli.options import (
    dask_option,
    json_option,
    out_option,
    scenario_argument,
    seconds_option,
    workers_option,
)
from byzopt.cli.output import emit, exit_with, prints_to_stderr, say, table
from byzopt.core.shell import command_line
from byzopt.search.falsifying.answer import Falsification, number
from byzopt.search.falsifying.api import LEAST_RUNS, falsify
from byzopt.topologies.size import counted

# The ranking shows this many nodes. The JSON has them all.
_NODES_SHOWN = 8
_COUNT = click.IntRange(min=0)


@click.command("falsify")
@scenario_argument
@click.option(
    "--liars", type=_COUNT, metavar="K", help="Choose up to K liars. [default: keep the scenario's]"
)
@click.option("--crashes", type=_COUNT, default=0, metavar="K", help="Also crash up to K nodes.")
@click.option("--cuts", type=_COUNT, default=0, metavar="K", help="Also cut up to K arcs.")
@click.option(
    "--faults",
    type=_COUNT,
    default=0,
    metavar="K",
    help="In place of lies, search for at most K benign faults: loss, delay, partitions, pauses, "
    "restarts and skewed clocks.",
)
@seconds_option(
    type=click.FloatRange(min=0, min_open=True),
    help="How long to search. [default: 15 to 60, as the runs and the planned attacks need]",
)
@click.option(
    "--runs",
    type=click.IntRange(min=LEAST_RUNS),
    metavar="N",
    help="Make at most N runs, however long they take. This repeats exactly.",
)
@click.option(
    "--seed", type=int, default=0, metavar="N", help="Seeds the search, not the scenario. [default: 0]"
)
@out_option(help="Write the worst scenario found here.")
@workers_option
@dask_option
@json_option
def falsify_command(file: Path, as_json: bool, **options: Any) -> None:
    """Search for the attack that breaks a scenario, and rank the nodes by the harm that each can do.

    Broken means that a line of [expect] fails. With none, it means that the run stalls or drifts where it
    would otherwise converge or, if it only ever settles near the optimum, that its error is more than
    doubled. Ctrl-C gives the best so far.

    Exits with 1 if it is broken, 0 if the theorem or an upper bound proves it safe, and 3 if nothing was
    found and there is no proof.
    """
    with interruptible(), prints_to_stderr():
        result = falsify(file, **options)
    if as_json:
        emit(result.as_dict())
    else:
        say(*filter(None, [result.verdict, result.description]), *result.evidence, *result.notes)
        say(*_ranking(result), "", _ending(result))
    exit_with(False if result.broken else result.proven or None)


def _ranking(result: Falsification) -> list[str]:
    """The most harmful nodes, under the run with no liar."""
    shown = result.ranking[:_NODES_SHOWN]
    if not shown:
        return []
    rows = [["only liar", "error", "with no liar", "at tick", "mean error", "attack"]]
    for harm in shown:
        errors = [number(harm.error), number(harm.baseline_error)]
        rows.append([harm.node, *errors, f"{harm.ticks:,}", number(harm.mean_error), harm.attack])
    rest = len(result.ranking) - len(shown)
    return ["", *table(rows), *([f"and {rest:,} more, which --json lists"] if rest else [])]


def _ending(result: Falsification) -> str:
    stopped = ", then interrupted" if result.interrupted else ""
    effort = f"{counted(result.runs, 'run')} in {result.seconds:.0f} s{stopped}."
    if not result.runs or not (result.broken or result.description or result.ranking or result.witness):
        return effort
    if result.witness is None:
        return f"{effort} To keep the worst scenario, add -o witness.toml"
    return f"{effort} To see the worst: {command_line('byzopt', 'run', result.witness)}"
