"""Relaxed ADMM."""

from typing import Any

import numpy as np

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array
from byzopt.core.kinds import param


class ADMM(Algorithm):
    """The relaxed alternating direction method of multipliers, for an undirected graph.

    An agent with N neighbours keeps z_j for each. Its x is the prox of f / (ρN) at Σ z_j / (ρN), and it sends
    neighbour j the vector q = z_j − 2ρx. On hearing q from j, z_j ← (1 − a) z_j − a q. If nothing came, z_j
    stays, which is why it bears loss. Each z_j starts at ρx, where it would settle if the two agreed at no
    cost. It uses neither `[rule]` nor `[step]`, and has no defence.

    Source: Bastianello, Carli, Schenato and Todescato, "Asynchronous distributed optimization over lossy
    networks via relaxed ADMM" (2021).
    """

    kind = "admm"
    sends = {"q": "d"}  # noqa: RUF012
    uses_rule = False
    batched = True
    per_neighbour = ("z",)
    rho: float = param(1.0, doc="ρ, the penalty.", gt=0)
    relaxation: float = param(0.5, doc="a.", gt=0, lt=1)

    def start(self, agent: AgentView, x: Array) -> State:
        z = np.repeat(self.rho * x[:, None], agent.weights.shape[1], axis=1)
        return {"x": x, "z": z, "prox": self._prox(agent, z, x)}

    def send(self, agent: AgentView, state: State, receiver: Any) -> State:
        return {"q": state["z"] - np.repeat(2 * self.rho * state["prox"][:, None], receiver.shape[1], axis=1)}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        z, missing = (1 - self.relaxation) * state["z"] - self.relaxation * heard["q"], agent.missing
        z[missing] = state["z"][missing]
        x = self._prox(agent, z, state["x"])
        return {"x": x, "z": z, "prox": x}

    def _prox(self, agent: AgentView, z: Array, x: Array) -> Array:
        weight = self.rho * max(z.shape[1], 1)
        return agent.prox(np.einsum("amd->ad", z) / weight if z.shape[1] else x, weight)
