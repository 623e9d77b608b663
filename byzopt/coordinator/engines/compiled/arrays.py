"""The cluster's nodes and arcs as arrays."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms.weights import EQUAL, METROPOLIS
from byzopt.core.arrays import Array
from byzopt.core.codes import Role
from byzopt.scenario.cluster_state import ClusterState

Numbers = NDArray[np.int32]

_NO_PROCESS = -1


class Carried(NamedTuple):
    """The arcs whose links go on through a change, with all that they remember."""

    arcs: NDArray[np.intp]
    # Each one's index before the change.
    before: NDArray[np.intp]
    # Whether its sender is still the same process.
    same_sender: NDArray[np.bool_]


class Outgoing(NamedTuple):
    """All the graph's arcs, in order of sender and then of receiver."""

    degrees: NDArray[np.intp]
    # Node i has those from first[i] to first[i + 1].
    first: list[int]
    receivers: NDArray[np.int64]
    # Each one's index among the `ArcArrays`, or −1 if its receiver does not listen.
    arcs: Numbers


class ArcArrays:
    """The arcs that are listened on, in order of receiver and then of sender."""

    def __init__(self, cluster: ClusterState) -> None:
        members = cluster.members
        self.roles = np.frombuffer(cluster.roles(), np.uint8)
        self.epochs = _array([member.epoch for member in members])
        heard = cluster.in_neighbours().copy()
        for number in np.flatnonzero(self.roles != int(Role.HONEST)).tolist():
            if not members[number].alive:
                self.epochs[number] = _NO_PROCESS
            if not members[number].listens:
                heard[number] = []
        degrees = _array(map(len, heard))
        # Node i listens on the arcs first[i] to first[i + 1].
        self.first: Numbers = np.zeros(len(members) + 1, np.int32)
        np.cumsum(degrees, out=self.first[1:])
        self.receivers: Numbers = np.arange(len(members), dtype=np.int32).repeat(degrees)
        self.senders: Numbers = np.fromiter(itertools.chain.from_iterable(heard), np.int32, self.first[-1])
        # Both ends in one number, which ascends with the arc's index.
        self._ends = self.receivers.astype(np.int64) << 32 | self.senders
        # These are replaced when arcs change, and so stay as they are now.
        self._heard, self._in_graph = heard, cluster.in_neighbours()
        self._tables = [member.senders for member in members]
        # One for each arc, or None if they are equal.
        self.weights = self._weights(cluster)

    @cached_property
    def outgoing(self) -> Outgoing:
        deaf = [n for n in np.flatnonzero(np.diff(self.first) == 0).tolist() for _ in self._in_graph[n]]
        unheard = _array(itertools.chain.from_iterable(self._in_graph[n] for n in dict.fromkeys(deaf)))
        senders, receivers = (
            np.concatenate([self.senders, unheard]),
            np.concatenate([self.receivers, _array(deaf)]),
        )
        order = (senders << 32 | receivers).argsort()
        degrees = np.bincount(senders, minlength=len(self.roles))
        arcs = np.where(order < len(self.senders), order, -1).astype(np.int32)
        return Outgoing(degrees, [0, *degrees.cumsum().tolist()], receivers[order], arcs)

    def out_neighbours(self, number: int) -> list[int]:
        """In rising order, whether or not they listen."""
        _, first, receivers, _ = self.outgoing
        return list(receivers[first[number] : first[number + 1]].tolist())

    def receivers_of_liars(self) -> dict[int, list[int]]:
        """The nodes that listen to each liar."""
        from_liar = (self.roles == int(Role.BYZANTINE))[self.senders]
        found = defaultdict(list)
        for liar, receiver in zip(
            self.senders[from_liar].tolist(), self.receivers[from_liar].tolist(), strict=True
        ):
            found[liar].append(receiver)
        return found

    def carried_from(self, earlier: "ArcArrays") -> Carried:
        """A link lasts while its arc is not made anew and its receiver is the same process."""
        _, arcs, before = np.intersect1d(self._ends, earlier._ends, assume_unique=True, return_indices=True)
        receivers = self.receivers[arcs]
        lasting = self._generations[arcs] == earlier._generations[before]
        lasting &= self.epochs[receivers] == earlier.epochs[receivers]
        senders = self.senders[arcs[lasting]]
        return Carried(arcs[lasting], before[lasting], self.epochs[senders] == earlier.epochs[senders])

    def _weights(self, cluster: ClusterState) -> Array | None:
        if cluster.scenario.weights == EQUAL:
            return None
        if cluster.scenario.weights == METROPOLIS:
            degrees = _array(map(len, self._tables))
            return np.asarray(1 / (1 + np.maximum(degrees[self.receivers], degrees[self.senders])))
        listening = np.flatnonzero(np.diff(self.first)).tolist()
        return np.concatenate([[], *(cluster.weights(cluster.members[n]) or [] for n in listening)])

    @cached_property
    def _generations(self) -> NDArray[np.int64]:
        pairs = zip(self._heard, self._tables, strict=True)
        return _array(table[sender].generation for senders, table in pairs for sender in senders)


def _array(numbers: Iterable[int]) -> NDArray[np.int64]:
    return np.fromiter(numbers, np.int64)
