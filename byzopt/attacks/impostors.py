"""Attacks that run the honest algorithm in private, and corrupt what goes in or what comes out."""

import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.attacks.neighbourhood import inbox
from byzopt.core.arrays import Array
from byzopt.core.kinds import Context, param
from byzopt.objectives import Objective
from byzopt.rules.mixing import mix


class Impostor(Attack):
    """Keeps a private state by the honest update. Each period of lying starts from the last honest state."""

    remembers = True

    def setup(self, context: Context) -> None:
        self._due: tuple[int, Array] | None = None

    def _objective(self, view: View) -> Objective:
        return view.objectives[view.me]

    @np.errstate(all="ignore")
    def observe(self, view: View) -> None:
        if not view._plain:
            self._state = view.truth(self._objective(view))[view.vector]
            return
        self._state = state = self._due[1] if self._due and self._due[0] == view.tick else view.own.copy()
        if np.isfinite(state).all():
            mixed = mix(view.rule, state, inbox(view, view.me, state), view.beta)
            state = mixed - view.step * np.asarray(
                self._objective(view)._byzopt_gradient(mixed, view.me, view.tick)
            )
        self._due = (view.tick + 1, state)


class FalseObjective(Impostor):
    """Run the honest algorithm, but on an objective of the liar's choosing.

    The liar sends its state x to everyone, mixes it with its honest in-neighbours' states to get v, and sets
    x ← v − α g(v) for a subgradient g of the false objective. In place of another liar's value it uses x.
    No receiver can tell it from an honest agent, so only redundancy among the objectives defeats it.

    Source: the argument that Su and Vaidya (2016), and Sundaram and Gharesifard (2019), use to show that
    no algorithm can find the exact optimum in general.
    """

    kind = "false-objective"
    objective: Objective = param(
        {"kind": "ball", "center": 100.0, "radius": 0.0}, doc="What the liar pretends to minimise."
    )

    def _objective(self, view: View) -> Objective:
        return self.objective

    def lie(self, view: View, receiver: str) -> Lie:
        return self._state


class SignFlip(Impostor):
    """Work out the honest state, then send its negative.

    The lie is −scale·x, where x follows the honest update on the liar's own objective. In place of another
    liar's value it uses x. Some libraries flip the honest mean instead: that is `ipm` with epsilon = 1.

    Source: Li, Xu, Chen, Giannakis and Ling, "RSA: Byzantine-robust stochastic aggregation methods for
    distributed learning from heterogeneous datasets" (2019). The default is the plain flip.
    """

    kind = "sign-flip"
    scale: float = param(1.0, doc="The size of the lie, as a multiple of the true state.", gt=0)

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        return -self.scale * self._state


class GradientReverse(Impostor):
    """Use the negative of the liar's own gradient.

    Where agents send a gradient g and no state, as under `gradient-filter`, each receiver is told −scale·g(x)
    at its own x. Under any other algorithm, the liar runs it with −scale·g in place of g, and so climbs its
    objective while it mixes as usual.

    Source: the gradient-reverse fault of Gupta, Liu and Vaidya's experiments on gradient filters.
    """

    kind = "gradient-reverse"
    scale: float = param(1.0, doc="The size of the reversed gradient, as a multiple of the true one.", gt=0)

    _reversed: Objective | None = None

    def _objective(self, view: View) -> Objective:
        if self._reversed is None:
            self._reversed = _Scaled(view.objectives[view.me], -self.scale)
        return self._reversed

    def observe(self, view: View) -> None:
        if not _sends_gradients(view):
            super().observe(view)

    @np.errstate(all="ignore")
    def lie(self, view: View, receiver: str) -> Lie:
        if not _sends_gradients(view):
            return self._state
        x = view.vectors["x"][receiver].copy()
        # An honest agent would have taken this gradient at the end of the last tick, on that tick's batch.
        return (
            self._objective(view)._byzopt_gradient(x, view.me, view.tick - 1) if np.isfinite(x).all() else x
        )


def _sends_gradients(view: View) -> bool:
    return tuple(view.sends) == ("g",)


class _Scaled(Objective):
    """A multiple of another objective."""

    def __init__(self, objective: Objective, factor: float) -> None:
        self._objective = objective
        self._factor = factor

    def value(self, x: Array) -> float:
        return self._factor * self._objective.value(x)

    def subgradient(self, x: Array) -> Array:
        return self._factor * np.asarray(self._objective.subgradient(x))

    def _byzopt_gradient(self, x: Array, agent: str, tick: int) -> Array:
        return self._factor * np.asarray(self._objective._byzopt_gradient(x, agent, tick))
