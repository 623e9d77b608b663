"""What one receiver hears, as a liar sees it."""

import numpy as np

from byzopt.attacks import View
from byzopt.core.arrays import Array


def honest_values(view: View, receiver: str) -> Array:
    """The receiver's own state, then those of its honest in-neighbours."""
    senders = [sender for sender in view.in_neighbours[receiver] if sender in view.states]
    return np.array([view.states[node] for node in (receiver, *senders)])


def lying_rows(view: View, receiver: str) -> list[int]:
    """The places of the liars among the receiver's in-neighbours."""
    liars = set(view.liars)
    return [row for row, sender in enumerate(view.in_neighbours[receiver]) if sender in liars]


def inbox(view: View, node: str, own: Array) -> Array:
    """One row for each in-neighbour of `node`: its state if it is honest, and otherwise `own`."""
    rows = [view.states.get(sender, own) for sender in view.in_neighbours[node]]
    return np.array(rows).reshape(len(rows), len(own))
