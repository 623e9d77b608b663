"""Attacks on agreement: they work to keep the honest agents apart."""

import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.attacks.neighbourhood import honest_values, lying_rows
from byzopt.core.arrays import Array, Vector
from byzopt.core.kinds import param


class Equivocate(Attack):
    """Pull the receivers apart, half of them one way and half the other.

    Receivers are ranked by how far their states lie along `offset`, with ties in the graph's order.
    Receiver i is told x_i − offset if it is in the lower half, and x_i + offset otherwise. The pull does
    not fade as the agents near each other, so under `mean` they never agree.
    """

    kind = "equivocate"
    offset: Vector = param(50.0, doc="How far each lie is from its receiver's state, and in which direction.")

    @np.errstate(all="ignore")
    def observe(self, view: View) -> None:
        states = np.array([view.states[receiver] for receiver in view.receivers], ndmin=2)
        if not states.size:
            return
        ranked = np.add.reduce(states * self.offset, 1).argsort(kind="stable").tolist()
        lower, sides = set(ranked[: len(ranked) // 2]), (states + self.offset, states - self.offset)
        self._lies: dict[str, Array] = {name: sides[i in lower][i] for i, name in enumerate(view.receivers)}

    def lie(self, view: View, receiver: str) -> Lie:
        return self._lies[receiver]


class Dissensus(Attack):
    """Cancel the pull that each receiver feels from its honest in-neighbours.

    Receiver i is told x_i − epsilon·Σ (x_j − x_i) / f, summed over its honest in-neighbours j, where f of its
    in-neighbours are liars. If all f do this with epsilon = 1, `mean` leaves i where it was. A larger
    epsilon drives it away from the others.

    Source: He, Karimireddy and Jaggi, "Byzantine-robust decentralized learning via ClippedGossip" (2022),
    with equal gossip weights.
    """

    kind = "dissensus"
    epsilon: float = param(1.0, doc="How much of the honest pull to cancel.", ge=0)

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        own = view.states[receiver]
        pull: Array = (honest_values(view, receiver) - own).sum(axis=0)
        return own - self.epsilon * pull / len(lying_rows(view, receiver))
