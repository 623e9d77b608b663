"""`byzopt run` and `byzopt resume`."""

import signal
from pathlib import Path
from typing import Any

import click

from byzopt import view
from byzopt.cli.interrupts import interrupt
from byzopt.cli.options import (
    json_option,
    new_run_option,
    pace_option,
    parse_settings,
    paused_option,
    plugins_option,
    run_argument,
    scenario_or_demo_argument,
    set_option,
)
from byzopt.cli.output import emit, exit_with, note, prints_to_stderr, say, warn, warnings_as_lines
from byzopt.cli.running.progress import progress_bar
from byzopt.coordinator.advice import advice
from byzopt.coordinator.control.server import ControlServer
from byzopt.coordinator.preparation import ENGINES, check_options, new_run, resumed_run
from byzopt.coordinator.results import Run, judgement_of
from byzopt.coordinator.runner import Runner, RunOptions
from byzopt.core.errors import ByzoptError, RunError, at_key
from byzopt.core.processes import ending_signals
from byzopt.core.shell import command_line
from byzopt.guarantee import Guarantee, check
from byzopt.runs.commands import explain_line, resume_line
from byzopt.runs.folder import SCENARIO, refuse_taken
from byzopt.runs.judging.ending import ending_of
from byzopt.runs.judging.settings import CHECK_SECONDS
from byzopt.runs.judging.wording import expectation_lines
from byzopt.scenario.schema import Scenario, load_scenario
from byzopt.scenario.tables import DEMO, parse_value
from byzopt.search.diagnosis import diagnose


