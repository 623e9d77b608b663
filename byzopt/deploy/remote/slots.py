"""What the coordinator knows of each slot, and of each host that holds many, and how it answers them. No I/O.

A connection proves only the one key that it was made with. So a host proves each of its keys with a `Claim`
on a connection of that key's own, and is heard only when it has proven all that it lists.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import (
    Assignment,
    Challenge,
    Claim,
    Dismissed,
    Duties,
    FileChunk,
    Heartbeat,
    HostedAssignment,
    HostHeartbeat,
    Noted,
    Reply,
)

REPLACED = Dismissed("another node has connected with the same key, and has taken this one's place")


@dataclass(eq=False)
class Host:
    """One instance of a supervisor that holds many slots."""

    name: str
    instance: str
    # When its last heartbeat came, and on which connection.
    heard: float = -math.inf
    route: bytes = b""
    # The secret identity of its relay, for the agents that start from now on. It is new after each absence,
    # since the old connection may be stalled, and keeps its identity from being used again.
    relay: bytes = b""
    busy: Mapping[str, float] = field(default_factory=dict)
    # Its slots as it last listed them: as they were encoded, and each one with the serial that it held.
    listing: bytes = b""
    serials: list[tuple["Slot", int]] = field(default_factory=list)


class Slot:
    """The place of one supervisor: what it last said, and the agent that it is to run."""

    def __init__(self, name: str, log: Callable[[str], None], deaths: dict[bytes, str] | None = None) -> None:
        """Slots may share one table of `deaths`."""
        self.name = name
        # The host that holds it, or None if its supervisor holds no other slot.
        self.host: Host | None = None
        # The relay that its agent speaks through, if it has a host.
        self.relay = b""
        self.heartbeat = Heartbeat(messages.VERSION, "", "")
        # When the last heartbeat came, and on which connection.
        self.heard = -math.inf
        self.route = b""
        # Counts the times that a supervisor came, or came back after a silence.
        self.arrivals = 0
        # Its agents that have ended, by identity, each with the cause.
        self.deaths = {} if deaths is None else deaths
        # The contents of the assignment's files, by name.
        self.files: Mapping[str, bytes] = {}
        self._log = log
        # The instances whose place another supervisor with the same key has taken.
        self._replaced: list[str] = []
        self.clear()

    def assign(self, files: Mapping[str, bytes], **assignment: Any) -> None:
        """Give it a new assignment, with these fields, and the contents of the files that it may fetch."""
        self.files = files
        sizes = {name: len(content) for name, content in files.items()}
        self.assignment = Assignment(1 + secrets.randbits(62), files=sizes, **assignment)

    def supply(self, files: Mapping[str, bytes]) -> None:
        """Add to the files of the agent that it has."""
        assignment = msgspec.structs.asdict(self.assignment)
        del assignment["serial"], assignment["files"]
        self.assign({**self.files, **files}, **assignment)

    def clear(self, cause: str = "") -> None:
        """Have no agent. With a cause, the one that it had has died."""
        if cause and self.assignment.identity:
            self.deaths[self.assignment.identity] = cause
        self.assign({})

    @property
    def ready(self) -> bool:
        """Whether the supervisor has loaded the agent of its present assignment."""
        return self.heartbeat.serial == self.assignment.serial and self.heartbeat.ready

    @property
    def supervisor(self) -> str:
        """What messages call its supervisor."""
        return self.host.name if self.host else self.name

    def has_replaced(self, instance: str) -> bool:
        """Whether a later supervisor with the same key has taken this instance's place."""
        return instance in self._replaced

    def answer(
        self, heartbeat: Heartbeat, route: bytes, now: float, silence: float, host: Host | None = None
    ) -> Reply:
        """Take in a heartbeat, which may be its part of a host's, and reply.

        `silence` is the gap in seconds that counts as having been away.
        """
        if heartbeat.version != messages.VERSION:
            return Dismissed(
                f"the coordinator speaks version {messages.VERSION} and this node {heartbeat.version}"
            )
        if self.has_replaced(heartbeat.instance):
            return REPLACED
        self.host = host
        if heartbeat.instance != self.heartbeat.instance:
            self._replaced = [*self._replaced[-99:], self.heartbeat.instance]
            self.clear(f"{self.supervisor} was started again")
        if not heartbeat.leaving and (route != self.route or now - self.heard > silence):
            self.arrivals += 1
            if host is None:
                self._log(f"{self.name} has {'reconnected' if self.arrivals > 1 else 'connected'}")
        self.heartbeat = heartbeat
        self.route = route
        self.heard = -math.inf if heartbeat.leaving else now
        if heartbeat.leaving:
            self.clear(f"{self.supervisor} was stopped")
        elif heartbeat.serial == self.assignment.serial and heartbeat.ended:
            self.clear(heartbeat.ended)
        if heartbeat.serial != self.assignment.serial:
            return self.assignment
        return self.chunk(*heartbeat.wants) if heartbeat.wants else Noted()

    def chunk(self, file: str, offset: int) -> FileChunk | Noted:
        """A part of a file, if it is one of the assignment's."""
        if file not in self.files:
            return Noted()
        return FileChunk(file, offset, self.files[file][offset : offset + messages.CHUNK_BYTES])


