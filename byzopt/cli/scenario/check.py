"""`byzopt check`."""

import shutil
import textwrap
from pathlib import Path

import click

from byzopt.cli.options import PATH, json_option, scenario_argument
from byzopt.cli.output import emit, exit_with, note, prints_to_stderr, say, warn
from byzopt.cli.time_limit import reassurance, time_limit_option
from byzopt.core.shell import command_line
from byzopt.guarantee import Guarantee
from byzopt.guarantee.counterexample import refuse_foreign_file, write_counterexample
from byzopt.guarantee.theorem import check_loaded
from byzopt.scenario.schema import Scenario, load_scenario
from byzopt.topologies.resilience import resilience


@click.command("check")
@scenario_argument
@click.option(
    "--counterexample",
    type=PATH,
    metavar="FILE",
    help="If the graph is not even (β,β)-resilient, write a scenario in which the honest agents stay apart.",
)
@time_limit_option
@json_option
def check_command(file: Path, counterexample: Path | None, time_limit: float, as_json: bool) -> None:
    """Tell whether the theorem guarantees a scenario, and how to mend it.

    Exits with 0 if every condition is proven, 1 if one fails, and 3 if none fails but one is unknown.
    """
    if counterexample:
        refuse_foreign_file(counterexample)
    with prints_to_stderr():
        scenario = load_scenario(file)
        if summary := scenario.graph.graph.get("summary"):
            note(summary)
        for text in scenario.warnings:
            warn(text)
        with reassurance(time_limit):
            guarantee = check_loaded(scenario, time_limit, file)
            written = counterexample and _refute(scenario, counterexample, time_limit)
    if as_json:
        emit(guarantee.as_dict() | {"counterexample": counterexample if written else None})
    else:
        say(*_table(guarantee), "")
        if guarantee.constants:
            say(f"The paper's worst-case constants: {guarantee.constants}.")
        if not guarantee.guaranteed:
            say(_beyond_theorem(scenario, file))
        say(guarantee.verdict)
        if counterexample and written:
            say(f"To see the honest agents stay apart: {command_line('byzopt', 'run', counterexample)}")
    exit_with(False if guarantee.refuted else guarantee.guaranteed or None)


def _beyond_theorem(scenario: Scenario, file: Path) -> str:
    from byzopt.bounds.model import uncovered

    command = command_line("byzopt", "bound", file, *([] if scenario.liars else ["--liars", "1"]))
    if parts := uncovered(scenario):
        return f"No upper bound covers {parts[0]} either. For the worst attack that can be found: {command}"
    return f"Without the theorem, the worst error can still be bracketed: {command}"


def _refute(scenario: Scenario, path: Path, time_limit: float) -> bool:
    """Write the counterexample, or say why there is none."""
    answer = resilience(scenario.graph, scenario.beta, scenario.beta, kappa=False, time_limit=time_limit)
    if answer.witness is None:
        state = f"the graph is {answer}" if answer else answer.reason.lower().rstrip(".")
        note(f"No counterexample was written: {state}.")
        return False
    write_counterexample(scenario, answer.witness, path)
    return True


def _table(guarantee: Guarantee) -> list[str]:
    """A row for each condition, wrapped to the terminal. A command stays on one line, to be pasted."""
    width = min(max(shutil.get_terminal_size((110, 24)).columns, 70), 130)
    names = max(len(condition.name) for condition in guarantee.conditions)
    lines = []
    for condition in guarantee.conditions:
        head = f"{condition.name:{names}}  {condition.status:7}  "
        remedy = f"Remedy: {condition.remedy}".split("\n") if condition.remedy else []
        for text in [condition.finding, *remedy]:
            wrapped = textwrap.wrap(text, width - len(head), break_on_hyphens=False, break_long_words=False)
            for line in [text] if text.startswith("byzopt ") else wrapped:
                lines.append(head + line)
                head = " " * len(head)
    return lines
