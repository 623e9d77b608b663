"""In a worker: run with no adversary, and gather what the scenario's structure suggests."""

import math
import time
from typing import NamedTuple

import numpy as np

from byzopt.attacks.leaning import unit
from byzopt.coordinator.trials import Trial, Trials
from byzopt.core import randomness
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.core.errors import ByzoptError
from byzopt.measures.expectations import Expectation
from byzopt.objectives import Objective
from byzopt.objectives.geometry import length
from byzopt.runs.history import Snapshot
from byzopt.runs.judging import Curves, sample_ticks
from byzopt.scenario.schema import Scenario
from byzopt.search.falsifying.adversary import NOBODY, scenario_under
from byzopt.search.falsifying.scoring import (
    FailedRun,
    Score,
    Yardstick,
    harms_at,
    honest_mean,
    mean_objective,
    score_of,
)
from byzopt.topologies.resilience import Witness, resilience

# Directions whose cosine is above this are the same suggestion. That is about 1.5 degrees.
_SAME_DIRECTION = 0.9997
# Beyond this d, a direction is too long to write down, and only `uphill` and (1, …, 1) are tried.
WIDEST_DIRECTION = 20_000
# The search for the flattest directions takes this many steps, from this many starts, where d is small.
_FLAT_STEPS, _FLAT_STARTS, _FLAT_DIMENSION = 40, 4, 32
# At most this many objectives are consulted.
_CONSULTED = 24
# The exact search for a weak cut takes moments up to this many nodes. Larger graphs get only the cheap tests.
_EXACT_NODES = 20
# An error below this share of the states' size is rounding.
_ROUNDING = 1e-10


class BaselineSurvey(NamedTuple):
    """The run with no adversary, and hints for the search."""

    score: Score
    seconds: float
    # The error at the start, or failing that the largest since: the scenario's own unit of length.
    scale: float
    # The largest error that was seen, and a harm that is as good as none.
    peak: float
    tolerance: float
    yardstick: Yardstick
    # Unit vectors along which a lean may do harm, the likeliest first.
    directions: list[Array]
    # Why the graph is not resilient, if that is quickly found.
    weak_cut: Witness | None
    # Nodes that share an objective, the smallest such group first.
    holders: list[list[str]]


def survey(trials: Trials) -> BaselineSurvey | FailedRun:
    """A job: run with no adversary, and gather the hints for the search."""
    scenario = trials.scenario
    try:
        began, unharmed = time.monotonic(), scenario_under(NOBODY, trials)
        ticks = [0, *(scenario.ticks >> back for back in range(scenario.ticks.bit_length()))]
        trial = Trial(unharmed, ticks, watch=scenario.goal.always)
        seconds, objectives = time.monotonic() - began, unharmed.judged_objectives
        reached = _least_reached(trial.samples, objectives) if trial.end.distance_to_optimum is None else None
        errors = harms_at(trial, Curves.of(trial.samples, trial.end.optimum), reached)
        scale = next((float(size) for size in (errors[0], errors.mean()) if 0 < size < math.inf), 1.0)
        rooms = tuple(_room(line, trial) for line in scenario.goal.expect)
        yardstick = Yardstick(
            reached, rooms, not rooms and (reached is not None or _settles_near(trial, trials))
        )
        directions = _directions(trial, objectives, scale)
        score = score_of(trial, yardstick)
    except ByzoptError as error:
        return FailedRun(str(error))
    peak = float(np.fmax.reduce(errors, initial=scale))
    tolerance = 0.0 if rooms else trial.end.tolerance.distance
    return BaselineSurvey(
        score, seconds, scale, peak, tolerance, yardstick, directions, _weak_cut(scenario), _holders(scenario)
    )


def _room(line: Expectation, trial: Trial) -> float:
    """How far the run is from failing a line. If it has no room, any length of the right size will do."""
    excess = line.excess(trial.curves([line.measure])[line.measure])
    room = -float(np.fmax.reduce(excess if line.when == "always" else excess[-1:]))
    return room if 0 < room < math.inf else abs(line.limit) or 1.0


