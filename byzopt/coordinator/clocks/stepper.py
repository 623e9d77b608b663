"""Moves a run whose agents have their own clocks forward one tick at a time."""

import functools
import operator
import pickle
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import cloudpickle

from byzopt.attacks import Attack
from byzopt.coordinator.clocks.timetable import Timetable, Wave
from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.coordinator.stepper import Stepper
from byzopt.faults.links import Timeout
from byzopt.node.protocol import Report, SentLie, Turned, Turns
from byzopt.runs.log.ticklog import Times, Traffic
from byzopt.scenario.cluster_state import ClusterState
from byzopt.topologies.construction import collector_paused

_TICKS_BETWEEN_COPIES = 64
# With one more tick's messages, so many are still well within ZeroMQ's high-water mark of 1,000.
_MOST_UNREAD = 32


class ClockedStepper(Stepper):
    """If a process really dies or a link really times out, that becomes a fault, and the tick is run again.

    Other agents may by then have used what it sent in that tick, which a replay could not know.
    """

    def __init__(
        self, cluster: ClusterState, engine: Engine, event: Callable[..., None], folder: Path
    ) -> None:
        super().__init__(cluster, engine, event)
        self._timetable = Timetable(cluster, folder)
        # As in lockstep, a message that is made as a tick ends counts in the next.
        self._next_bits: Counter[int] = Counter()
        self._times: Times | None = None
        # Each node's, as the timetable last followed the cluster.
        self._attacks: list[Attack | None] = []
        # The timetable as it was before some tick, and the tick at which it is to be copied again.
        self._copy, self._next_copy = (0, b""), 0
        # The most messages that may lie unread in an agent's socket.
        self._unread = 0

    @property
    def times(self) -> Times | None:
        return self._times

    @collector_paused()
    def _run_agents(self, tick: int) -> tuple[dict[int, Report], Lost]:
        attempt = 0
        while True:
            waves, traffic, sends = self._plan(tick)
            self._unread += max(sends)
            if (answers := self._play(waves, tick, attempt)) is not None:
                break
            self._take_back(tick)
            attempt += 1
            self._changed_in_update |= self.apply_faults()
        times, count = self._times or Times([], 0.0, 0, 0.0, [], []), len(self.cluster.members)
        updates = times.updates + [0] * (count - len(times.updates))
        for number, turns in (each for wave in waves for each in wave.turns.items()):
            updates[number] += sum(turn.updates for turn in turns)
        honest = [own[-1] for number, own in answers.items() if not self.cluster.members[number].attack]
        self._times = Times(
            updates,
            # Some versions of Python round otherwise in `sum`.
            functools.reduce(operator.add, (each.age_sum for each in honest), times.age_sum),
            times.age_count + sum(each.age_count for each in honest),
            max([times.oldest, *(each.oldest for each in honest)]),
            self._timetable.blocked(),
            traffic,
            sends,
        )
        bits, self._next_bits = self._next_bits, Counter()
        for number, own in answers.items():
            taken = (turn for wave in waves for turn in wave.turns.get(number, ()))
            for turn, sent in zip(taken, (each for answer in own for each in answer.bits), strict=False):
                is_next = turn.time >= (tick + 1) * self.cluster.scenario.network.deadline
                (self._next_bits if is_next else bits)[number] += sent
        return {number: _report(own, bits[number]) for number, own in answers.items()}, {}

    def _plan(self, tick: int) -> tuple[list[Wave], list[Traffic], list[int]]:
        # Inline, nothing can go wrong that a second attempt would mend.
        if self.engine.name != "inline" and (self._changed or tick >= self._next_copy):
            self._copy = tick, cloudpickle.dumps(self._timetable)
            # A change cannot be gone through again, as the cluster moves on.
            self._next_copy = tick + (1 if self._changed else _TICKS_BETWEEN_COPIES)
        if self._changed:
            self._timetable.follow(self.cluster, tick)
            self._attacks = [member.attack for member in self.cluster.members]
        return self._timetable.tick(self._attacks, tick)

    def _take_back(self, tick: int) -> None:
        """Put the timetable as it was before this tick."""
        serial, self._timetable = self._timetable.serial, pickle.loads(self._copy[1])
        for earlier in range(self._copy[0], tick):
            self._timetable.tick(self._attacks, earlier)
        self._timetable.serial = serial

    def _play(self, waves: list[Wave], tick: int, attempt: int) -> dict[int, list[Turned]] | None:
        """Each living node's answers, in order. None after a real accident, which becomes a fault."""
        members, states = self.cluster.members, self.states.copy()
        answers: dict[int, list[Turned]] = {n: [] for n, member in enumerate(members) if member.alive}
        for wave in waves:
            fronts = self.cluster.scenario.layout.fronts(states) if wave.speeches else b""
            # The last wave is for everyone, so that all can read their sockets, and any death shows.
            numbers = answers if wave is waves[-1] else {**wave.speeches, **wave.turns}
            collects = wave is waves[-1] and self._unread > _MOST_UNREAD
            self._unread *= not collects
            orders = {
                n: Turns(
                    tick,
                    attempt,
                    wave.turns.get(n, []),
                    [*wave.speeches.get(n, {}).items()],
                    fronts * (n in wave.speeches),
                    collects,
                )
                for n in numbers
            }
            given, lost = self.engine.take_turns(orders, tick)
            late = [
                (members[sender].name, members[number].name)
                for number, answer in given.items()
                for sender in answer.timed_out
            ]
            if lost:
                self._mark_crashed(lost)
            elif late:
                self.record_fault("detected", Timeout(links=sorted(late), at=tick, until=tick + 1))
            if lost or late:
                return None
            for number, answer in given.items():
                states[number] = answer.state
                answers[number].append(answer)
        return answers


def _report(answers: list[Turned], bits: int) -> Report:
    """A tick's log has a node's last update, and the last lie to each receiver."""
    lies: dict[int, SentLie] = {lie.receiver: lie for answer in answers for lie in answer.lies}
    mixed = next((each.mixed for each in reversed(answers) if each.mixed is not None), None)
    return Report(
        answers[-1].tick, answers[-1].state, mixed, [], [lies[receiver] for receiver in sorted(lies)], bits
    )
