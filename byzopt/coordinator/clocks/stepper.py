"""Moves a run whose agents have their own clocks forward one tick at a time."""

import functools
import operator
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from byzopt.coordinator.clocks.planner import Planner
from byzopt.coordinator.clocks.timetable import Wave
from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.coordinator.stepper import Stepper
from byzopt.faults.links import Timeout
from byzopt.node.protocol import Report, SentLie, Turned, Turns
from byzopt.runs.log.ticklog import Times
from byzopt.scenario.cluster_state import ClusterState
from byzopt.topologies.construction import collector_paused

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
        # Inline, nothing can go wrong that a second attempt would mend.
        self._planner = Planner(cluster, folder, takes_back=engine.name != "inline")
        # As in lockstep, a message that is made as a tick ends counts in the next.
        self._next_bits: Counter[int] = Counter()
        self._times: Times | None = None
        # The most messages that may lie unread in an agent's socket.
        self._unread = 0

    @property
    def times(self) -> Times | None:
        return self._times

    @collector_paused()
    def _run_agents(self, tick: int) -> tuple[dict[int, Report], Lost]:
        attempt = 0
        while True:
            waves, blocked, traffic, sends = self._planner.plan(tick, changed=self._changed)
            self._unread += max(sends)
            if (answers := self._play(waves, tick, attempt)) is not None:
                break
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
            blocked,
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
            given, lost = self.engine.take_turns(orders, tick, self._planner.look_ahead)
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
