"""CHOCO-SGD."""

import numpy as np

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array
from byzopt.core.kinds import param


class Choco(Algorithm):
    """Gossip on public copies of the states, so that `[compression]` loses nothing in the end.

    Each agent keeps a copy x̂ of itself and x̂_j of each neighbour, all 0 at first. With y = x − α g(x), it
    sends q = Q(y − x̂), and everyone adds q to their copy of it. Then x ← y + γ Σ w_j (x̂_j − x̂). It takes only
    the `weights` of `[rule]`, and has no defence. With doubly stochastic weights the mean is kept exactly.
    One lost message puts a copy off for good. So does one that is used twice, as with `max_age`, or with
    clocks that accept the `newest` value.

    Source: Koloskova, Stich and Jaggi, "Decentralized stochastic optimization and gossip algorithms with
    compressed communication" (2019).
    """

    kind = "choco"
    sends = {"q": "d"}  # noqa: RUF012
    uses_rule = False
    batched = True
    per_neighbour = ("copies",)
    gamma: float = param(0.5, doc="γ. The more is compressed away, the smaller it must be.", gt=0, le=1)

    def start(self, agent: AgentView, x: Array) -> State:
        y, copies = x - agent.step * agent.gradient(x), np.zeros((*agent.weights.shape, agent.dimension))
        return {"x": x, "y": y, "q": y, "copy": np.zeros(x.shape), "copies": copies}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        heard["q"][np.asarray(agent.missing)] = 0
        copy, copies = state["copy"] + agent.compress(state["q"], "q"), state["copies"] + heard["q"]
        weights = agent.weights
        pull = np.einsum("am,amd->ad", weights, copies) - np.einsum("am->a", weights)[:, None] * copy
        x = agent.project(state["y"] + self.gamma * pull)
        y = x - agent.next_step * agent.gradient(x)
        return {"x": x, "y": y, "q": y - copy, "copy": copy, "copies": copies}
