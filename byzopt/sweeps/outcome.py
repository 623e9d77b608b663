"""What became of one cell. A user's plug-ins run only in a worker, never in the sweep's own process."""

import math
import time
from typing import Any

import msgspec
import numpy as np

from byzopt.bounds.api import bracket
from byzopt.coordinator.preparation import new_run
from byzopt.coordinator.results import Run, judgement_of
from byzopt.coordinator.trials import JudgedTrial
from byzopt.core.files.whole_folder import read_files
from byzopt.measures.built_in import BUILT_IN
from byzopt.measures.declaration import spaced_ticks
from byzopt.runs.folder import SCENARIO
from byzopt.runs.measures.times import seconds_at, time_fields
from byzopt.scenario.checked import Scenario
from byzopt.workers.jobs import MAX_FILE_BYTES, Loaded

# Every table has these. Any other measure comes after the message, and only if some cell has it.
MEASURES = ("consensus_error", "distance_to_optimum", "distance_to_honest_optimum")
# With `worst_case`, the end of the bracket by which cells are ranked. Infinity is no useful bound.
WORST_CASE = "worst_distance_upper"
# The statuses of a cell that ran to its last tick.
RAN = ("finished", "diverged")
# The others: its scenario was refused, its code raised, its worker died, or it ran out of time.
FAILED = ("invalid", "raised", "killed", "timed-out")
CURVE = np.dtype("<f4")
# With more agents, a measure that takes every objective at every agent's state has no curve.
_FEW_AGENTS = 32


class CellOutcome(msgspec.Struct, omit_defaults=True):
    """One line of the journal. `converged`, `outcome` and `expect` are those of the run's summary."""

    status: str
    converged: bool | None = None
    outcome: str | None = None
    expect: bool | None = None
    # The scenario's warnings, or the cause of the failure.
    message: str = ""
    # The SHA-256 of each file that it read, by the path from the scenario's folder.
    inputs: dict[str, str] = {}
    # Columns of single-precision numbers, for drawing: `tick`, `seconds`, and measures at those ticks.
    curves: dict[str, bytes] = {}
    # The measures that are known at the last tick. In the journal each is a key of its own.
    measures: dict[str, float] = {}

    def __post_init__(self) -> None:
        if self.status not in RAN + FAILED:
            raise ValueError(f"unknown status {self.status!r}")
        if any(len(v) % CURVE.itemsize or len(v) != len(self.curves["tick"]) for v in self.curves.values()):
            raise ValueError("a curve does not fit its ticks")
        for name, value in self.measures.items():
            if math.isnan(value) or (value < 0 and name in BUILT_IN and not BUILT_IN[name].is_signed):
                raise ValueError("a distance is negative or not a number")

    @classmethod
    def from_line(cls, fields: dict[str, Any]) -> "CellOutcome":
        """Read a line of the journal, given without the fields `cell` and `at`."""
        measures = {key: fields.pop(key) for key in [*fields] if key not in cls.__struct_fields__[:-1]}
        known = {name: value for name, value in measures.items() if value is not None}
        # Not strictly, since infinity is stored as "inf".
        return msgspec.convert(fields | {"measures": known}, cls, strict=False)

    def line(self) -> dict[str, Any]:
        """What `from_line` reads."""
        fields: dict[str, Any] = msgspec.to_builtins(msgspec.structs.replace(self, measures={}))
        return fields | {name: v if math.isfinite(v) else str(v) for name, v in self.measures.items()}

    @property
    def ran(self) -> bool:
        """Whether the cell reached its last tick."""
        return self.status in RAN


def run_cell(keep: bool, worst_case_seconds: float, loaded: Loaded) -> tuple[CellOutcome, dict[str, bytes]]:
    """A job: run inline, and judge as `byzopt run` does. With `keep`, it also returns the run's files.

    If it is given some seconds for that, it also brackets the worst case.
    """
    scenario, folder = loaded.scenario, loaded.scratch / "run"
    scenario.name = SCENARIO
    names, ticks = _sketched(scenario), spaced_ticks(scenario.ticks)
    if keep:
        runner = new_run(scenario, folder, "inline")
        runner.run()
        judgement = judgement_of(runner.opened(Run(folder)))
        end, verdict = judgement.end, judgement.verdict
        sketch = {name: values[ticks] for name, values in end.curves(names).items()}
    else:
        trial = JudgedTrial(scenario, sketch=names)
        end, sketch = trial.trial.end, trial.sketch
        verdict = trial.exact_verdict()
    sketch |= {"tick": np.array(ticks), "seconds": np.array([seconds_at(end.history, t) for t in ticks])}
    with np.errstate(over="ignore"):
        curves = {name: v.astype(CURVE).tobytes() for name, v in sketch.items() if not np.isnan(v).all()}
    values = {name: end.value(name) for name, each in scenario.goal.measures.items() if each.in_summary}
    times = time_fields(end.history, verdict.converged_at)
    values |= {name: times[name] for name in ("seconds_to_converge", "mean_age", "oldest_age")}
    values["updates"] = (
        min(times["updates"][end.history.last.nodes[n]] for n in end.honest)
        if times["updates"] and len(end.honest)
        else None
    )
    if worst_case_seconds:
        found = bracket(scenario, None, time.monotonic() + worst_case_seconds)[0]
        for name, each in (("distance", found.distance_to_optimum), ("consensus", found.consensus_error)):
            values[f"worst_{name}_lower"] = each.lower
            values[f"worst_{name}_upper"] = each.upper if each.useful else math.inf
    outcome = CellOutcome(
        "diverged" if math.inf in map(values.get, MEASURES) else "finished",
        verdict.converged,
        verdict.outcome.value,
        verdict.expected,
        "; ".join(scenario.warnings),
        loaded.inputs,
        curves,
        {name: value for name, value in values.items() if value is not None},
    )
    return outcome, read_files(folder, MAX_FILE_BYTES) if keep else {}


def _sketched(scenario: Scenario) -> list[str]:
    """The measures whose curves a cell keeps."""
    goal, is_small = scenario.goal, len(scenario.graph) <= _FEW_AGENTS
    shown = [each.name for each in goal.named(goal.shown) if is_small or each.needs != "values"]
    return [*shown, "bits_sent"]
