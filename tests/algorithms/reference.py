"""Each algorithm for a whole network in plain NumPy, from its equations. It imports nothing from byzopt.

A method has `first(x, f, step)`, `said(state)` and `next(state, inbox, f, step)`. `inbox` is a list of
(weight, message), and f is the agent's quadratic.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Quadratic:
    q: np.ndarray
    b: np.ndarray

    def slope(self, x):
        return self.q @ x + self.b


def weighted(own, inbox, index=0):
    return own + sum(weight * (message[index] - own) for weight, message in inbox)


def trimmed(beta):
    def mix(own, inbox, index=0):
        if len(inbox) <= 2 * beta:
            return own
        columns = np.array([message[index] for _, message in inbox]).T
        return np.array([np.mean([x, *sorted(c)[beta:-beta]]) for x, c in zip(own, columns, strict=True)])

    return mix


class Subgradient:
    def __init__(self, mix, order="combine-then-adapt", momentum=0.0, project=lambda x: x):
        self.mix, self.order, self.momentum, self.project = mix, order, momentum, project

    def first(self, x, f, step):
        return x, np.zeros(len(x))

    def said(self, state):
        return [state[0]]

    def next(self, state, inbox, f, step):
        x, u = state
        v = self.mix(x, inbox)
        u = self.momentum * u + f.slope(x if self.order == "dgd" else v)
        return self.project(v - step[0] * u), u


class AdaptThenCombine(Subgradient):
    def first(self, x, f, step):
        return x, f.slope(x), x - step[0] * f.slope(x)

    def said(self, state):
        return [state[2]]

    def next(self, state, inbox, f, step):
        x = self.project(self.mix(state[2], inbox))
        u = self.momentum * state[1] + f.slope(x)
        return x, u, x - step[1] * u


class Tracking:
    def __init__(self, mix):
        self.mix = mix

    def first(self, x, f, step):
        return x, f.slope(x)

    def said(self, state):
        return state

    def next(self, state, inbox, f, step):
        x, y = state
        new = self.mix(x, inbox, 0) - step[0] * y
        return new, self.mix(y, inbox, 1) + f.slope(new) - f.slope(x)


class RSA:
    def __init__(self, penalty):
        self.penalty = penalty

    def first(self, x, f, step):
        return (x,)

    def said(self, state):
        return state

    def next(self, state, inbox, f, step):
        (x,) = state
        return (x - step[0] * (f.slope(x) + self.penalty * sum(np.sign(x - said[0]) for _, said in inbox)),)


def extremes(own, values, beta):
    """The places of those of the β largest numbers that are above `own`, and of the β smallest below it."""
    order = sorted(range(len(values)), key=values.__getitem__)
    return {i for i in order[-beta:] if values[i] > own} | {i for i in order[:beta] if values[i] < own}


class DistanceFilter:
    def __init__(self, beta, min_max):
        self.beta, self.min_max = beta, min_max

    def first(self, x, f, step):
        return x, np.linalg.solve(f.q, -f.b)

    def said(self, state):
        return state

    def next(self, state, inbox, f, step):
        (x, y), beta, d = state, self.beta, len(state[0])
        if len(inbox) < ((2 * d + 1) * beta + 1 if self.min_max else 2 * beta + 1):
            return x - step[0] * f.slope(x), y
        states = [said[0] for _, said in inbox]
        distance = [np.linalg.norm(s - y) for s in states]
        far = sorted(range(len(states)), key=distance.__getitem__)[-beta:]
        left = [s for j, s in enumerate(states) if j not in far or distance[j] <= np.linalg.norm(x - y)]
        if self.min_max:
            marked = set().union(*(extremes(x[k], [s[k] for s in left], beta) for k in range(d)))
            left = [s for j, s in enumerate(left) if j not in marked]
        v = np.mean([x, *left], axis=0)
        new_y = []
        for k in range(d):
            column = [said[1][k] for _, said in inbox]
            dropped = extremes(y[k], column, beta)
            new_y.append(np.mean([y[k], *(c for j, c in enumerate(column) if j not in dropped)]))
        return v - step[0] * f.slope(v), np.array(new_y)


class GradientFilter:
    def __init__(self, beta, name):
        self.beta, self.name = beta, name

    def first(self, x, f, step):
        return x, f.slope(x)

    def said(self, state):
        return [state[1]]

    def next(self, state, inbox, f, step):
        gradients = [state[1], *(said[0] for _, said in inbox)]
        if self.name == "cge":
            filtered = sum(sorted(gradients, key=np.linalg.norm)[: -self.beta])
        else:
            filtered = np.sort(gradients, axis=0)[self.beta : -self.beta].mean(axis=0)
        return self.first(state[0] - step[0] * filtered, f, step)


def simulate(method, starts, objectives, ticks, size, network):
    """x[tick][name] for the honest agents. `network` says who is there, who hears whom, and what is lost.

    `method` is one for all, or one for each name.
    """
    states, history = {}, []
    methods = method if isinstance(method, dict) else dict.fromkeys(starts, method)
    for tick in range(ticks):
        step = size(tick), size(tick + 1)
        for name in network.beginning(tick):
            states[name] = methods[name].first(starts[name], objectives[name], step)
        history.append({name: state[0] for name, state in states.items()})
        sent = {name: methods[name].said(state) for name, state in states.items()}
        for name in [name for name in states if network.updates(name, tick)]:
            inbox, dropped = [], 0.0
            for sender, weight in network.weights(name, tick).items():
                if network.arrives(sender, name, tick):
                    said = sent[sender] if sender in sent else network.lie(name, len(sent[name]))
                    inbox.append((weight, said))
                elif network.drops_missing:
                    dropped += weight
                else:
                    inbox.append((weight, sent[name]))
            inbox = [(weight / (1 - dropped), said) for weight, said in inbox]
            states[name] = methods[name].next(states[name], inbox, objectives[name], step)
    return [*history, {name: state[0] for name, state in states.items()}]
