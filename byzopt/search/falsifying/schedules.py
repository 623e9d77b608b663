"""Search the schedules of benign faults for one that breaks a scenario, and shrink it.

A benign fault tells no lie and corrupts nothing. All but a skewed clock end in time for the run to recover.
"""

import contextlib
import json
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from byzopt.coordinator.trials import JudgedTrial, Trials
from byzopt.coordinator.trials.judged import SHORTEST
from byzopt.core import randomness
from byzopt.core.errors import InputError, RunError
from byzopt.core.specs import Spec, build, spec_of
from byzopt.runs.judging import Outcome
from byzopt.runs.judging.wording import breach_text
from byzopt.scenario.checked import AgentSettings
from byzopt.scenario.clocks import Clock
from byzopt.scenario.schema import Scenario
from byzopt.scenario.toml_text import inline
from byzopt.search.falsifying.answer import Falsification, brief_cause, number
from byzopt.search.falsifying.findings import BREAKING_DAMAGE
from byzopt.search.shrinking import fewest
from byzopt.topologies.size import counted
from byzopt.workers.jobs import JobError
from byzopt.workers.pool import Pool
from byzopt.workers.progress import Progress

RUNS = 200
# A fault of this kind stands for a change to a node's clock.
SKEW = "skew"
_KINDS = ("loss", "crash", "delay", "partition", "pause", "restart", "loss", "delay", SKEW)
# Faults are over by this share of the ticks.
_OVER_BY = 0.6
# The share of the runs that is kept for shrinking, and how many schedules are tried at once.
_SHRINKING, _AT_ONCE = 0.25, 6
# With no `[expect]`, a run is lengthened to at most this many times its ticks.
_FOLLOWED = 16


class Played(NamedTuple):
    """The run under one schedule."""

    error: float
    tolerance: float
    outcome: Outcome
    # The first line of `[expect]` that failed, or the error that ended the run, as a sentence.
    failure: str


def under_schedule(trials: Trials, schedule: list[Spec]) -> Scenario:
    """The scenario with these faults besides its own."""
    scenario = trials.scenario
    agents = dict(scenario.agents)
    for skew in (fault for fault in schedule if fault["kind"] == SKEW):
        own = agents.get(skew["node"]) or AgentSettings()
        clock = build(
            Clock, (spec_of(own.clock) if own.clock else {}) | {"drift": skew["drift"]}, scenario.context
        )
        settings: dict[str, Any] = vars(own) | {"clock": clock}
        agents[skew["node"]] = AgentSettings(**settings)
    faults = [*scenario.faults, *(fault for fault in schedule if fault["kind"] != SKEW)]
    return Trials(replace(scenario, agents=agents)).vary(faults=faults)


def play(schedule: list[Spec], trials: Trials) -> Played | None:
    """A job. None if the scenario cannot have these faults."""
    try:
        scenario = under_schedule(trials, schedule)
    except InputError:
        return None
    try:
        run = JudgedTrial(scenario)
        if not scenario.goal.expect:
            run.lengthen(at_most=_FOLLOWED * max(scenario.ticks, SHORTEST))
        verdict = run.standing
    except RunError as error:
        cause = brief_cause(str(error), " ")
        return Played(math.nan, math.nan, Outcome.UNDECIDED, f"{cause.rstrip('.')}.")
    return Played(
        verdict.error, verdict.tolerance, verdict.outcome, "".join(map(breach_text, verdict.breaches[:1]))
    )


