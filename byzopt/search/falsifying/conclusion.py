"""Turn what a search found into its answer. Nothing is claimed that no run or proof showed."""

import math
from collections import Counter
from dataclasses import replace

from byzopt.bounds.answer import USEFUL_RATIO, rounded
from byzopt.core.objects.stored import short_name
from byzopt.core.specs import Spec
from byzopt.runs.judging import MAX_TICKS, Outcome
from byzopt.runs.judging.wording import breach_text
from byzopt.scenario.attack_wording import is_plan
from byzopt.scenario.liars import attacks_in
from byzopt.scenario.schema import Scenario
from byzopt.scenario.witness import short_spec
from byzopt.search.falsifying import policies
from byzopt.search.falsifying.adversary import NOBODY, Adversary, Budget
from byzopt.search.falsifying.answer import (
    Falsification,
    NodeHarm,
    brief_cause,
    describe,
    describe_budget,
    number,
)
from byzopt.search.falsifying.findings import BREAKING_DAMAGE, NO_ROOM, Findings
from byzopt.search.falsifying.proof import SafetyProof
from byzopt.search.falsifying.scoring import Course
from byzopt.topologies.size import counted

_FATES = {
    Outcome.STALLED: "stall short of the optimum or of agreement",
    Outcome.DRIFTING: "drift away",
    Outcome.OVERFLOWED: "are driven beyond the range of numbers",
}
# An error under this share of the upper bound is not compared with it.
_TINY = 1e-4
# A search is thin if one run takes more than this share of its time.
_DEAR_SHARE = 0.04


def conclude(
    scenario: Scenario,
    worst: Scenario,
    adversary: Adversary,
    budget: Budget,
    findings: Findings | None,
    proof: SafetyProof,
) -> Falsification:
    """`worst` is the scenario under the adversary. There are no findings if not one run ended."""
    attacks = {name: short_spec(attack) for name, attack in attacks_in(worst).items()}
    runs = findings.evaluator.finished if findings else 0
    broken = bool(findings and findings.breaks(adversary)) and not proof.holds
    course = findings.course(adversary) if findings else None
    covered = describe_budget(budget, list(attacks_in(scenario)))
    if broken and findings:
        verdict = f"Broken: {_how_broken(adversary, course, findings)}"
    elif proof.holds:
        verdict = f"Proven safe: by the theorem, the honest agents converge {covered}. {proof.remark}".strip()
    elif findings and (bounded := _bounded(scenario, findings)):
        verdict, proof = f"Proven safe: by an upper bound, {bounded} {covered}.", SafetyProof(True, "")
    elif findings is None:
        verdict = "Nothing is known: not one run ended in time."
    else:
        verdict = f"Nothing found in {counted(runs, 'run')}. That does not show that it is safe."
    description = describe(adversary, attacks, scenario.dimension)
    if description and not broken:
        description = f"The worst found: {description[0].lower()}{description[1:]}"
    result = Falsification(broken, proof.holds, verdict, description, runs=runs)
    result = replace(result, liars=list(attacks), attacks=attacks, faults=adversary.faults())
    notes = [] if broken or proof.holds else [f"There is no proof. {proof.remark}"]
    if findings is None:
        return replace(result, notes=[*notes, "Give a longer --time-limit, or fewer ticks."])
    result = _with_figures(result, adversary, course, findings, scenario.ticks)
    return replace(
        result,
        ranking=_ranking(findings, scenario),
        evidence=_evidence(result, course, findings, scenario.ticks) + _room(result, findings),
        notes=notes + _limits(result, adversary, budget, findings, scenario.ticks),
    )


def _bounded(scenario: Scenario, findings: Findings) -> str:
    """What an upper bound proves, if that rules out a break."""
    upper, without = findings.upper, findings.survey.score.error
    if upper and scenario.goal.expect:
        return "[expect] holds" if all(map(upper.proves, scenario.goal.expect)) else ""
    if upper and upper.knows_optimum and findings.survey.yardstick.by_damage:
        is_near = upper.error <= BREAKING_DAMAGE * without
        return f"the error is at most {BREAKING_DAMAGE:g} times as large" if is_near else ""
    return ""


