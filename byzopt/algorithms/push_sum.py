"""Subgradient-push."""

from typing import Any

import numpy as np

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array


class PushSum(Algorithm):
    """Share out a sum u and a weight w, so that x = u / w needs no doubly stochastic weights.

    u starts at x, and w at 1. An agent keeps, and sends each of its k receivers, a share 1 / (k + 1) of both.
    It adds up what it kept and heard, takes x = u / w, and then u ← u − α g(x). It does not use `[rule]`, and
    has no defence. A lost message loses mass, and so biases the result. So does one that is used twice, as
    with `max_age`, or with clocks that accept the `newest` value.

    Source: Nedić and Olshevsky, "Distributed optimization over time-varying directed graphs" (2015).
    """

    kind = "push-sum"
    sends = {"u": "d", "w": 1}  # noqa: RUF012
    uses_rule = False
    batched = True

    def start(self, agent: AgentView, x: Array) -> State:
        return {"x": x, "u": x, "w": np.ones((len(x), 1))}

    def send(self, agent: AgentView, state: State, receiver: Any) -> State:
        return {name: state[name] / (receiver.shape[1] + 1) for name in ("u", "w")}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        kept, came = self.send(agent, state, agent.receivers), np.where(agent.missing, 0.0, 1.0)
        u, w = (kept[name] + np.einsum("am,amd->ad", came, heard[name]) for name in ("u", "w"))
        x = agent.project(u / w)
        return {"x": x, "u": u - agent.step * agent.gradient(x), "w": w}
