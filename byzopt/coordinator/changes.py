"""Work out what the log must say of changes in the cluster: who entered, new states and new in-neighbours."""

from byzopt.runs.history import Frame
from byzopt.runs.log.ticklog import Changes, Entry, Record
from byzopt.scenario.cluster_state import ClusterState, Member


class ChangeTracker:
    """Remembers the cluster as the log has it, so that each record holds only the difference."""

    def __init__(self, cluster: ClusterState) -> None:
        self._cluster = cluster
        # Each node as the log last had it.
        self._members: list[Member | None] = []
        self._senders: list[list[int]] = []
        self._resets: dict[int, bytes] = {}

    def catch_up(self) -> None:
        """Take it that the log has the cluster as it is now."""
        self._members, self._senders = [*self._cluster.members], self._cluster.in_neighbours()

    def note_reset(self, number: int, state: bytes) -> None:
        """A node's state has been set anew."""
        self._resets[number] = state

    def take(self) -> Changes | None:
        """What has changed since the last call, if anything."""
        members, spec, senders = self._cluster.members, self._cluster.spec, self._cluster.in_neighbours()
        newcomers = len(members) - len(self._members)
        old_members = self._members + [None] * newcomers
        old_senders = self._senders + [[]] * newcomers
        changes = Changes(
            entered=[
                Entry(number, member.name, spec(member.objective))
                for number, member in enumerate(members)
                if member is not old_members[number]
            ],
            resets=sorted(self._resets.items()),
            senders=[(number, now) for number, now in enumerate(senders) if now != old_senders[number]],
        )
        self._members, self._senders, self._resets = [*members], senders, {}
        return changes if changes != Changes() else None


def start_record(cluster: ClusterState) -> Record:
    """The log's first record, in which every member enters with its start."""
    starts = b"".join([member.start for member in cluster.members])
    return Record(-1, cluster.roles(), starts, changes=ChangeTracker(cluster).take())


def frame_of(cluster: ClusterState, record: Record, before: bytes, end: int = 0) -> Frame:
    """What a reader of the log would make of a record, from the cluster as it was in that tick."""
    members = cluster.members
    return Frame(
        tick=record.tick,
        record=record,
        end=end,
        layout=cluster.scenario.layout,
        nodes=[member.name for member in members],
        objectives=[cluster.spec(member.objective) for member in members],
        in_neighbours=cluster.in_neighbours(),
        _before=before,
    )
