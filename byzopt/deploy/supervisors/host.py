"""The supervisor of a host, which holds many slots.

Each agent is still a process with its own key and data sockets. They are forked from one fork server, which
makes them light, and they reach the barrier through one relay, which spares the coordinator.
"""

import math
import shutil
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec
import zmq

from byzopt.core.errors import InputError
from byzopt.core.processes import make_socket_folder, raise_open_file_limit
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.curve import Address
from byzopt.deploy.remote.keys import MAX_SLOTS_PER_HOST, HostKey, NodeKey, public, read_node_keys
from byzopt.deploy.remote.messages import (
    Assignment,
    Challenge,
    Claim,
    Duties,
    FileChunk,
    HostedAssignment,
    HostHeartbeat,
    Reply,
    SlotStatus,
)
from byzopt.deploy.supervisors import downloads
from byzopt.deploy.supervisors.agent_process import LaunchSpec
from byzopt.deploy.supervisors.base import Addresses, Source, Supervisor
from byzopt.deploy.supervisors.forked_agents import ForkedAgents, Notice
from byzopt.deploy.supervisors.relay import Relay, Route
from byzopt.deploy.supervisors.starvation import StarvationSampler

# The seconds that a claim gets to arrive before it is made again, and how many may be under way.
_CLAIM_SECONDS = 3.0
_MAX_CLAIMS = 256
# Changes come in bursts, so the heartbeat that tells of one waits this many seconds for more, and longer
# for each slot that it must list.
_GATHER_SECONDS = 0.02
_GATHER_SECONDS_PER_SLOT = 0.001
# The watchdog first asks who is starved after a third of the time-out. The answer is ready before that.
_OVERDUE_SHARE = 1 / 6
# Descriptors for the claims, and for an agent with many arcs. The relay needs one more for each agent.
_SPARE_FILES = 8192
_NO_ASSIGNMENT = HostedAssignment(0)


class _HeldKey(NamedTuple):
    """A slot's key, and the file that it came from."""

    key: NodeKey
    file: Path


@dataclass
class _HostedSlot:
    """One slot, and its agent if it has one."""

    # Its place among the host's slots, which decides its port.
    index: int
    assignment: HostedAssignment = _NO_ASSIGNMENT
    # Whether the agent of this assignment has been asked for, its pid once it runs, and how it ended.
    started: bool = False
    pid: int | None = None
    ended: str = ""
    # When its key was last sent a claim.
    claimed: float = -math.inf