def _room(result: Falsification, findings: Findings) -> list[str]:
    """How far above the worst attack the upper bound lies, unless it is too far to be of use."""
    most, found = result.upper_bound, result.worst_error
    if most is None or not result.description or not most <= max(USEFUL_RATIO * found, findings.survey.scale):
        return []
    proven = f"It is proven that no adversary can make that error more than {rounded(most, up=True)}"
    if most <= NO_ROOM * found:
        return [f"{proven}, so no room is left above this attack."]
    return [
        proven + (f", which is {most / found:.3g} times the worst found." if found > _TINY * most else ".")
    ]


def _how_broken(adversary: Adversary, course: Course | None, findings: Findings) -> str:
    if course and course.verdict.breaches:
        return "even with no adversary, " * (adversary == NOBODY) + breach_text(course.verdict.breaches[0])
    if course is None or findings.survey.yardstick.by_damage:
        return f"the adversary makes the error {_times(findings.damage(adversary))}."
    return f"the honest agents {_FATES.get(course.outcome, 'are driven far away')}."


def _times(damage: float) -> str:
    return f"{float(f'{damage:.3g}'):,g} times as large" if math.isfinite(damage) else "infinitely larger"


def _with_figures(
    result: Falsification, adversary: Adversary, course: Course | None, findings: Findings, ticks: int
) -> Falsification:
    score, baseline = findings.score(adversary), findings.baseline
    error = course.verdict.error if course else score.error if score else math.nan
    arrivals = [_arrival(each) if each else None for each in (course, baseline)]
    slowdown = arrivals[0] / arrivals[1] if arrivals[0] is not None and arrivals[1] else None
    return replace(
        result,
        error=error,
        baseline_error=findings.survey.score.error,
        worst_error=max([error, *(each.score.error for each in findings.worst(ticks))]),
        outcome=course.outcome.value if course else None,
        baseline_outcome=baseline.outcome.value if baseline else None,
        followed_ticks=course.latest.ticks if course else None,
        slowdown=None if findings.survey.yardstick.by_damage else slowdown,
        damage=findings.damage(adversary),
        upper_bound=upper.error if (upper := findings.upper) and math.isfinite(upper.error) else None,
        breaches=[breach._asdict() for breach in course.verdict.breaches] if course else [],
    )


def _evidence(result: Falsification, course: Course | None, findings: Findings, ticks: int) -> list[str]:
    baseline, yardstick = findings.baseline, findings.survey.yardstick
    lines = [
        f"At tick {ticks:,} the error is {number(result.error)}, "
        f"against {number(result.baseline_error)} with no adversary."
    ]
    if not result.description:
        lines = [f"At tick {ticks:,} the error is {number(result.baseline_error)}."]
    if yardstick.reached is not None:
        lines.append("X* is not known, so that is the consensus error alone.")
    if yardstick.rooms:
        verdict = course.verdict if course else None
        spare = zip(findings.expect, verdict.excesses, strict=True) if verdict and verdict.expected else ()
        lines += [f"`{line}` held, with {number(abs(excess))} to spare." for line, excess in spare]
        return lines + ([*map(breach_text, verdict.breaches[1:])] if verdict else [])
    if yardstick.by_damage:
        why = "With no adversary the run only settles near the optimum"
        if yardstick.reached is not None:
            why = "The objectives' values give a lower bound on the distance"
        return lines + [
            f"{why}, so the adversary is judged by its damage: {number(result.damage)} times the error with "
            f"none. Over {BREAKING_DAMAGE:g} counts as broken. To set a limit of your own, use [expect]."
        ] * bool(result.description)
    if course and result.description:
        lines.append(f"The run {_heading(course)}.")
    if baseline:
        lines.append(f"With no adversary it {_heading(baseline)}.")
    if result.slowdown is not None and result.description:
        factor = float(f"{result.slowdown:.2g}")
        slower = f"takes {factor:,g} times as long to converge" if factor > 1 else "is no slower"
        lines.append(f"So under this adversary it {slower}.")
    return lines


def _arrival(course: Course) -> float | None:
    """The tick by which it converged, or by which it is forecast to."""
    return course.arrival if course.arrival is not None and course.arrival <= MAX_TICKS else None


