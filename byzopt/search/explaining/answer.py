"""What `explain` returns, and the sentences in it."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from byzopt.core.shell import command_line
from byzopt.core.specs import Spec, spec_of
from byzopt.runs.commands import resume_line
from byzopt.runs.judging import MAX_TICKS
from byzopt.runs.judging.wording import breach_text, rounded
from byzopt.search.diagnosis import Diagnosis, SignKind
from byzopt.search.explaining.case import CauseKind
from byzopt.search.explaining.experiments import ExperimentResult, Experiments
from byzopt.search.explaining.inquiry import Finding, Inquiry
from byzopt.search.suspects import Suspect
from byzopt.topologies.resilience.witness import list_nodes

# The signs that bear out each kind of cause.
_SIGNS: dict[CauseKind, set[SignKind]] = {
    "step": {SignKind.STEP_TOO_LARGE, SignKind.STEP_LOST, SignKind.STEPS_FALL_SHORT, SignKind.STEP_SCHEDULE},
    "rule": {SignKind.NO_DEFENCE},
    "topology": {SignKind.TOO_FEW_NEIGHBOURS},
    "objectives": {SignKind.NO_MINIMISER},
    "liars": {SignKind.TOO_MANY_LIARS},
    "faults": {SignKind.NO_MESSAGES},
    "deadline": {SignKind.NO_MESSAGES, SignKind.MISSING_MESSAGES},
    "max_age": {SignKind.NO_MESSAGES, SignKind.MISSING_MESSAGES},
}
# Any fault may have caused these, so they are evidence only if no fault is innocent.
_OF_ALL_FAULTS = {SignKind.MISSING_MESSAGES, SignKind.CORRUPTED_MESSAGES}


@dataclass(frozen=True)
class Cause:
    """Something that made a difference when the run was repeated without it."""

    # ticks, step, rule, algorithm, weights, starts, deadline, max_age, topology, objectives, liars or faults.
    kind: str
    evidence: str
    # What to do. Its last line is `command`, if there is one.
    remedy: str
    # Runs the scenario with the remedy applied.
    command: str | None = None
    # Whether the run was seen to converge, or to meet `[expect]`, with the remedy.
    converged: bool = False
    # The other kinds of cause that the remedy has to remove too.
    together_with: list[str] = field(default_factory=list)
    # The guilty faults, as a scenario would give them, and the guilty liars.
    faults: list[Spec] = field(default_factory=list)
    liars: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Explanation:
    """Where a run was heading, and why it did not converge or did not meet `[expect]`."""

    # converged, converging, stalled, drifting, overflowed or undecided.
    outcome: str
    headline: str
    details: list[str]
    # If it is converging, about how many more ticks it needs. Infinity if no run may be so long.
    more_ticks: float | None
    # The honest agents that end far from X* or from the others, worst first.
    off: list[str]
    went_wrong_at: int | None
    # Best supported first, and highest first.
    causes: list[Cause]
    suspects: list[Suspect]
    # The smallest change that was seen to converge, in words, and the file to which it was written.
    fix: str | None = None
    fix_file: Path | None = None
    # What there was no time to test.
    untested: list[str] = field(default_factory=list)
    runs: int = 0
    # The forecast limit of the error, whether `[expect]` held, and the lines of it that failed.
    settles_at: float | None = None
    expect: bool | None = None
    breaches: list[dict[str, Any]] = field(default_factory=list)
    # Why no suspects were looked for, if none were. An empty `suspects` then clears nobody.
    suspects_skipped: str | None = None

    def as_dict(self) -> dict[str, Any]:
        """What `byzopt explain --json` prints."""
        return asdict(self) | {"fix_file": self.fix_file and str(self.fix_file)}


def advice(result: ExperimentResult, planned: int) -> str:
    """All that a result changed, as a sentence."""
    parts = [change.advice for change in result.changes]
    if result.ticks != planned and result.arrival is not None:
        parts.append(f"run it for {result.ticks:,} ticks")
    return _sentence(", and ".join(parts) or "let it run to its last tick")


def cause_of(finding: Finding, inquiry: Inquiry, experiments: Experiments, diagnosis: Diagnosis) -> Cause:
    """Put a finding into words."""
    case, change, result = experiments.case, finding.change, finding.result
    signs = _SIGNS.get(change.kind, set())
    if len(finding.faults) == len(case.scenario.faults) > 0:
        signs = signs | _OF_ALL_FAULTS
    evidence = [sign.text for sign in diagnosis.signs if sign.kind in signs]
    if change.kind == "topology" and inquiry.circumstances.weakness:
        evidence.append(inquiry.circumstances.weakness)
    evidence.append(_test_in_words(result, experiments))
    if len(finding.faults) > len(change.faults):
        evidence.append(_sentence(f"{inquiry.name_faults(finding.faults)} do the harm only together"))
    if len(finding.liars) > len(change.liars) > 0:
        evidence.append(f"The liars {list_nodes(finding.liars)} do the harm only together.")
    others = [
        other.kind for other in result.changes if other.advice != change.advice and other.kind != change.kind
    ]
    if others:
        evidence.append("It does not do so well if any one of these changes is left out.")
    remedy, command = _remedy(result, inquiry, experiments)
    return Cause(
        change.kind,
        " ".join(evidence),
        f"{remedy}\n{command}" if command else remedy,
        command,
        result.arrival is not None,
        list(others),
        [spec_of(case.scenario.faults[place]) for place in finding.faults],
        finding.liars,
    )


def _remedy(result: ExperimentResult, inquiry: Inquiry, experiments: Experiments) -> tuple[str, str | None]:
    case, planned = experiments.case, experiments.case.scenario.ticks
    remedy = advice(result, planned)
    if not result.changes and result.arrival is None:
        ticks = min(rounded(2 * result.needed), MAX_TICKS)
        return f"Run it for longer. By that estimate, {ticks:,} ticks are ample.", case.command((), ticks)
    if (
        not result.changes
        and result.ticks == planned > case.history.ticks
        and case.history.manifest.state != "running"
    ):
        return remedy, resume_line(case.folder)
    if not all(change.is_remedy for change in result.changes):
        return remedy, None
    command = case.command(result.changes, result.ticks)
    if command is None and result is inquiry.fix:
        consent = ["--allow-plugins"] if case.scenario.context.plugins else []
        command = command_line("byzopt", "explain", case.folder, "--fix", "fixed.toml", *consent)
    return remedy, command


def _test_in_words(result: ExperimentResult, experiments: Experiments) -> str:
    condition = " and ".join(change.condition for change in result.changes) or "run on with nothing changed"
    latest = result.latest
    if result.arrival is not None and experiments.has_expect:
        when = f" at tick {result.arrival:,}" * (not result.changes)
        return _sentence(f"{condition}, it met its expectations{when}")
    if result.arrival is not None:
        return _sentence(f"{condition}, it converged by tick {result.arrival:,}")
    if latest.breaches:
        return _sentence(f"{condition}, it came nearer, but still {breach_text(latest.breaches[0])[:-1]}")
    if not result.changes:
        return _sentence(
            f"{condition}, the error fell from {experiments.own.error:.3g} to {latest.error:.3g} by tick "
            f"{latest.ticks:,}. At that pace it is forecast to arrive near tick {rounded(result.needed):,}"
        )
    if experiments.turns_forecast(result):
        limit = experiments.base.latest.settles_at
        instead = f", and not to settle near {limit:.3g}" if limit else ""
        seen = f"Its error was {latest.error:.3g} at tick {latest.ticks:,}."
        return f"{_sentence(f'{condition}, it is forecast to converge{instead}')} {seen}"
    level, base_level = experiments.levels(result)
    without = "an overflow" if math.isinf(base_level) else f"{base_level:.3g}"
    ending = "though it did not converge" if result.is_stuck else "and still falling"
    return _sentence(f"{condition}, the error was about {level:.3g} in place of {without}, {ending}")


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."
