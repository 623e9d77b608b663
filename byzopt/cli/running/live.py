"""`byzopt status`, `pause`, `step`, `continue` and `stop`."""

from pathlib import Path
from typing import Any

import click

from byzopt.cli.options import json_option, run_argument
from byzopt.cli.output import emit, exit_with, note, print_result, say, warn
from byzopt.coordinator.control.client import Handle, NotLiveError
from byzopt.core.text import printable_line
from byzopt.deploy.kubernetes.client import PodHandle
from byzopt.deploy.kubernetes.kubectl import find_deployment

# How many links that have timed out `status` names.
_MOST_LINKS = 40


def handle_of(folder: Path) -> Handle:
    """The handle of a run's folder, or of one written for Kubernetes. It lasts as long as the command."""
    if deployment := find_deployment(folder):
        return click.get_current_context().with_resource(PodHandle(deployment, note))
    return Handle(folder)


@click.command("status")
@run_argument
@json_option
def status_command(folder: Path, as_json: bool) -> None:
    """Show a live run's tick, nodes and faults, and the links that timed out in its last tick.

    For a run that is no longer live, it shows how it ended and exits with 1.

    For a run on Kubernetes, RUN is the folder that `byzopt compose` wrote. So it is for inject, watch, pause,
    step, continue and stop.
    """
    handle = handle_of(folder)
    try:
        status = handle.status()
    except NotLiveError:
        _print_status(_stored_status(handle), as_json)
        exit_with(False)
    _print_status(status, as_json)


@click.command("stop")
@run_argument
@json_option
def stop_command(folder: Path, as_json: bool) -> None:
    """End a live run after the current tick. It can be resumed."""
    handle = handle_of(folder)
    handle._stop()
    status = _stored_status(handle)
    print_result(as_json, status, f"The run has {status['state']} at tick {status['tick']:,}.")


@click.command("pause")
@run_argument
@json_option
def pause_command(folder: Path, as_json: bool) -> None:
    """Pause a live run between ticks."""
    _print_tick(handle_of(folder).pause(), "Paused at", as_json)


@click.command("step")
@run_argument
@click.argument("ticks", default=1, type=click.IntRange(1, 10**9))
@json_option
def step_command(folder: Path, ticks: int, as_json: bool) -> None:
    """Run one tick, or TICKS of them, then pause."""
    _print_tick(handle_of(folder).step(ticks), "Reached", as_json)


@click.command("continue")
@run_argument
@json_option
def continue_command(folder: Path, as_json: bool) -> None:
    """Let a paused run go on. On Kubernetes it also resumes one that was stopped."""
    _print_tick(handle_of(folder).proceed(), "Going on from", as_json)


def _print_tick(tick: int, words: str, as_json: bool) -> None:
    print_result(as_json, {"tick": tick}, f"{words} tick {tick:,}.")


def _stored_status(handle: Handle) -> dict[str, Any]:
    """The status of a run that is not live, from its folder."""
    status, flaw = handle._stored_status()
    if flaw:
        warn(flaw)
    return status


def _print_status(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        emit(status)
        return
    error = status.get("consensus_error")
    apart = "" if error is None else f"; honest agents at most {error:.3g} apart"
    if (accuracy := status.get("test_accuracy")) is not None:
        apart += f"; test accuracy {accuracy:.1%}"
    say(f"{status['state']} at tick {status['tick']:,} of {status['ticks']:,}{apart}")
    if status.get("error"):
        say(*(f"  {line}" for line in status["error"].split("\n")))
    names = [printable_line(node["name"]) for node in status["nodes"]]
    width = max(map(len, ["node", *names]))
    say(f"{'node':{width}}  {'role':9}  pid")
    for name, node in zip(names, status["nodes"], strict=True):
        remarks = ", ".join(filter(None, [node.get("attack"), *node.get("faults", [])]))
        say(f"{name:{width}}  {node['role']:9}  {node['pid'] or '-':<7}  {remarks}".rstrip())
    for fault in status.get("faults", []):
        plain = {"kind": fault["kind"], "direction": "both", "on": 1, "off": 0}
        settings = " ".join(f"{key}={value}" for key, value in fault.items() if plain.get(key) != value)
        say(f"fault: {fault['kind']} {settings}")
    timed_out = status.get("timed_out", [])
    for sender, receiver in timed_out[:_MOST_LINKS]:
        say(f"timed out: {printable_line(receiver)} no longer hears {printable_line(sender)}")
    if len(timed_out) > _MOST_LINKS:
        say(f"timed out: {len(timed_out):,} links in all, which --json lists")
