"""`byzopt.bound`."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from byzopt.bounds.answer import Bracket, WorstCase, rounded
from byzopt.bounds.lower import LowerEnd, largest
from byzopt.bounds.placements import MEASURES, UpperEnd, upper_end
from byzopt.core.errors import InputError
from byzopt.scenario.attack_wording import describe_liars, nodes_text
from byzopt.scenario.liars import attacks_in
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import Source, read_table
from byzopt.scenario.witness import refuse_unwritable, short_spec, write_witness
from byzopt.topologies.size import counted

TIME_LIMIT = 60.0
# Each measure is kept at every tick, for every run.
MAX_TICKS = 10**6
# The share of the time that the upper end may take.
_UPPER_SHARE = 0.7


def bound(
    scenario: Source,
    *,
    liars: int | None = None,
    time_limit: float = TIME_LIMIT,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> WorstCase:
    """Bracket the worst that liars can do to a scenario, given as a TOML file or a dict.

    `distance_to_optimum` and `consensus_error` each have an `upper` end, which is proven whatever the liars
    send, and a `lower` end, which an attack reaches. The liars stay where they are, unless `liars` gives
    their number: then every placement counts. A scenario that reaches the lower end is written to `out`.
    `seed` seeds the attacks' search, which ends within about `time_limit` seconds.

    >>> table = {"ticks": 50, "dimension": 1, "topology": {"kind": "complete", "n": 6}, "rule": "median"}
    >>> table |= {"objective": "quadratic", "step": {"kind": "constant", "scale": 0.05}}
    >>> worst = bound(table, liars=1, time_limit=20).distance_to_optimum
    >>> worst.lower <= worst.upper <= 1.001 * worst.lower
    True
    """
    began = time.monotonic()
    if liars is not None and (isinstance(liars, bool) or not isinstance(liars, int) or liars < 0):
        raise InputError(f"must be a whole number of at least 0, not {liars!r}", key="liars")
    if not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"must be a number of seconds above 0, not {time_limit!r}", key="time_limit")
    path = None if out is None else Path(out)
    for each in (path, *(_beside(path, measure) for measure in MEASURES)) if path else ():
        refuse_unwritable(each, "bound")
    table, folder, name = read_table(scenario)
    topology = table.get("topology")
    loaded = from_table(table, folder, name)
    result, lower = bracket(loaded, liars, began + time_limit, seed)
    if path is None or not lower.worst:
        return result
    broken = [lower.worst[line] for line in loaded.goal.expect if lower.worst[line].breaks(line)]
    runs = {each: lower.worst[largest(each)] for each in MEASURES if getattr(result, each).lower is not None}
    main = next(iter([*broken, *runs.values(), *lower.worst.values()]))
    files = {each: path if run is main else _beside(path, each) for each, run in runs.items()}
    for file, run in ({files[each]: run for each, run in runs.items()} | {path: main}).items():
        story = f"In it, {_described(run.scenario) or 'nobody lies'}."
        write_witness(
            run.scenario, topology, story, file, copies=isinstance(scenario, Mapping), command="bound"
        )
    distance, consensus = (replace(getattr(result, each), witness=files.get(each)) for each in MEASURES)
    return replace(result, distance_to_optimum=distance, consensus_error=consensus, witness=path)


def bracket(
    scenario: Scenario, liars: int | None, deadline: float, seed: int = 0
) -> tuple[WorstCase, LowerEnd]:
    """Both ends, by about `deadline` on the monotonic clock, and the runs that give the lower."""
    began = time.monotonic()
    if scenario.ticks > MAX_TICKS:
        raise InputError(f"bound takes at most {MAX_TICKS:,}", key="ticks", file=scenario.name)
    if (len(scenario.liars) if liars is None else liars) >= len(scenario.graph):
        cause = f"the liars would leave none of the {counted(len(scenario.graph), 'node')} honest"
        raise InputError(cause, file=scenario.name)
    upper = upper_end(scenario, liars, began + _UPPER_SHARE * (deadline - began))
    lower = LowerEnd(scenario, upper)
    lower.search(deadline, seed)
    verdicts = {}
    for line in scenario.goal.expect:
        is_broken = line in lower.worst and lower.worst[line].breaks(line)
        verdict = "broken" if is_broken else "proven" if upper.proves(line) else "undecided"
        verdicts[f"{line.when} {line}"] = verdict
    distance, consensus = (_bracket(row, upper, lower) for row in range(len(MEASURES)))
    result = WorstCase(
        ticks=scenario.ticks,
        distance_to_optimum=distance,
        consensus_error=consensus,
        scope=_scope(scenario, liars),
        placements=upper.total,
        placements_covered=0 if upper.uncovered else len(upper.placements),
        expectations=verdicts,
        uncovered=upper.uncovered,
        notes=[*_notes(scenario, liars, upper, lower, distance), *dict.fromkeys(lower.notes)],
        runs=lower.runs,
        seconds=time.monotonic() - began,
    )
    return result, lower


def _bracket(row: int, upper: UpperEnd, lower: LowerEnd) -> Bracket:
    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    curve = upper.curves[row] if upper.is_whole else np.full(lower.curves.shape[1], math.inf)
    aim = largest(MEASURES[row])
    worst = lower.worst.get(aim)
    reached = worst.value(aim) if worst else math.nan
    return Bracket(
        lower=None if math.isnan(reached) else reached,
        upper=finite(curve[-1]),
        for_ever=finite(max(each.for_ever[row] for each in upper.placements)) if upper.is_whole else None,
        lower_curve=lower.curves[row],
        upper_curve=curve,
        description=_described(worst.scenario) if worst and not math.isnan(reached) else "",
    )


def _described(scenario: Scenario) -> str:
    attacks = {name: short_spec(attack) for name, attack in attacks_in(scenario).items()}
    return "; ".join(describe_liars(attacks, scenario.dimension))


def _scope(scenario: Scenario, liars: int | None) -> str:
    own = list(attacks_in(scenario))
    if liars:
        return f"whichever {'node lies' if liars == 1 else f'{liars} nodes lie'} and whatever is sent"
    if liars is None and own:
        return f"whatever {nodes_text(own)} {'sends' if len(own) == 1 else 'send'}"
    return "with no liar"


def _notes(
    scenario: Scenario, liars: int | None, upper: UpperEnd, lower: LowerEnd, distance: Bracket
) -> list[str]:
    notes = [f"warning: {warning}" for warning in scenario.warnings]
    if liars is None and not attacks_in(scenario):
        notes.append("To have a liar placed anywhere, add --liars 1.")
    if not lower.runs:
        notes.append("Not one run ended in time. Give a longer --time-limit, or fewer ticks.")
    elif distance.lower is None:
        notes.append("X* is not known, so only the consensus error is bracketed.")
    if upper.uncovered:
        return notes
    if not upper.is_whole:
        most = float(upper.curves[0, -1])
        among = f" For those, the distance is at most {rounded(most, up=True)}." * math.isfinite(most)
        covered = f"{len(upper.placements):,} of the {upper.total:,} placements"
        notes.append(f"There was time for only {covered}, so nothing is proven of them all.{among}")
    elif upper.stopped == "time ran out" or (upper.stopped and not distance.useful):
        notes.append(f"A method of proof stopped early: {upper.stopped}.")
    if distance.upper is not None and not distance.useful:
        notes.append("A large upper end shows no weakness. It says only that the proof is loose here.")
    if distance.useful and not upper.proves_optimum:
        notes.append(
            "The distance is to X* as byzopt has it. How far that is from the exact X* is not proven."
        )
    if scenario.faults and distance.useful:
        notes.append(f"It holds for the messages that seed {scenario.seed} loses. Another seed loses others.")
    return notes


def _beside(path: Path, measure: str) -> Path:
    """The file for a measure whose worst run is not the one in `path`."""
    return path.with_name(f"{path.stem}-{measure.partition('_')[0]}{path.suffix}")
