"""Filter states by their distance from an auxiliary point, on which the agents agree as they go."""

import numpy as np

from byzopt.algorithms import AgentView, Algorithm, Heard, State
from byzopt.algorithms.minimiser import minimiser
from byzopt.algorithms.running.mixer import Mixer
from byzopt.core.arrays import Array, Vector
from byzopt.core.kinds import Context, param
from byzopt.rules.arithmetic import average, lengths, shrink, stack
from byzopt.rules.coordinatewise import WMSR


class SDFD(Algorithm):
    """Drop the states that lie farthest from an auxiliary point y, and average the rest.

    Each agent sends x and y, and y starts at a minimiser of its own objective. Of the β states heard that are
    farthest from its y, it drops those that are farther than its own x. v is the mean of x and the rest, and
    x ← v − α g(v). Then y is mixed by `w-msr`. It needs 2β + 1 in-neighbours, and does not use `[rule]`.

    Source: the simultaneous distance filtering dynamics of Kuwaranancharoen and Sundaram, as their REDGRAF
    computes it, but with equal weights where that draws random ones. Of states equally far, the last in the
    graph's order goes first.
    """

    kind = "sdfd"
    sends = ("x", "y")
    uses_rule = False
    auxiliary: Vector | None = param(None, doc="The first y, in place of the agent's own minimiser.")

    def setup(self, context: Context) -> None:
        self._w_msr = Mixer(WMSR(), context.dimension, context.beta)

    def needs(self, dimension: int, beta: int) -> int:
        return 2 * beta + 1

    def start(self, agent: AgentView, x: Array) -> State:
        return {"x": x, "y": minimiser(agent.objective, x) if self.auxiliary is None else self.auxiliary}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        mixed, y, beta = state["x"], state["y"], agent.beta
        if len(agent.neighbours) >= self.needs(agent.dimension, beta):
            kept = self._keep(mixed, _nearest(mixed, y, heard["x"], beta), beta)
            mixed = average(stack(mixed, kept))
            y = np.frombuffer(self._w_msr.mix(y.tobytes(), heard["y"].tobytes()))
        return {"x": mixed - agent.step * agent.gradient(mixed), "y": y}

    def _keep(self, own: Array, near: Array, beta: int) -> Array:
        """Those to average, of the states that have passed the distance filter."""
        return near


class SDMMFD(SDFD):
    """As `sdfd`, but then also drop each state that is extreme in some coordinate.

    Among the states that are left, in each coordinate, it marks those of the β largest that are above its own
    x, and those of the β smallest that are below. Every state with a mark is dropped. It needs (2d + 1)β + 1
    in-neighbours.

    Source: the simultaneous distance-MixMax filtering dynamics of Kuwaranancharoen and Sundaram, as their
    REDGRAF computes it, but with equal weights.
    """

    kind = "sdmmfd"

    def needs(self, dimension: int, beta: int) -> int:
        return (2 * dimension + 1) * beta + 1

    def _keep(self, own: Array, near: Array, beta: int) -> Array:
        ranks = near.argsort(axis=0, kind="stable").argsort(axis=0)
        marked = ((ranks < beta) & (near < own)) | ((ranks >= len(near) - beta) & (near > own))
        kept: Array = near[~marked.any(axis=1)]
        return kept


def _nearest(own: Array, centre: Array, received: Array, beta: int) -> Array:
    """The rows but for the β farthest from `centre`, or as many of those as are farther than `own`."""
    points, _ = shrink(np.concatenate(([centre, own], received)))
    distances = lengths(points[1:] - points[0])
    ranks = distances[1:].argsort(kind="stable").argsort()
    kept: Array = received[(ranks < len(received) - beta) | (distances[1:] <= distances[0])]
    return kept
