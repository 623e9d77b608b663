"""`byzopt explain`."""

from pathlib import Path

import click

from byzopt.cli.options import PATH, json_option, plugins_option, run_argument, seconds_option
from byzopt.cli.output import emit, note, prints_to_stderr, say
from byzopt.core.shell import command_line
from byzopt.search.explaining.answer import Explanation
from byzopt.search.explaining.api import TIME_LIMIT, explain
from byzopt.topologies.size import counted

# The JSON has them all.
_SUSPECTS_SHOWN = 8


@click.command("explain")
@run_argument
@click.option(
    "--fix",
    metavar="FILE",
    type=PATH,
    help="Write the smallest change that was seen to converge, as a scenario.",
)
@seconds_option(
    type=click.FloatRange(min=0),
    default=TIME_LIMIT,
    help="How long to test. 0 only reads the log, and inf sets no limit.",
)
@plugins_option
@json_option
def explain_command(
    folder: Path, fix: Path | None, time_limit: float, allow_plugins: bool, as_json: bool
) -> None:
    """Say why a run did not converge or failed its [expect], and which nodes look like liars.

    Each cause is tested by running again without it: the ticks, the step, the rule, the algorithm's keys, the
    weights, the starts, the deadline, max_age, the topology, the objectives, the liars and the faults. It
    exits with 0 whatever it finds.
    """
    with prints_to_stderr():
        result = explain(folder, fix=fix, time_limit=time_limit, allow_plugins=allow_plugins, progress=True)
    if as_json:
        emit(result.as_dict())
    else:
        say(result.headline, *(f"  {line}" for line in result.details), *_causes(result), *_suspects(result))
    ending = _ending(result, fix)
    if ending and as_json:
        note(*ending)
    elif ending:
        say("", *ending)


def _causes(result: Explanation) -> list[str]:
    if (result.outcome == "converged" and not result.breaches) or not result.runs:
        return []
    if not result.causes:
        return ["", f"No cause was found: no change made a difference in {counted(result.runs, 'run')}."]
    lines = ["", f"Causes, best supported first, from {counted(result.runs, 'run')}:"]
    for number, cause in enumerate(result.causes, 1):
        remedy = cause.remedy.removesuffix(f"\n{cause.command}")
        lines += [f"{number}. {cause.kind}: {cause.evidence}", f"   {remedy}"]
        lines += [f"   {cause.command}"] if cause.command else []
    return lines


def _suspects(result: Explanation) -> list[str]:
    if result.suspects_skipped:
        return ["", f"Suspects were not looked for, so nobody is cleared. {result.suspects_skipped}"]
    if not result.suspects:
        return ["", "No suspects: nothing that was received gives a liar away."]
    shown, rest = result.suspects[:_SUSPECTS_SHOWN], len(result.suspects) - _SUSPECTS_SHOWN
    lines = [f"  node {each.node!r}, score {each.score:.2g}. {each.evidence}" for each in shown]
    more = [f"  and {rest:,} more, which --json lists"] if rest > 0 else []
    return ["", "Suspects, from what was received alone:", *lines, *more]


def _ending(result: Explanation, fix: Path | None) -> list[str]:
    lines = []
    if result.untested:
        lines.append(f"There was no time to test: {', '.join(result.untested)}. Give a longer --time-limit.")
    if result.fix_file:
        lines += [
            f"Wrote the fix. {result.fix}",
            f"To see it succeed: {command_line('byzopt', 'run', result.fix_file)}",
        ]
    elif fix:
        lines.append(f"No change was seen to converge, so {command_line(fix)} was not written.")
    return lines
