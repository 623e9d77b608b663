"""What was measured at a run's end, in plain words, with enough digits to bear them out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from byzopt.core.codes import Role
from byzopt.measures.geometry import farthest
from byzopt.objectives.geometry import lengths
from byzopt.optimum.solver import solve
from byzopt.runs.checks.integrity import log_flaw
from byzopt.runs.convergence import Convergence
from byzopt.runs.judging.verdict import has_no_minimiser
from byzopt.runs.measures.times import time_fields
from byzopt.topologies.size import counted

# With this many significant digits, a double reads back as itself.
_ALL_DIGITS = 17
# A point is printed up to this dimension.
_SHOWN_COORDINATES = 4
_SHOWN_NODES = 4
# The agents are at their own optimum if it is this many times nearer than X*.
_NEARER = 10

# By whether the agents agreed, and whether they are in X*.
_OUTCOMES = {
    (True, True): "agreed on a point in the optimal set.",
    (True, False): "agreed, but on a point outside the optimal set.",
    (True, None): "agreed. The optimal set is unknown.",
    (False, True): "are all in the optimal set, but did not agree.",
    (False, False): "did not agree, and did not all reach the optimal set.",
    (False, None): "did not agree. The optimal set is unknown.",
}


@dataclass(frozen=True)
class Ending:
    """Where the honest agents ended."""

    headline: str
    details: list[str]


def ending_of(end: Convergence) -> Ending:
    """Put a run's `Convergence` into words."""
    details = []
    if end.consensus_error is None:
        headline = "No honest agent was left at the end."
    elif not np.isfinite(end.states).all() or math.isinf(end.consensus_error):
        headline = "The honest agents diverged: their states overflowed."
    else:
        headline = f"The {len(end.states):,} honest agents " + _OUTCOMES[bool(end.agreed), end.arrived]
        if end.optimum and end.optimum.stated:
            headline = headline.replace("the optimal set", "the stated optimal set")
        elif end.history.goal.honest_only:
            headline = headline.replace("the optimal set", "the optimal set of their own objectives")
        details = list(_measurements(end, end.consensus_error))
        if end.test_accuracy is not None:
            headline, details = _of_learning(end, headline, details)
        elif own := at_honest_optimum(end):
            headline, details = own[0], [own[1], *details]
    details += _of_clocks(end)
    if ignored := end.conformance.ignored:
        more = len(ignored) - _SHOWN_NODES
        others = [f"So did {more:,} more, which `byzopt verify --json` lists."] if more > 0 else []
        details = [*map(str, ignored[:_SHOWN_NODES]), *others, headline, *details]
        who = f"node {ignored[0].node!r} ignored its" if len(ignored) == 1 else "nodes ignored their"
        headline = f"This run is no test of its scenario: {who} faults."
    if end.conformance.unchecked:
        details.append(f"Whether the nodes applied their faults is unknown: {end.conformance.unchecked}.")
    if flaw := log_flaw(end.history):
        details.insert(0, f"Beware that {flaw}.")
    return Ending(headline, details)


def _of_clocks(end: Convergence) -> list[str]:
    """On the agents' own clocks: how often they updated, how old their values were, and who is blocked."""
    times = time_fields(end.history, None) if end.history.is_timed else {}
    if not len(end.honest) or not times.get("updates"):
        return []
    counts = [times["updates"][end.history.last.nodes[node]] for node in end.honest]
    span = f"{min(counts):,}" + f" to {max(counts):,}" * (max(counts) > min(counts))
    line = f"In {times['emulated_seconds']:g} emulated seconds, each made {span} updates"
    if times["mean_age"] is not None:
        line += (
            f", on values aged {times['mean_age']:.3g} ms on average and {times['oldest_age']:.4g} at most"
        )
    blocked = [
        f"Agent {name!r} is blocked, as its quorum cannot come. "
        f"It waits for {', '.join(map(repr, senders[:8]))}{', and others' * (len(senders) > 8)}."
        for name, senders in times["blocked"].items()
    ]
    more = len(blocked) - _SHOWN_NODES
    return [f"{line}.", *blocked[:_SHOWN_NODES], *[f"So are {more:,} more, which --json lists."] * (more > 0)]


def at_honest_optimum(end: Convergence) -> list[str]:
    """Two sentences, if the agents miss X* only because it counts the faulty nodes' objectives too."""
    own, away = end.distance_to_honest_optimum, end.distance_to_optimum
    if end.arrived is not False or own is None or away is None or not _NEARER * own < away < math.inf:
        return []
    if end.optimum and end.optimum.stated:
        return []
    where = "at" if own <= end.tolerance.distance else f"within {own:.3g} of"
    return [
        f"The honest agents are {where} the honest optimum, that of their own objectives alone.",
        f"They are {away:.3g} from X*, which also counts the faulty nodes' objectives. To judge by the "
        'honest optimum, set `of = "honest"` under [optimum].',
    ]


def _of_learning(end: Convergence, headline: str, details: list[str]) -> tuple[str, list[str]]:
    """The headline and the details of a run with held-out rows, where accuracy comes first."""
    goal, first = end.history.goal, []
    if goal.classifier and not goal.has_network:
        each = goal.classifier.accuracies(end.states)
        least, most = each.min(), each.max()
        scores = f"{least:.1%} to {most:.1%}" if least < most else f"{least:.1%} each"
        first = [f"On {goal.classifier.held_out_rows():,} held-out rows they score {scores}."]
    if end.arrived is None:
        rest = [details[0], "The optimal set is unknown, so there is no distance or gap."]
    else:
        rest = ["They " + _OUTCOMES[bool(end.agreed), end.arrived], *details]
    reached = f"reached a mean test accuracy of {end.test_accuracy:.1%}"
    return f"The {len(end.states):,} honest agents {reached}.", first + rest


