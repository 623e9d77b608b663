"""The undefended baseline."""

from byzopt.core.arrays import Array
from byzopt.rules import Kernel, Rule, compiled


class Mean(Rule):
    """The plain average of the agent's own state and all that it received, with no defence.

    v = (own + Σ received) / (m + 1). One liar can drag it anywhere.
    """

    kind = "mean"
    caveat = "mean has no defence against liars"

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        share = 1.0 / (len(received) + 1)
        mixed: Array = own * share + (received * share).sum(axis=0)
        return mixed

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        return compiled(self, neighbours, dimension, beta)
