"""Improve several plans side by side, and drop the weaker half as the passes go on."""

import contextlib
import math
import time

import numpy as np

from byzopt.core import randomness
from byzopt.core.arrays import Array
from byzopt.core.specs import Spec
from byzopt.measures.expectations import Expectation
from byzopt.planning.model import MOST_NUMBERS, Dynamics, Indices
from byzopt.planning.passes import Pull, backward, forward, scaled, unit
from byzopt.scenario.schema import Scenario

STARTS = 16
# The plans are halved after each pass from this one on, down to so many.
_HALVED_FROM, _FEWEST = 2, 2
# Planning ends after this many passes, or once so many in a row have gained less than this share.
_MOST_PASSES, _PATIENCE, _GAIN = 12, 2, 0.005
# The share of the last pull that a pass keeps, so that the lies do not swing between two choices.
_DAMPING = 0.3
# The aim's differences move a state by these shares of its size: the second if the first changes nothing.
_NUDGES = (1e-6, 0.05)
# All the passes take about as long as this many with all the starts.
_WHOLE_PASSES = 4


@np.errstate(all="ignore")
def plan_attack(
    scenario: Scenario,
    aim: Expectation,
    *,
    starts: int = STARTS,
    seed: int = 0,
    deadline: float = math.inf,
) -> Spec | None:
    """An attack for the scenario's liars that goes as far as it can towards breaking `aim`.

    With a `deadline`, on the monotonic clock, it takes fewer starts if they would not fit, and gives the best
    attack so far, or None. Raises `CannotPlanError`.
    """
    rng = randomness.generator(seed, "plan", aim.measure, aim.when)
    best: Spec | None = None
    with contextlib.suppress(TimeoutError):
        model = Dynamics(scenario, deadline)
        shape = (scenario.ticks, 1, len(model.names), len(model.sends), model.dimension)
        # The first pull is taken along the run in which each lie is the honest mean.
        states = forward(model, None, np.zeros(shape), rng)
        affordable = _affordable(model, states)
        if affordable < starts / 2 and model.is_exact and model.dimension > 2:
            model.is_exact = False
            affordable = _affordable(model, states)
        starts = min(starts, max(4 * MOST_NUMBERS // states.size, 1), affordable)
        lies, states = np.zeros(shape).repeat(starts, axis=1), states.repeat(starts, axis=1)
        seeds = np.zeros_like(states[1:])
        seeds[-1, :, :, : model.dimension] = _first_pushes(model, aim, states[-1, 0], starts, rng)
        pull = backward(model, states, lies, seeds)
        most, idle = -math.inf, 0
        for count in range(1, _MOST_PASSES + 1):
            states = forward(model, pull, lies, rng)
            harms, peaks = _harms(model, aim, states)
            kept = np.argsort(-harms, kind="stable")
            harm = float(harms[kept[0]])
            idle = 0 if harm - most > _GAIN * abs(harm + aim.limit) else idle + 1
            if harm > most or best is None:
                most, best = harm, _attack(model, lies[:, kept[0]])
            if harm == math.inf or (idle >= _PATIENCE and count > _HALVED_FROM) or count == _MOST_PASSES:
                break
            kept = kept[: max(len(kept) // 2, _FEWEST) if count >= _HALVED_FROM else None]
            lies, states = lies[:, kept], states[:, kept]
            seeds = np.zeros_like(states[1:])
            for plan, peak in enumerate(peaks[kept]):
                seeds[peak - 1, plan, :, : model.dimension] = _gradient(model, aim, states[peak, plan], peak)
            new = backward(model, states, lies, seeds)
            pull = Pull(
                scaled(new.states + _DAMPING * pull.states[:, kept]),
                new.vectors + _DAMPING * pull.vectors[:, kept],
            )
    return best


def _affordable(model: Dynamics, states: Array) -> int:
    """How many starts there is time for, by the pace of both passes over the first few ticks."""
    if model.deadline == math.inf:
        return STARTS
    ticks, trial = min(len(states) - 1, 4), 4
    lies = np.zeros((ticks, trial, len(model.names), len(model.sends), model.dimension))
    pull = Pull(np.ones((ticks, trial, *states.shape[2:])), np.ones_like(lies))
    for _ in range(2):
        # The first time round also builds the batches.
        began = time.monotonic()
        short = forward(model, pull, lies, np.random.default_rng(0))
        backward(model, short, lies, pull.states)
    each = (time.monotonic() - began) * (len(states) - 1) / (ticks * trial)
    return max(int((model.deadline - time.monotonic()) / (_WHOLE_PASSES * each + 1e-9)), 1)


def _first_pushes(
    model: Dynamics, aim: Expectation, last: Array, count: int, rng: np.random.Generator
) -> Array:
    """For each start, the way that each node is pushed: all one way, or the two sides of a cut apart."""
    d, nodes = model.dimension, len(model.names)
    slope = _gradient(model, aim, last, model.scenario.ticks)
    # The way that the aim itself points comes first, and then those at right angles to it, and diagonals.
    axes = np.linalg.qr(np.column_stack([slope.sum(axis=0), rng.normal(size=(d, d))]))[0].T
    axes[0] *= 1 if axes[0] @ slope.sum(axis=0) >= 0 else -1
    mixtures = unit(rng.choice([-1.0, 1.0], (count, d)) @ axes + 0.3 * rng.normal(size=(count, d)))
    ways = np.concatenate([axes[: count // 4 + 1], mixtures])
    fiedler = _fiedler_vector(model)
    # Splitting is the usual way to keep agents apart, and the rarer way to do any other harm.
    splits = (0, 1, 2) if aim.measure == "consensus_error" else (3,)
    pushes, common = [], 0
    for start in range(count):
        if start % 4 in splits:
            sides = fiedler if start // 4 % 2 == 0 else rng.choice([-1.0, 1.0], nodes)
            pushes.append(np.outer(sides, unit(rng.normal(size=d))))
        else:
            pushes.append(np.outer(np.ones(nodes), ways[common // 2] * (-1) ** common))
            common += 1
    return np.array(pushes)


def _fiedler_vector(model: Dynamics) -> Array:
    """The Fiedler vector of the honest agents' last graph, taken as undirected. Its signs give a weak cut."""
    linked = np.zeros((len(model.names),) * 2)
    for group in model.groups[-1]:
        linked[group.agents[:, None], group.senders] = group.honest
    linked = (linked + linked.T)[np.ix_(model.honest, model.honest)]
    vector = np.zeros(len(model.names))
    vector[model.honest] = np.linalg.eigh(np.diag(linked.sum(axis=1)) - linked)[1][:, min(1, len(linked) - 1)]
    return vector


def _harms(model: Dynamics, aim: Expectation, states: Array) -> tuple[Array, Indices]:
    """For each plan, by how much it breaks the aim, and at which tick it does so most."""
    last, plans = len(states) - 1, states.shape[1]
    ticks = np.arange(1, last + 1) if aim.when == "always" else np.array([last])
    points = states[ticks][:, :, model.honest, : model.dimension]
    excess = _excess(model, aim, points.reshape(-1, *points.shape[2:]), ticks.repeat(plans).tolist())
    excess = np.where(np.isnan(excess), np.inf, excess).reshape(len(ticks), plans)
    return excess.max(axis=0), ticks[excess.argmax(axis=0)]


def _gradient(model: Dynamics, aim: Expectation, states: Array, tick: int) -> Array:
    """The gradient of the aim's excess at one tick, by each node's x, from differences."""
    points = states[model.honest, : model.dimension]
    size = float(np.ptp(points, axis=0).max() + 1e-3 * np.abs(points).max()) or 1.0
    moves = np.eye(points.size).reshape(-1, *points.shape)
    gradient = np.zeros((len(states), model.dimension))
    for nudge in _NUDGES:
        up, down = (
            _excess(model, aim, points + way * nudge * size * moves, [tick] * len(moves)) for way in (1, -1)
        )
        gradient[model.honest] = np.nan_to_num(up - down, posinf=0, neginf=0).reshape(points.shape)
        if gradient.any():
            break
    return gradient


def _excess(model: Dynamics, aim: Expectation, points: Array, ticks: list[int]) -> Array:
    return aim.excess(model.trial.measure([aim.measure], points, ticks)[aim.measure])


def _attack(model: Dynamics, lies: Array) -> Spec:
    """The lies, (ticks, nodes, vectors, d), as a scenario gives them."""
    attacks = {
        name: {
            "kind": "playback",
            "lies": {model.names[node]: (lies[:, node, index] + 0.0).tolist() for node in model.receivers},
            "relative": True,
            # The last lies only aim at the last tick. One from mid-run keeps up the harm in a longer run.
            "then": len(lies) // 2,
        }
        for index, name in enumerate(model.sends)
    }
    return next(iter(attacks.values())) if len(attacks) == 1 else {"kind": "per-vector", "attacks": attacks}
