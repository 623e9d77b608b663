"""Gradient descent on filtered gradients."""

from typing import Literal

import numpy as np

from byzopt import kernels
from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.core.arrays import Array
from byzopt.core.kinds import param
from byzopt.kernels import probes
from byzopt.rules import run_batch
from byzopt.rules.arithmetic import average, lengths, stack
from byzopt.rules.coordinatewise import TrimmedMeanAll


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
    batched = True
    filter: Literal["cge", "cwtm"] = param("cge", doc="The filter.")

    def needs(self, dimension: int, beta: int) -> int:
        return beta if self.filter == "cge" else 2 * beta

    def start(self, agent: AgentView, x: Array) -> State:
        return {"x": x, "g": agent.gradient(x)}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        slope, (count, d) = state["g"], heard["g"].shape[-2:]
        if count >= self.needs(d, agent.beta):
            own = slope.reshape(-1, d)
            received = heard["g"].reshape(len(own), count, d)
            slope = self._filtered(own, received, agent.beta).reshape(slope.shape)
        return self.start(agent, agent.project(state["x"] - agent.step * slope))

    def _filtered(self, own: Array, received: Array, beta: int) -> Array:
        _, count, dimension = received.shape
        if self.filter == "cwtm":
            kernel, one = TrimmedMeanAll()._byzopt_kernel(count, dimension, beta), _trimmed_mean
        else:
            is_exact = probes.sums_pairwise(max(count + 1, dimension))
            kernel, one = (
                kernels.mixer("shortest", count, dimension, beta) if is_exact else None,
                _sum_of_shortest,
            )
        return run_batch(kernel, own, received, None, lambda row: one(stack(own[row], received[row]), beta))


def _trimmed_mean(gradients: Array, beta: int) -> Array:
    return average(np.sort(gradients, axis=0)[beta : len(gradients) - beta])


def _sum_of_shortest(gradients: Array, beta: int) -> Array:
    """The order of the rows changes no bit, so that agents who hold the same values stay as one."""
    norms = lengths(gradients)
    order = norms.argsort().tolist()
    if not (np.diff(norms[order]) > 0).all():
        # Equal lengths are told apart by the rows' bytes.
        keys = list(zip(norms.tolist(), map(bytes, gradients), strict=True))
        order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.asarray(gradients[order[: len(order) - beta]].sum(axis=0))
