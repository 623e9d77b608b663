"""`byzopt threshold`."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import click

from byzopt.cli.interrupts import interruptible
from byzopt.cli.options import (
    dask_option,
    json_option,
    out_option,
    parse_settings,
    scenario_argument,
    seconds_option,
    set_option,
    workers_option,
)
from byzopt.cli.output import print_result, say, table, warnings_as_lines
from byzopt.core.errors import InputError
from byzopt.search.thresholds.answer import Threshold, value_text
from byzopt.search.thresholds.api import SEEDS, TIME_LIMIT, threshold
from byzopt.search.thresholds.curve import Point
from byzopt.topologies.size import counted
from byzopt.view import check_picture, plot
from byzopt.view.style import number_text

_BAR_LENGTH = 20
_VERDICTS = {True: "holds", False: "fails", None: "undecided"}


@click.command("threshold")
@scenario_argument
@click.option(
    "--vary",
    "ranges",
    required=True,
    multiple=True,
    metavar="KEY=LOW..HIGH",
    help="A numeric key and its range: loss=0..1, delay=0..200, liars=0..4, step=0.01..100, beta=0..3.",
)
@click.option("--seeds", default=SEEDS, show_default=True, metavar="N", help="Runs at each value.")
@click.option("--in-time", is_flag=True, help="Count a run as failed unless it arrives by its last tick.")
@click.option(
    "--longest",
    type=int,
    metavar="TICKS",
    help="How far to follow a slow run. [default: up to 256 times its length]",
)
@seconds_option(default=TIME_LIMIT, help="How long to search. With inf, the answer repeats exactly.")
@set_option
@out_option(help="Draw the curve in a .png, .svg or .pdf.")
@workers_option
@dask_option
@json_option
def threshold_command(
    file: Path,
    ranges: tuple[str, ...],
    settings: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the value of a numeric key at which a scenario stops converging, and draw the curve.

    A value holds if every seed meets the scenario's [expect]. With none, every seed must converge: a slow run
    is lengthened, and fails only if it stalls, drifts or overflows. Ctrl-C gives the answer so far.
    """
    if len(ranges) > 1:
        raise InputError("takes one key; `byzopt sweep` varies several", key="--vary")
    if out:
        check_picture(out)
    with interruptible():
        result = threshold(file, ranges[0], overrides=dict(parse_settings(settings)), **options)
    if not as_json:
        say(result.verdict, *(f"  {note}" for note in result.notes), *_curve(result))
    if out:
        with warnings_as_lines():
            plot(result, out=out)
    figure = f"Wrote {out}." if out else "For a figure, add -o curve.png"
    effort = f"{counted(result.runs, 'run')} in {result.seconds:.0f} s."
    print_result(as_json, result.as_dict() | {"file": out}, "", f"{effort} {figure}")


def _curve(result: Threshold) -> list[str]:
    """A row for each value. Its bar is the worst seed's error, on a logarithmic scale from the tolerance."""
    if not result.points:
        return []
    excesses = [_excess(point) for point in result.points]
    largest = max((excess for excess in excesses if math.isfinite(excess)), default=0.0) or 1.0
    rows = [[result.axis.key, "verdict", "seeds", "arrives by", "error at the last tick"]]
    for point, excess in zip(result.points, excesses, strict=True):
        outcomes = Counter(
            {True: "passed", False: "failed", None: s.outcome}[s.expect] for s in point.samples
        )
        errors = [sample.error for sample in point.samples if not math.isnan(sample.error)]
        bar = "#" * math.ceil(_BAR_LENGTH * min(excess / largest, 1))
        rows.append(
            [
                value_text(point.value),
                _VERDICTS[point.holds],
                ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items())),
                _arrival(point),
                f"{number_text(max(errors, default=None)):9} {bar}",
            ]
        )
    return ["", *table(rows)]


def _excess(point: Point) -> float:
    """By how many powers of ten the worst error is above the tolerance."""
    beyond = (sample for sample in point.samples if sample.error > sample.tolerance)
    return max((math.log10(s.error) - math.log10(s.tolerance or math.ulp(0)) for s in beyond), default=0.0)


def _arrival(point: Point) -> str:
    """The slowest seed's tick, marked if it is an estimate."""
    arrivals = [sample.arrival for sample in point.samples if sample.arrival is not None]
    if not point.holds or len(arrivals) < len(point.samples):
        return ""
    if math.isinf(latest := max(arrivals)):
        return "very late"
    seen = all(sample.outcome == "converged" for sample in point.samples)
    return f"{latest:,.0f}" if seen else f"~{float(f'{latest:.2g}'):,.0f}"
