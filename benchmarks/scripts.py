"""The NumPy scripts that a researcher would write in place of byzopt, for `inline.py`.

Each is vectorised over the agents, keeps every tick's x, and is handed its neighbours, starts and data.
Node 0 lies, by sending `LIE` in every coordinate.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

Array: TypeAlias = np.ndarray
Map: TypeAlias = Callable[[Array], Array]

LIE = 100.0
# Where the distance filters' y starts. From the origin, all states on the unit ball would tie.
AUXILIARY = 0.3


class Problem(NamedTuple):
    """What a script is handed."""

    x: Array
    steps: list[float]
    hear: Map
    mix: Map
    gradient: Map
    project: Map
    neighbours: Array
    # Each agent's gradient is Ax − b, for these stacks of A and b.
    linear: tuple[Array, Array] | None


def hearing(neighbours: Array) -> Map:
    lying = neighbours == 0

    def hear(x: Array) -> Array:
        heard = x[neighbours]
        heard[lying] = LIE
        return heard

    return hear


def trimmed_mean(hear: Map) -> Map:
    def mix(x: Array) -> Array:
        heard = hear(x)
        heard.sort(axis=1)
        return (x + heard[:, 1:-1].sum(axis=1)) / (heard.shape[1] - 1)

    return mix


def adjacency(neighbours: Array) -> sparse.csr_array:
    n, m = neighbours.shape
    return sparse.csr_array((np.ones(n * m), (np.repeat(np.arange(n), m), neighbours.ravel())), (n, n))


def metropolis(neighbours: Array) -> Map:
    """On a regular graph every weight is the same, but the script makes no use of that."""
    weights = adjacency(neighbours) / (neighbours.shape[1] + 1)
    weights = sparse.csr_array(weights + sparse.diags_array(1 - weights.sum(axis=1)))

    def mix(x: Array) -> Array:
        x[0] = LIE
        return weights @ x

    return mix


def quadratics(q: Array, b: Array) -> Map:
    return lambda x: np.einsum("nij,nj->ni", q, x) + b


def least_squares(features: Array, targets: Array) -> Map:
    return lambda x: np.einsum("nki,nk->ni", features, np.einsum("nki,ni->nk", features, x) - targets)


def box(x: Array) -> Array:
    excess = x - np.clip(x, -1, 1)
    return excess / np.maximum(np.linalg.norm(excess, axis=1, keepdims=True), 1e-300)


def unit_ball(x: Array) -> Array:
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1)


def subgradient(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    for tick, step in enumerate(p.steps):
        v = p.mix(x)
        history[tick] = x = p.project(v - step * p.gradient(v))
    return history


def dgd(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    for tick, step in enumerate(p.steps):
        history[tick] = x = p.project(p.mix(x) - step * p.gradient(x))
    return history


def adapt_then_combine(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    for tick, step in enumerate(p.steps):
        history[tick] = x = p.project(p.mix(x - step * p.gradient(x)))
    return history


def tracking(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    g = p.gradient(x)
    y = g.copy()
    for tick, step in enumerate(p.steps):
        history[tick] = x = p.project(p.mix(x) - step * y)
        before, g = g, p.gradient(x)
        y = p.mix(y) + g - before
    return history


def rsa(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    for tick, step in enumerate(p.steps):
        pull = np.sign(x[:, None] - p.hear(x)).sum(axis=1)
        history[tick] = x = p.project(x - step * (p.gradient(x) + pull))
    return history


def cge(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    agents = np.arange(len(x))
    for tick, step in enumerate(p.steps):
        g = p.gradient(x)
        gradients = np.concatenate((g[:, None], p.hear(g)), axis=1)
        gradients[agents, np.einsum("nmi,nmi->nm", gradients, gradients).argmax(axis=1)] = 0
        history[tick] = x = p.project(x - step * gradients.sum(axis=1))
    return history


def cwtm(p: Problem) -> Array:
    x, history = p.x, np.empty((len(p.steps), *p.x.shape))
    for tick, step in enumerate(p.steps):
        g = p.gradient(x)
        gradients = np.sort(np.concatenate((g[:, None], p.hear(g)), axis=1), axis=1)
        history[tick] = x = p.project(x - step * gradients[:, 1:-1].mean(axis=1))
    return history


def sdfd(p: Problem, drops_extremes: bool = False) -> Array:
    x, y, history = p.x, np.full(p.x.shape, AUXILIARY), np.empty((len(p.steps), *p.x.shape))
    agents = np.arange(len(x))
    for tick, step in enumerate(p.steps):
        xs, ys = p.hear(x), np.sort(p.hear(y), axis=1)
        away = np.linalg.norm(xs - y[:, None], axis=2)
        kept, farthest = np.ones(away.shape, bool), away.argmax(axis=1)
        kept[agents, farthest] = away[agents, farthest] <= np.linalg.norm(x - y, axis=1)
        near = kept.copy()
        for sign in (1, -1) if drops_extremes else ():
            for axis in range(x.shape[1]):
                values = np.where(near, sign * xs[..., axis], -np.inf)
                largest = values.argmax(axis=1)
                kept[agents, largest] &= values[agents, largest] <= sign * x[:, axis]
        v = (x + np.einsum("nm,nmi->ni", kept, xs)) / (1 + kept.sum(axis=1, keepdims=True))
        history[tick] = x = p.project(v - step * p.gradient(v))
        low, high = ys[:, 0] >= y, ys[:, -1] <= y
        y = (y + ys[:, 1:-1].sum(axis=1) + low * ys[:, 0] + high * ys[:, -1]) / (ys.shape[1] - 1 + low + high)
    return history


def sdmmfd(p: Problem) -> Array:
    return sdfd(p, drops_extremes=True)


def push_sum(p: Problem) -> Array:
    sums, history = np.column_stack([p.x, np.ones(len(p.x))]), np.empty((len(p.steps), *p.x.shape))
    arcs = adjacency(p.neighbours)
    for tick, step in enumerate(p.steps):
        shares = sums / (p.neighbours.shape[1] + 1)
        shares[0] = LIE
        sums = shares + arcs @ shares
        history[tick] = x = p.project(sums[:, :-1] / sums[:, -1:])
        sums[:, :-1] -= step * p.gradient(x)
    return history


def choco(p: Problem, gamma: float = 0.5) -> Array:
    """All who hear an agent hold the same copy of it, since the liar tells them the same."""
    x, copies, history = p.x, np.zeros(p.x.shape), np.empty((len(p.steps), *p.x.shape))
    weights = adjacency(p.neighbours) / (p.neighbours.shape[1] + 1)
    totals = weights.sum(axis=1)[:, None]
    for tick, step in enumerate(p.steps):
        y = x - step * p.gradient(x)
        q = y - copies
        q[0] = LIE
        copies += q
        history[tick] = x = p.project(y + gamma * (weights @ copies - totals * copies))
    return history


def admm(p: Problem, rho: float = 1.0, relaxation: float = 0.5) -> Array:
    assert p.linear
    (n, m), (curvatures, pulls), history = p.neighbours.shape, p.linear, np.empty((len(p.steps), *p.x.shape))
    inverses = np.linalg.inv(curvatures + rho * m * np.eye(p.x.shape[1]))
    # Where each arc's reverse is.
    back = m * p.neighbours + (p.neighbours[p.neighbours] == np.arange(n)[:, None, None]).argmax(axis=2)
    z, lying = np.repeat(rho * p.x[:, None], m, axis=1), p.neighbours == 0
    x = np.einsum("nij,nj->ni", inverses, z.sum(axis=1) + pulls)
    for tick in range(len(p.steps)):
        heard = (z - 2 * rho * x[:, None]).reshape(n * m, -1)[back]
        heard[lying] = LIE
        z = (1 - relaxation) * z - relaxation * heard
        x = np.einsum("nij,nj->ni", inverses, z.sum(axis=1) + pulls)
        history[tick] = p.project(x)
    return history
