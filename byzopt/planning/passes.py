"""The two passes of planning: choose the lies going forward, and carry the gradient backward."""

import math
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.planning.model import Dynamics, UpdateGroup

# In honest radii: far enough for a rule to treat the lie as infinitely far.
FAR = 1000.0
# Lies are tried at these distances along the gradient, from the honest mean and from the receiver's own
# value, and towards the corner that the gradient points to.
_ALONG = np.array([FAR, 5, 3, 2, 1.6, 1.25, 1, 0.75, 0.5, 0.25, -1, -FAR])
_FROM_OWN = np.array([0, 0.5, 1, 2])
_TO_CORNER = np.array([FAR, 1.5, 1, 0.7])
# They are also tried at these angles to the gradient, in radians, at each of these distances.
_ANGLES, _AT_ANGLES = (
    np.ravel(each) for each in np.meshgrid([0.35, -0.35, 0.8, -0.8, 1.3, -1.3], [1, 1.6, FAR])
)
# The best is then moved at random by about these shares of its length, this many times for each.
_JITTERS, _JITTERED = (0.15, 0.03), 12
# In a longer run than this, a lie is kept for several ticks.
_MOST_CHOICES = 250
# A lie is stored to this many decimals.
_DECIMALS = 4
# A difference moves an input by this share of the honest radius. A slope beyond `_JUMP` is the rule's jump.
_NUDGE, _JUMP = 1e-6, 1e3


class Pull(NamedTuple):
    """What a push does to the aim, by tick, plan and node. Each tick and plan has a scale of its own."""

    # The gradient by the node's state after that tick's update.
    states: Array
    # For each vector that is sent: the gradient by a shift of all the values that the node has in that tick.
    vectors: Array


def forward(model: Dynamics, pull: Pull | None, lies: Array, rng: np.random.Generator) -> Array:
    """Change `lies`, (ticks, plans, nodes, vectors, d), to those that go furthest along the pull.

    With no pull they stay. Returns the states, for ticks 0 to the last.
    """
    states = np.empty((len(lies) + 1, lies.shape[1], *model.start.shape))
    states[0] = model.start
    kept = math.ceil(len(lies) / _MOST_CHOICES)
    for tick in range(len(lies)):
        model.check_deadline()
        states[tick + 1] = states[tick]
        for group in model.groups[tick]:
            own, heard = model.inputs(group, states[tick])
            if pull and group.is_attacked and tick % kept == 0:
                told, after = _best_lies(model, tick, group, own, heard, pull, lies, rng)
            else:
                told = lies[tick - tick % kept][:, group.agents]
                after = _played(model, tick, group, own, heard, told)
            lies[tick][:, group.agents] = told
            states[tick + 1][:, group.agents] = after
    return states


def _played(model: Dynamics, tick: int, group: UpdateGroup, own: Array, heard: Array, lies: Array) -> Array:
    """The next states under these lies."""
    if not group.is_attacked:
        return model.update(tick, group, own, heard, None)
    mean, radius, _ = model.honest_spread(group, own, heard)
    return model.update(tick, group, own, heard, mean + radius * lies)


