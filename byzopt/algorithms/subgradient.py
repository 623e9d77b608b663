"""The distributed subgradient method."""

from typing import Literal

import numpy as np

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array
from byzopt.core.kinds import Context, param


class Subgradient(Algorithm):
    """Mix with the scenario's rule, and step against a subgradient g.

    The `order` is one of:

    - `combine-then-adapt`: v = mix(x), and x ← v − α g(v). This is the paper's update;
    - `dgd`: x ← mix(x) − α g(x);
    - `adapt-then-combine`: send z = x − α g(x) in place of x, and x ← mix(z).

    With momentum μ, u ← μu + g takes the place of g. It starts at 0, and is not sent.

    Source: the default is that of Zhu, Lin, Velasquez and Liu, "Resilient distributed optimization", whose
    theorem covers no other order and no momentum.
    """

    kind = "subgradient"
    batched = True
    _byzopt_is_traceable = True
    order: Literal["combine-then-adapt", "dgd", "adapt-then-combine"] = param(
        "combine-then-adapt", doc="Where the subgradient is taken, and what is sent."
    )
    momentum: float = param(0.0, doc="μ.", ge=0, lt=1)

    def setup(self, context: Context) -> None:
        self.sends = ("z",) if self.order == "adapt-then-combine" else ("x",)

    def start(self, agent: AgentView, x: Array) -> State:
        state = {"x": x, "u": np.zeros(x.shape)} if self.momentum else {"x": x}
        if self.order == "adapt-then-combine":
            state["z"] = x - agent.step * self._direction(agent, state, x)
        return state

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        if self.order == "adapt-then-combine":
            state["x"] = x = agent.project(agent.mix(state["z"], heard["z"]))
            state["z"] = x - agent.next_step * self._direction(agent, state, x)
        else:
            mixed = agent.mix(state["x"], heard["x"])
            at = state["x"] if self.order == "dgd" else mixed
            state["x"] = mixed - agent.step * self._direction(agent, state, at)
        return state

    def _direction(self, agent: AgentView, state: State, at: Array) -> Array:
        """The subgradient, or with momentum the new u, which is also put in the state."""
        slope = agent.gradient(at)
        if self.momentum:
            state["u"] = slope = self.momentum * state["u"] + slope
        return slope


def is_default(algorithm: Algorithm) -> bool:
    """Whether it is the paper's update. A subclass is not, whatever it inherits."""
    return (
        type(algorithm) is Subgradient and algorithm.order == "combine-then-adapt" and not algorithm.momentum
    )