@click.command("run")
@scenario_or_demo_argument
@new_run_option
@click.option(
    "--engine", type=click.Choice(ENGINES), default="process", show_default=True, help="Same results."
)
@pace_option
@paused_option
@click.option("--ticks", type=int, help="Override the number of updates.")
@click.option("--seed", type=int, help="Override the seed.")
@click.option("--beta", type=int, help="Override β.")
@click.option("--rule", metavar="KIND", help="Override the rule, with a kind or a TOML table.")
@click.option("--algorithm", metavar="KIND", help="Override the algorithm likewise.")
@click.option("--attack", metavar="KIND", help="Override the attack of every liar from the start likewise.")
@set_option
@click.option("--report", "reported", is_flag=True, help="End by writing report.html in the run's folder.")
@json_option
def run_command(
    file: Path | None,
    out: Path | None,
    engine: str,
    pace: float | None,
    paused: bool,
    settings: tuple[str, ...],
    reported: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run a scenario, or the built-in demo.

    It exits with 1 if a line of the scenario's [expect] fails, and otherwise with 0, whether or not the
    agents converged.
    """
    with prints_to_stderr():
        scenario = load_scenario(file or DEMO, _overrides(file or DEMO, flags, settings))
        check_options(scenario, engine, pace)
        if reported:
            view.require("jinja2", "plotly")
        if out:
            refuse_taken(out)
        guarantee = print_guarantee(scenario)
        runner = new_run(scenario, out, engine, RunOptions(pace, paused, ControlServer))
    as_written = not settings and all(value is None for value in flags.values())
    run_and_print(runner, as_json, guarantee, file if as_written else None, reported=reported)


@click.command("resume")
@run_argument
@click.option("--engine", type=click.Choice(ENGINES), help="[default: the run's own]")
@pace_option
@paused_option
@plugins_option
@json_option
def resume_command(
    folder: Path, engine: str | None, pace: float | None, paused: bool, allow_plugins: bool, as_json: bool
) -> None:
    """Finish a run that was stopped or whose coordinator died.

    The result is the same as if it had never ended.
    """
    with prints_to_stderr():
        runner = resumed_run(folder, engine, RunOptions(pace, paused, ControlServer), plugins=allow_plugins)
    run_and_print(runner, as_json)


def _overrides(file: Path, flags: dict[str, Any], settings: tuple[str, ...]) -> dict[str, Any]:
    """The scenario's dotted keys that the flags change, with their values."""
    overrides = {key: flags[key] for key in ("ticks", "seed", "beta") if flags[key] is not None}
    for key, place in (("algorithm", "algorithm"), ("rule", "rule"), ("attack", "byzantine.*.attack")):
        if flags[key] is not None:
            with at_key(f"--{key}"):
                overrides[place] = _from_here(parse_value(flags[key]), file)
    overrides.update(parse_settings(settings))
    # Liars must be there before --attack can change them.
    return {key: overrides[key] for key in ("liars", "liars.count") if key in overrides} | overrides


def _from_here(spec: Any, scenario: Path) -> Any:
    """A plug-in named by a flag is looked for in the working folder first, and then beside the scenario."""
    kind = spec.get("kind") if isinstance(spec, dict) else spec
    file = kind.rpartition(":")[0] if isinstance(kind, str) else ""
    if not file.endswith(".py") or not (Path(file).is_file() or scenario == DEMO):
        return spec
    return {**(spec if isinstance(spec, dict) else {}), "kind": str(Path.cwd() / str(kind))}


def print_guarantee(scenario: Scenario) -> Guarantee:
    """Say whether the theorem covers the scenario."""
    if summary := scenario.graph.graph.get("summary"):
        note(summary)
    for text in [*scenario.warnings, *advice(scenario)]:
        warn(text)
    guarantee = check(scenario, time_limit=CHECK_SECONDS)
    note(guarantee.verdict)
    return guarantee


def run_and_print(
    runner: Runner,
    as_json: bool,
    guarantee: Guarantee | None = None,
    file: Path | None = None,
    *,
    reported: bool = False,
) -> None:
    """Run to the end, say how it came out, and exit with 1 if an expectation failed.

    `file` is the user's own scenario, if it is run as it was written.
    """
    for ending in ending_signals():
        signal.signal(ending, interrupt)
    scenario = runner.scenario
    agents = f"{len(scenario.graph):,} agents, {len(scenario.liars):,} of them Byzantine"
    if guarantee is not None and not guarantee:
        note(f"To see why: {command_line('byzopt', 'check', file or runner.folder / SCENARIO)}")
    note(f"Running {agents}, on the {runner.engine_name} engine: {command_line(runner.folder)}")
    _run_to_end(runner, as_json)
    run = runner.opened(Run(runner.folder))
    for event in run.events:
        if event["event"] == "detected":
            warn(f"tick {event['tick']}: node {event['node']!r}: {event['cause']}")
    judgement = judgement_of(run)
    judgement.settings.checked = guarantee
    if guarantee and judgement.settings.guarantee is None:
        note("The guarantee above was for the run as planned, without the faults that came later.")
    with warnings_as_lines():
        if as_json:
            emit(run.summary())
        else:
            say(*_result_lines(run, runner))
    if reported:
        (note if as_json else say)(f"Its report is {command_line(view.report(run))}.")
    if judgement.verdict.expected is False:
        exit_with(False)


def _result_lines(run: Run, runner: Runner) -> list[str]:
    """What was measured, where the run is heading, and whether it did what was expected."""
    judgement, planned = judgement_of(run), runner.scenario.ticks
    ending, verdict = ending_of(judgement.end), judgement.verdict
    paragraphs = [[ending.headline, *ending.details]]
    if not judgement.end.conformance.ignored:
        diagnosis = diagnose(judgement)
        paragraphs += [[diagnosis.headline, *diagnosis.details], expectation_lines(verdict)]
        if not verdict.holds:
            paragraphs.append([f"To find the cause: {explain_line(runner.folder)}"])
    early = f" It was stopped before its {planned:,} ticks were up." if run.ticks < planned else ""
    paragraphs.append([f"The run is stored in {command_line(runner.folder)}.{early}"])
    return ["  " * bool(place) + line for lines in paragraphs for place, line in enumerate(lines)]


def _run_to_end(runner: Runner, as_json: bool) -> None:
    """Run. If it fails or is interrupted, the JSON result says so before the error is raised."""
    try:
        with prints_to_stderr(), progress_bar(runner):
            runner.run()
    except KeyboardInterrupt:
        cause = f"interrupted at tick {runner.tick}; go on with: {resume_line(runner.folder)}"
        if as_json:
            emit(_cut_short(runner, "interrupted", cause))
        raise RunError(cause) from None
    except ByzoptError as error:
        if as_json:
            emit(_cut_short(runner, "failed", str(error)))
        if not isinstance(error, RunError) or error.folder is None:
            raise
        raise RunError("\n".join([str(error), *error.__notes__])) from None


def _cut_short(runner: Runner, state: str, error: str) -> dict[str, Any]:
    """The JSON result of a run that did not reach its end. It needs no folder, since that may be gone."""
    run = str(runner.folder)
    return {"run": run, "state": state, "engine": runner.engine_name, "ticks": runner.tick, "error": error}
