"""`byzopt soak`."""

import contextlib
import sys
import time
from collections import Counter
from pathlib import Path

import click

from byzopt.audit.soak import soak, trial_folder
from byzopt.cli.options import json_option
from byzopt.cli.output import emit, exit_with, note, say
from byzopt.core.processes import require_agent_processes
from byzopt.core.shell import command_line
from byzopt.runs.folder import fresh_name

_COUNT = click.IntRange(0, 10**6)


@click.command("soak")
@click.option("--inline", type=_COUNT, default=200, show_default=True, metavar="N", help="Schedules inline.")
@click.option(
    "--process", type=_COUNT, default=20, show_default=True, metavar="N", help="Schedules on processes."
)
@click.option("--seed", default=0, show_default=True, help="The first schedule's seed. The rest count up.")
@click.option(
    "--out",
    metavar="FOLDER",
    type=click.Path(path_type=Path, file_okay=False),
    default="runs",
    show_default=True,
    help="Failures are kept in a new folder in this one.",
)
@json_option
def soak_command(inline: int, process: int, seed: int, out: Path, as_json: bool) -> None:
    """Test byzopt itself on random fault schedules.

    Each run must finish, leave no process behind, pass the audit within β, replay identically, and be
    reproduced by its written scenario. It exits with 1 if any does not.
    """
    if not inline + process:
        raise click.UsageError("--inline and --process are both 0, which leaves nothing to test")
    if process:
        require_agent_processes("Add `--process 0` to test the inline engine alone")
    began, folder = time.monotonic(), fresh_name(out, "soak")
    counts, failures = Counter[str](), list[dict[str, object]]()
    try:
        for engine, count in ("inline", inline), ("process", process):
            quiet = not count or not sys.stderr.isatty()
            outcomes = soak(engine, range(seed, seed + count), folder)
            with (
                contextlib.closing(outcomes),
                click.progressbar(outcomes, count, engine, quiet, show_pos=True, file=sys.stderr) as bar,
            ):
                for outcome in bar:
                    counts.update(outcome.counts)
                    if outcome.failure:
                        kept = trial_folder(folder, engine, outcome.seed)
                        found = {"engine": engine, "seed": outcome.seed, "cause": outcome.failure}
                        failures.append({**found, "folder": str(kept)})
                        note(*_failure(engine, outcome.seed, outcome.failure, kept))
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()
    seconds = time.monotonic() - began
    if as_json:
        result = {"passed": not failures, "seed": seed, "inline": inline, "process": process}
        emit({**result, "failures": failures, "counts": counts, "seconds": seconds})
    else:
        headline = f"{len(failures):,} failed" if failures else "All passed"
        schedules = f"{inline:,} schedules inline and {process:,} on processes"
        say(f"{headline}: {schedules}, from seed {seed}, in {seconds:.0f} s.")
        for name, count in counts.items():
            say(f"  {count:9,}  {name.replace('_', ' ')}")
    exit_with(not failures)


def _failure(engine: str, seed: int, cause: str, kept: Path) -> list[str]:
    only = "--inline 1 --process 0" if engine == "inline" else "--inline 0 --process 1"
    again = f"byzopt soak --seed {seed} {only}"
    lines = f"Seed {seed} failed ({engine}): {cause}".split("\n")
    return [*lines, f"  Kept in {command_line(kept)}. Again: {again}"]
