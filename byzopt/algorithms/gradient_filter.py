"""Gradient descent on filtered gradients."""

from typing import Literal

import numpy as np

from byzopt import kernels
from byzopt.algorithms import AgentView, Heard, State
from byzopt.algorithms.filtering import Filtering
from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.kernels import probes
from byzopt.rules import Kernel
from byzopt.rules.arithmetic import average, lengths, stack
from byzopt.rules.coordinatewise import TrimmedMeanAll


class GradientFilter(Filtering):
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
    batched = True
    filter: Literal["cge", "cwtm"] = param("cge", doc="The filter.")

    def needs(self, dimension: int, beta: int) -> int:
        return beta if self.filter == "cge" else 2 * beta

    def start(self, agent: AgentView, x: Array) -> State:
        return {"x": x, "g": agent.gradient(x)}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        slope = self._filter(state["g"], heard["g"], agent.beta)
        return self.start(agent, agent.project(state["x"] - agent.step * slope))

    def _filter_one(self, own: Array, received: Array, beta: int) -> Array:
        if len(received) < self.needs(len(own), beta):
            return own
        gradients = stack(own, received)
        if self.filter == "cge":
            return _sum_of_shortest(gradients, beta)
        return average(np.sort(gradients, axis=0)[beta : len(gradients) - beta])

    def _filter_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        if self.filter == "cwtm":
            return TrimmedMeanAll()._byzopt_kernel(neighbours, dimension, beta)
        is_exact = probes.sums_pairwise(max(neighbours + 1, dimension))
        return kernels.mixer("shortest", neighbours, dimension, beta) if is_exact else None


def _sum_of_shortest(gradients: Array, beta: int) -> Array:
    """The order of the rows changes no bit, so that agents who hold the same values stay as one."""
    norms = lengths(gradients)
    order = norms.argsort().tolist()
    if not (np.diff(norms[order]) > 0).all():
        # Equal lengths are told apart by the rows' bytes.
        keys = list(zip(norms.tolist(), map(bytes, gradients), strict=True))
        order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.asarray(gradients[order[: len(order) - beta]].sum(axis=0))
