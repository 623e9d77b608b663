"""Attacks that send real honest states, so that no lie is an outlier in itself."""

from collections import deque

import numpy as np

from byzopt.attacks import Attack, Lie, View
from byzopt.core.arrays import Array
from byzopt.core.kinds import Context, Node, param
from byzopt.rules.arithmetic import average, shrink


class Mimic(Attack):
    """Copy one honest agent, so that its objective counts for more than the others'.

    Every receiver is told that agent's present state. With no `target`, it is the agent that lies farthest
    from the honest mean along the direction of greatest variance. That choice is made on the first tick of
    lying, and again only if the agent stops being honest.

    Source: Karimireddy, He and Jaggi, "Byzantine-robust learning on heterogeneous datasets via bucketing"
    (2022). It estimates the direction over a warm-up period; here the warm-up is one tick, and exact.
    """

    kind = "mimic"
    remembers = True
    target: Node | None = param(None, doc="The agent to copy. While it is not honest, the liar is silent.")

    def setup(self, context: Context) -> None:
        self._copied = self.target

    def observe(self, view: View) -> None:
        if self.target is None and self._copied not in view.states and view.states:
            self._copied = list(view.states)[_outermost(view.honest)]

    def lie(self, view: View, receiver: str) -> Lie:
        return None if self._copied is None else view.states.get(self._copied)


def _outermost(states: Array) -> int:
    """The row farthest from the mean along the first principal axis, or the first row that is not finite."""
    finite = np.isfinite(states).all(axis=1)
    if not finite.all():
        return int(finite.argmin())
    points, _ = shrink(states)
    gaps = points - average(points)
    scores = np.abs(np.linalg.svd(gaps / (np.abs(gaps).max() or 1.0), full_matrices=False).U[:, 0])
    # The first of the nearly equal, so that rounding does not settle a tie.
    return int((scores >= scores.max() * (1 - 1e-9)).argmax())


class Stale(Attack):
    """Replay to each receiver its own state of some ticks ago, which holds it back.

    At tick t, receiver i is told x_i(t − delay). The liar records states only while it lies. If it has
    none from that tick, it sends the last one before it, or failing that its oldest.
    """

    kind = "stale"
    remembers = True
    delay: int = param(10, doc="The age of the replayed state, in ticks.", ge=1, le=100_000)

    def setup(self, context: Context) -> None:
        self._seen: dict[str, deque[tuple[int, Array]]] = {}

    def observe(self, view: View) -> None:
        for receiver in view.receivers:
            seen = self._seen.setdefault(receiver, deque())
            seen.append((view.tick, view.states[receiver].copy()))
            while len(seen) > 1 and seen[1][0] <= view.tick - self.delay:
                seen.popleft()

    def lie(self, view: View, receiver: str) -> Lie:
        return self._seen[receiver][0][1]