class ScheduleSearch:
    """The result does not depend on the number of workers. What it has is in `result` at any moment."""

    def __init__(self, scenario: Scenario, most: int, runs: int, deadline: float) -> None:
        self._scenario, self._most, self._runs, self._deadline = scenario, most, runs, deadline
        self._played: dict[str, Played | None] = {}
        self._witness: list[Spec] | None = None
        self._is_shrunk = False

    def run(self, pool: Pool, progress: Progress, seed: int) -> None:
        self._pool, self._progress = pool, progress
        with contextlib.suppress(TimeoutError):
            self._find_witness(self._schedules(randomness.generator(seed, "faults")))
            if self._witness:
                self._shrink(self._witness)
                self._is_shrunk = True

    def _find_witness(self, schedules: Iterator[list[Spec]]) -> None:
        """Run with no added fault, and then batches of schedules until one breaks the run."""
        batch: list[list[Spec]] = [[]]
        try:
            self._play(batch)
            for _ in range(int((1 - _SHRINKING) * self._runs) // _AT_ONCE):
                if any(map(self._how_broken, batch)):
                    break
                self._play(batch := [next(schedules) for _ in range(_AT_ONCE)])
        finally:
            # A break counts even if the time limit or Ctrl-C ended the rest of its batch.
            self._witness = next(filter(self._how_broken, batch), None)

    @property
    def _finished(self) -> int:
        """The number of runs."""
        return sum(played is not None for played in self._played.values())

    def result(self) -> tuple[Falsification, Scenario | None]:
        """The answer, and the scenario under the schedule that breaks it, if one was found."""
        worst = None if self._witness is None else under_schedule(Trials(self._scenario), self._witness)
        return self._answer(), worst

    def _answer(self) -> Falsification:
        baseline, schedule = self._found([]), self._witness
        if baseline is None:
            return Falsification(False, False, "Nothing is known: not one run ended in time.")
        result = Falsification(False, False, "", baseline_error=baseline.error, runs=self._finished)
        result = replace(result, baseline_outcome=baseline.outcome.value)
        if schedule is None or (played := self._found(schedule)) is None:
            tried = f"{counted(self._finished, 'run')} with up to {counted(self._most, 'fault')}"
            worst = max((each.error for each in self._played.values() if each), default=math.nan)
            verdict = f"Nothing found in {tried}. That does not show that it is safe."
            return replace(result, verdict=verdict, worst_error=worst)
        evidence = (
            f"The last error is {number(played.error)}, against {number(baseline.error)} with no such fault."
        )
        return replace(
            result,
            broken=True,
            verdict=f"Broken: {'even with no fault added, ' * (not schedule)}{self._how_broken(schedule)}",
            description=f"It takes {' and '.join(map(_described, schedule))}." * bool(schedule),
            error=played.error,
            worst_error=played.error,
            faults=schedule,
            outcome=played.outcome.value,
            evidence=[evidence] * (bool(schedule) and not math.isnan(played.error)),
            notes=["The search ended before the schedule was fully shrunk."]
            * (bool(schedule) and not self._is_shrunk),
        )

    def _how_broken(self, schedule: list[Spec]) -> str:
        """The end of a sentence, or nothing if the run holds."""
        played, baseline = self._found(schedule), self._found([])
        if played is None or baseline is None or played.failure or self._scenario.goal.expect:
            return played.failure if played else ""
        if baseline.outcome in (Outcome.CONVERGED, Outcome.CONVERGING):
            fails = played.outcome in (Outcome.STALLED, Outcome.DRIFTING, Outcome.OVERFLOWED)
            return f"a run that would converge is forecast to be {played.outcome}." * fails
        is_worse = played.error > max(BREAKING_DAMAGE * baseline.error, played.tolerance)
        return f"the error is over {BREAKING_DAMAGE:g} times as large." * is_worse

    def _found(self, schedule: list[Spec]) -> Played | None:
        return self._played.get(json.dumps(schedule))

    def _play(self, schedules: list[list[Spec]]) -> None:
        """Raises TimeoutError when the time or the runs are used up."""
        new = {json.dumps(each): each for each in schedules if json.dumps(each) not in self._played}
        if self._finished + len(new) > self._runs or time.monotonic() > self._deadline:
            raise TimeoutError
        jobs = {
            key: self._pool.submit(partial(play, each), deadline=self._deadline) for key, each in new.items()
        }
        for key, job in jobs.items():
            try:
                self._played[key] = job.result()
            except JobError as error:
                self._played[key] = Played(math.nan, math.nan, Outcome.UNDECIDED, f"the run crashed: {error}")
            self._progress.show(self._finished / self._runs, lambda: counted(self._finished, "run"))

    def _breaks(self, schedule: list[Spec]) -> bool:
        """If it does, it becomes the witness."""
        self._play([schedule])
        if self._how_broken(schedule):
            self._witness = schedule
        return self._witness is schedule

    def _shrink(self, schedule: list[Spec]) -> None:
        """Leave faults out, then bring each one's end forward and its beginning back, by bisection."""
        schedule = fewest(schedule, self._breaks)
        for index in range(len(schedule)):
            for moved, fixed in (("until", "at"), ("at", "until")) if "until" in schedule[index] else ():
                failing, holding = schedule[index][moved], schedule[index][fixed]
                while abs(failing - holding) > 1:
                    middle = (failing + holding) // 2
                    shorter = [*schedule[:index], schedule[index] | {moved: middle}, *schedule[index + 1 :]]
                    if self._breaks(shorter):
                        schedule, failing = shorter, middle
                    else:
                        holding = middle

    def _schedules(self, rng: np.random.Generator) -> Iterator[list[Spec]]:
        """The first fault takes each kind in turn. The others often hit its node, at about its time."""
        names, last = list(self._scenario.graph), max(int(_OVER_BY * self._scenario.ticks), 1)
        for turn in range(2**62):
            schedule, node, at = [], names[rng.integers(len(names))], int((last + 1) ** rng.random()) - 1
            for kind in [_KINDS[turn % len(_KINDS)], *rng.choice(_KINDS, self._most - 1).tolist()]:
                at = min(at, last - 1)
                until = at + max(round((last - at) ** math.sqrt(rng.random())), 1)
                schedule.append(self._fault(rng, kind, node, {"at": at, "until": until}))
                node = node if rng.random() < 0.4 else names[rng.integers(len(names))]
                at = [at, until, int(rng.integers(last))][rng.integers(3)]
            yield schedule

    def _fault(self, rng: np.random.Generator, kind: str, node: str, span: Spec) -> Spec:
        graph = self._scenario.graph
        if kind == SKEW:
            return {"kind": SKEW, "node": node, "drift": float(rng.choice([-4e5, -5e4, 5e4, 4e5]))}
        if kind == "restart":
            # A crash keeps the node's last state, and this loses it.
            return {"kind": kind, "node": node, "at": span["until"] - 1, "fresh": True}
        if kind == "crash":
            return {"kind": kind, "node": node, **span}
        if kind == "pause":
            return {"kind": kind, "node": node, **span, "silent": bool(rng.integers(2))}
        if kind == "partition":
            others = [name for name in graph if name != node and rng.random() < 0.4][: len(graph) // 2 - 1]
            return {"kind": kind, "groups": [[node, *others]], **span}
        arcs = list(graph.in_edges(node))
        scopes: list[Spec] = [{}, *({"node": node, "direction": way} for way in ("in", "out"))]
        scopes += [{"links": [list(arcs[rng.integers(len(arcs))])]}] if arcs else []
        if kind == "loss":
            size = {"rate": float(rng.choice([1, 1, 0.5]))}
        else:
            size = {"ms": float(rng.choice([1.5, 3.5, 10.5])) * self._scenario.network.deadline}
        return {"kind": kind, **size, **scopes[rng.integers(len(scopes))], **span}


def _described(fault: Spec) -> str:
    if fault["kind"] == SKEW:
        way = "slow" if fault["drift"] > 0 else "fast"
        return f"a clock at node {fault['node']} that is {abs(fault['drift']) / 1e4:g}% {way}"
    return f"the fault {inline(fault)}"
