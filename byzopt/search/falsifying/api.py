"""`byzopt.falsify`."""

import contextlib
import math
import os
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path

from byzopt.coordinator.trials import Trials
from byzopt.core.errors import InputError, RunError
from byzopt.planning import why_no_plan
from byzopt.scenario.liars import attacks_in
from byzopt.scenario.schema import Scenario, from_table
from byzopt.scenario.tables import Source, read_table
from byzopt.scenario.witness import refuse_unwritable, write_witness
from byzopt.search.falsifying.adversary import NOBODY, Budget, scenario_under
from byzopt.search.falsifying.answer import Falsification, number
from byzopt.search.falsifying.conclusion import conclude
from byzopt.search.falsifying.evaluator import Allowance, Evaluator
from byzopt.search.falsifying.findings import Findings
from byzopt.search.falsifying.plans import PLAN_RUNS, try_plans
from byzopt.search.falsifying.proof import SafetyProof, prove, upper_bound
from byzopt.search.falsifying.schedules import RUNS, ScheduleSearch
from byzopt.search.falsifying.scoring import FailedRun
from byzopt.search.falsifying.strategy import AdversarySearch
from byzopt.search.falsifying.survey import survey
from byzopt.topologies.resilience import TIME_LIMIT
from byzopt.topologies.size import counted
from byzopt.workers.jobs import JobError
from byzopt.workers.pool import Pool
from byzopt.workers.progress import Progress

# With no limit given, a search takes as long as it needs for its runs, within these bounds in seconds.
LEAST_SECONDS, MOST_SECONDS = 15.0, 60.0
# Those runs: so many, and so many more for each node if there are nodes or arcs to choose.
_WANTED_RUNS, _WANTED_FOR_NODE = 100, 10
# It also ends each stage of tuning after this many runs.
_MOST_TUNING = 600
# Fewer runs cannot hold the baseline, the built-in attacks and the long runs.
LEAST_RUNS = 40
# The proof may take this share of the time.
_PROOF_SHARE = 0.5
# Planning takes this share of a given time limit. Otherwise it has up to so many seconds more, if the search
# then still ends this long before `MOST_SECONDS`.
_PLAN_SHARE, _PLAN_SECONDS, _LATE_SECONDS = 0.35, 30.0, 5.0
# Kept back to end the workers and write the result.
_CLOSING_SECONDS = 0.3


def falsify(
    scenario: Source,
    *,
    liars: int | None = None,
    crashes: int = 0,
    cuts: int = 0,
    faults: int = 0,
    time_limit: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
    progress: bool = True,
) -> Falsification:
    """Search for the worst that an adversary can do to a scenario, given as a TOML file or a dict.

    It chooses what the scenario's liars say. Given a number of `liars`, it also chooses who they are, and it
    may crash up to `crashes` nodes and cut up to `cuts` arcs. The result is `broken`, `proven` safe by the
    theorem or by an upper bound, or neither, which shows nothing. The worst scenario found is written to the
    file `out`.

    Given a number of `faults`, it leaves the liars alone, and looks for at most so many benign faults that
    break the run: loss, delay, partitions, pauses, crashes with restarts, and skewed clocks.

    It stops after `time_limit` seconds or `runs` runs, and by default within a minute. A `seed` with a number
    of runs repeats it, on any number of local `workers` or on the Dask scheduler at the address `dask`. After
    Ctrl-C it returns the best so far.
    """
    _check_options(
        liars=liars or 0,
        crashes=crashes,
        cuts=cuts,
        faults=faults,
        runs=runs,
        seed=seed,
        time_limit=time_limit,
    )
    limit = time_limit if time_limit is not None else MOST_SECONDS if runs is None else math.inf
    allowance = Allowance(runs, limit - _CLOSING_SECONDS)
    path = None if out is None else Path(out)
    if path:
        refuse_unwritable(path)
    table, folder, name = read_table(scenario)
    topology = table.get("topology")
    loaded = from_table(table, folder, name)
    search: ScheduleSearch | _TimedSearch
    if faults:
        if liars is not None or crashes or cuts:
            raise InputError("cannot be combined with liars, crashes or cuts", key="faults")
        search = ScheduleSearch(loaded, faults, runs or RUNS, allowance.end)
    else:
        budget = _budget(loaded, liars, crashes, cuts)
        search = _TimedSearch(loaded, budget, allowance, chooses_time=time_limit is None and runs is None)
    interrupted = False
    with Pool(loaded, workers, dask) as pool, Progress(progress) as shown:
        for warning in loaded.warnings:
            shown.say(f"warning: {warning}")
        shown.say(f"Searching on {pool.describe()}. Ctrl-C gives the best so far.")
        try:
            search.run(pool, shown, seed)
        except KeyboardInterrupt:
            interrupted = True
    result, worst = search.result()
    if path and worst:
        story = " ".join([result.verdict, result.description, *([] if faults else result.evidence)])
        write_witness(worst, topology, story, path, copies=isinstance(scenario, Mapping))
        result = replace(result, witness=path)
    elif path and faults:
        result = replace(result, notes=[*result.notes, f"No schedule broke it, so {path} was not written."])
    return replace(result, seconds=time.monotonic() - allowance.began, interrupted=interrupted)


