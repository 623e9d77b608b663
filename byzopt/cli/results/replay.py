"""`byzopt replay`."""

import contextlib
import sys
from dataclasses import asdict
from pathlib import Path

import click

from byzopt.cli.output import emit, json_option, note, say
from byzopt.cli.running.live import run_argument
from byzopt.cli.running.run import plugins_option
from byzopt.coordinator.replaying import replay, run_again, write_reproduction
from byzopt.runs.folder import read_manifest


@click.command("replay")
@run_argument
@click.option(
    "--scenario",
    "file",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="Also write a scenario that reproduces the run.",
)
@plugins_option
@json_option
def replay_command(folder: Path, file: Path | None, allow_plugins: bool, as_json: bool) -> None:
    """Compute a run again from its folder, and compare it bit for bit.

    Injections, real time-outs and processes killed from outside are all replayed. It exits with 1 at the
    first difference, and with 2 if the log is not whole or the run's files contradict one another.
    """
    with contextlib.redirect_stdout(sys.stderr):
        if file:
            write_reproduction(folder, file, allow_plugins=allow_plugins)
            note(f"Wrote {file}.")
        result = replay(folder, allow_plugins=allow_plugins)
    if as_json:
        emit(asdict(result))
    elif result.identical:
        say(f"Identical: all {result.ticks:,} ticks came out the same, bit for bit.")
        if (state := read_manifest(folder).state) != "finished":
            say(f"  The run is not finished: its state is {state}.")
    elif result.mistake:
        say(f"The stored result is wrong: {result.mistake}.")
        say(run_again(folder))
    else:
        say(f"Different: {result.difference}.")
        for name, (then, now) in result.changed.items():
            say(f"  The run had {name} {then}, and this is {now}.")
    raise SystemExit(0 if result.identical else 1)
