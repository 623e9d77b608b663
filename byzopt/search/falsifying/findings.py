"""What a search has found so far, and which of it breaks the run."""

import heapq
import math
from concurrent.futures import Future

from byzopt.bounds.placements import UpperEnd
from byzopt.runs.judging import Outcome, last_change
from byzopt.scenario.liars import attacks_in
from byzopt.scenario.schema import Scenario
from byzopt.search.falsifying.adversary import NOBODY, Adversary, Budget, has_idle_liars
from byzopt.search.falsifying.evaluator import Evaluator, Scored
from byzopt.search.falsifying.scoring import Course, Score
from byzopt.search.falsifying.survey import BaselineSurvey

# An adversary breaks a run that never quite arrives if it leaves this many times the error.
BREAKING_DAMAGE = 2.0
# Where X* is not known, neither is the error with no adversary. It is taken as this share of that at the
# start.
_UNKNOWN_BIAS = 0.025
# A run is driven far away if it ends with this many times the largest error that it has with no adversary.
_FAR = 100.0
# It may yet come back if a fault or an attack began or ended after this share of its ticks.
_RECENT = 1 / 16
# An error below this share of the tolerance is rounding, and says nothing of an attack's strength.
_ROUNDING = 1e-6
# No room is left above an error if the upper bound is within this many times it.
NO_ROOM = 1.002