def _settles_near(trial: Trial, trials: Trials) -> bool:
    """Whether the run has reached a neighbourhood of X* that noise or the step keeps it in.

    That is so if agents that all start in X* are driven out about as far, and come back no faster than the
    step shrinks. Neither that run nor its error depends on the scenario's starts.
    """
    scenario, optimum, half = trial.scenario, trial.end.optimum, trial.ticks // 2
    if optimum is None or not half or not 0 < trial.error < math.inf:
        return False
    start = {"start": optimum.point.tolist()}
    agents = scenario.table().get("agents", {})
    at_optimum = trials.vary(
        overrides={"agents": {name: agents.get(name, {}) | start for name in scenario.graph}}
    )
    floor = Trial(scenario_under(NOBODY, Trials(at_optimum)), sample_ticks(trial.ticks))
    curves = Curves.of(floor.samples, optimum)
    steps = [scenario.step.size(t, trial.ticks) for t in (half, trial.ticks)]
    earlier, level = curves.level(half), curves.level(trial.ticks)
    rounding = _ROUNDING * max(length(optimum.point), float(np.fmax.reduce(curves.error)))
    lasts = level > rounding and level * steps[0] >= earlier * steps[1] / 2
    return lasts and trial.error <= 2 * max(level, floor.error)


def _least_reached(samples: list[Snapshot], objectives: list[Objective]) -> float | None:
    """None if the objectives have no values, as a plug-in that gives only subgradients."""
    try:
        values = [mean_objective(honest_mean(sample), objectives) for sample in samples[1:][-3:]]
    except NotImplementedError:
        return None
    return min(filter(math.isfinite, values), default=None)


@np.errstate(all="ignore")
def _directions(trial: Trial, objectives: list[Objective], scale: float) -> list[Array]:
    """Back the way that the agents came, where the objectives are flattest, and where the agents differ."""
    d = trial.scenario.dimension
    samples = [sample for sample in trial.samples if np.isfinite(sample.states).all()]
    if d > WIDEST_DIRECTION or not samples:
        return [unit(np.ones(d)), -unit(np.ones(d))]
    means = [honest_mean(sample) for sample in samples]
    centre = trial.end.optimum.point if trial.end.optimum else means[-1]
    consulted = objectives[:: math.ceil(len(objectives) / _CONSULTED)]
    moves = [mean - means[-1] for mean in means if length(mean - means[-1]) > 1e-3 * scale]
    found = [*moves[-1:], means[0] - centre]
    if 1 < d <= _FLAT_DIMENSION:
        found += _flattest(consulted, centre, scale, found[0], trial.scenario.seed)
    # A bias that is there already may be made worse.
    found += [means[-1] - centre, np.ones(d), -np.ones(d)]
    for sample in (samples[len(samples) // 2], samples[0]):
        if len(states := sample.states[sample.roles == Role.HONEST] - honest_mean(sample)) and states.any():
            widest = np.linalg.svd(states[:256] / np.abs(states).max(), full_matrices=False)[2][0]
            found += [widest, -widest]
    # The way that single agents pull at the end.
    found += [-np.asarray(objective.subgradient(means[-1].copy())) for objective in consulted[:4]]
    found += [-direction for direction in found[:2]]
    if d <= 3:
        found += [*np.eye(d), *-np.eye(d)]
    distinct: list[Array] = []
    for direction in found:
        if np.isfinite(direction).all() and direction.any():
            heading = unit(direction)
            if all(heading @ other < _SAME_DIRECTION for other in distinct):
                distinct.append(heading)
    return distinct


def _flattest(
    objectives: list[Objective], centre: Array, scale: float, first: Array, seed: int
) -> list[Array]:
    """Directions in which the objectives pull back least, such as those of X*'s sharpest corners.

    They are the low points of the summed objective on a sphere well outside X*, found by subgradient steps.
    """
    drawn = randomness.generator(seed, "flattest").normal(size=(_FLAT_STARTS - 2, len(centre)))
    found = []
    for start in [first, -first, *drawn]:
        if not start.any() or not np.isfinite(start).all():
            continue
        heading = unit(start)
        for step in np.geomspace(0.5, 0.002, _FLAT_STEPS):
            slope = np.sum([each.subgradient(centre + 4 * scale * heading) for each in objectives], axis=0)
            sideways = slope - (slope @ heading) * heading
            if not sideways.any() or not np.isfinite(sideways).all():
                break
            heading = unit(heading - step * unit(sideways))
        found.append(heading)
    return found


def _weak_cut(scenario: Scenario) -> Witness | None:
    seconds = None if len(scenario.graph) <= _EXACT_NODES else 0
    return resilience(scenario.graph, scenario.beta, scenario.beta, kappa=False, time_limit=seconds).witness


def _holders(scenario: Scenario) -> list[list[str]]:
    groups: dict[int, list[str]] = {}
    for name, objective in scenario.objectives.items():
        groups.setdefault(id(objective), []).append(name)
    return sorted(groups.values(), key=len)[:_CONSULTED]