def _best_lies(
    model: Dynamics,
    tick: int,
    group: UpdateGroup,
    own: Array,
    heard: Array,
    pull: Pull,
    lies: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Try lies against the real update, for each vector in turn. Returns the best, and the next states."""
    mean, radius, offsets = model.honest_spread(group, own, heard)
    offsets = np.concatenate([(model.vectors(own) - mean)[..., None, :, :], offsets], axis=-3)
    weights, best = pull.states[tick][:, group.agents], lies[tick][:, group.agents]
    after = own

    def keep_best(vector: int, tried: Array) -> None:
        nonlocal best, after
        told = np.repeat(best[None], len(tried), axis=0)
        told[..., vector, :] = np.nan_to_num(tried).clip(-FAR, FAR).round(_DECIMALS)
        results = model.update(tick, group, own, heard, mean + radius * told)
        gains = np.einsum("cpgw,pgw->cpg", results - own, weights)
        winners = np.where(np.isnan(gains), -np.inf, gains).argmax(axis=0)
        chosen = (winners, *np.indices(winners.shape, sparse=True))
        best, after = told[chosen], results[chosen]

    for vector in range(len(model.sends)):
        earlier = [best[..., vector, :], lies[max(tick - 1, 0)][:, group.agents, vector]]
        values = offsets[..., vector, :] / radius[..., None, vector, :]
        candidates = _candidates(pull.vectors[tick][:, group.agents, vector], values, rng)
        keep_best(vector, np.concatenate([candidates, earlier]))
        for share in _JITTERS:
            lie = best[..., vector, :]
            moves = rng.normal(size=(_JITTERED, *lie.shape)) * (share / np.sqrt(model.dimension))
            moves[0] = 0
            keep_best(vector, lie + moves * (_length(lie) + 0.1))
    return best, after


def _candidates(slope: Array, values: Array, rng: np.random.Generator) -> Array:
    """Lies worth trying, on a new first axis. `values` has the honest ones, in the lies' own units."""
    way, own = unit(slope), values[..., 0, :]
    corner = np.sign(way) / np.sqrt(way.shape[-1])
    aside = rng.normal(size=way.shape)
    aside = unit(aside - way * (aside * way).sum(axis=-1, keepdims=True))
    leader = (values @ way[..., None]).argmax(axis=-2)
    foremost = np.take_along_axis(values, leader[..., None], axis=-2)[..., 0, :]
    extremes = np.where(way > 0, values.max(axis=-2), values.min(axis=-2))
    outer = np.multiply.outer
    return np.concatenate(
        [
            outer(_TO_CORNER, corner),
            outer(_ALONG, way),
            own + outer(_FROM_OWN, way),
            outer(_AT_ANGLES * np.cos(_ANGLES), way) + outer(_AT_ANGLES * np.sin(_ANGLES), aside),
            [0.999 * foremost, foremost + 0.5 * way, 0.999 * extremes],
        ]
    )


def backward(model: Dynamics, states: Array, lies: Array, seeds: Array) -> Pull:
    """Carry `seeds`, the aim's own gradient by each tick's new states, back through the run."""
    pull = Pull(np.zeros_like(seeds), np.zeros_like(lies))
    gradient = np.zeros_like(seeds[0])
    for tick in reversed(range(len(lies))):
        model.check_deadline()
        pull.states[tick] = later = scaled(gradient + seeds[tick])
        gradient = later.copy()
        for group in model.groups[tick]:
            gradient[:, group.agents] = 0
        for group in model.groups[tick]:
            told = lies[tick][:, group.agents]
            by_own, by_heard = _slopes(model, tick, group, states[tick], told, later[:, group.agents])
            gradient[:, group.agents] += by_own
            by_sender = by_heard.reshape(*by_heard.shape[:3], model.sent.stop - model.sent.start)
            np.add.at(
                gradient[:, :, model.sent].swapaxes(0, 1), group.senders, by_sender.transpose(1, 2, 0, 3)
            )
            pull.vectors[tick][:, group.agents] = model.vectors(by_own) + by_heard.sum(axis=2)
    return pull


def _slopes(
    model: Dynamics, tick: int, group: UpdateGroup, states: Array, told: Array, weights: Array
) -> tuple[Array, Array]:
    """The gradient of weights · update by the agents' own states and by what they hear, from differences.

    Where d is large, each input vector is moved once for each vector of the state, along that one's weights.
    That gives J·w in place of Jᵀ·w, which is the same for the Hessians and the weighted means that make up
    most of J.
    """
    own, heard = model.inputs(group, states)
    inputs = np.concatenate([own, heard.reshape(*own.shape[:2], -1)], axis=-1)
    width, d = own.shape[-1], model.dimension
    size = np.abs(inputs).max(axis=-1, keepdims=True)
    nudge = _NUDGE * (model.honest_spread(group, own, heard)[1].max(axis=-2) + _NUDGE**0.5 * size) + 1e-300
    is_exact = model.is_exact or width % d
    if is_exact:
        moves = np.eye(inputs.shape[-1])[:, None, None]
    else:
        parts = weights.reshape(*own.shape[:2], -1, d)
        moves = np.einsum("ij,pgbd->ibpgjd", np.eye(inputs.shape[-1] // d), unit(parts))
        moves = moves.reshape(-1, *inputs.shape)
    moved = np.concatenate([inputs[None], inputs + nudge * moves])
    own, heard = moved[..., :width], moved[..., width:].reshape(len(moved), *heard.shape)
    results = _played(model, tick, group, own, heard, told)
    changes = (results[1:] - results[0]) / nudge
    changes[~(np.abs(changes).max(axis=-1) < _JUMP)] = 0
    if is_exact:
        slopes = np.einsum("kpgw,pgw->pgk", changes, weights)
    else:
        changes = changes.reshape(-1, parts.shape[2], *parts.shape)
        slopes = np.einsum("ibpgbd,pgb->pgid", changes, _length(parts)[..., 0]).reshape(inputs.shape)
    return slopes[..., :width], slopes[..., width:].reshape(heard.shape[1:])


def scaled(gradient: Array) -> Array:
    """Each plan's gradient by all the states, (…, nodes, width), at unit length."""
    return unit(gradient.reshape(*gradient.shape[:-2], -1)).reshape(gradient.shape)


def unit(vectors: Array) -> Array:
    """At unit length along the last axis. What is zero or not finite gives zero."""
    result: Array = np.nan_to_num(vectors / _length(vectors), posinf=0.0, neginf=0.0)
    return result


def _length(vectors: Array) -> Array:
    lengths: Array = np.sqrt(np.einsum("...d,...d->...", vectors, vectors))[..., None]
    return lengths
