"""The cluster's nodes and arcs as arrays."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


class Arcs:
    """The arcs that are listened on, in order of receiver and then of sender."""

    def __init__(self, cluster: ClusterState) -> None:
        members = cluster.members
        self.roles = np.frombuffer(cluster.roles(), np.uint8)
        self.epochs = _array([member.epoch for member in members])
        heard = [member.senders for member in members]
        for number in np.flatnonzero(self.roles != int(Role.HONEST)).tolist():
            if not members[number].alive:
                self.epochs[number] = _NO_PROCESS
            if not members[number].listens:
                heard[number] = {}
        degrees = _array(map(len, heard))
        # Node i listens on the arcs first[i] to first[i + 1].
        self.first: Numbers = np.zeros(len(members) + 1, np.int32)
        np.cumsum(degrees, out=self.first[1:])
        self.receivers: Numbers = np.arange(len(members), dtype=np.int32).repeat(degrees)
        senders = _array(itertools.chain.from_iterable(heard))
        in_arcs = itertools.chain.from_iterable(map(dict.values, heard))
        # Both ends in one number, which ascends with the arc's index.
        ends = self.receivers.astype(np.int64) << 32 | senders
        order = ends.argsort(kind="stable")
        self._ends = ends[order]
        self._generations = _array(map(itemgetter(0), in_arcs))[order]
        self.senders: Numbers = senders[order].astype(np.int32)

    def out_arcs(self, cluster: ClusterState) -> tuple[NDArray[np.intp], Numbers]:
        """How many out-neighbours each node has. Then each one's arc, or −1 if it does not listen."""
        members = cluster.members
        deaf = [n for n in np.flatnonzero(np.diff(self.first) == 0).tolist() for _ in members[n].senders]
        unheard = _array(itertools.chain.from_iterable(members[n].senders for n in dict.fromkeys(deaf)))
        senders = np.concatenate([self.senders, unheard])
        order = (senders << 32 | np.concatenate([self.receivers, _array(deaf)])).argsort()
        arcs = np.where(order < len(self.senders), order, -1).astype(np.int32)
        return np.bincount(senders, minlength=len(members)), arcs

    def receivers_of_liars(self) -> dict[int, list[int]]:
        """The nodes that listen to each liar."""
        from_liar = (self.roles == int(Role.BYZANTINE))[self.senders]
        found = defaultdict(list)
        for liar, receiver in zip(
            self.senders[from_liar].tolist(), self.receivers[from_liar].tolist(), strict=True
        ):
            found[liar].append(receiver)
        return found

    def carried_from(self, earlier: "Arcs") -> Carried:
        """A link lasts while its arc is not made anew and its receiver is the same process."""
        _, arcs, before = np.intersect1d(self._ends, earlier._ends, assume_unique=True, return_indices=True)
        receivers = self.receivers[arcs]
        lasting = self._generations[arcs] == earlier._generations[before]
        lasting &= self.epochs[receivers] == earlier.epochs[receivers]
        senders = self.senders[arcs[lasting]]
        return Carried(arcs[lasting], before[lasting], self.epochs[senders] == earlier.epochs[senders])


def _array(numbers: Iterable[int]) -> NDArray[np.int64]:
    return np.fromiter(numbers, np.int64)