class HostSupervisor(Supervisor):
    """Proves its keys, fetches its assignments' files, and runs their agents."""

    _silence_hint = "is it running, is its port open, and does its byzopt have `compose --hosts`?"

    def __init__(self, key_files: Sequence[Path], addresses: Addresses, log: Callable[[str], None]) -> None:
        self._key_files = key_files
        name, self._keys = _read_keys(key_files)
        first = next(iter(self._keys.values()))
        _check_ports(addresses, len(self._keys))
        raise_open_file_limit(len(self._keys) + _SPARE_FILES)
        super().__init__(name, first.key, first.file, addresses, log)
        self._slots = {slot: _HostedSlot(index) for index, slot in enumerate(self._keys)}
        # The slots of the agents that have been asked for and have not ended, by identity.
        self._running: dict[bytes, str] = {}
        # The slots that lack a file, as the keys of a dict, which keeps their order.
        self._fetching: dict[str, None] = {}
        self._wants: tuple[str, str, int] | None = None
        self._timeout = math.inf
        self._sampler = StarvationSampler()
        self._admitted: dict[str, str] = {}

    def _open(self) -> None:
        self._sockets = make_socket_folder()
        self._relay = Relay(self._context, self._sockets)
        self._agents = ForkedAgents(self._sockets, self._folder, len(self._slots))

    def _close(self) -> None:
        if hasattr(self, "_agents"):
            self._agents.close()
            shutil.rmtree(self._sockets, ignore_errors=True)

    def _reload_keys(self) -> None:
        _, keys = _read_keys(self._key_files)
        if keys.keys() == self._keys.keys():
            self._keys = keys
            self._key = keys[self._key.slot].key

    def _sources(self) -> list[Source]:
        return [self._agents.pipe, *self._relay.sockets()]

    def _next_due(self) -> float:
        return min(self._heartbeat_at, self._relay.due())

    def _tend(self, ready: Collection[Source]) -> None:
        # First, so that what an agent said before it died is heard.
        self._relay.pass_on(ready)
        if self._agents.pipe in ready:
            for notice in self._agents.notices():
                self._take_notice(notice)
            self._relay.pass_on(())

    def _heartbeat(self, leaving: bool) -> HostHeartbeat:
        statuses = {
            name: SlotStatus(
                slot.assignment.serial, bool(slot.pid) and name not in self._fetching, slot.ended
            )
            for name, slot in self._slots.items()
        }
        return HostHeartbeat(
            version=messages.HOST_VERSION,
            instance=self._instance,
            software=self._software,
            name=self._name,
            slots=msgspec.Raw(messages.encode(statuses)),
            busy={} if leaving else self._busy(),
            wants=self._wants,
            leaving=leaving,
        )

    def _obey(self, reply: Reply) -> None:
        if isinstance(reply, Challenge):
            self._prove(reply)
        elif isinstance(reply, Duties):
            for name, assignment in reply.assignments.items():
                if name in self._slots and assignment.serial != self._slots[name].assignment.serial:
                    self._assign(name, assignment)
                    self._tell_soon()
            self._fetch_or_start()
        elif isinstance(reply, FileChunk) and self._wants and self._wants[1:] == (reply.file, reply.offset):
            downloads.append(self._folder, reply)
            self._fetch_or_start()
            self._send_heartbeat()

    def _abandon_agents(self, cause: str) -> None:
        for name, slot in self._slots.items():
            if slot.assignment.identity and not slot.ended:
                self._end_agent(name, cause)
        self._fetching.clear()
        self._wants = None

    def _prove(self, challenge: Challenge) -> None:
        """Send a claim under each key that the coordinator has not seen this host use."""
        if challenge.keys != self._admitted:
            self._admitted = challenge.keys
            self._agents.admit(challenge.keys)
        now = time.monotonic()
        unproven = [name for name in challenge.unproven if name in self._slots]
        due = [name for name in unproven if now - self._slots[name].claimed > _CLAIM_SECONDS]
        under_way = len(unproven) - len(due)
        claim = messages.encode(Claim(messages.HOST_VERSION, self._key.slot, self._instance))
        for name in due[: max(_MAX_CLAIMS - under_way, 0)]:
            key, file = self._keys[name]
            if challenge.keys.get(name) != public(key.secret):
                raise InputError(f"the coordinator refused the key of {name}", file=file)
            socket = self._context.socket(zmq.DEALER)
            curve.connect(socket, key.secret, key.coordinator, self._coordinator_ip, self._coordinator.port)
            socket.send(claim)
            # ZeroMQ goes on trying to deliver it for so long.
            socket.close(linger=int(1000 * _CLAIM_SECONDS))
            self._slots[name].claimed = now
            self._tell_soon()

    def _assign(self, name: str, assignment: HostedAssignment) -> None:
        slot = self._slots[name]
        if assignment.identity != slot.assignment.identity:
            self._end_agent(name, "")
            slot.started = False
        slot.assignment = assignment
        if assignment.identity:
            self._timeout = assignment.timeout
            self._fetching[name] = None

    def _fetch_or_start(self) -> None:
        """Start the agents whose files are all here, up to the first that lacks one, and ask for that."""
        self._wants = None
        for name in list(self._fetching):
            slot = self._slots[name]
            if missing := downloads.first_missing(self._folder, slot.assignment.files):
                self._wants = (name, *missing)
                return
            del self._fetching[name]
            if slot.assignment.identity and not (slot.started or slot.ended):
                self._start_agent(name)

    def _start_agent(self, name: str) -> None:
        slot = self._slots[name]
        hosted = slot.assignment
        barrier = Address(self._coordinator_ip, hosted.port)
        route = Route(hosted.relay, barrier, self._key, hosted.timeout, hosted.longest)
        relay = self._relay.add(hosted.identity, route)
        assignment = Assignment(hosted.serial, hosted.identity, timeout=hosted.timeout, degree=hosted.degree)
        listen, advertise = self._publisher(slot.index)
        key = self._keys[name].key
        spec = LaunchSpec(assignment, key, self._coordinator_ip, listen, advertise, str(self._folder))
        self._agents.start(spec, hosted.config, relay)
        self._running[hosted.identity] = name
        slot.started = True

    def _end_agent(self, name: str, cause: str) -> None:
        """Kill a slot's agent, if it has one that still runs."""
        slot = self._slots[name]
        identity = slot.assignment.identity
        if self._running.pop(identity, None):
            self._agents.kill(identity)
            self._relay.remove(identity)
        slot.pid = None
        slot.ended = cause

    def _take_notice(self, notice: Notice) -> None:
        if (name := self._running.get(notice.identity)) is None:
            return
        if notice.ended:
            self._log(f"{name}: {notice.ended}")
            self._end_agent(name, notice.ended)
        else:
            self._slots[name].pid = notice.pid
        self._tell_soon()

    def _busy(self) -> dict[str, float]:
        """The CPU seconds of the overdue agents that want more. Asking after all would cost too much."""
        overdue = self._relay.overdue(self._timeout * _OVERDUE_SHARE)
        names = (self._running[identity] for identity in overdue)
        return self._sampler.busy({name: pid for name in names if (pid := self._slots[name].pid)})

    def _tell_soon(self) -> None:
        pause = _GATHER_SECONDS + _GATHER_SECONDS_PER_SLOT * len(self._slots)
        self._heartbeat_at = min(self._heartbeat_at, time.monotonic() + pause)


def _read_keys(files: Sequence[Path]) -> tuple[str, dict[str, _HeldKey]]:
    """The name of the host with these key files, and the key of each of its slots."""
    name = ""
    held: dict[str, _HeldKey] = {}
    for file in files:
        content = read_node_keys(file)
        if isinstance(content, HostKey):
            name = name or content.name
        for key in content.node_keys() if isinstance(content, HostKey) else [content]:
            if key.slot in held:
                raise InputError(f"has the key of {key.slot}, and so has {held[key.slot].file}", file=file)
            first = next(iter(held.values()), None)
            if first and first.key.coordinator != key.coordinator:
                raise InputError(f"is for another coordinator than {first.file}", file=file)
            held[key.slot] = _HeldKey(key, file)
    if len(held) > MAX_SLOTS_PER_HOST:
        raise InputError(f"{len(held):,} keys is over a host's limit of {MAX_SLOTS_PER_HOST:,}", key="--key")
    return name or f"the host of {next(iter(held))}", held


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
