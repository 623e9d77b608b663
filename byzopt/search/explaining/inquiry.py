"""Decide which tests to make: each kind of cause alone, and then several together if none was enough."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar, get_args

from byzopt.core.codes import Fate
from byzopt.core.objects.stored import short_name
from byzopt.faults import Fault
from byzopt.faults.network import Heal
from byzopt.faults.nodes import Recover, Restart
from byzopt.runs.convergence import Convergence
from byzopt.runs.judging import Outcome
from byzopt.scenario.toml_text import inline
from byzopt.scenario.witness import short_spec
from byzopt.search.diagnosis import Diagnosis, SignKind
from byzopt.search.explaining import candidates
from byzopt.search.explaining.case import CauseKind, ScenarioChange
from byzopt.search.explaining.experiments import Effect, ExperimentResult, Experiments
from byzopt.search.explaining.ranking import Circumstances, rank
from byzopt.search.shrinking import fewest
from byzopt.topologies.resilience.witness import list_nodes
from byzopt.topologies.size import counted

T = TypeVar("T")

TESTED: tuple[CauseKind, ...] = get_args(CauseKind)[1:]
# The most seconds for deciding a graph's resilience, and for repairing it.
_GRAPH_SECONDS = 1.0
_FAULTS_NAMED = 3


@dataclass
class Finding:
    """A change that made a difference, alone or with the others in its result."""

    change: ScenarioChange
    result: ExperimentResult
    # For faults and liars: those that go, and those that they need beside them to do the harm.
    faults: list[int] = field(default_factory=list)
    liars: list[str] = field(default_factory=list)


class Inquiry:
    """The search for one run's causes. `findings` and `untested` can be read however early it ends."""

    def __init__(
        self, experiments: Experiments, diagnosis: Diagnosis, end: Convergence, seconds: float
    ) -> None:
        """`end` is that of the stored run, and `seconds` is the time limit."""
        self._experiments = experiments
        self._case = experiments.case
        self._end = end
        self._most_liars = diagnosis.most_liars
        self._seconds = min(_GRAPH_SECONDS, seconds / 30)
        scenario = self._case.scenario
        self.circumstances = Circumstances(
            experiments, diagnosis, candidates.weakness(scenario, self._seconds)
        )
        self.findings: list[Finding] = []
        # The smallest set of changes that was seen to converge.
        self.fix: ExperimentResult | None = None
        self._faults = [place for place, fault in enumerate(scenario.faults) if not _only_mends(fault)]
        # Those that turned during the run come last, which makes them the first choice to keep honest.
        turned = [n for n in scenario.names if n not in scenario.liars and self._case.lying_faults(n)]
        self._liars = [*(n for n in scenario.names if n in scenario.liars), *turned]
        late, missing = diagnosis.fates[Fate.LATE], diagnosis.fates[Fate.DROPPED]
        # The changes of the kinds that have a short list of them.
        self._listed: dict[CauseKind, list[ScenarioChange]] = {
            "step": candidates.step_changes(scenario, experiments.own.first_error),
            "algorithm": candidates.algorithm_changes(scenario),
            "weights": list(candidates.weight_changes(scenario)),
            "starts": candidates.start_changes(self._case) if self.circumstances.apart else [],
            "deadline": candidates.deadline_changes(scenario) if late else [],
            "max_age": candidates.age_changes(scenario) if late or missing else [],
        }
        absent = {"faults": not self._faults, "liars": not self._liars}
        absent |= {kind: not changes for kind, changes in self._listed.items()}
        if SignKind.NO_MINIMISER in self.circumstances.signs:
            # No way of moving arrives at a minimiser that does not exist.
            absent |= {kind: True for kind in TESTED if kind not in ("objectives", "faults")}
        self.untested: list[str] = [kind for kind in TESTED if not absent.get(kind)]
        # For each kind, the change to try together with others.
        self._boldest: dict[CauseKind, ScenarioChange] = {}
        self._removals: dict[tuple[frozenset[int], frozenset[str]], ScenarioChange] = {}

    def carry_out(self) -> None:
        """Make the tests, the likeliest cause first. One that runs out of time stays in `untested`."""
        base = self._experiments.base
        if base.arrival is not None:
            words = f"{base.ticks:,} ticks"
            self.findings.append(Finding(ScenarioChange("ticks", "run on", f"run it for {words}"), base))
        kinds = [kind for kind in TESTED if kind in self.untested]
        for kind in sorted(kinds, key=lambda kind: rank(kind, self.circumstances)):
            with contextlib.suppress(TimeoutError):
                self._test_alone(kind)
                self.untested.remove(kind)
        self._conclude()
        if self.fix is None and len(self._boldest) + bool(self._listed["step"]) > 1:
            self.untested.append("combinations")
            with contextlib.suppress(TimeoutError):
                self._test_together()
                self.untested.remove("combinations")
            self._conclude()
        on_course = base.arrival is None and base.latest.outcome == Outcome.CONVERGING
        if on_course and base.needed < float("inf") and self._only_more_ticks():
            self.findings.append(Finding(ScenarioChange("ticks", "run on", "run it for longer"), base))
            self._conclude()

    def _only_more_ticks(self) -> bool:
        return all(
            f.change.kind in ("objectives", "rule") and len(f.result.changes) == 1 for f in self.findings
        )

    def _conclude(self) -> None:
        """Put the findings in order, and choose the fix."""

        def is_strong(finding: Finding) -> bool:
            return finding.result.effect >= Effect.RECOVERED or finding.change.kind == "ticks"

        def place(finding: Finding) -> tuple[bool, bool, float]:
            # Beside a run that arrives by itself, a change that only saves some ticks comes after them.
            minor = finding.change.kind != "ticks" and self._experiments.saves_little(finding.result)
            return minor, not is_in_hand(finding), place_of_kind(finding)

        def is_in_hand(finding: Finding) -> bool:
            """Whether the user can make the change, and it does as much as removing faults or liars."""
            change, run = finding.change, self.circumstances
            if change.kind == "liars" and SignKind.TOO_MANY_LIARS in run.signs:
                # No rule is made for more liars than β, unless a larger β was seen to work.
                return not (change.of_the_world and raises_beta)
            if change.kind in ("topology", "starts"):
                return rank(change.kind, run) < rank("objectives", run) and not removals
            return (
                not change.of_the_world
                and all(finding.result.effect >= each.result.effect for each in removals)
            ) or change.kind == "ticks"

        def place_of_kind(finding: Finding) -> float:
            # Faults that only make nodes lie are those liars over again.
            lying = {place for name in self._liars for place in self._case.lying_faults(name)}
            if finding.faults and lying.issuperset(finding.faults):
                return rank("liars", self.circumstances) + 0.01
            return rank(finding.change.kind, self.circumstances, finding.change.like_for_like)

        removals = [each for each in self.findings if each.change.faults or each.change.liars]
        raises_beta = [
            f
            for f in self.findings
            if f.change.kind == "liars" and not f.change.of_the_world and is_strong(f)
        ]
        for finding in raises_beta:
            finding.liars = next((each.liars for each in removals if each.liars), [])
        # Agents that start together need no messages, which says nothing of why the messages failed them.
        self.findings = [each for each in self.findings if not (removals and each.change.kind == "starts")]
        # Beside a cure, a mere shift of the point at which a run sticks may be luck.
        self.findings = sorted([f for f in self.findings if is_strong(f)] or self.findings, key=place)
        results = [finding.result for finding in self.findings]
        self.fix = next((r for r in results if _is_fix(r)), self.fix)

    def _test_alone(self, kind: CauseKind) -> None:
        if kind in ("faults", "liars"):
            faults, liars = (self._faults, []) if kind == "faults" else ([], self._liars)
            self._boldest[kind] = self._removal(faults, liars)
            result = self._experiments.test(self._boldest[kind])
        elif kind == "step":
            result = self._best_step(())
        elif kind == "algorithm":
            result = self._best_of(kind, sorted(self._listed[kind], key=self._experiments.glance)[:2])
        elif kind == "starts":
            remedy, control = self._listed[kind]
            result = self._experiments.test(remedy) if self._reaches(Effect.RECOVERED, control) else None
            result = None if result and result.arrival == 0 else result
        else:
            result = self._best_of(kind, self._candidates(kind))
        if result and result.effect:
            change = result.changes[0]
            if change.settings.get("beta", 0) > self._case.scenario.beta:
                # The remedy is the rule's, but the cause is that there were more liars than it allowed for.
                change = replace(change, kind="liars")
            self.findings.append(finding := Finding(change, result))
            self._narrow(finding)

    def _candidates(self, kind: CauseKind) -> Iterable[ScenarioChange]:
        if kind in self._listed:
            return self._listed[kind]
        if kind == "rule":
            return candidates.rule_changes(self._case, self._most_liars)
        if kind == "topology":
            weak = bool(self.circumstances.weakness)
            return candidates.graph_changes(self._case.scenario, weak=weak, seconds=self._seconds)
        return candidates.objective_changes(self._case, self.circumstances.signs, self._end)

    def _best_of(self, kind: CauseKind, changes: Iterable[ScenarioChange]) -> ExperimentResult | None:
        """The first that cures, or else the first of those that did the most."""
        best = None
        for change in changes:
            result = self._experiments.test(change)
            if result is None:
                continue
            if best is None or result.effect > best.effect:
                best = result
            # The first rule tried is the most resilient, and the last graph and objectives are the richest.
            if (
                change.is_remedy
                and (best is result or (kind != "rule" and not best.effect))
                and (best.effect or kind not in self._listed)
            ):
                self._boldest[kind] = change
            if result.effect == Effect.CURED:
                break
        return best

    def _best_step(self, beside: tuple[ScenarioChange, ...]) -> ExperimentResult | None:
        """Glance at each step, the nearest first, and follow those that promise most."""
        experiments, errors = self._experiments, {}
        for change in self._listed["step"]:
            errors[change] = experiments.glance(*beside, change)
            if (
                not errors[change]
                and (result := experiments.test(*beside, change))
                and result.effect == Effect.CURED
            ):
                return result
        promising = sorted(errors, key=errors.__getitem__)[:2]
        if not beside and self._step_is_unlikely():
            promising = [c for c in promising[:1] if errors[c] < experiments.base.level(self._case.ticks)]
        elif promising and self._case.scenario.step.kind != "constant":
            promising.append(candidates.constant_step(promising[0]))
        results = []
        for change in promising:
            if result := experiments.test(*beside, change):
                results.append(result)
                if result.effect == Effect.CURED:
                    break
        best = max(results, key=lambda result: result.effect, default=None)
        # A run that still fails under another step has only stuck somewhere else, unless the step blew it up.
        stuck = best and best.effect == Effect.HELPED and not self.circumstances.step_is_suspect
        return None if stuck else best

    def _step_is_unlikely(self) -> bool:
        """Whether another change has cured a run that fails, and nothing in the log points to the step."""
        run = self.circumstances
        cured = any(finding.result.effect == Effect.CURED for finding in self.findings)
        return cured and not (run.slow or run.step_is_suspect or SignKind.STEP_SCHEDULE in run.signs)

    def _test_together(self) -> None:
        """Add changes, the likeliest first, until the run converges. Then drop those that it can spare."""
        experiments = self._experiments
        order = sorted(
            self._boldest.values(), key=lambda c: rank(c.kind, self.circumstances, c.like_for_like)
        )
        best: ExperimentResult | None = None
        together: tuple[ScenarioChange, ...] = ()
        for change in order:
            result = experiments.test(*together, change)
            if result is None:
                continue
            together = result.changes
            try_steps = not result.is_stuck or self.circumstances.step_is_suspect or change is order[-1]
            if result.effect < Effect.CURED and try_steps and (stepped := self._best_step(together)):
                result = max(result, stepped, key=lambda each: each.effect)
            if best is None or result.effect > best.effect:
                best = result
            if best.effect == Effect.CURED:
                break
        alone = max((finding.result.effect for finding in self.findings), default=Effect.NONE)
        if best is None or not (best.effect > alone or _is_fix(best)):
            return
        effect = best.effect
        needed = self._fewest(best.changes, lambda some: self._reaches(effect, *some))
        result = experiments.test(*needed)
        assert result is not None
        found = []
        for change in needed:
            found.append(finding := Finding(change, result))
            self._narrow(finding)
            result = finding.result
        for finding in found:
            finding.result = result
        if alone < Effect.RECOVERED:
            self.findings = found
        elif _is_fix(result):
            self.fix = result

    def _narrow(self, finding: Finding) -> None:
        """Cut the faults or the liars down to the fewest whose removal does as much as removing them all."""
        if finding.change.faults:
            finding.faults = self._narrowed(finding, self._faults, lambda some: self._removal(some, []))
        elif finding.change.liars:
            finding.liars = self._narrowed(finding, self._liars, lambda some: self._removal([], some))

    def _narrowed(
        self, finding: Finding, items: list[T], removal: Callable[[list[T]], ScenarioChange]
    ) -> list[T]:
        """The guilty: those that must go, and the fewest others beside which they do their harm."""
        of_all, whole = finding.change, finding.result

        def without(some: list[T]) -> list[ScenarioChange]:
            return [removal(some) if c is of_all else c for c in whole.changes if some or c is not of_all]

        def still_fails(others: list[T]) -> bool:
            kept = {*gone, *others}
            result = self._experiments.test(*without([item for item in items if item not in kept]))
            return result is not None and result.effect < whole.effect

        gone = self._fewest(items, lambda some: self._reaches(whole.effect, *without(some)))
        narrowed = self._experiments.test(*without(gone))
        assert narrowed is not None
        finding.change, finding.result = removal(gone), narrowed
        guilty = {*gone, *self._fewest([item for item in items if item not in gone], still_fails)}
        return [item for item in items if item in guilty]

    def _reaches(self, effect: Effect, *changes: ScenarioChange) -> bool:
        result = self._experiments.test(*changes)
        return result is not None and result.effect >= effect

    def _fewest(self, items: Sequence[T], holds: Callable[[list[T]], bool]) -> list[T]:
        """`fewest`, which keeps what it has when the time is up."""

        def in_time(some: list[T]) -> bool:
            try:
                return holds(some)
            except TimeoutError:
                if "which of several matter" not in self.untested:
                    self.untested.append("which of several matter")
                return False

        return fewest(items, in_time)

    def _removal(self, faults: list[int], liars: list[str]) -> ScenarioChange:
        """The same object for the same removal, so that no test is made twice."""
        key = (frozenset(faults), frozenset(liars))
        if key not in self._removals and faults:
            words = self.name_faults(faults)
            self._removals[key] = ScenarioChange(
                "faults", f"without {words}", f"remove {words}", faults=key[0], of_the_world=True
            )
        elif key not in self._removals:
            who = f"node {liars[0]!r}" if len(liars) == 1 else f"nodes {list_nodes(liars)}"
            self._removals[key] = ScenarioChange(
                "liars", f"with {who} honest", f"keep {who} honest", liars=key[1], of_the_world=True
            )
        return self._removals[key]

    def name_faults(self, places: list[int]) -> str:
        """As in `the fault { kind = "delay", ms = 150.0 }`."""
        faults = self._case.scenario.faults
        specs = [short_spec(faults[place], self._case.place) for place in places[:_FAULTS_NAMED]]
        tables = [inline(spec | {"kind": short_name(spec["kind"])}) for spec in specs]
        more = f" and {counted(len(places) - len(tables), 'other')}" if len(places) > len(tables) else ""
        return f"the fault{'s' if len(places) > 1 else ''} {', '.join(tables)}{more}"


def _only_mends(fault: Fault) -> bool:
    """These stay in every test. Without one, a fault that it ends would look guilty."""
    return isinstance(fault, Heal | Recover) or (isinstance(fault, Restart) and not fault.fresh)


def _is_fix(result: ExperimentResult) -> bool:
    return result.arrival is not None and all(change.is_remedy for change in result.changes)