class _TimedSearch:
    """Shares the allowance among the survey, the proofs, the search for an adversary and the planning."""

    def __init__(
        self, scenario: Scenario, budget: Budget, allowance: Allowance, *, chooses_time: bool
    ) -> None:
        self._scenario = scenario
        self._budget = budget
        self._allowance = allowance
        self._chooses_time = chooses_time
        self._proving: Future[SafetyProof] | None = None
        self._findings: Findings | None = None
        self._is_planning = False

    def run(self, workers: Pool, progress: Progress, seed: int) -> None:
        """After Ctrl-C, `result` still has all that was found."""
        allowance = self._allowance

        def status() -> str:
            worst = self._findings.worst(self._scenario.ticks, 1) if self._findings else []
            error = f", worst error {number(worst[0].score.error)}" if worst else ""
            return counted(evaluator.finished, "run") + error + ", planning attacks" * self._is_planning

        evaluator = Evaluator(workers, allowance, lambda: progress.show(allowance.spent, status))
        try:
            surveying = workers.submit(survey)
            allowance.used += 1
            seconds = min(_PROOF_SHARE * max(allowance.seconds_until(1.0), 0.0), TIME_LIMIT)
            self._proving = workers.submit(partial(prove, self._budget, seconds))
            found = evaluator.result(surveying)
            if isinstance(found, FailedRun):
                raise RunError(f"the run with no adversary failed: {found.cause}")
            if found is not None:
                evaluator.finished += 1
                self._findings = Findings(self._scenario, self._budget, evaluator, found)
                self._search(self._findings, seed)
            with contextlib.suppress(JobError):
                evaluator.result(self._proving)
        finally:
            if not (self._proving and self._proving.done()):
                self._proving = None

    def result(self) -> tuple[Falsification, Scenario | None]:
        """The answer, and the scenario under the worst adversary. There is none if not one run ended."""
        scenario, findings = self._scenario, self._findings
        adversary = (findings and findings.answer()) or NOBODY
        worst = scenario_under(adversary, Trials(scenario))
        result = conclude(scenario, worst, adversary, self._budget, findings, self._proof())
        return result, worst if findings else None

    def _search(self, findings: Findings, seed: int) -> None:
        """Search for an adversary, while a worker seeks the upper bound."""
        allowance, evaluator, seconds = self._allowance, findings.evaluator, findings.survey.seconds
        affordable = self._settle_time(seconds / evaluator.at_once())
        reserve = self._reserve_for_plans()
        affordable *= 1.0 if self._chooses_time or not reserve else 1 - _PLAN_SHARE
        left = _PROOF_SHARE * allowance.seconds_until(1.0) if allowance.runs is None else TIME_LIMIT
        bounding = partial(upper_bound, self._budget, min(left, TIME_LIMIT))
        findings.bounding = evaluator.workers.submit(bounding)
        evaluator.run_share = seconds / max(allowance.end - allowance.start, 1e-6)
        most = _MOST_TUNING if self._chooses_time else math.inf
        plan = partial(self._plan, findings, reserve, seed)
        AdversarySearch(self._scenario, self._budget, findings, seed, affordable, most, plan).run()
        with contextlib.suppress(JobError):
            evaluator.result(findings.bounding)

    def _settle_time(self, pace: float) -> float:
        """Settle the default time limit, now that a run's cost is known. Returns how many runs will fit."""
        allowance = self._allowance
        allowance.start = time.monotonic()
        if self._chooses_time:
            nodes = len(self._scenario.graph) if self._budget.has_places else 0
            needed = allowance.start + pace * (_WANTED_RUNS + _WANTED_FOR_NODE * nodes)
            allowance.end = min(allowance.end, max(needed, allowance.began + LEAST_SECONDS))
        # With a fixed number of runs, the clock must decide nothing.
        return math.inf if allowance.runs else (allowance.end - allowance.start) / max(pace, 1e-6)

    def _reserve_for_plans(self) -> float:
        """Keep back the seconds in which attacks are planned. By default they come on top of the search's."""
        allowance, runs = self._allowance, self._allowance.runs
        has_liars = self._budget.has_liars(self._scenario)
        if not has_liars or why_no_plan(self._scenario) or (runs is not None and runs < 4 * PLAN_RUNS):
            return 0.0
        if runs is not None:
            allowance.runs = runs - PLAN_RUNS
            return math.inf
        if self._chooses_time:
            return min(_PLAN_SECONDS, allowance.began + MOST_SECONDS - _LATE_SECONDS - allowance.end)
        reserve = _PLAN_SHARE * (allowance.end - allowance.start)
        allowance.end -= reserve
        return reserve

    def _plan(self, findings: Findings, seconds: float, seed: int) -> None:
        """The search's own clock stands still meanwhile. Where the theorem holds, nothing can be broken."""
        allowance, began = self._allowance, time.monotonic()
        if seconds <= 0 or (
            allowance.runs is None and self._proving and self._proving.done() and self._proof().holds
        ):
            return
        if allowance.runs is not None:
            allowance.runs += PLAN_RUNS // 10
            self._try_plans(findings, allowance.seconds_until(1.0), seed)
            return
        start, end = allowance.start, allowance.end
        allowance.start, allowance.end = began, began + seconds
        try:
            self._try_plans(findings, seconds, seed)
        finally:
            taken = min(time.monotonic() - began, seconds)
            allowance.start, allowance.end = start + taken, end + taken

    def _try_plans(self, findings: Findings, seconds: float, seed: int) -> None:
        """The count of runs stands still meanwhile, perhaps for minutes, so the status line says why."""
        self._is_planning = True
        try_plans(self._scenario, findings, seconds, seed)
        self._is_planning = False

    def _proof(self) -> SafetyProof:
        if self._proving is None:
            return SafetyProof(False, "The search ended before the theorem's conditions were checked.")
        try:
            return self._proving.result()
        except JobError as error:
            return SafetyProof(False, f"The theorem's conditions could not be checked: {error}")


