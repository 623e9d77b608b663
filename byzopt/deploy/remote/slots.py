"""What the coordinator knows of one seat, and how it answers that seat's calls. No I/O."""

import math
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat, Noted, Reply


class Seat:
    def __init__(self, name: str, tell: Callable[[str], None]) -> None:
        self.name = name
        self.call = Heartbeat(messages.VERSION, "", "")
        # When the last call came, and on which connection.
        self.heard = -math.inf
        self.route = b""
        # Counts the times that a supervisor came, or came back after a silence.
        self.arrivals = 0
        # Its agents that have ended, by identity, each with the cause.
        self.deaths: dict[bytes, str] = {}
        self._tell = tell
        self._replaced: list[str] = []
        self.vacate()

    def assign(self, files: Mapping[str, bytes], **duty: Any) -> None:
        self.files = files
        sizes = {name: len(content) for name, content in files.items()}
        self.duty = Assignment(1 + secrets.randbits(62), files=sizes, **duty)

    def supply(self, files: Mapping[str, bytes]) -> None:
        """Add to the files of the agent that it has."""
        duty = msgspec.structs.asdict(self.duty)
        del duty["serial"], duty["files"]
        self.assign({**self.files, **files}, **duty)

    def vacate(self, cause: str = "") -> None:
        """Have no agent. With a cause, the one that it had has died."""
        if cause and self.duty.identity:
            self.deaths[self.duty.identity] = cause
        self.assign({})

    @property
    def ready(self) -> bool:
        return self.call.serial == self.duty.serial and self.call.ready

    def answer(self, call: Heartbeat, route: bytes, now: float, silence: float) -> Reply:
        """`silence` is the gap in seconds that counts as having been away."""
        if call.version != messages.VERSION:
            return Dismissed(
                f"the coordinator speaks version {messages.VERSION} and this node {call.version}"
            )
        if call.life in self._replaced:
            return Dismissed("another node has called with the same key, and has taken this one's place")
        if call.life != self.call.life:
            self._replaced = [*self._replaced[-99:], self.call.life]
            self.vacate(f"{self.name} was started again")
        if not call.leaving and (route != self.route or now - self.heard > silence):
            self.arrivals += 1
            self._tell(f"{self.name} has called" + " again" * (self.arrivals > 1))
        self.call, self.route, self.heard = call, route, -math.inf if call.leaving else now
        if call.leaving:
            self.vacate(f"{self.name} was stopped")
        elif call.serial == self.duty.serial and call.ended:
            self.vacate(call.ended)
        if call.serial != self.duty.serial:
            return self.duty
        if call.wants and call.wants[0] in self.files:
            file, offset = call.wants
            return FileChunk(file, offset, self.files[file][offset : offset + messages.PIECE_BYTES])
        return Noted()
