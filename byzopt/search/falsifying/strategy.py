"""The stages of the search. Each ends at a share of the allowance, and leaves what it saves to the next.

1. From the likeliest place, try the quick built-in attacks and the leans that the structure suggests.
2. Try the best of those from other places, and from each node alone.
3. Tune the best leans with CMA-ES, while changing the places and times of the best adversary one at a time.
   Then lengthen the runs of the best few, to see whether any is broken.
4. Try all the built-in attacks, also those that run in Python, from the best place.
5. If no run is broken, though some have not arrived, their errors say more of the pace than of the end, so
   tune on longer runs. Otherwise go on tuning.
6. Rank the nodes under the best attack, plan attacks from the best place, and lengthen the best few again.
7. Shrink the worst adversary that breaks the run.

Tuning and planning end once an upper bound leaves no room above the best attack.
Where runs are dear, stages 1 to 5 use only the first part of each, and the best few then run to the end.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from typing import NamedTuple

import numpy as np

from byzopt.coordinator.trials.judged import SHORTEST
from byzopt.core import randomness
from byzopt.core.specs import Spec
from byzopt.runs.judging import last_change
from byzopt.scenario.liars import attacks_in
from byzopt.scenario.schema import Scenario
from byzopt.search.falsifying import policies
from byzopt.search.falsifying.adversary import NOBODY, Adversary, Budget
from byzopt.search.falsifying.evaluator import Evaluator, Scored
from byzopt.search.falsifying.findings import Findings
from byzopt.search.falsifying.placements import Placements
from byzopt.search.falsifying.policies import LEANING, POPULATION, Tuning
from byzopt.search.falsifying.scoring import Score
from byzopt.search.shrinking import fewest

# With time for fewer whole runs than this, the search uses shorter ones, down to this share and length.
_ENOUGH_RUNS, _SHORTEST_SHARE, _SHORTEST_TICKS = 250, 1 / 8, 50
# Stage 5's longer runs are this many times as long.
_FURTHER = 8
# Once the error is this many times that at the start, there is nothing more to learn from raising it.
_UNBOUNDED = 1e6
# How many adversaries are lengthened at most each time, and how many of them at once.
_FINALISTS, _AT_ONCE = 8, 2
# How many of the best built-in attacks are tried from the best place, whatever the stage's share.
_SURELY_TRIED = 6
# A refinement of the attack is dropped if the attack keeps this share of its harm without it.
_AS_GOOD = 0.995
# Where tunings start, in turn, and the first spreads of CMA-ES: to cover the ground, or to stay in a corner.
_TURNS = ("family", "best", "family", "random")
_WIDE, _NARROW = 0.25, 0.07
# Tuning ends after this many rounds in a row that had nothing new to run.
_EXHAUSTED = 30
# The weight of a run's mean harm beside its last, for the optimiser. It leads the way while all converge.
_MEAN_WEIGHT = 0.01

# A run under attack may take this many times as long as one with no adversary.
_MARGIN = 1.7
# The last stages begin no run after this share.
_LAST = 0.96


class _Shares(NamedTuple):
    """The share of the allowance by which each stage ends. That of the first tuning is its own length."""

    openings: float
    places: float
    lone_liars: float
    first_tuning: float
    slow: float
    tuning: float
    ranking: float
    whole_runs: float
    confirming: float


_WITH_PLENTY = _Shares(0.15, 0.27, 0.42, 0.12, 0.64, 0.75, 0.82, 0.85, 0.92)
# Where runs are dear, the long ones at the end need more of the time.
_WITH_FEW = _Shares(0.13, 0.23, 0.4, 0.08, 0.6, 0.6, 0.65, 0.73, 0.86)


class AdversarySearch:
    """One search. What it finds is in `findings` at any moment."""

    def __init__(
        self,
        scenario: Scenario,
        budget: Budget,
        findings: Findings,
        seed: int,
        affordable: float,
        most_tuning: float,
        plan: Callable[[], None],
    ) -> None:
        """There is time for about `affordable` whole runs. A stage of tuning makes `most_tuning` at most.

        `plan` is the stage of planned attacks, which has an allowance of its own.
        """
        self._plan = plan
        self._scenario = scenario
        self._budget = budget
        self._findings = findings
        self._evaluator: Evaluator = findings.evaluator
        self._survey = findings.survey
        self._rng = randomness.generator(seed, "falsify")
        self._placements = Placements(scenario, budget)
        self._affordable = affordable
        self._has_plenty = affordable >= _ENOUGH_RUNS
        self._shares = _WITH_PLENTY
        if not self._has_plenty:
            # Whatever else is left out, the best of the short runs must have time to run to the end.
            squeeze = min(1.0, max(1 - _MARGIN * self._evaluator.run_share, 0.1) / _WITH_FEW.whole_runs)
            self._shares = _Shares._make(squeeze * share for share in _WITH_FEW)
        self._most_tuning = most_tuning
        self._has_own = bool(attacks_in(scenario))
        self._has_liars = budget.has_liars(scenario)
        self._ticks = scenario.ticks
        self._tunings = 0
        self._tuned: set[object] = set()
        share = max(min(affordable / _ENOUGH_RUNS, 1.0), _SHORTEST_SHARE)
        short = max(math.ceil(self._ticks * share), _SHORTEST_TICKS)
        # A short run must not end before the scenario's own faults have shown.
        short = max(short, 2 * last_change(scenario, self._ticks))
        self._short = short if 1.5 * short < self._ticks else self._ticks

    def run(self) -> None:
        """Go through the stages."""
        places = self._placements.suggested(self._survey)
        short, whole, shares, allowance = self._short, self._ticks, self._shares, self._evaluator.allowance
        if not self._has_liars and not self._budget.has_places:
            self._evaluator.score(places, whole, 1.0)
            self._evaluator.follow([NOBODY], 0.5)
            self._rank(whole, 0.9, policies.openings(self._survey)[:1] + policies.quick_built_ins())
            return
        if (
            self._scenario.goal.expect
            and self._evaluator.follow([NOBODY], 1.0)
            and self._findings.fails_by_itself()
        ):
            return
        self._evaluator.score([NOBODY], short, 1.0)
        self._open(places, short)
        self._tune(short, allowance.spent + shares.first_tuning)
        if self._has_plenty:
            # So that a search that is stopped early has a verdict.
            self._confirm(whole, allowance.spent + shares.first_tuning / 2)
        self._try_slow(short, shares.slow)
        further = _FURTHER * max(whole, SHORTEST)
        if self._has_plenty and self._findings.undecided():
            self._tune(short, shares.slow)
            self._look_further(further, shares.tuning)
        else:
            self._tune(short, shares.tuning)
        if self._has_liars:
            self._rank(short, shares.ranking, self._best_attacks(short, 1))
        self._promote(shares.whole_runs)
        if self._has_liars and not self._has_no_room():
            self._plan()
        self._confirm(whole, shares.confirming if len(places[0].parts) > 1 else _LAST)
        if not self._findings.broken():
            self._confirm(further, _LAST)
        self._shrink()
        if answer := self._findings.answer():
            self._evaluator.follow([answer], 1.0)

    def _open(self, places: list[Adversary], ticks: int) -> None:
        """Stages 1 and 2: try the opening attacks, and the best of them from other places."""
        evaluator, shares = self._evaluator, self._shares
        if not self._has_liars:
            evaluator.score(places, ticks, shares.lone_liars)
            return
        given: list[Spec | None] = [None] if self._has_own else []
        openings = policies.openings(self._survey)
        first = [*given, *openings[:1], *policies.quick_built_ins()]
        if evaluator.allowance.runs is None:
            self._try(places[0], first, ticks, shares.places)
            self._try(places[0], openings, ticks, shares.openings)
        else:
            # A slow run counts no more than a quick one, so no built-in attack need wait.
            self._try(places[0], first + policies.slow_built_ins(), ticks, shares.ranking)
            self._try(places[0], openings, ticks, evaluator.allowance.spent + shares.openings)
        if len(places[0].parts) > 1 or not self._budget.liars:
            attacks = self._best_attacks(ticks, 3)
            until = evaluator.allowance.spent + shares.places - shares.openings
            evaluator.score([place.saying(attack) for attack in attacks for place in places], ticks, until)
        if self._budget.liars:
            until = shares.lone_liars
            if evaluator.allowance.runs is not None:
                # All the built-in attacks have been run already, out of this stage's share.
                until = min(evaluator.allowance.spent + shares.lone_liars - shares.places, shares.slow)
            self._rank(ticks, until, self._best_attacks(ticks, 3))
            lone = [each.adversary.liars or () for each in self._findings.lone_liars(ticks)]
            strongest = self._placements.filled([name for liars in lone for name in liars], [])
            self._try(strongest, self._best_attacks(ticks, 3), ticks, shares.slow)

    def _try_slow(self, ticks: int, until: float) -> None:
        """Stage 4, from the best place so far, and from where the scenario has its own liars."""
        if not self._has_liars or not (worst := self._findings.worst(ticks)):
            return
        leans = [each.adversary.attack for each in worst if _is_leaning(each.adversary)]
        aimed = policies.slow_openings(self._survey, (leans and leans[0]) or {})
        # Those that did most from another place go first, in case there is no time for all.
        built_ins = [each.adversary.attack for each in worst if _is_built_in(each.adversary)]
        built_ins += [*policies.quick_built_ins(), *policies.slow_built_ins()]
        places = [worst[0].adversary, *self._placements.as_given()]
        tried = [place.saying(attack) for attack in built_ins for place in places]
        # A few are tried even where the earlier stages overran.
        self._evaluator.score(tried[:_SURELY_TRIED], ticks, self._shares.tuning)
        self._evaluator.score(tried, ticks, until)
        self._try(worst[0].adversary, aimed, ticks, until - 0.1)

    def _try(self, place: Adversary, attacks: Iterable[Spec | None], ticks: int, until: float) -> None:
        self._evaluator.score([place.saying(attack) for attack in attacks], ticks, until)

    def _best_attacks(self, ticks: int, count: int) -> list[Spec | None]:
        """The best of each of the best families."""
        best = _best_of_each_family(self._findings.worst(ticks))
        return [each.attack for each in best[:count]] or list(policies.openings(self._survey)[:1])

    def _rank(self, ticks: int, until: float, attacks: Iterable[Spec | None]) -> None:
        """Try each node as the only liar, under one attack after another. The worst so far go first."""
        known = [each.adversary.liars or () for each in self._findings.lone_liars(ticks)]
        nodes = list(dict.fromkeys([*(name for liars in known for name in liars), *self._placements.nodes]))
        lone = [Adversary((name,), attack) for attack in attacks for name in nodes if len(nodes) > 1]
        self._evaluator.score(lone, ticks, until)

    def _tune(self, ticks: int, until: float) -> None:
        """Stage 3: tune the best leans, and vary the best adversaries."""
        evaluator, allowance = self._evaluator, self._evaluator.allowance
        tunings: list[Tuning] = []
        first, idle = allowance.used, 0
        while allowance.spent < until and allowance.used - first < self._most_tuning and idle < _EXHAUSTED:
            worst = self._findings.worst(ticks, 200)
            if not worst or self._is_unbounded(worst) or (ticks <= self._ticks and self._has_no_room()):
                return
            best = worst[0].adversary
            tunings = [tuning for tuning in tunings if not tuning.finished]
            while self._has_liars and len(tunings) < self._width():
                tunings.append(self._new_tuning(ticks))
            batch = [best.saying(attack) for tuning in tunings for attack in tuning.ask()]
            changes = POPULATION * self._width() if self._budget.has_places else POPULATION // 2
            batch += [self._changed(worst) for _ in range(changes)]
            before = allowance.used
            scores = evaluator.score(batch, ticks, until)
            for index, tuning in enumerate(tunings):
                tuning.tell([_fitness(each) for each in scores[index * POPULATION :][:POPULATION]])
            idle = 0 if allowance.used > before else idle + 1

    def _has_no_room(self) -> bool:
        """With a fixed number of runs, this waits for the bound, so that its timing decides nothing."""
        if self._evaluator.allowance.runs is not None and self._findings.bounding:
            wait([self._findings.bounding], max(min(self._evaluator.allowance.seconds_until(1.0), 3600), 0))
        return self._findings.has_no_room()

    def _is_unbounded(self, worst: list[Scored]) -> bool:
        return any(_UNBOUNDED * self._survey.scale < each.score.harm < math.inf for each in worst)

    def _width(self) -> int:
        """How many tunings go on side by side. With a fixed number of runs, the workers have no say in it."""
        runs = self._evaluator.allowance.runs
        if runs is not None:
            return min(1 + runs // 400, 16)
        return max(
            1 + (self._affordable > 2 * _ENOUGH_RUNS), self._evaluator.workers.capacity() // POPULATION
        )

    def _new_tuning(self, ticks: int) -> Tuning:
        """Start from the best of a family not yet tuned, from the best lean, or from any direction."""
        turn = _TURNS[self._tunings % len(_TURNS)]
        self._tunings += 1
        leans = [each for each in self._findings.worst(ticks) if _is_leaning(each.adversary)]
        starts = [each.attack for each in _best_of_each_family(leans) if each.attack]
        # `uphill` runs in Python, so it is tuned only where it leads.
        starts = starts[:1] + [start for start in starts[1:] if policies.is_quick(start)]
        fresh = [start for start in starts if (ticks, policies.family(start)) not in self._tuned]
        if starts and turn == "best":
            return Tuning(starts[0], self._survey, _NARROW, self._rng)
        if fresh and turn == "family":
            self._tuned.add((ticks, policies.family(fresh[0])))
            return Tuning(fresh[0], self._survey, _WIDE, self._rng)
        directions = np.array(self._survey.directions)
        start = policies.lean(self._rng.normal(size=len(directions)) @ directions, reach=0.9)
        return Tuning(start, self._survey, _WIDE, self._rng)

    def _changed(self, worst: list[Scored]) -> Adversary:
        """One of the best adversaries with one thing changed, or now and then its attack from anywhere."""
        rng, placements = self._rng, self._placements
        chosen = worst[0 if rng.random() < 0.6 else rng.integers(min(len(worst), 20))].adversary
        if self._budget.has_places and (chosen.attack is None or not self._has_liars or rng.random() < 0.75):
            if rng.random() < 0.2 or len(chosen.parts) < len(placements.filled([], []).parts):
                return placements.drawn(rng).saying(chosen.attack)
            return placements.moved(chosen, rng)
        if chosen.attack is None:
            return chosen
        sends = self._scenario.layout.sends
        return chosen.saying(
            policies.variant(chosen.attack, placements.receivers(chosen), sends, self._ticks, rng)
        )

    def _promote(self, until: float) -> None:
        """Run the best of the short runs to the end, with the best built-in attacks and lone liars."""
        if self._short == self._ticks:
            return
        worst = self._findings.worst(self._short)
        chosen = [each.adversary for each in worst[:2]]
        chosen += _best_of_each_family(worst)[:3]
        chosen += [each.adversary for each in worst if _is_built_in(each.adversary)][:2]
        if self._budget.liars:
            chosen += [each.adversary for each in self._findings.lone_liars(self._short)[:5]]
        self._evaluator.score(chosen, self._ticks, until, finish=True)

    def _look_further(self, ticks: int, until: float) -> None:
        """Stage 5: score and tune on runs that are longer than the scenario's."""
        worst = self._findings.worst(self._ticks)
        chosen = _distinct(worst, lambda each: (policies.family(each.attack), *each.parts))
        quick = [each for each in chosen if policies.is_quick(each.attack)]
        self._evaluator.score(quick[:24], ticks, until)
        if self._has_liars:
            self._try(worst[0].adversary, policies.openings(self._survey), ticks, until)
        self._most_tuning /= _FURTHER
        self._tune(ticks, until)

    def _confirm(self, ticks: int, until: float) -> None:
        """Lengthen the worst few runs, the worst first, until one is broken."""
        worst = self._findings.worst(ticks)
        finite = [each for each in worst if math.isfinite(each.score.harm)]
        off = [each for each in finite if each.score.harm > self._survey.tolerance]
        chosen = [each.adversary for each in finite[:1]]
        # The run whose error has fallen least, or risen most, in its second half.
        flattest = sorted(off, key=lambda each: each.score.halfway / each.score.harm)
        chosen += [each.adversary for each in flattest[:2]]
        chosen += [each.adversary for each in off if _is_built_in(each.adversary)][:1]
        chosen += _best_of_each_family(off)
        keys = list(dict.fromkeys(each.key for each in chosen))[:_FINALISTS]
        # An overflow is the witness only if nothing else is, since a finite error says more.
        waiting = [each.adversary for each in finite if each.adversary.key in keys]
        waiting += [each.adversary for each in worst[:1] if not math.isfinite(each.score.harm)]
        if not waiting:
            return
        if self._survey.yardstick.by_damage:
            # The scores have decided already, and running on only adds where the runs are heading.
            del waiting[1:]
        self._evaluator.follow([waiting[0], NOBODY], until)
        done = 1
        while done < len(waiting) and not any(map(self._findings.breaks, waiting[:done])):
            self._evaluator.follow(waiting[done : done + _AT_ONCE], until)
            done += _AT_ONCE

    def _shrink(self) -> None:
        """Stage 7: cut the worst adversary that breaks the run down to the parts that it needs."""
        findings, evaluator = self._findings, self._evaluator
        if not (broken := findings.broken()):
            return
        witness = broken[0]

        def breaks(adversary: Adversary) -> bool:
            scored = evaluator.score([adversary], self._ticks, 1.0)[0]
            judged = scored if self._survey.yardstick.by_damage else evaluator.follow([adversary], 1.0)[0]
            if judged is None:
                findings.fully_shrunk = False
            return findings.breaks(adversary)

        def shrunk(adversary: Adversary) -> Adversary:
            return adversary.with_parts(
                fewest(adversary.parts, lambda parts: breaks(adversary.with_parts(parts)))
            )

        findings.fully_shrunk = True
        findings.witness = witness = shrunk(witness)
        # Another attack, or another node, may do with less than this one needs.
        if len(witness.parts) > 1 and self._budget.liars:
            lone = [each.adversary for each in findings.lone_liars(self._ticks)[:1]]
            findings.witness = witness = next(filter(breaks, lone), witness)
        if witness.parts != broken[0].parts and findings.has_liars(witness):
            self._try(witness, self._best_attacks(self._ticks, 6), self._ticks, _LAST)
            same = [
                each.adversary
                for each in findings.worst(self._ticks)
                if set(each.adversary.parts) == set(witness.parts)
            ]
            findings.witness = witness = shrunk(next(filter(breaks, same[:1]), witness))
        self._simplify(witness)

    def _simplify(self, witness: Adversary) -> None:
        """Leave out each refinement of the attack, or of the faults' timing, that adds next to nothing."""
        findings = self._findings
        built_ins = [
            each.score.harm
            for each in findings.worst(self._ticks)
            if _is_built_in(each.adversary)
            and each.adversary.parts == witness.parts
            and each.score.harm < math.inf
        ]
        least = max([_AS_GOOD * (findings.score(witness) or findings.survey.score).harm, *built_ins[:1]])
        while True:
            simpler = [witness.saying(attack) for attack in policies.simpler(witness.attack or {})]
            if witness.from_start() != witness:
                simpler.insert(0, witness.from_start())
            scores = self._evaluator.score(simpler, self._ticks, _LAST)
            good = [
                each for each, score in zip(simpler, scores, strict=True) if score and score.harm >= least
            ]
            self._evaluator.follow(good[:1], _LAST)
            if not good or not findings.breaks(good[0]):
                return
            findings.witness = witness = good[0]


def _fitness(score: Score | None) -> float:
    """What the optimiser makes greatest."""
    return -math.inf if score is None else score.harm + _MEAN_WEIGHT * score.mean


def _distinct(scored: Iterable[Scored], key: Callable[[Adversary], object]) -> list[Adversary]:
    """The first adversary with each key."""
    found: dict[object, Adversary] = {}
    for each in scored:
        found.setdefault(key(each.adversary), each.adversary)
    return list(found.values())


def _best_of_each_family(worst: Iterable[Scored]) -> list[Adversary]:
    return _distinct(worst, lambda each: policies.family(each.attack))


def _is_leaning(adversary: Adversary) -> bool:
    return adversary.attack is not None and adversary.attack["kind"] in LEANING


def _is_built_in(adversary: Adversary) -> bool:
    """Whether it runs an attack just as it comes: with its defaults, or as the scenario gives it."""
    return adversary.attack is None or len(adversary.attack) == 1
