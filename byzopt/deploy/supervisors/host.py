"""The supervisor of a host, which holds many slots and speaks version 2 of the wire protocol.

Each agent is still a process with its own key and data sockets. They reach the barrier through one relay,
which spares the coordinator.
"""

import math
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import msgspec
import zmq

from byzopt.core.errors import InputError
from byzopt.core.processes import raise_open_file_limit
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.curve import Address
from byzopt.deploy.remote.keys import public
from byzopt.deploy.remote.messages import Challenge, Claim, Duties, HostedAssignment, HostHeartbeat, Reply
from byzopt.deploy.supervisors.agents import HeldSlot
from byzopt.deploy.supervisors.relay import Relay, Route
from byzopt.deploy.supervisors.starvation import StarvationSampler
from byzopt.deploy.supervisors.supervisor import Addresses, Pollable, Supervisor
from byzopt.node.launching import Launch

# The seconds that a claim gets to arrive before it is made again, and how many may be under way.
_CLAIM_SECONDS = 3.0
_MAX_CLAIMS = 256
# The watchdog first asks who is starved after a third of the time-out. The answer is ready before that.
_OVERDUE_SHARE = 1 / 6
# Descriptors for the claims, and for an agent with many arcs. The relay needs one more for each agent.
_SPARE_FILES = 8192
# Each step of niceness divides a process's share of a busy CPU by this, up to the last step.
_NICE_STEP = 1.25
_NICEST = 19
# How many ordinary processes a host's agents count as.
_SHARES = 2


class HostSupervisor(Supervisor):
    """Proves that it holds each slot's key, and speaks for all its slots and agents at once."""

    _silence_hint = "is it running, is its port open, and does its byzopt have `compose --hosts`?"

    def __init__(self, key_files: Sequence[Path], addresses: Addresses, log: Callable[[str], None]) -> None:
        super().__init__(key_files, addresses, log)
        self._name = self._host_name
        _check_ports(addresses, len(self._slots))
        raise_open_file_limit(len(self._slots) + _SPARE_FILES)
        # When each slot's key was last used to send a claim.
        self._claimed = dict.fromkeys(self._slots, -math.inf)
        self._sampler = StarvationSampler()

    def _open(self, folder: Path) -> None:
        super()._open(folder)
        self._relay = Relay(self._context, self._agents.processes.sockets)

    def _sources(self) -> list[Pollable]:
        return [*super()._sources(), *self._relay.sockets()]

    def _next_due(self) -> float:
        return min(self._heartbeat_at, self._relay.due())

    def _tend(self, ready: Collection[Pollable]) -> None:
        # First, so that what an agent said before it died is heard.
        self._relay.pass_on(ready)
        super()._tend(ready)
        if self._agents.processes.connection.fileno() in ready:
            self._relay.pass_on(())

    def _heartbeat(self, leaving: bool) -> HostHeartbeat:
        statuses = {name: self._agents.status(slot) for name, slot in self._slots.items()}
        return HostHeartbeat(
            version=messages.HOST_VERSION,
            instance=self._instance,
            software=self._software,
            name=self._name,
            slots=msgspec.Raw(messages.encode(statuses)),
            busy={} if leaving else self._busy(),
            wants=self._agents.wanted,
            leaving=leaving,
        )

    def _obey(self, reply: Reply) -> None:
        if isinstance(reply, Challenge):
            self._prove(reply)
        elif isinstance(reply, Duties) and self._agents.assign({**reply.assignments}):
            self._tell_soon()

    def _launch(self, slot: HeldSlot) -> Launch:
        hosted = slot.assignment
        assert isinstance(hosted, HostedAssignment)
        barrier = Address(self._coordinator_ip, hosted.port)
        route = Route(hosted.relay, barrier, self._first.key, hosted.timeout, hosted.longest)
        transport = self._transport(slot, self._relay.add(hosted.identity, route))
        return Launch(hosted.identity, transport, introduces_itself=False, niceness=self._niceness())

    def _forget(self, identity: bytes) -> None:
        self._relay.remove(identity)

    def _prove(self, challenge: Challenge) -> None:
        """Send a claim under each key that the coordinator has not seen this host use."""
        self._agents.allow_subscribers(challenge.keys)
        now = time.monotonic()
        unproven = [name for name in challenge.unproven if name in self._slots]
        due = [name for name in unproven if now - self._claimed[name] > _CLAIM_SECONDS]
        under_way = len(unproven) - len(due)
        claim = messages.encode(Claim(messages.HOST_VERSION, self._first.key.slot, self._instance))
        for name in due[: max(_MAX_CLAIMS - under_way, 0)]:
            key = self._slots[name].key
            if challenge.keys.get(name) != public(key.secret):
                raise InputError(
                    f"the coordinator refused the key of {name}", file=self._slots[name].key_file
                )
            socket = self._context.socket(zmq.DEALER)
            curve.connect(socket, key.secret, key.coordinator, self._coordinator_ip, self._coordinator.port)
            socket.send(claim)
            # ZeroMQ goes on trying to deliver it for so long.
            socket.close(linger=int(1000 * _CLAIM_SECONDS))
            self._claimed[name] = now
            self._tell_soon()

    def _busy(self) -> dict[str, float]:
        """The CPU seconds of the overdue agents that want more. Asking after all would cost too much."""
        overdue = self._relay.overdue(self._agents.timeout * _OVERDUE_SHARE)
        slots = (self._agents.running[identity] for identity in overdue)
        return self._sampler.busy({slot.key.slot: slot.pid for slot in slots if slot.pid})

    def _niceness(self) -> int:
        """The niceness at which all its agents together have the CPU share of a few ordinary processes.

        At an equal share each, hundreds of busy agents would starve their supervisor. The coordinator would
        then hear nothing of any of them, and take the host for lost.
        """
        return min(max(round(math.log(len(self._slots) / _SHARES, _NICE_STEP)), 0), _NICEST)


def _check_ports(addresses: Addresses, count: int) -> None:
    advertised = addresses.advertise.port if addresses.advertise else 0
    for flag, port in (("--port", addresses.port), ("--advertise", advertised)):
        if port and port + count - 1 > curve.LAST_PORT:
            cause = f"{count:,} agents need a port each, from {port} on, and the last is {curve.LAST_PORT}"
            raise InputError(cause, key=flag)
    if advertised and not addresses.port:
        raise InputError(
            "is needed when --advertise gives a port, so that the two ranges match", key="--port"
        )