def _check_options(time_limit: float | None, runs: int | None, seed: int, **counts: int) -> None:
    for key, count in (counts | {"seed": seed, "runs": LEAST_RUNS if runs is None else runs}).items():
        least = {"runs": LEAST_RUNS, "seed": -math.inf}.get(key, 0)
        if isinstance(count, bool) or not isinstance(count, int) or count < least:
            bound = f" of at least {least}" if key != "seed" else ""
            raise InputError(f"must be a whole number{bound}, not {count!r}", key=key)
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"must be a number of seconds above 0, not {time_limit!r}", key="time_limit")
    if time_limit == math.inf and runs is None:
        raise InputError("can be infinite only with a number of runs", key="time_limit")


def _budget(scenario: Scenario, liars: int | None, crashes: int, cuts: int) -> Budget:
    """Refuse one that leaves nobody to judge the run by."""
    own = sum(name in scenario.graph for name in attacks_in(scenario))
    faulty, nodes = (own if liars is None else liars) + crashes, len(scenario.graph)
    if faulty >= nodes:
        cause = f"{faulty:,} liars and crashes would leave none of the {counted(nodes, 'node')} honest"
        raise InputError(cause, file=scenario.name)
    return Budget(liars, crashes, min(cuts, scenario.graph.number_of_edges()))
