"""Gradient tracking."""

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array


class GradientTracking(Algorithm):
    """Step along y, each agent's estimate of the mean gradient, which it sends with x.

    y starts at g(x). Then x⁺ = mix(x) − αy, and y⁺ = mix(y) + g(x⁺) − g(x).

    For smooth, strongly convex objectives it reaches the optimum exactly with a small constant step, if the
    mixing is doubly stochastic: the rule `mean` with `weights = "metropolis"`, on an undirected graph. That
    rests on the sum of the y staying equal to the sum of the gradients. A lost message, a lie or a robust
    rule changes that sum for good, and the agents then agree on some other point.
    """

    kind = "gradient-tracking"
    sends = ("x", "y")
    batched = True
    _byzopt_is_traceable = True

    def start(self, agent: AgentView, x: Array) -> State:
        g = agent.gradient(x)
        return {"x": x, "y": g, "g": g}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        x = agent.project(agent.mix(state["x"], heard["x"]) - agent.step * state["y"])
        g = agent.gradient(x)
        return {"x": x, "y": agent.mix(state["y"], heard["y"]) + g - state["g"], "g": g}