class Findings:
    """Views of the evaluator's results. Among equals, the one that was tried first comes first."""

    def __init__(
        self, scenario: Scenario, budget: Budget, evaluator: Evaluator, survey: BaselineSurvey
    ) -> None:
        self.evaluator = evaluator
        self.survey = survey
        self._budget = budget
        self._ticks = scenario.ticks
        self._has_idle_liars = has_idle_liars(scenario)
        self._stated_tolerance = scenario.tolerance or 0.0
        self._may_come_back = last_change(scenario, scenario.ticks) > _RECENT * scenario.ticks
        self._has_own = bool(attacks_in(scenario))
        # The scenario's liars, if all lie from the start.
        self._sole = tuple(scenario.liars) if attacks_in(scenario).keys() == scenario.liars.keys() else ()
        # Set once a broken run is being shrunk, and whether every smaller adversary could be tried.
        self.witness: Adversary | None = None
        self.fully_shrunk = False
        self.bounding: Future[UpperEnd | None] | None = None
        self.expect = scenario.goal.expect
        evaluator.yardstick = survey.yardstick
        evaluator.scores[scenario.ticks] = {NOBODY.key: Scored(NOBODY, survey.score)}

    @property
    def baseline(self) -> Course | None:
        """The run with no adversary, once it has been lengthened."""
        return self.course(NOBODY)

    def course(self, adversary: Adversary) -> Course | None:
        """The adversary's run, once it has been lengthened."""
        followed = self.evaluator.courses.get(adversary.key)
        return followed.course if followed else None

    def has_liars(self, adversary: Adversary) -> bool:
        return self._has_own if adversary.liars is None else bool(adversary.liars)

    def worst(self, ticks: int, count: int | None = None) -> list[Scored]:
        """The adversaries within the budget that were run for so many ticks, the worst first."""
        scored = [
            each for each in self.evaluator.scores.get(ticks, {}).values() if self._counts(each.adversary)
        ]
        return heapq.nlargest(count or len(scored), scored, self._severity)

    def lone_liars(self, ticks: int) -> list[Scored]:
        """The worst run of each node as the only liar, the worst first."""
        found: dict[str, Scored] = {}
        scored = self.evaluator.scores.get(ticks, {}).values()
        for each in sorted(scored, key=self._severity, reverse=True):
            if name := self.lone_liar(each.adversary):
                found.setdefault(name, each)
        return list(found.values())

    def lone_liar(self, adversary: Adversary) -> str | None:
        """The node, if all that the adversary does is to have one lie."""
        liars = self._sole if adversary.liars is None else adversary.liars
        return liars[0] if len(liars) == 1 and not adversary.crashes and not adversary.cuts else None

    def score(self, adversary: Adversary) -> Score | None:
        """The score of its run to the scenario's last tick, if it has had one."""
        scored = self.evaluator.scores[self._ticks].get(adversary.key)
        return scored.score if scored else None

    def damage(self, adversary: Adversary) -> float:
        """Its error at the last tick, over that with no adversary. NaN if that is not known."""
        score, yardstick, without = self.score(adversary), self.survey.yardstick, self.survey.score
        if score is None:
            return math.nan
        if yardstick.reached is not None and not yardstick.rooms:
            return score.harm / max(without.harm, _UNKNOWN_BIAS * self.survey.scale)
        return score.error / without.error if without.error else math.inf if score.error else 1.0

    def is_far_away(self, adversary: Adversary) -> bool:
        """Whether the run ends so far off, with the adversary still at work, that nothing else matters."""
        score = self.score(adversary)
        return bool(score and score.error > _FAR * self.survey.peak and not self._may_come_back)

    def breaks(self, adversary: Adversary) -> bool:
        """Whether its run fails `[expect]`. With none: whether it never arrives, or is much further off."""
        if self.survey.yardstick.by_damage:
            score = self.score(adversary)
            return bool(
                score and score.harm > self._stated_tolerance and self.damage(adversary) > BREAKING_DAMAGE
            )
        course, baseline = self.course(adversary), self.baseline
        if course is None:
            return False
        if course.verdict.expected is not None:
            return not course.verdict.expected
        if baseline is None or course.outcome in (Outcome.CONVERGED, Outcome.CONVERGING):
            return False
        if self.is_far_away(adversary):
            return True
        tick = (
            min(course.latest.ticks, baseline.latest.ticks) if baseline.verdict.fails else course.latest.ticks
        )
        level = min(course.curves.level(tick), course.verdict.settles_at or math.inf)
        without = max(
            baseline.curves.level(min(tick, baseline.latest.ticks)), baseline.verdict.settles_at or 0.0
        )
        # An adversary that leaves a slow run nearer than it would be without one has not yet shown any harm.
        times = 1.0 if baseline.outcome in (Outcome.CONVERGED, Outcome.CONVERGING) else BREAKING_DAMAGE
        return course.verdict.fails and level > times * without

    def passes_limit(self, adversary: Adversary) -> bool:
        """Whether its score alone shows that it breaks the run."""
        score, yardstick = self.score(adversary), self.survey.yardstick
        if yardstick.rooms:
            return bool(score and score.harm > 1)
        return yardstick.by_damage and self.breaks(adversary)

    @property
    def upper(self) -> UpperEnd | None:
        """What `bound` proves of every adversary within the budget, if it has ended."""
        job = self.bounding
        return job.result() if job and job.done() and not job.cancelled() and not job.exception() else None

    def has_no_room(self) -> bool:
        """Whether it is proven that no adversary can do more to the last tick than has been found."""
        if not (upper := self.upper):
            return False
        if self.expect:
            return all(map(upper.proves, self.expect))
        worst = self.worst(self._ticks, 1)
        return upper.knows_optimum and bool(worst) and NO_ROOM * worst[0].score.error >= upper.error

    def fails_by_itself(self) -> bool:
        """Whether `[expect]` fails with no adversary, in a run that can be written as a witness."""
        return not self._has_idle_liars and self.breaks(NOBODY)

    def broken(self) -> list[Adversary]:
        """Those within the budget that break the run, the worst first, but overflows last."""
        by_damage = self.survey.yardstick.by_damage
        tried = self.worst(self._ticks) if by_damage else self.evaluator.courses.values()
        found = [each for each, _ in tried if self._counts(each) and self.breaks(each)]
        harms = {each.key: score.harm if (score := self.score(each)) else 0.0 for each in found}
        return sorted(found, key=lambda each: (math.isfinite(harms[each.key]), harms[each.key]), reverse=True)

    def beyond_rounding(self, harm: float) -> float:
        """The harm, or 0 if it is only rounding."""
        return harm if harm > _ROUNDING * self.survey.tolerance else 0.0

    def _severity(self, scored: Scored) -> tuple[float, float]:
        return self.beyond_rounding(scored.score.harm), scored.score.mean

    def undecided(self) -> bool:
        """Whether nothing is broken, though some run had not arrived by the last tick."""
        worst = self.worst(self._ticks, 1)
        off = bool(worst) and worst[0].score.harm > self.survey.tolerance
        return (
            off and not (self.survey.yardstick.by_damage or self.survey.yardstick.rooms) and not self.broken()
        )

    def answer(self) -> Adversary | None:
        """The witness, or else the worst adversary that ran to the last tick, or else the worst that ran."""
        if self.witness:
            return self.witness
        if self.fails_by_itself():
            return NOBODY
        if broken := self.broken():
            return broken[0]
        for ticks in (self._ticks, *self.evaluator.scores):
            if worst := self.worst(ticks, 1):
                return worst[0].adversary
        return None

    def _counts(self, adversary: Adversary) -> bool:
        """Whether it is within the budget. The baseline and the ranking's lone liars may not be."""
        if self._budget.liars is None:
            return adversary.liars is None
        return adversary.liars is not None and (bool(adversary.parts) or not self._budget.has_places)
