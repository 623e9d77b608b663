"""Work out what the log must say of changes in the cluster: who entered, new states and new in-neighbours."""

from typing import NamedTuple

from byzopt.runs.ticklog import Changes, Entry, Record
from byzopt.scenario.cluster_state import ClusterState, Member


class _Logged(NamedTuple):
    """A node as the log last had it."""

    member: Member | None
    senders: list[int]


class ChangeTracker:
    """Remembers the cluster as the log has it, so that each record holds only the difference."""

    def __init__(self, cluster: ClusterState) -> None:
        self._cluster = cluster
        self._logged: list[_Logged] = []
        self._resets: dict[int, bytes] = {}

    def start_record(self) -> Record:
        """The log's first record, in which every member enters with its start."""
        assert not self._logged, "the start comes first"
        members = self._cluster.members
        for member in members:
            member.fresh = False
        roles = bytes(member.role for member in members)
        return Record(-1, roles, b"".join(member.start for member in members), changes=self.take())

    def note_reset(self, number: int, state: bytes) -> None:
        """A node's state has been set anew."""
        self._resets[number] = state

    def take(self) -> Changes | None:
        """What has changed since the last call, if anything. It looks at every arc."""
        changes = Changes(resets=sorted(self._resets.items()))
        self._resets = {}
        for number, member in enumerate(self._cluster.members):
            if number == len(self._logged):
                self._logged.append(_Logged(None, []))
            logged = self._logged[number]
            senders = sorted(member.senders)
            if logged.member is not member:
                changes.entered.append(Entry(number, member.name, self._cluster.spec(member.objective)))
            if logged.senders != senders:
                changes.senders.append((number, senders))
            self._logged[number] = _Logged(member, senders)
        return changes if changes != Changes() else None
