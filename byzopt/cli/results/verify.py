"""`byzopt verify`."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from byzopt.audit.findings import Audit, Break, Overrun, Safety
from byzopt.audit.verifying import verify
from byzopt.cli.options import json_option, recompute_option, run_argument
from byzopt.cli.output import exit_with, print_result
from byzopt.runs.judging.ending import telling_digits
from byzopt.topologies.size import counted

_LISTED = 8


@click.command("verify")
@run_argument
@recompute_option
@json_option
def verify_command(folder: Path, allow_plugins: bool, as_json: bool) -> None:
    """Audit every honest step: was the mixed value inside the honest hull?

    It shares no geometry with the rules, and runs no code from the folder unless allowed. It exits with 1 if
    any step left the hull, whether or not that agent had more than β bad in-neighbours, or if a node ignored
    its faults. It exits with 3 if it found neither, but does not cover the run's algorithm.
    """
    audit = verify(folder, allow_plugins=allow_plugins)
    print_result(as_json, asdict(audit), *_lines(audit))
    exit_with(None if audit.undecided else audit.safe)


def _lines(audit: Audit) -> Iterator[str]:
    """The audit in words."""
    steps = f"{counted(audit.steps, 'honest step')} in {counted(audit.ticks, 'tick')}"
    margin = f"{audit.of_diameter:g} × the values' diameter + {audit.of_magnitude:g} × their magnitude"
    left = f"{_broken(audit):,}" if audit.first else "none"
    hull = f"{steps}, {left} left the honest hull by more than {margin}."
    if audit.ignored_faults:
        yield "Not safe: this run is no test of its scenario, since not every node applied its faults."
        for found in audit.ignored_faults[:_LISTED]:
            yield f"  {found} That showed in {counted(found.steps, 'step')}."
        if len(audit.ignored_faults) > _LISTED:
            yield f"  and {len(audit.ignored_faults) - _LISTED:,} more nodes, which --json lists"
        yield f"Of {hull}"
    elif audit.undecided:
        yield f"Undecided: this audit does not cover the algorithm {' or '.join(audit.uncovered)}."
        if audit.steps:
            yield f"Of {hull}"
    else:
        yield f"{'Safe' if audit.safe else 'Not safe'}: of {hull}"
    yield from _details(audit, audit.beta)
    if audit.uncovered:
        yield (
            "Not judged: any vector but x, and any use of what was heard but the rule's."
            if audit.steps
            else "It judges what the rule makes of the x that agents send, which no honest agent asked for."
        )
    if (blocks := audit.blocks) and (audit.steps or not audit.uncovered):
        yield (
            f"hull-blocks promises only that each block of {counted(blocks.size, 'coordinate')} stays in the "
            "hull of the honest values' blocks."
        )
        yield (
            "  Every block did."
            if blocks.safe
            else f"  A block left it in {counted(_broken(blocks), 'step')}."
        )
        yield from _details(blocks, audit.beta)
    if audit.overruns:
        ticks = counted(sum(overrun.until - overrun.at for overrun in audit.overruns), "tick")
        yield f"On {ticks}, an agent had more than β = {audit.beta} bad in-neighbours:"
        yield from map(_overrun, audit.overruns[:_LISTED])
        if len(audit.overruns) > _LISTED:
            yield f"  and {len(audit.overruns) - _LISTED:,} more periods, which --json lists"
    elif not audit.uncovered:
        yield f"No agent had more than β = {audit.beta} bad in-neighbours."
    if audit.constrained:
        yield "Not judged: the projection on the constraint, which follows the mixing and may leave the hull."
    if audit.overflowed:
        yield f"Not judged: {counted(audit.overflowed, 'step')} from a state that was no longer finite."
    if audit.faults_unchecked:
        yield f"Not judged: whether the nodes applied their faults, as {audit.faults_unchecked}."


def _broken(safety: Safety) -> int:
    return safety.within_beta.count + safety.beyond_beta.count


def _details(safety: Safety, beta: int) -> Iterator[str]:
    for words, breaks in ("at most", safety.within_beta), ("more than", safety.beyond_beta):
        if breaks.first and breaks.worst:
            yield f"  {breaks.count:,} with {words} β = {beta} bad in-neighbours"
            yield f"    first: {_break(breaks.first)}"
            if breaks.worst != breaks.first:
                yield f"    worst: {_break(breaks.worst)}"


def _break(found: Break) -> str:
    block = "" if found.coordinate is None else f", the block from x{found.coordinate}"
    digits = telling_digits([found.distance], found.tolerance)
    finite = math.isfinite(found.distance)
    size = f"{found.distance:.{digits}g} outside" if finite else "beyond any finite distance"
    return f"tick {found.tick}, agent {found.agent!r}{block}, {size} (tolerance {found.tolerance:.{digits}g})"


def _overrun(overrun: Overrun) -> str:
    last, agents = overrun.until - 1, overrun.agents
    ticks = f"tick {last}" if last == overrun.at else f"ticks {overrun.at} to {last}"
    more = f" and {len(agents) - _LISTED:,} more" if len(agents) > _LISTED else ""
    noun = "agents" if len(agents) > 1 else "agent"
    names = ", ".join(map(repr, agents[:_LISTED]))
    return f"  {ticks}: up to {overrun.bad_neighbours}, at {noun} {names}{more}"
