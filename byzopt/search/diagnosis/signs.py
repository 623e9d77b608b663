"""Signs of trouble that a log shows. Each is a fact about the run, and none is proven to be its cause."""

import math
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import networkx as nx
import numpy as np

from byzopt.algorithms.steps import Constant, Horizon, Power, Step
from byzopt.core.codes import Fate, Role
from byzopt.objectives import Objective
from byzopt.objectives.geometry import length
from byzopt.objectives.losses import LeastSquares
from byzopt.objectives.quadratic import Quadratic
from byzopt.runs.convergence import Convergence
from byzopt.runs.judging import MAX_TICKS, Outcome, Verdict
from byzopt.runs.judging.settings import RunSettings
from byzopt.runs.judging.verdict import BLOW_UP, has_no_minimiser, shortfall
from byzopt.search.diagnosis.traffic import TrafficSummary
from byzopt.topologies.resilience.witness import list_nodes
from byzopt.topologies.size import counted

# A smaller share of messages that fail to arrive is not worth a line.
_MANY_MISSING = 0.25
# An agent's curvature takes a singular value, so it is found for at most so many numbers in all.
_MAX_CURVATURE_NUMBERS = 10**6
# The gradients of this many agents are looked at.
_SAMPLED_AGENTS = 64
# A relative change of a state that is small, but well above rounding.
_NEARBY = 1e-9
_FATE_WORDS = {Fate.DROPPED: "lost", Fate.LATE: "late", Fate.TIMED_OUT: "late", Fate.REJECTED: "rejected"}


class SignKind(StrEnum):
    """What was seen."""

    NO_MESSAGES = "no messages"
    MISSING_MESSAGES = "missing messages"
    CORRUPTED_MESSAGES = "corrupted messages"
    CUT_OFF = "cut off"
    TOO_FEW_NEIGHBOURS = "too few neighbours"
    TOO_MANY_LIARS = "too many liars"
    NO_DEFENCE = "no defence"
    STEP_TOO_LARGE = "step too large"
    STEP_LOST = "step lost in rounding"
    STEPS_FALL_SHORT = "steps fall short"
    STEP_SCHEDULE = "step schedule"
    NO_MINIMISER = "no minimiser"


class TroubleSign(NamedTuple):
    """One thing that stands out, in a sentence."""

    kind: SignKind
    text: str


def network_signs(end: Convergence, traffic: TrafficSummary, settings: RunSettings) -> Iterator[TroubleSign]:
    """The signs that concern the messages, the graph and the liars."""
    # States that have overflowed are rejected, which is no fault of the network's.
    finite = bool(np.isfinite(end.states).all())
    missing = _missing(traffic, end.history.ticks) if finite else None
    if missing:
        yield missing
    if corrupted := traffic.fates[Fate.CORRUPTED]:
        yield TroubleSign(SignKind.CORRUPTED_MESSAGES, f"{counted(corrupted, 'message')} arrived corrupted.")
    nothing_arrives = missing and traffic.fates_since.total()
    if finite and not nothing_arrives and not end.agreed and (groups := _cut_off(end, traffic)):
        yield TroubleSign(SignKind.CUT_OFF, groups)
    last, beta, rule = end.history.last, end.history.manifest.beta, settings.rule
    needs = rule.needs(last.dimension, beta) if rule else 0
    starved = [last.nodes[node] for node in end.honest if len(last.in_neighbours[node]) < needs]
    if rule and starved and len(last.nodes) > 1:
        who = "Every honest agent has" if len(starved) == len(end.honest) else _agents_have(starved)
        yield TroubleSign(
            SignKind.TOO_FEW_NEIGHBOURS,
            f"{who} too few in-neighbours to mix: {rule.kind} needs {needs:,} at β = {beta}.",
        )
    crowded = [count for count in traffic.liars_heard.values() if count > beta]
    if crowded:
        since = f", first at tick {traffic.crowded_at:,}" if traffic.crowded_at else ""
        most = f"{'up to ' if min(crowded) < max(crowded) else ''}{counted(max(crowded), 'liar')}"
        text = f"{counted(len(crowded), 'honest agent')} heard {most}{since}, and β is {beta}."
        yield TroubleSign(SignKind.TOO_MANY_LIARS, text)
    if traffic.liars_heard and rule and rule.kind == "mean":
        yield TroubleSign(SignKind.NO_DEFENCE, "A liar was heard, and the rule mean has no defence.")


def _agents_have(names: list[str]) -> str:
    return f"Agent {names[0]!r} has" if len(names) == 1 else f"Agents {list_nodes(names)} have"


def _missing(traffic: TrafficSummary, ticks: int) -> TroubleSign | None:
    if traffic.fates_since.total() and ticks - traffic.silent_from >= min(ticks, 10):
        opening = f"From tick {traffic.silent_from:,} on, every" if traffic.silent_from else "Every"
        return TroubleSign(
            SignKind.NO_MESSAGES, f"{opening} message was {_fates_in_words(traffic.fates_since)}."
        )
    for fates, when in ((traffic.fates, ""), (traffic.recent_fates, " in the last quarter of the run")):
        missing = sum(fates[fate] for fate in _FATE_WORDS)
        if missing > _MANY_MISSING * fates.total():
            share = math.floor(100 * missing / fates.total())
            text = f"{share}% of the messages{when} were {_fates_in_words(fates)}."
            return TroubleSign(SignKind.MISSING_MESSAGES, text)
    return None


def _fates_in_words(fates: Counter[int]) -> str:
    return " or ".join(dict.fromkeys(word for fate, word in _FATE_WORDS.items() if fates[fate]))


