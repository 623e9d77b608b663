"""Gradient descent on filtered gradients."""

from typing import Literal

import numpy as np

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.rules.arithmetic import average, lengths, stack


class GradientFilter(Algorithm):
    """Send gradients in place of states, and step against a filter of them all.

    Each agent sends g = g(x), and x ← x − α Filter(its own gradient and the m that it heard). Of these
    n = m + 1, `cge` sums the n − β shortest. `cwtm` drops the β largest and the β smallest in each
    coordinate, and averages the rest. It does not use `[rule]`.

    Nothing draws the states together. The method is meant for a common start, a complete graph, and a
    broadcast that gives every agent the same values. Here no broadcast protocol runs, so a lost message, or
    a liar that tells its receivers different things, parts the agents for good.

    Source: the filters that Gupta, Liu and Vaidya call comparative gradient elimination and coordinate-wise
    trimmed mean.
    """

    kind = "gradient-filter"
    sends = ("g",)
    uses_rule = False
    filter: Literal["cge", "cwtm"] = param("cge", doc="The filter.")

    def needs(self, dimension: int, beta: int) -> int:
        return beta if self.filter == "cge" else 2 * beta

    def start(self, agent: AgentView, x: Array) -> State:
        return {"x": x, "g": agent.gradient(x)}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        slope = state["g"]
        if len(heard["g"]) >= self.needs(agent.dimension, agent.beta):
            slope = self._filter(stack(slope, heard["g"]), agent.beta)
        return self.start(agent, agent.project(state["x"] - agent.step * slope))

    def _filter(self, gradients: Array, beta: int) -> Array:
        """The order of the rows changes no bit, so that agents who hold the same values stay as one."""
        kept = len(gradients) - beta
        if self.filter == "cwtm":
            return average(np.sort(gradients, axis=0)[beta:kept])
        # Equal lengths are told apart by the rows' bytes.
        norms = lengths(gradients).tolist()
        order = sorted(range(len(gradients)), key=lambda row: (norms[row], gradients[row].tobytes()))
        total: Array = gradients[order[:kept]].sum(axis=0)
        return total
