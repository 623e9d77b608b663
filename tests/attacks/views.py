"""Views built by hand, to try an attack without an engine."""

from dataclasses import replace

import numpy as np

from byzopt import Attack, Objective, Rule, View
from byzopt.core.kinds import Context
from byzopt.core.specs import build
from byzopt.rules.mixing import mix


def view_of(honest, liars=("x",), rule="mean", objective="zero", **changes):
    """The first liar's view of a complete graph, whose honest agents are "0", "1", …"""
    honest = np.array(honest, dtype=float)
    own = np.zeros(honest.shape[1])
    honest.flags.writeable = own.flags.writeable = False
    states = {str(index): row for index, row in enumerate(honest)}
    nodes = [*states, *liars]
    context = Context(dimension=len(own))
    view = View(
        tick=0,
        me=liars[0],
        own=own,
        receivers=list(states),
        states=states,
        honest=honest,
        liars=list(liars),
        in_neighbours={node: [other for other in nodes if other != node] for node in nodes},
        objectives={node: build(Objective, objective, context) for node in nodes},
        rule=rule if isinstance(rule, Rule) else build(Rule, rule, context),
        step=1.0,
        beta=len(liars),
        seed=1,
    )
    return replace(view, **changes)


def attack_of(kind, dimension=1, **values):
    return build(Attack, {"kind": kind, **values}, Context(dimension=dimension))


def told(attack, view):
    """What each receiver is told, as plain lists."""
    attack.observe(view)
    lies = [attack.lie(view, receiver) for receiver in view.receivers]
    return [None if lie is None else np.asarray(lie).tolist() for lie in lies]


def mixed(attack, view):
    """What each receiver mixes if every liar tells it what this one does."""
    results = []
    for receiver, lie in zip(view.receivers, told(attack, view), strict=True):
        received = np.array([view.states.get(sender, lie) for sender in view.in_neighbours[receiver]])
        results.append(mix(view.rule, view.states[receiver], received, view.beta))
    return np.array(results)