def _cut_off(end: Convergence, traffic: TrafficSummary) -> str:
    """Two groups of honest agents that heard nobody else cannot be drawn together."""
    if not end.history.ticks:
        return ""
    honest = set(end.honest.tolist())
    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(honest))
    graph.add_edges_from(arc for arc in traffic.working if honest.issuperset(arc))
    groups = nx.condensation(graph)
    deaf = [sorted(groups.nodes[group]["members"]) for group, degree in groups.in_degree if not degree]
    if len(deaf) < 2:
        return ""
    names = end.history.last.nodes
    one, other = ([names[node] for node in group] for group in sorted(deaf, key=lambda g: (len(g), g))[:2])
    more = f", and so it was for {counted(len(deaf) - 2, 'more group')}" if len(deaf) > 2 else ""
    return (
        f"In the last quarter of the run, no value from another honest agent reached {list_nodes(one)}, "
        f"nor {list_nodes(other)}{more}."
    )


def step_signs(end: Convergence, verdict: Verdict, settings: RunSettings) -> Iterator[TroubleSign]:
    """The signs that concern the step and the objectives."""
    step, horizon = settings.step, max(end.history.manifest.ticks, 1)
    if has_no_minimiser(end):
        yield TroubleSign(SignKind.NO_MINIMISER, "The sum of the objectives has no minimiser.")
    if step is None or not end.history.ticks:
        return
    if verdict.peak > BLOW_UP * verdict.first_error and (
        text := _too_large(end, step.size(0, horizon), verdict.first_error, settings)
    ):
        yield TroubleSign(SignKind.STEP_TOO_LARGE, text)
    elif verdict.outcome == Outcome.OVERFLOWED:
        return
    elif settings.subgradient and _lost_in_rounding(end, step.size(end.history.ticks - 1, horizon)):
        yield TroubleSign(
            SignKind.STEP_LOST, "Each step is lost in rounding: it is too small to change the state."
        )
    elif short := shortfall(end, settings):
        yield TroubleSign(
            SignKind.STEPS_FALL_SHORT,
            f"The steps fall short: {MAX_TICKS:,} ticks, the most allowed, would carry an agent "
            f"{short.reach:.3g} at best. Of that {short.to_come:.3g} is left, and the optimal set is still "
            f"{short.away:.3g} away.",
        )
    elif verdict.fails and isinstance(step, Power) and step.power > 1:
        yield TroubleSign(
            SignKind.STEP_SCHEDULE,
            f"The steps shrink so fast, at power {step.power:g}, that their sum is finite.",
        )
    elif verdict.fails and not _shrinks(step) and _still_steps(end):
        yield TroubleSign(
            SignKind.STEP_SCHEDULE, "The step does not shrink, and the agents are still stepping."
        )


def _shrinks(step: Step) -> bool:
    return not isinstance(step, Constant | Horizon) and not (isinstance(step, Power) and step.power == 0)


def _still_steps(end: Convergence) -> bool:
    last = end.history.last
    stepped = last.updated & (last.roles == Role.HONEST)
    return bool((last.mixed[stepped] != last.after[stepped]).any())


def _too_large(end: Convergence, first_step: float, first_error: float, settings: RunSettings) -> str:
    """A gradient step on a quadratic overshoots by more than it gains once α × curvature passes 2."""
    distinct = list({id(each): each for each in end.objectives}.values())
    curvature = max(map(_curvature, distinct[:_SAMPLED_AGENTS]), default=0.0)
    if first_step * curvature > 2:
        what = "these features" if isinstance(distinct[0], LeastSquares) else "these objectives"
        return (
            f"The step is too large for {what}: it begins at {first_step:.3g}, "
            f"and a gradient step on them is stable only below {2 / curvature:.3g}."
        )
    frames = end.history.frames()
    next(frames)
    first = next(frames)
    stepped = first.updated & (first.roles == Role.HONEST)
    with np.errstate(all="ignore"):
        longest = max(map(length, first.after[stepped] - first.mixed[stepped]), default=0.0)
    if settings.subgradient and end.arrived is not None and longest > BLOW_UP * first_error > 0:
        return (
            f"The step overshoots: the first moved an agent by {longest:.3g}, "
            f"when the error was only {first_error:.3g}."
        )
    return ""


def _curvature(objective: Objective) -> float:
    """The largest eigenvalue of the Hessian, where that is the same everywhere. Otherwise 0."""
    if isinstance(objective, LeastSquares):
        features, _, weight = objective.rows()
        if 0 < features.size <= _MAX_CURVATURE_NUMBERS:
            largest = float(np.linalg.norm(features, 2))
            return weight * largest * largest + objective.ridge
    if isinstance(objective, Quadratic) and (q := objective.coefficients()[0]).size <= _MAX_CURVATURE_NUMBERS:
        return float((q if q.ndim == 1 else np.linalg.eigvalsh(q)).max())
    return 0.0


def _lost_in_rounding(end: Convergence, size: float) -> bool:
    """Whether, in the last update, some gradients were not zero and yet no step could move its agent."""
    last = end.history.last
    present = np.flatnonzero(last.final_roles != Role.ABSENT)
    mixed, pulled = last.mixed, False
    for node in end.honest[last.updated[end.honest]][:_SAMPLED_AGENTS] if end.objectives else ():
        objective = end.objectives[int(np.searchsorted(present, node))]
        with np.errstate(all="ignore"):
            slope = objective.subgradient(mixed[node].copy())
            if (mixed[node] - size * slope != mixed[node]).any():
                return False
            # At its own minimiser, a smooth objective leaves a gradient that is only rounding.
            nearby = objective.subgradient(mixed[node] * (1 + _NEARBY))
            pulled = pulled or length(slope) > length(nearby - slope)
    return pulled and bool(end.agreed) and end.arrived is False
