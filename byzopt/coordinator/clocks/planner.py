"""Works out each tick's plan, one tick ahead where agents are waited for, and takes plans back."""

import pickle
from pathlib import Path

import cloudpickle

from byzopt.attacks import Attack
from byzopt.coordinator.clocks.timetable import TickPlan, Timetable
from byzopt.core.errors import RunError
from byzopt.scenario.cluster_state import ClusterState

_TICKS_BETWEEN_COPIES = 64


class Planner:
    """A plan is taken back by going on from an earlier copy of the timetable."""

    def __init__(self, cluster: ClusterState, folder: Path, *, takes_back: bool) -> None:
        self._cluster, self._takes_back = cluster, takes_back
        self._timetable = Timetable(cluster, folder)
        # Each node's, as the timetable last followed the cluster.
        self._attacks: list[Attack | None] = []
        # The timetable as it was before each of up to two ticks, and the tick at which to copy it again.
        self._copies: list[tuple[int, bytes]] = []
        self._next_copy = 0
        # The last tick that the timetable has been through, and its plan if that was made ahead.
        self._reached = -1
        self._ahead: TickPlan | RunError | None = None

    def plan(self, tick: int, *, changed: bool) -> TickPlan:
        """A tick's plan. If the cluster has `changed`, that may be a tick that was planned before."""
        ahead, self._ahead = self._ahead, None
        if changed or not ahead or tick != self._reached:
            return self._made(tick, changed)
        if isinstance(ahead, RunError):
            raise ahead
        return ahead

    def look_ahead(self) -> None:
        """Plan the next tick now, unless that is done or the cluster is known to change by then."""
        tick = self._reached + 1
        if not self._ahead and tick < self._cluster.scenario.ticks and tick != self._cluster.next_change:
            try:
                self._ahead = self._made(tick, changed=False)
            except RunError as error:
                self._ahead = error

    def _made(self, tick: int, changed: bool) -> TickPlan:
        if tick <= self._reached:
            since, copy = [each for each in self._copies if each[0] <= tick][-1]
            serial, self._timetable = self._timetable.serial, pickle.loads(copy)
            for earlier in range(since, tick):
                self._timetable.tick(self._attacks, earlier)
            self._timetable.serial, self._copies = serial, []
        if self._takes_back and (changed or tick >= self._next_copy):
            self._copies = [*self._copies[-1:], (tick, cloudpickle.dumps(self._timetable))]
            # A change cannot be gone through again, as the cluster moves on.
            self._next_copy = tick + (1 if changed else _TICKS_BETWEEN_COPIES)
        self._reached = tick
        if changed:
            self._timetable.follow(self._cluster, tick)
            self._attacks = [member.attack for member in self._cluster.members]
        return self._timetable.tick(self._attacks, tick)
