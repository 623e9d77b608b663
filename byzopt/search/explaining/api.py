"""`explain`: name a run's outcome, test what caused it, and rank the suspects."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from byzopt.coordinator.replaying import stored_scenario
from byzopt.runs.checks.integrity import log_flaw
from byzopt.runs.convergence import Convergence
from byzopt.runs.results import RunOrFolder, convergence_of, run_of
from byzopt.search.diagnosis import Diagnosis, SignKind, diagnose
from byzopt.search.diagnosis.outcome import headline
from byzopt.search.explaining.answer import Explanation, advice, cause_of
from byzopt.search.explaining.case import Case, Change
from byzopt.search.explaining.experiments import Experiments
from byzopt.search.explaining.inquiry import Inquiry
from byzopt.search.falsifying.witness import refuse_unwritable, write_witness
from byzopt.search.lengthening import last_change
from byzopt.search.progress import SearchProgress
from byzopt.search.suspects import suspects_in
from byzopt.search.trend import Outcome, Trend
from byzopt.topologies.resilience.decision import deadline_after

TIME_LIMIT = 60.0
# The suspects get this share of the time, and at least so many seconds.
_SUSPECTS_SHARE, _SUSPECTS_SECONDS = 0.15, 2.0
_ALL_CAUSES = ["ticks", "step", "rule", "topology", "objectives", "liars", "faults"]
_ONLY_AGREEMENT = (
    "The objectives' values do not show where the agents should be, so a test can tell only whether they "
    "agree. To test more, state the [optimum]."
)


def explain(
    run: RunOrFolder,
    *,
    fix: str | os.PathLike[str] | None = None,
    time_limit: float | None = TIME_LIMIT,
    allow_plugins: bool = False,
    progress: bool = False,
) -> Explanation:
    """Say where a run was heading, and test each cause of a failure by running again without it.

    Give a `Run` or its folder. `fix` names a file for the smallest change that was seen to converge, and
    nothing is written if there was none. After about `time_limit` seconds (None for no limit), what is left
    is listed in `.untested`. Plug-ins in the folder are code, and run only with `allow_plugins`,
    unless they are objects that were given to this very interpreter.
    """
    deadline, began = deadline_after(time_limit), time.monotonic()
    seconds = deadline - began
    if fix is not None:
        refuse_unwritable(Path(fix), "explain")
    run = run_of(run)
    end = convergence_of(run)
    history = end.history
    history.plugins |= allow_plugins
    case = Case(history, stored_scenario(history, history.plugins), run.folder)
    diagnosis = diagnose(run)
    suspects, unread = suspects_in(
        history, case.scenario, time.monotonic() + max(_SUSPECTS_SHARE * seconds, _SUSPECTS_SECONDS)
    )
    answer = Explanation(
        outcome=diagnosis.outcome.value,
        headline=diagnosis.headline,
        details=[*_cautions(end), *diagnosis.details],
        more_ticks=diagnosis.trend.more_ticks,
        off=diagnosis.off,
        went_wrong_at=diagnosis.went_wrong_at,
        causes=[],
        suspects=suspects,
        untested=[] if unread is None else [f"suspects from tick {unread:,} on"],
    )
    if end.agreed and end.arrived:
        return _as_it_is(answer, case, fix)
    with SearchProgress(progress) as bar:

        def show(changes: Sequence[Change]) -> None:
            words = " and ".join(change.kind for change in changes) or "ticks"
            bar.show((time.monotonic() - began) / seconds, lambda: f"testing the {words}")

        try:
            experiments = Experiments(case, diagnosis.signs, deadline, show)
        except TimeoutError:
            return replace(answer, untested=[*_ALL_CAUSES, *answer.untested])
        if experiments.sees_only_agreement:
            answer = replace(answer, details=[*answer.details, _ONLY_AGREEMENT])
            if end.agreed:
                return answer
        answer = _with_longer_run(answer, end, diagnosis, experiments)
        if answer.outcome == Outcome.CONVERGED:
            return _as_it_is(answer, case, fix)
        inquiry = Inquiry(experiments, diagnosis, end.states, seconds)
        inquiry.carry_out()
    answer = replace(
        answer,
        causes=[cause_of(finding, inquiry, experiments, diagnosis) for finding in inquiry.findings],
        untested=[*inquiry.untested, *answer.untested],
        runs=experiments.runs,
    )
    if inquiry.fix is None:
        return answer
    answer = replace(answer, fix=advice(inquiry.fix, case.scenario.ticks))
    return _written(answer, case, inquiry.fix.changes, inquiry.fix.ticks, fix)


def _cautions(end: Convergence) -> list[str]:
    """What the reader should know of the stored run before trusting the rest."""
    manifest, ticks = end.history.manifest, end.history.ticks
    lines = [f"Beware that {flaw}."] if (flaw := log_flaw(end.history)) else []
    if end.conformance.ignored:
        lines.append("Some nodes ignored their faults, which the tests below apply.")
    if ticks < manifest.ticks:
        lines.append(
            f"The run has made {ticks:,} of its {manifest.ticks:,} ticks: its state is {manifest.state}."
        )
    return lines


def _with_longer_run(
    answer: Explanation, end: Convergence, diagnosis: Diagnosis, experiments: Experiments
) -> Explanation:
    """Correct the outcome by what the same run did when it was given more ticks."""
    if end.consensus_error is None or any(sign.kind == SignKind.NO_MINIMISER for sign in diagnosis.signs):
        return answer
    base, ticks, case = experiments.base, end.history.ticks, experiments.case
    stored = max(end.consensus_error, end.distance_to_optimum or 0.0)
    notes, error = [], diagnosis.trend.error
    if experiments.sees_only_agreement:
        notes.append(_ONLY_AGREEMENT)
    elif end.arrived is None:
        notes.append(
            "The optimal set is unknown, so the error counts the loss above the least that was found."
        )
        error = experiments.error if case.ticks == ticks else base.level(ticks)
    elif case.ticks == ticks and not math.isclose(experiments.error, stored):
        notes.append(
            f"Run again, it ends with an error of {experiments.error:.3g}, not {stored:.3g}, so the tests "
            "may not hold for the stored run. `byzopt replay` shows where they part."
        )
    trend = base.trend._replace(error=error)
    scenario = case.scenario
    mended_later = last_change(scenario, trend.ticks) >= ticks and diagnosis.trend.fails and not trend.fails
    if diagnosis.outcome == Outcome.OVERFLOWED or mended_later:
        trend = diagnosis.trend
    elif base.arrival is not None and base.arrival <= ticks and end.agreed and end.arrived is None:
        trend = trend._replace(outcome=Outcome.CONVERGED)
    elif base.arrival is not None:
        more = max(base.arrival - ticks, 1)
        trend = Trend(Outcome.CONVERGING, True, ticks, error, error, 0.0, more)
    elif trend.outcome == Outcome.OVERFLOWED:
        trend = trend._replace(outcome=Outcome.DRIFTING)
        notes.append(f"Run on, it overflowed by tick {trend.ticks:,}.")
    elif trend.ticks > ticks:
        notes.append(f"Run on to tick {trend.ticks:,}, its error was {base.trend.error:.3g}.")
        if trend.more_ticks is not None:
            trend = trend._replace(more_ticks=trend.more_ticks + trend.ticks - ticks)
    if trend.outcome == Outcome.CONVERGED:
        diagnosis = Diagnosis(trend, "")
    elif trend.outcome != diagnosis.outcome and not diagnosis.setback:
        diagnosis = replace(diagnosis, went_wrong_at=None)
    return replace(
        answer,
        outcome=trend.outcome.value,
        headline=headline(trend),
        details=[*_cautions(end), *replace(diagnosis, trend=trend).details, *notes],
        more_ticks=trend.more_ticks,
        off=diagnosis.off,
        went_wrong_at=diagnosis.went_wrong_at,
        runs=experiments.runs,
    )


def _as_it_is(answer: Explanation, case: Case, path: str | os.PathLike[str] | None) -> Explanation:
    return _written(replace(answer, fix="Change nothing."), case, (), case.history.ticks, path)


def _written(
    answer: Explanation,
    case: Case,
    changes: Sequence[Change],
    ticks: int,
    path: str | os.PathLike[str] | None,
) -> Explanation:
    """Write the fix, with copies of its files beside it, so that it outlasts the run's folder."""
    if path is None:
        return answer
    scenario = case.changed(changes, ticks)
    write_witness(
        scenario, case.topology(changes), answer.fix or "", Path(path), copies=True, command="explain"
    )
    return replace(answer, fix_file=Path(path))
