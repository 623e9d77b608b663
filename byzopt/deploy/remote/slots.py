"""What the coordinator knows of one slot, and how it answers that slot's heartbeats. No I/O."""

import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat, Noted, Reply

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