class Hosts:
    """Takes each host's heartbeat apart, for its slots."""

    def __init__(self, slots: Mapping[str, Slot], keys: dict[str, str], log: Callable[[str], None]) -> None:
        """`keys` has each slot's public key."""
        self._slots = slots
        self._keys = keys
        self._log = log
        # The barrier's limit on a message, in bytes. It is set before the first agent is assigned.
        self.longest = 0
        # The last claim that was made with each slot's key.
        self._claims: dict[str, Claim] = {}
        # The names that have connected, each under the key of one slot.
        self._seen: dict[str, str] = {}

    def note_claim(self, slot: Slot, claim: Claim) -> None:
        """A claim has come under this slot's key."""
        self._claims[slot.name] = claim

    def answer(self, sender: Slot, beat: HostHeartbeat, route: bytes, now: float, silence: float) -> Reply:
        """Take in a heartbeat that came under the key of `sender`, and reply.

        Raises msgspec.DecodeError if its slots cannot be read.
        """
        if beat.version != messages.HOST_VERSION:
            ours = messages.HOST_VERSION
            return Dismissed(f"the coordinator's hosts speak version {ours} and this one {beat.version}")
        host = sender.host
        if host is None or host.instance != beat.instance:
            host = Host(beat.name, beat.instance)
        arrived = route != host.route or now - host.heard > silence
        steady = not arrived and not beat.leaving and _confirm_unchanged(host, bytes(beat.slots), now)
        if not steady and (refusal := self._take_statuses(host, sender, beat, route, now, silence)):
            return refusal
        if arrived and not beat.leaving:
            host.relay = b"r" + secrets.token_bytes(15)
            verb = "reconnected" if self._seen.get(sender.name) == host.name else "connected"
            self._seen[sender.name] = host.name
            self._log(f"{host.name} has {verb}, with {len(host.serials):,} of the slots")
        host.heard = now
        host.route = route
        host.busy = beat.busy
        if behind := [slot for slot, serial in host.serials if slot.assignment.serial != serial]:
            return self.duties(behind)
        if beat.wants and (slot := self._slots.get(beat.wants[0])) and slot.host is host:
            return slot.chunk(*beat.wants[1:])
        return Noted()

    def duties(self, slots: Iterable[Slot]) -> Duties:
        """The assignments of some slots of one host."""
        return Duties({slot.name: self._hosted(slot) for slot in slots})

    def _take_statuses(
        self, host: Host, sender: Slot, beat: HostHeartbeat, route: bytes, now: float, silence: float
    ) -> Dismissed | Challenge | None:
        """Give each slot its part of a heartbeat, or else say why the host is not heard."""
        statuses = messages.STATUSES.decode(beat.slots)
        if any(name in self._slots and self._slots[name].has_replaced(beat.instance) for name in statuses):
            return REPLACED
        claim = Claim(messages.HOST_VERSION, sender.name, beat.instance)
        listed = dict.fromkeys([sender.name, *statuses])
        if unproven := [name for name in listed if self._claims.get(name) != claim]:
            return Challenge(unproven, self._keys)
        if sender.name not in statuses:
            return Dismissed("a host must list the slot whose key it connects with")
        host.listing = bytes(beat.slots)
        host.serials = [(self._slots[name], status.serial) for name, status in statuses.items()]
        for name, status in statuses.items():
            part = Heartbeat(
                version=messages.VERSION,
                instance=beat.instance,
                software=beat.software,
                serial=status.serial,
                ready=status.ready,
                ended=status.ended,
                leaving=beat.leaving,
            )
            self._slots[name].answer(part, route, now, silence, host)
        return None

    def _hosted(self, slot: Slot) -> HostedAssignment:
        assignment = slot.assignment
        if not assignment.identity:
            return HostedAssignment(assignment.serial)
        return HostedAssignment(
            serial=assignment.serial,
            identity=assignment.identity,
            port=assignment.port,
            timeout=assignment.timeout,
            files={file: size for file, size in assignment.files.items() if file != assignment.config_file},
            degree=assignment.degree,
            config=slot.files[assignment.config_file],
            relay=slot.relay,
            longest=self.longest,
        )


def _confirm_unchanged(host: Host, listing: bytes, now: float) -> bool:
    """Count a host's slots as heard if it says of them what it said before, as it nearly always does."""
    if listing != host.listing:
        return False
    for slot, _ in host.serials:
        if slot.host is not host:
            return False
        slot.heard = now
    return True