def _measurements(end: Convergence, apart: float) -> Iterator[str]:
    """The numbers behind the headline."""
    away = end.distance_to_optimum
    tolerance, reason = end.tolerance
    digits = telling_digits([apart, away or 0.0], tolerance)
    yield (
        f"After {counted(end.history.ticks, 'tick')} they are at most {apart:.{digits}g} apart, "
        f"from {end.start_spread:.3g} at the start."
    )
    if end.agreed and end.states.shape[1] <= _SHOWN_COORDINATES:
        yield f"Their point is ({', '.join(_point(end))})."
    if away is not None:
        yield f"The farthest is {away:.{digits}g} from the optimal set."
    if stragglers := _stragglers(end):
        yield f"All are in it but {stragglers}."
    if end.arrived is False and (middle := end.distance_at_mean) is not None:
        gap = end.value("gap_at_mean")
        with_gap = "" if gap is None else f", with an objective gap of {gap:.3g}"
        yield f"Their mean state is {middle:.{digits}g} from it{with_gap}."
    if beyond := _dragged(end):
        yield f"They were dragged out of the hull of their starts, by {beyond:.3g} or more."
    yield from _about_optimum(end)
    yield f"Up to {tolerance:.{digits}g} counts as none, which is {reason}."
    own = end.distance_to_honest_optimum
    is_told = end.history.goal.stated or at_honest_optimum(end)
    if away is not None and own is not None and abs(own - away) > tolerance and not is_told:
        shown = f"{own:.{max(digits, telling_digits([own], away))}g}"
        yield f"Without the faulty nodes' objectives the optimal set differs; that one is {shown} away."


def _dragged(end: Convergence) -> float:
    """How far a liar has taken the agents outside the box of their starts, if no objective can have."""
    first, last = end.history.first, end.history.last
    lied = Role.BYZANTINE in first.roles or Role.BYZANTINE in last.roles
    if not lied or not len(end.starts) or not end.objectives or len(last.nodes) > len(first.nodes):
        return 0.0
    if end.history.goal.constraint or any(each.bound() != 0 for each in set(end.objectives)):
        return 0.0
    nearest = end.states.clip(end.starts.min(axis=0), end.starts.max(axis=0))
    beyond = float(lengths(end.states - nearest).max())
    return beyond if beyond > end.tolerance.distance else 0.0


def _about_optimum(end: Convergence) -> Iterator[str]:
    """Sentences on an X* that is stated, constrained or missing. An ordinary one needs none."""
    goal, optimum = end.history.goal, end.optimum
    if goal.stated and not (optimum and optimum.stated):
        yield "The optimum that the scenario states is not used, since nodes have joined or left."
    if goal.unreadable:
        yield f"The stored scenario cannot be read, so its constraint is unknown: {goal.unreadable}."
    elif optimum is None:
        if has_no_minimiser(end):
            yield "The sum of the objectives has no minimiser: it falls for ever."
    elif optimum.stated:
        yield "The optimal set is the one that the scenario states."
        computed = solve(end.objectives, end.states.shape[1], goal.constraint)
        if (off := farthest(computed, optimum.point[None]) or 0.0) > end.tolerance.distance:
            yield f"Beware that it is {off:.3g} from the minimisers that byzopt computes."
    elif goal.constraint:
        yield f"The optimal set is that within the {goal.constraint.kind} constraint."


def telling_digits(numbers: list[float], limit: float) -> int:
    """The fewest significant digits, from 3, at which each number that differs from `limit` looks so."""
    others = [number for number in numbers if number != limit]
    for digits in range(3, _ALL_DIGITS):
        if all(f"{number:.{digits}g}" != f"{limit:.{digits}g}" for number in others):
            return digits
    return _ALL_DIGITS


def _point(end: Convergence) -> list[str]:
    """The farthest agent's state, to within the tolerance, and on the same side of X*'s edge as it is."""
    optimum, tolerance = end.optimum, end.tolerance.distance
    point = end.states[np.argmax(optimum.distances(end.states)) if optimum and end.arrived is False else 0]

    def side(distance: float | None) -> tuple[bool, bool] | None:
        return None if distance is None else (distance == 0, distance <= tolerance)

    true_side = side(farthest(optimum, point[None]))
    for digits in range(6, _ALL_DIGITS):
        texts = [f"{x:.{digits}g}" for x in point]
        shown = np.array([float(text) for text in texts])
        if np.abs(shown - point).max() <= tolerance and side(farthest(optimum, shown[None])) == true_side:
            return texts
    return [repr(x) for x in point.tolist()]


def _stragglers(end: Convergence) -> str:
    """The agents that are outside X*, by name, if they are few and the others are inside."""
    if end.optimum is None or end.arrived is not False:
        return ""
    outside = end.honest[end.optimum.distances(end.states) > end.tolerance.distance]
    if len(outside) > min(_SHOWN_NODES, len(end.honest) // 2):
        return ""
    return ", ".join(repr(end.history.last.nodes[node]) for node in outside)
