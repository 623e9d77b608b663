"""Run, open and control runs from Python."""

import os
import threading
import warnings
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from byzopt.coordinator.advice import advice
from byzopt.coordinator.control.client import Handle
from byzopt.coordinator.control.server import ControlServer, Request
from byzopt.coordinator.preparation import check_options, new_run, resumed_run
from byzopt.coordinator.results import Run, RunOrFolder, Scratch, TemporaryRun, folder_of, history_of
from byzopt.coordinator.runner import Runner, RunOptions
from byzopt.core.errors import RunError
from byzopt.runs.folder import read_manifest
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import DEMO, Source

Folder: TypeAlias = str | os.PathLike[str]


def run(
    scenario: Source = DEMO, engine: str = "process", out: Folder | None = None, *, pace: float | None = None
) -> Run:
    """Run a scenario, given as a TOML file or as a dict of the same tables, or else the demo.

    `engine` is "process" or "inline", with the same results. The run is stored in the new folder `out`.
    With none, it lies in a temporary folder for as long as the result is in use: see `Run.save`.
    The folder of a run that fails is kept, and the `RunError` names it.
    """
    # Nobody could find a temporary folder to send it commands.
    options = RunOptions(pace, control=None if out is None else ControlServer)
    runner, scratch = _prepare(scenario, engine, out, options)
    result = _run_to_end(runner, scratch)
    if runner.scenario.goal.classifier:
        # It spares reading the data a second time, for the held-out rows.
        history_of(result).goal = runner.scenario.goal
    return result


def start(
    scenario: Source = DEMO,
    engine: str = "process",
    out: Folder | None = None,
    *,
    pace: float | None = None,
    paused: bool = False,
) -> Handle:
    """Begin a run in the background, as `run` would, and return its handle once the agents are up.

    >>> with start(paused=True) as live:
    ...     live.step(10), live.inject("crash", "3"), live.step(5)
    (10, 10, 15)
    """
    runner, scratch = _prepare(scenario, engine, out, RunOptions(pace, paused=True, control=ControlServer))
    # It begins paused, and this request is answered as soon as the agents are up.
    ready = runner.request(Request("", "step" if paused else "continue"))
    ending: Future[Run] = Future()

    def run_to_end() -> None:
        try:
            ending.set_result(_run_to_end(runner, scratch))
        except BaseException as error:
            ending.set_exception(error)

    threading.Thread(target=run_to_end, name="byzopt coordinator", daemon=True).start()
    try:
        if ready.exception():
            ending.result()
    except KeyboardInterrupt:
        runner.request(Request("", "stop"))
        raise
    return Handle(runner.folder, ending)


def connect(folder: Folder) -> Handle:
    """The handle of a live run, wherever it was started."""
    read_manifest(Path(folder))
    return Handle(Path(folder))


def load(folder: Folder, *, allow_plugins: bool = False) -> Run:
    """Open a run, whether it finished, failed or is still going. No code in its folder is run.

    A run with `keep_every` computes its other ticks again when you ask for them. If that takes the plug-ins
    in its folder, which are code, it needs `allow_plugins`.
    """
    return Run(Path(folder), allow_plugins=allow_plugins)


def resume(folder: RunOrFolder, engine: str | None = None, *, allow_plugins: bool = False) -> Run:
    """Finish a run that was stopped or whose coordinator died, with the result that it would have had.

    `folder` may also be a `Run`. That one stays as it was when opened, so use the one that is returned.
    """
    runner = resumed_run(folder_of(folder), engine, RunOptions(control=ControlServer), plugins=allow_plugins)
    return _run_to_end(runner, folder.scratch if isinstance(folder, TemporaryRun) else None)


def _prepare(
    source: Source, engine: str, out: Folder | None, options: RunOptions
) -> tuple[Runner, Scratch | None]:
    scenario = load_scenario(source)
    check_options(scenario, engine, options.pace)
    for text in [*scenario.warnings, *advice(scenario)]:
        warnings.warn(text, stacklevel=3)
    scratch = Scratch() if out is None else None
    folder = scratch.path if scratch else Path(out or "")
    return new_run(scenario, folder, engine, replace(options, durable=not scratch)), scratch


def _run_to_end(runner: Runner, scratch: Scratch | None) -> Run:
    """Return the run, which keeps its temporary folder alive. If it fails, the folder stays."""
    try:
        runner.run()
    except RunError:
        if scratch:
            scratch.removal.detach()
        raise
    return runner.opened(TemporaryRun(scratch) if scratch else Run(runner.folder))
