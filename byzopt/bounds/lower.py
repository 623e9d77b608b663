"""The lower end of the bracket. Every figure here is of a real run, which a witness repeats."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from byzopt.attacks import Attack
from byzopt.bounds.placements import MEASURES, LiarPlacement, UpperEnd, placed
from byzopt.coordinator.trials import Trial
from byzopt.core.arrays import Array
from byzopt.core.errors import RunError
from byzopt.core.specs import Spec, build
from byzopt.measures.expectations import Expectation
from byzopt.planning import CannotPlanError, plan_attack
from byzopt.scenario.liars import attacks_in, under_attack
from byzopt.scenario.schema import Scenario

# A lie of this size is beyond every honest value, and its square does not overflow.
_HUGE = 1e30
_SIMPLE: list[Spec] = [{"kind": kind} for kind in ("equivocate", "dissensus", "alie", "ipm", "silent")]
# A later attack replaces an earlier and simpler one only if it does this many times the harm.
_BETTER = 1.0005
# The share of the time for simple attacks, and the most placements that they are tried from.
_SIMPLE_SHARE, _MOST_PLACEMENTS = 0.3, 30
_NO_TIME = "There was no time to plan an attack. A longer --time-limit may raise the lower end."


class Attacked(NamedTuple):
    """One run."""

    scenario: Scenario
    # Each measure that matters, at every tick from 0.
    curves: dict[str, Array]

    def value(self, line: Expectation) -> float:
        """The measure where it is worst for a line. NaN if it is unknown."""
        values = self._judged(line)
        return float(values[np.nan_to_num(line.excess(values), nan=-np.inf).argmax()])

    def breaks(self, line: Expectation) -> bool:
        return not line.holds(self._judged(line)).all()

    def _judged(self, line: Expectation) -> Array:
        """A line's measure at the ticks that it speaks of: all of them, or the last."""
        return self.curves[line.measure][0 if line.when == "always" else -1 :]


class LowerEnd:
    """The worst run found for each aim. Making a measure large at the last tick is the aim `largest`."""

    def __init__(self, scenario: Scenario, upper: UpperEnd) -> None:
        self._scenario, self._upper = scenario, upper
        self._expected = scenario.goal.expect
        self.aims = [*map(largest, MEASURES), *self._expected]
        self._watched = list(dict.fromkeys(aim.measure for aim in self.aims))
        self.worst: dict[Expectation, Attacked] = {}
        # For each of `MEASURES`, the greatest value that any run had at each tick.
        self.curves = np.full((len(MEASURES), scenario.ticks + 1), np.nan)
        self.runs = 0
        # Why no attack was planned, or why a run failed.
        self.notes: list[str] = []

    def search(self, deadline: float, seed: int) -> None:
        """Try simple attacks from the worst placements, then plan one for each aim that has room left."""
        began, placements = time.monotonic(), self._upper.placements[:_MOST_PLACEMENTS]
        attacks = [list(self._simple(each)) for each in placements]
        for turn in range(max(map(len, attacks))):
            for placement, own in zip(placements, attacks, strict=True):
                until = began + _SIMPLE_SHARE * (deadline - began) if self.runs else deadline
                if turn < len(own) and (not self.runs or time.monotonic() < until):
                    self._try(placed(self._scenario, placement.liars), own[turn], deadline)
        # The lines of `[expect]` go first.
        aims = [aim for aim in self.aims[2:] + self.aims[:2] if self._has_room(aim)]
        for done, aim in enumerate(aims):
            # The distance matters most, and takes twice the share of the others.
            shares = [1 + (each == self.aims[0]) for each in aims[done:]]
            now = time.monotonic()
            self._plan(aim, now + 0.9 * (deadline - now) * shares[0] / sum(shares), deadline, seed)

    def _simple(self, placement: LiarPlacement) -> Iterator[Spec | None]:
        """The simple attacks to try. None leaves the scenario as it is.

        For separable objectives, a huge constant towards the farthest corner is the very worst.
        """
        if not placement.liars:
            yield None
        if placement.liars or (placement.liars is None and attacks_in(self._scenario)):
            corner = np.ones(self._scenario.dimension) if placement.corner is None else placement.corner
            yield from ({"kind": "constant", "value": (size * corner).tolist()} for size in (_HUGE, -_HUGE))
            yield from _SIMPLE

    def _has_room(self, aim: Expectation) -> bool:
        if (worst := self.worst.get(aim)) is None or not attacks_in(worst.scenario):
            return False
        if not math.isfinite(value := worst.value(aim)):
            return False
        if aim in self._expected:
            return not (worst.breaks(aim) or self._upper.proves(aim))
        return bool(value * _BETTER < self._upper.curves[MEASURES.index(aim.measure), -1])

    def _plan(self, aim: Expectation, until: float, deadline: float, seed: int) -> None:
        """Plan an attack and try it, with the liars placed where the simple attacks did the most harm."""
        scenario = self.worst[aim].scenario
        try:
            if attack := plan_attack(scenario, aim, seed=seed, deadline=until):
                self._try(scenario, attack, deadline)
            else:
                self.notes.append(_NO_TIME)
        except (CannotPlanError, RunError) as error:
            self.notes.append(f"No attack was planned: {str(error).splitlines()[-1].strip()}.")

    def _try(self, scenario: Scenario, attack: Spec | None, deadline: float) -> None:
        if attack:
            scenario = under_attack(scenario, build(Attack, attack, scenario.context))
        with contextlib.suppress(TimeoutError):
            try:
                curves = Trial(scenario, deadline=deadline, watch=self._watched).curves(self._watched)
            except RunError as error:
                if attack is None:
                    raise
                self.notes.append(f"A run under attack failed: {str(error).splitlines()[-1].strip()}")
                return
            self.runs += 1
            self._keep(Attacked(scenario, curves))

    def _keep(self, run: Attacked) -> None:
        self.curves = np.fmax(self.curves, [run.curves[name] for name in MEASURES])
        for aim in self.aims:
            old = self.worst.setdefault(aim, run)
            gain = float(aim.excess(run.value(aim)) - aim.excess(old.value(aim)))
            newly_breaks = aim in self._expected and run.breaks(aim) and not old.breaks(aim)
            if gain > (_BETTER - 1) * abs(old.value(aim)) or newly_breaks:
                self.worst[aim] = run


def largest(measure: str) -> Expectation:
    """The aim of making a measure large at the last tick, as a line that no value meets."""
    return Expectation("at_end", measure, "<", 0.0)
