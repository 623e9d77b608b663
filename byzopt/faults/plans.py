"""The base of plug-ins that act on nodes and wiring, by planning other faults."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from byzopt.faults import Fault

if TYPE_CHECKING:
    import networkx as nx
    import numpy as np


class FaultPlan(Fault):
    """Stands for a list of other faults, which it works out before the run. `at` delays them all.

    A run stores those faults in its place, so `check`, `replay` and `resume` have no need of the plug-in.
    """

    def faults(
        self, graph: "nx.DiGraph", ticks: int, rng: "np.random.Generator"
    ) -> Iterable[Mapping[str, Any]]:
        """The faults, each a table as under `[[fault]]`, for this first graph and the `ticks` after `at`."""
        raise NotImplementedError(f"{type(self).__name__} must define faults(graph, ticks, rng)")
