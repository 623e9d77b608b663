"""The conditions on the objectives: the shape of X*, and redundancy against n − κ."""

from collections.abc import Mapping
from typing import NamedTuple

from byzopt.guarantee.conditions import MORE_TIME, Condition
from byzopt.objectives import Objective
from byzopt.objectives.data import DataLoss
from byzopt.optimum import Optimum, solve
from byzopt.optimum.redundancy import Redundancy, redundancy
from byzopt.topologies.resilience import TIME_LIMIT

# The central solver cannot be stopped, and on more data than this it can take a few seconds.
_QUICK_ENTRIES, _SOLVER_SECONDS = 5_000, 5


class Survey(NamedTuple):
    """What was learnt of the objectives."""

    optimum: Optimum | None
    optimal_set: Condition
    redundancy: Redundancy


def survey(objectives: Mapping[str, Objective], dimension: int, left_out: int, seconds: float) -> Survey:
    """X*, the condition on it, and the redundancy, in about half of `seconds`."""
    distinct = {id(each): each for each in objectives.values()}.values()
    entries = sum(each.rows()[0].size for each in distinct if isinstance(each, DataLoss))
    if entries > _QUICK_ENTRIES and seconds < _SOLVER_SECONDS:
        skipped = Condition("optimal set", "unknown", "There was no time to find X*.", MORE_TIME)
        return Survey(
            None, skipped, Redundancy(None, 0, "There was no time to measure the objectives' redundancy.")
        )
    optimum = solve(list(objectives.values()), dimension)
    allowed = min(max(seconds / 2, 0), TIME_LIMIT)
    measured = redundancy(objectives, dimension, left_out=left_out, time_limit=allowed, optimum=optimum)
    return Survey(optimum, _optimum_condition(optimum), measured)


def _optimum_condition(optimum: Optimum | None) -> Condition:
    """X* must be bounded, and have an interior."""
    name = "optimal set"
    if optimum is None:
        finding = "X* was not found. It may be empty or too costly to find, or an objective may be a plug-in."
        return Condition(name, "unknown", finding, "Use built-in objectives whose sum has a minimiser.")
    interior, bounded = optimum.has_interior, optimum.bounded
    if interior is False:
        remedy = "Use objectives that are flat on a common region, such as box or epsilon-insensitive."
        return Condition(name, "fails", "X* has no interior.", remedy)
    if bounded is False:
        return Condition(name, "fails", "X* is unbounded.", "Use objectives that bound it on every side.")
    if interior and bounded:
        return Condition(name, "holds", "X* is bounded, and has an interior.")
    finding = "It could not be proven whether X* is bounded and has an interior. Rounding may decide it."
    return Condition(name, "unknown", finding, "Use objectives that are least on boxes, balls or polytopes.")


def redundancy_condition(found: Survey, kappa: tuple[int, int] | None, agents: int) -> Condition:
    """k must be at least n − κ, for every κ within the bounds `kappa`."""
    name, measured = "redundancy", found.redundancy
    if kappa is None and measured.at_least == agents - 1:
        return Condition(name, "holds", f"{measured} That is enough for any κ.")
    if kappa is None:
        finding = f"{measured} The theorem needs n − κ, and only a resilient graph has a κ."
        return Condition(name, "unknown", finding, "Settle the graph's resilience first.")
    most, least = (agents - bound for bound in kappa)
    needed = f"= {most:,}" if least == most else f"from {least:,} to {most:,}"
    finding = f"{measured} The theorem needs n − κ{',' * (least < most)} {needed}."
    if measured.at_least >= most:
        if measured.at_least == 0 and agents > 1:
            return _shared_minimiser(found.optimum, finding)
        return Condition(name, "holds", finding)
    remedy = (
        f"Give each facet of X* to {most + 1:,} agents, as the objective redundant does with k = {most}, "
        "or use a graph with a larger κ."
    )
    if measured.k is not None and measured.k < least:
        return Condition(name, "fails", finding, remedy)
    return Condition(name, "unknown", finding, f"{remedy} {MORE_TIME}" if least < most else remedy)


def _shared_minimiser(optimum: Optimum | None, finding: str) -> Condition:
    """Every network is 0-redundant. The proof needs X* to minimise each objective, which k ≥ 1 ensures."""
    name, remedy = "redundancy", "Use objectives that share a minimiser."
    finding += " The proof also needs the objectives to share a minimiser"
    shared = optimum.proof.shared if optimum else None
    if shared:
        return Condition(name, "holds", f"{finding}, and they do.")
    if shared is False:
        return Condition(name, "fails", f"{finding}, and they do not.", remedy)
    return Condition(name, "unknown", f"{finding}, which is not known.", remedy)
