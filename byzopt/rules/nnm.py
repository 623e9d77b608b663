"""Nearest-neighbour mixing, a step before another rule."""

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.kinds import Context, param
from byzopt.rules import Rule
from byzopt.rules.arithmetic import average, lengths, pairwise_gaps, stack


class NearestNeighbourMixing(Rule):
    """Nearest-neighbour mixing: smooth the values, then apply another rule.

    Each of the n = m + 1 values, the agent's own too, is replaced by the mean of the n − β nearest to it,
    itself included. The rule `then` mixes the results. It needs 2β in-neighbours, or more if `then` does.

    Source: Allouah, Farhadkhani, Guerraoui, Gupta, Pinot and Stephan, "Fixing by mixing: a recipe for optimal
    Byzantine ML under heterogeneity" (2023). Of values equally near, `own` is taken first, and the rest in
    the graph's order.
    """

    kind = "nnm"
    caveat = "the theorem does not cover nnm, which can blend a lie into the honest values"
    then: Rule = param("trimmed-mean", doc="The rule that mixes the smoothed values: a kind, or a table.")

    def setup(self, context: Context) -> None:
        self.remembers = self.then.remembers  # type: ignore[misc]

    def needs(self, dimension: int, beta: int) -> int:
        return max(2 * beta, self.then.needs(dimension, beta))

    def admit(self, neighbours: int, dimension: int, beta: int) -> None:
        self.then.admit(neighbours, dimension, beta)

    def warm(self, neighbours: int, dimension: int, beta: int) -> None:
        self.then.warm(neighbours, dimension, beta)

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        values = stack(own, received)
        blocks = []
        for gaps in pairwise_gaps(values):
            nearest = np.argsort(lengths(gaps), axis=1, kind="stable")[:, : len(values) - beta]
            # In one order, values with the same nearest set round to the very same mean.
            blocks.append(average(values[np.sort(nearest, axis=1).T]))
        smoothed = np.concatenate(blocks)
        return self.then.mix(smoothed[0], smoothed[1:], beta)