def _heading(course: Course) -> str:
    """What a lengthened run does, to follow "The run"."""
    latest, arrival = course.latest, _arrival(course)
    if course.outcome == Outcome.CONVERGED:
        return f"converges by tick {arrival:,.0f}"
    if latest.outcome == Outcome.OVERFLOWED:
        return f"has overflowed by tick {latest.ticks:,}"
    seen = f"has an error of {number(latest.error)} at tick {latest.ticks:,}"
    if course.outcome == Outcome.UNDECIDED:
        return f"{seen}, and where it is heading is undecided"
    seen += f", and is {'proven' if course.verdict.proven else 'forecast'} to be {course.outcome}"
    return seen if arrival is None else f"{seen}. It should arrive near tick {float(f'{arrival:.2g}'):,.0f}"


def _ranking(findings: Findings, scenario: Scenario) -> list[NodeHarm]:
    """Nodes that were run to the last tick come before those that had only a short run."""
    found: dict[str, NodeHarm] = {}
    scores, own = findings.evaluator.scores, attacks_in(scenario)
    for ticks in sorted((ticks for ticks in scores if ticks <= scenario.ticks), reverse=True):
        baseline = scores[ticks].get(NOBODY.key)
        for adversary, score in findings.lone_liars(ticks):
            name = findings.lone_liar(adversary) or ""
            attack: Spec = adversary.attack or short_spec(own.get(name) or next(iter(own.values())))
            without = findings.beyond_rounding(baseline.score.harm) if baseline else math.nan
            harm, kind = findings.beyond_rounding(score.harm), short_name(attack["kind"])
            if findings.survey.yardstick.rooms:
                harm, without = score.error, baseline.score.error if baseline else math.nan
            found.setdefault(name, NodeHarm(name, harm, without, ticks, score.mean, kind))
    return list(found.values())


def _limits(
    result: Falsification, adversary: Adversary, budget: Budget, findings: Findings, ticks: int
) -> list[str]:
    """What a reader should know before relying on the answer."""
    evaluator, baseline, notes = findings.evaluator, findings.baseline, []
    yardstick = findings.survey.yardstick
    if not result.description and not budget.has_places:
        return ["There is no liar, so there was nothing to search. To have one chosen, add --liars 1."]
    if not (result.broken or result.proven or yardstick.by_damage or yardstick.rooms):
        if baseline and baseline.verdict.fails:
            notes.append(
                f"The run does not converge even with no adversary, "
                f"so only more than {BREAKING_DAMAGE:g} times its error counts as broken."
            )
        if result.error > findings.survey.tolerance and (
            not baseline or result.outcome in (None, Outcome.UNDECIDED)
        ):
            notes.append("The worst run was not followed far enough to tell slow from broken.")
    if evaluator.run_share > _DEAR_SHARE:
        seconds = findings.survey.seconds
        longer = math.ceil(float(f"{2 * seconds / _DEAR_SHARE:.1g}"))
        notes.append(
            f"One run takes {seconds:.2g} s, which left time for few. "
            f"For a fuller search, give --time-limit {longer}, or fewer ticks."
        )
    if is_plan(adversary.attack) and result.followed_ticks and result.followed_ticks > ticks:
        notes.append(
            f"The lies are planned for {ticks:,} ticks. In a longer run, one is repeated from then on."
        )
    if result.broken and len(adversary.parts) > 1 and not findings.fully_shrunk:
        notes.append("The search ended before the witness was fully shrunk: fewer liars or faults may do.")
    if findings.has_liars(adversary) and not result.broken:
        tried = {
            each.adversary.attack["kind"]
            for known in evaluator.scores.values()
            for each in known.values()
            if each.adversary.attack
        }
        built_ins = [attack["kind"] for attack in (*policies.quick_built_ins(), *policies.slow_built_ins())]
        if untried := [kind for kind in built_ins if kind not in tried]:
            notes.append(f"These built-in attacks were not tried, or gave no result: {', '.join(untried)}.")
    if evaluator.failures:
        cause = brief_cause(Counter(evaluator.failures.values()).most_common(1)[0][0], " … ")
        failed = counted(len(evaluator.failures), "run")
        notes.append(f"{failed} failed, and so gave no result. One of them: {cause}")
    return notes
