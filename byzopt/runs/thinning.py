"""Sparse logs, which keep vectors only every `keep_every` ticks.

Any other record is *thin*. It still has its roles, notes, changes and deaths, and who lied to whom. Its
states, mixed values and lies' values give way to a digest, against which they are checked when recomputed.
The start, the first two updates and the last are always in full, since the verdict may need them. Every
update has its errors.
"""

import math

import numpy as np
from msgspec.structs import replace

from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.measures.geometry import diameter, farthest
from byzopt.optimum import Optimum
from byzopt.runs.log.digests import thinned
from byzopt.runs.log.ticklog import UPDATED, PackedRecord, Record
from byzopt.runs.measures.problems import ClusterProblems
from byzopt.runs.writer import Writer
from byzopt.scenario.cluster_state import ClusterState

# From this dimension, and up to this many agents, SciPy's `pdist` is the quickest way to the diameter.
_WIDE, _MOST_FOR_PDIST = 64, 2000
# A distance between these came from squares that neither underflowed nor overflowed.
_SHORTEST, _LONGEST = 1e-140, 1e140


class ErrorMeter:
    """Measures a run's errors as each update ends."""

    def __init__(self, cluster: ClusterState) -> None:
        self._cluster = cluster
        self._problems = ClusterProblems(cluster)
        # The roles for which `_optimum` was found.
        self._roles = b""
        self._optimum: Optimum | None = None

    def errors(self, record: Record) -> tuple[float, float]:
        """The consensus error and the distance to X*. The cluster must be as it was in the record's tick."""
        roles = np.frombuffer(record.roles, np.uint8) % UPDATED
        roles[record.dying] = Role.CRASHED
        if record.changes or roles.tobytes() != self._roles:
            self._optimum = self._problems.at(self._cluster.members, roles).problem.optimum
            self._roles = roles.tobytes()
        states = np.frombuffer(record.states).reshape(len(roles), -1)[roles == Role.HONEST]
        with np.errstate(all="ignore"):
            apart, away = _diameter(states), farthest(self._optimum, states)
        return math.nan if apart is None else apart, math.nan if away is None else away


def _diameter(states: Array) -> float | None:
    """`diameter` to within rounding, and many times as fast for a few wide states."""
    if states.shape[1] >= _WIDE and 2 <= len(states) <= _MOST_FOR_PDIST:
        from scipy.spatial.distance import pdist

        largest = float(pdist(states).max())
        if _SHORTEST < largest < _LONGEST or (largest == 0 and (states == states[0]).all()):
            return largest
    return diameter(states)


class SparseLog:
    """Appends a run's updates, most of them thin."""

    def __init__(self, cluster: ClusterState, writer: Writer) -> None:
        self._scenario = cluster.scenario
        self._writer = writer
        self._meter = ErrorMeter(cluster)
        # The log's last record in full, if it is known to have been written thin.
        self._thinned: Record | None = None

    def append(self, given: Record | PackedRecord) -> None:
        """Add the update that has just been made."""
        record = given.unpacked() if isinstance(given, PackedRecord) else given
        record = replace(record, errors=self._meter.errors(record))
        reached = record.tick + 1
        is_kept = reached % self._scenario.keep_every == 0 or reached in (1, 2, self._scenario.ticks)
        stored = record if is_kept else thinned(record)
        # An interrupt between these lines must not leave an earlier tick to be completed.
        self._thinned = None
        self._writer.append(stored)
        self._thinned = None if is_kept else record

    def complete(self) -> None:
        """Append the last update in full if it was thin, so that a stopped run needs no recomputing."""
        if self._thinned:
            self._writer.append_if_possible(self._thinned)
        self._thinned = None
