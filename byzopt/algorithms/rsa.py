"""Robust stochastic aggregation."""

import numpy as np

from byzopt import kernels
from byzopt.algorithms import AgentView, Heard, State
from byzopt.algorithms.filtering import Filtering
from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules import Kernel


class RSA(Filtering):
    """Penalise disagreement by its 1-norm, so that a neighbour pulls as hard however far away it is.

    x ← x − α (g(x) + λ Σ sign(x − x_j)), in each coordinate. It uses neither `[rule]` nor β. The agents
    agree only if λ is large enough to outweigh their gradients, and each liar keeps a pull of λ.

    Source: Li, Xu, Chen, Giannakis and Ling, "RSA: Byzantine-robust stochastic aggregation methods for
    distributed learning from heterogeneous datasets" (2019), in the form without a server that the code of
    Wu, Chen and Ling (IOS, 2023) runs.
    """

    kind = "rsa"
    batched = True
    penalty: float = param(1.0, doc="λ, in the units of the gradients.", ge=0)

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        x = state["x"]
        pull = self._filter(x, heard["x"], agent.beta)
        return {"x": x - agent.step * (agent.gradient(x) + self.penalty * pull)}

    def _filter_one(self, own: Array, received: Array, beta: int) -> Array:
        return np.asarray(np.sign(own - received).sum(axis=0))

    def _filter_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return kernels.mixer("signs", neighbours, dimension, beta)
