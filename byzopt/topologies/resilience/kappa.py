"""Narrow the proven bounds on κ, the size of the smallest closed set."""

import time
from collections.abc import Collection

from byzopt.topologies.resilience import shortcuts
from byzopt.topologies.resilience.formulas import find_closed
from byzopt.topologies.resilience.numbered import NumberedGraph
from byzopt.topologies.resilience.solver import OutOfTime, share
from byzopt.topologies.resilience.witness import is_closed

# Beyond this, a search for the exact κ only uses up the time limit.
MAX_SEARCHED_NODES = 2_000


class Bounds:
    """low ≤ κ ≤ high for a resilient network. `high` always comes from a closed set that was checked."""

    def __init__(self, network: NumberedGraph, r: int, s: int, low: int) -> None:
        self.network, self.r, self.s = network, r, s
        self.low = low
        # Any n−r−s nodes are closed once r of the others are removed.
        self.high = network.size - r - s

    def estimate(self) -> None:
        """Narrow the bounds without a solver."""
        network, r, s = self.network, self.r, self.s
        if self.low == self.high:
            return
        shared = shortcuts.shared_neighbourhoods(network, r, s)
        self.low = max(self.low, shortcuts.packing_floor(shared, r, s))
        source = shortcuts.sources(network)[0]
        self._take([], source)
        if self.low < self.high:
            self._take([], shortcuts.thin_out(network, source, s))
        if self.low < self.high and r:
            loudest = sorted(range(network.size), key=lambda node: -len(network.receivers[node]))
            self._take(loudest[:r], loudest[r:])

    def settle(self, wanted: int, deadline: float) -> None:
        """Try to learn only whether κ ≥ `wanted`."""
        if self.low < wanted <= self.high:
            self._probe(wanted - 1, deadline)

    def narrow(self, deadline: float) -> None:
        """Close the gap from above. If that stalls, use the last quarter of the time to raise `low`."""
        if self.network.size > MAX_SEARCHED_NODES:
            return
        stride, descent_ends = 1, share(deadline, 0.75)
        while self.low < self.high:
            most = max(self.low, self.high - stride)
            if not self._probe(most, descent_ends):
                break
            stride = 1 if self.low > most else stride + 1
        hard = self.high - 1
        while self.low < min(hard, self.high) and time.monotonic() < deadline:
            most = (self.low + min(hard, self.high)) // 2
            if not self._probe(most, share(deadline, 0.4)):
                hard = most

    def _probe(self, most: int, deadline: float) -> bool:
        """Ask whether κ ≤ `most`. Returns whether the answer came in time."""
        try:
            found = find_closed(self.network, self.r, self.s, most, deadline)
        except OutOfTime:
            return False
        if found is None:
            self.low = most + 1
        else:
            self._take(*found)
        return True

    def _take(self, removed: Collection[int], closed: Collection[int]) -> None:
        """Lower `high` by a closed set, once it is made as small as it cheaply can be, and checked."""
        closed = shortcuts.shrink(self.network, closed, removed, self.s)
        # Members that are removed too leave the rest closed.
        spare = min(self.r - len(removed), len(closed) - 1)
        gone = [self.network.names[node] for node in (*removed, *closed[:spare])]
        group = [self.network.names[node] for node in closed[spare:]]
        if (
            len(gone) > self.r
            or len(group) < self.low
            or not is_closed(self.network.graph, group, gone, self.s)
        ):
            raise AssertionError("a closed set failed its check; please report this with the graph")
        self.high = min(self.high, len(group))
