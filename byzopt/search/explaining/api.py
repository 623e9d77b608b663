"""`explain`: name a run's outcome, test what caused it, and rank the suspects."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from byzopt.coordinator.replaying import stored_scenario
from byzopt.coordinator.results import RunOrFolder, history_of, judgement_of, run_of
from byzopt.coordinator.trials.judged import standing_verdict
from byzopt.runs.checks.integrity import log_flaw
from byzopt.runs.convergence import Convergence
from byzopt.runs.judging import Outcome, Verdict, last_change
from byzopt.runs.judging.ending import at_honest_optimum
from byzopt.runs.judging.stored import Judgement
from byzopt.runs.judging.wording import expectation_lines
from byzopt.scenario.witness import refuse_unwritable, write_witness
from byzopt.search.diagnosis import Diagnosis, diagnose
from byzopt.search.explaining.answer import Explanation, advice, cause_of
from byzopt.search.explaining.case import Case, ScenarioChange
from byzopt.search.explaining.experiments import Experiments
from byzopt.search.explaining.inquiry import TESTED, Inquiry
from byzopt.search.suspects import Suspect, suspects_in, why_not_sought
from byzopt.topologies.resilience.decision import deadline_after
from byzopt.workers.progress import Progress

TIME_LIMIT = 60.0
# The suspects get this share of the time.
_SUSPECTS_SHARE = 0.15
# The log may be read for this many seconds, even with less time than that.
_LEAST_READING = 0.8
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

    With `[expect]`, the failure is that of its lines. Otherwise it is not to converge.

    Give a `Run` or its folder. `fix` names a file for the smallest change that was seen to converge, and
    nothing is written if there was none. After about `time_limit` seconds (None for no limit), what is left
    is listed in `.untested`. Plug-ins in the folder are code, and run only with `allow_plugins`,
    unless they are objects that were given to this very interpreter.
    """
    deadline, began = deadline_after(time_limit), time.monotonic()
    seconds = deadline - began
    if fix is not None:
        refuse_unwritable(Path(fix), "explain")
    run, read_by = run_of(run), max(deadline, began + _LEAST_READING)
    history = history_of(run)
    history.plugins |= allow_plugins
    case = Case(history, stored_scenario(history, history.plugins), run.folder)
    # A new judgement, since a verdict that the time limit cut short must not stay with the run.
    judgement = Judgement(judgement_of(run).end, read_by)
    end, diagnosis = judgement.end, diagnose(judgement)
    suspects_by = max(time.monotonic() + _SUSPECTS_SHARE * seconds, began + _LEAST_READING)
    suspects, unread = suspects_in(history, case.scenario, min(suspects_by, read_by))
    answer = _described(end, diagnosis, suspects, unread)
    if diagnosis.verdict.expected or (diagnosis.verdict.expected is None and end.agreed and end.arrived):
        return _as_it_is(answer, case, fix)
    with Progress(progress) as bar:

        def show(changes: Sequence[ScenarioChange]) -> None:
            words = " and ".join(change.kind for change in changes) or "ticks"
            bar.show((time.monotonic() - began) / seconds, lambda: f"testing the {words}")

        try:
            experiments = Experiments(case, deadline, show)
        except TimeoutError:
            return replace(answer, untested=["ticks", *TESTED, *answer.untested])
        verdict, notes = _with_longer_run(diagnosis.verdict, experiments)
        if verdict.outcome != diagnosis.verdict.outcome and not diagnosis.setback:
            diagnosis = replace(diagnosis, went_wrong_at=None)
        answer = _described(end, replace(diagnosis, verdict=verdict), suspects, unread, notes)
        answer = replace(answer, runs=experiments.runs)
        if experiments.sees_only_agreement and end.agreed:
            return answer
        if verdict.outcome == Outcome.CONVERGED and verdict.expected is None:
            return _as_it_is(answer, case, fix)
        inquiry = Inquiry(experiments, diagnosis, end, seconds)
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


def _described(
    end: Convergence,
    diagnosis: Diagnosis,
    suspects: list[Suspect],
    unread: int | None,
    notes: Sequence[str] = (),
) -> Explanation:
    """The answer before any cause is tested. `unread` is the first tick not searched for suspects, if any.

    Its sentences on `[expect]` come first, and then those on the honest optimum.
    """
    verdict = diagnosis.verdict
    headline, *first = *expectation_lines(verdict), *at_honest_optimum(end), diagnosis.headline
    if verdict.breaches:
        headline = f"{headline} {first.pop(0)}"
    return Explanation(
        outcome=verdict.outcome.value,
        headline=headline,
        details=[*first, *_cautions(end), *diagnosis.details, *notes],
        more_ticks=verdict.more_ticks,
        off=diagnosis.off,
        went_wrong_at=diagnosis.went_wrong_at,
        causes=[],
        suspects=suspects,
        suspects_skipped=why_not_sought(end.history),
        untested=[] if unread is None else [f"suspects from tick {unread:,} on"],
        settles_at=verdict.settles_at,
        expect=verdict.expected,
        breaches=[breach._asdict() for breach in verdict.breaches],
    )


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


def _with_longer_run(stored: Verdict, experiments: Experiments) -> tuple[Verdict, list[str]]:
    """The stored run's verdict with what the same run did when it was given more ticks, and notes on that."""
    own, latest, case = experiments.own, experiments.base.latest, experiments.case
    verdicts, notes = experiments.base.verdicts, []
    if experiments.sees_only_agreement:
        notes.append(_ONLY_AGREEMENT)
    elif own.knows_optimum and not stored.knows_optimum:
        notes.append(
            "The optimal set is unknown, so the error counts the loss above the least that was found."
        )
        if not stored.decided and own.ticks == stored.ticks:
            stored = own
    elif own.ticks == stored.ticks and not math.isclose(own.error, stored.error):
        notes.append(
            f"Run again, it ends with an error of {own.error:.3g}, not {stored.error:.3g}, so the tests "
            "may not hold for the stored run. `byzopt replay` shows where they part."
        )
        return stored, notes
    if latest.ticks > stored.ticks and latest.converged_at is None and math.isfinite(stored.error):
        ending = "it had overflowed" if math.isinf(latest.error) else f"its error was {latest.error:.3g}"
        notes.append(f"Run on to tick {latest.ticks:,}, {ending}.")
    # A fault that ends later mends another run than the one that was stored.
    if stored.fails and last_change(case.scenario, latest.ticks) >= stored.ticks:
        return stored, notes
    return standing_verdict([stored, *(each for each in verdicts if each.ticks > stored.ticks)]), notes


def _as_it_is(answer: Explanation, case: Case, path: str | os.PathLike[str] | None) -> Explanation:
    return _written(replace(answer, fix="Change nothing."), case, (), case.history.ticks, path)


def _written(
    answer: Explanation,
    case: Case,
    changes: Sequence[ScenarioChange],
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
