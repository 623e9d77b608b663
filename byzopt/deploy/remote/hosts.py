"""What the coordinator knows of the hosts that hold many slots, and how it answers them. No I/O.

A connection proves only the one key that it was made with. So a host proves each of its keys with a `Claim`
on a connection of that key's own, and is heard only when it has proven all that it lists.
"""

import secrets
from collections.abc import Callable, Iterable, Mapping

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import (
    Challenge,
    Claim,
    Dismissed,
    Duties,
    Heartbeat,
    HostedAssignment,
    HostHeartbeat,
    Noted,
    Reply,
)
from byzopt.deploy.remote.slots import REPLACED, Host, Slot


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
