"""`byzopt replay`."""

from dataclasses import asdict
from pathlib import Path

import click

from byzopt.cli.options import PATH, json_option, plugins_option, run_argument
from byzopt.cli.output import emit, exit_with, note, prints_to_stderr, say
from byzopt.coordinator.replaying import Replay, replay, run_again, write_reproduction
from byzopt.core.shell import command_line
from byzopt.runs.commands import resume_line


@click.command("replay")
@run_argument
@click.option(
    "--scenario", "file", metavar="FILE", type=PATH, help="Also write a scenario that reproduces the run."
)
@plugins_option
@json_option
def replay_command(folder: Path, file: Path | None, allow_plugins: bool, as_json: bool) -> None:
    """Compute a run again from its folder, and compare it bit for bit.

    Injections, real time-outs and processes killed from outside are all replayed. It exits with 1 at the
    first difference, and with 2 if the log is not whole or the run's files contradict one another. For a
    run that failed, it says whether the failure repeats, and exits with 3.
    """
    with prints_to_stderr():
        if file:
            write_reproduction(folder, file, allow_plugins=allow_plugins)
            note(f"Wrote {file}.")
        result = replay(folder, allow_plugins=allow_plugins)
    if as_json:
        emit(asdict(result))
    elif result.state == "failed":
        _print_failure(result, folder)
    else:
        _print_comparison(result, folder)
    exit_with(None if result.identical and result.state == "failed" else result.identical)


def _print_failure(result: Replay, folder: Path) -> None:
    if result.failure_repeats is None:
        say("The run failed. Whether that repeats is unknown, as the replay differs before it.")
    else:
        repeats = "repeats" if result.failure_repeats else "does not repeat"
        say(f"The run failed at tick {result.ticks:,}, and the failure {repeats}.")
    say(*_indented(result.error))
    if not result.identical:
        _print_comparison(result, folder)
        return
    # A traceback names its files by paths that differ between the engines, so its end is compared.
    if result.repeated_error and _indented(result.repeated_error)[-1] != _indented(result.error)[-1]:
        say("This time the error was:", *_indented(result.repeated_error))
    if result.ticks:
        say(f"The {result.ticks:,} ticks before it came out the same, bit for bit.")
    if not result.failure_repeats:
        say(f"To finish the run: {resume_line(folder)}")


def _print_comparison(result: Replay, folder: Path) -> None:
    if result.identical:
        say(f"Identical: all {result.ticks:,} ticks came out the same, bit for bit.")
        if result.state != "finished":
            say(f"  The run is not finished: its state is {result.state}.")
        if result.mistake:
            say(
                f"  But {result.mistake}.", f"  For the right one: {command_line('byzopt', 'report', folder)}"
            )
    elif result.mistake:
        say(f"The stored result is wrong: {result.mistake}.")
        say(run_again(folder))
    else:
        say(f"Different: {result.difference}.")
        for name, (then, now) in result.changed.items():
            say(f"  The run had {name} {then}, and this is {now}.")


def _indented(error: str | None) -> list[str]:
    return [f"  {line}" for line in (error or "No error was recorded.").split("\n")]
