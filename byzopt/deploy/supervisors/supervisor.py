"""The supervisor, `byzopt node`: it keeps in touch with the coordinator's registry until the run is over.

An agent is a process of its own, so a crash is a real kill, and a plug-in that hangs can be ended.
A supervisor stays small: it loads neither NumPy nor any plug-in.
"""

import contextlib
import secrets
import socket as sockets
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import msgspec
import zmq

from byzopt.core.errors import InputError, RunError
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.curve import Address
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat, Reply
from byzopt.deploy.supervisors.agents import Agents, HeldSlot, read_slots
from byzopt.deploy.supervisors.transport import CurveTransport
from byzopt.node import activity
from byzopt.node.launching import Launch
from byzopt.node.transport import Socket

# The seconds of silence after which the coordinator is looked up again, and a new connection is made.
_RECONNECT_SECONDS = 4.0
# The loop turns at least once for each heartbeat. If a turn takes this long, the process got no CPU time.
_STALL_SECONDS = 3 * messages.HEARTBEAT_SECONDS
# Changes come in bursts, so the heartbeat that tells of one waits this many seconds for more, and longer
# for each slot that it must list.
_GATHER_SECONDS = 0.02
_GATHER_SECONDS_PER_SLOT = 0.001

# A socket or a descriptor.
Pollable: TypeAlias = "Socket | int"


class Addresses(NamedTuple):
    """The flags of `byzopt node` that say where things are."""

    coordinator: Address
    # Where its first agent publishes, or 0 for any port. Each further agent has the next port.
    port: int = 0
    # Where others reach that agent, if it is behind a NAT.
    advertise: Address | None = None


class Supervisor:
    """Sends heartbeats, and finds the coordinator again when it has gone or moved.

    This one holds one slot, and speaks version 1 of the wire protocol: its agent has a connection of its own
    to the barrier. `HostSupervisor` holds many.
    """

    _silence_hint = "is it running, and is its port open?"

    def __init__(self, key_files: Sequence[Path], addresses: Addresses, log: Callable[[str], None]) -> None:
        self._key_files = key_files
        self._host_name, self._slots = read_slots(key_files)
        # It connects with the key of this slot.
        self._first = next(iter(self._slots.values()))
        self._name = self._first.key.slot
        self._coordinator = addresses.coordinator
        self._port = addresses.port
        advertise = addresses.advertise
        self._advertise = advertise and Address(_resolve(advertise.host), advertise.port)
        self._log = log
        self._instance = secrets.token_hex(8)
        self._software = messages.software()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._socket: Socket | None = None
        self._monitor: Socket | None = None
        # The coordinator's IP address, and this host's on the way to it.
        self._coordinator_ip = self._own_ip = ""
        # The best guess at why the coordinator is silent.
        self._trouble = ""
        # Whether the coordinator has answered on this connection.
        self._answered = False
        self._heartbeat_at = self._reconnect_at = self._polled = 0.0
        # The seconds since the coordinator last answered.
        self._quiet = 0.0

    def serve(self, wait: float) -> None:
        """Return when the run is over. Give up when the coordinator has been silent for `wait` seconds."""
        where = "{}:{}".format(*self._coordinator)
        self._log(f"{self._name} is connecting to the coordinator at {where}")
        with tempfile.TemporaryDirectory(prefix="byzopt-node-") as folder, contextlib.ExitStack() as cleanup:
            # These are called from the last to the first.
            cleanup.callback(self._context.destroy, linger=500)
            cleanup.callback(self._stop_monitor)
            self._open(Path(folder))
            cleanup.callback(self._send_heartbeat, leaving=True)
            cleanup.callback(self._agents.processes.close)
            last = time.monotonic()
            while self._poll_once():
                # The time for which this process was suspended does not count.
                now = time.monotonic()
                self._quiet += min(now - last, 2 * _RECONNECT_SECONDS)
                last = now
                if self._quiet > wait:
                    cause = self._trouble or self._silence_hint
                    raise RunError(f"no word from the coordinator at {where} for {wait:g} s: {cause}")

    def _open(self, folder: Path) -> None:
        """Get ready to run agents, whose files will go in `folder`."""
        self._agents = Agents(self._slots, folder, self._launch, self._forget)

    def _sources(self) -> list[Pollable]:
        """What to wait for, besides the coordinator."""
        return [self._agents.processes.connection.fileno()]

    def _next_due(self) -> float:
        """When to stop waiting, on the monotonic clock."""
        return self._heartbeat_at

    def _tend(self, ready: Collection[Pollable]) -> None:
        """See to the agents, after each wait. `ready` are the sources that have input."""
        processes = self._agents.processes
        if processes.unborn or processes.connection.fileno() in ready:
            for slot in self._agents.update():
                if slot.ended:
                    self._log(f"{slot.key.slot}: {slot.ended}")
                self._tell_soon()

    def _heartbeat(self, leaving: bool) -> messages.Call:
        """How things stand."""
        slot, wanted = self._first, self._agents.wanted
        status = self._agents.status(slot)
        return Heartbeat(
            version=messages.VERSION,
            instance=self._instance,
            software=self._software,
            serial=status.serial,
            ready=status.ready,
            ended=status.ended,
            busy=activity.busy(slot.pid) if slot.pid else None,
            wants=(wanted.file, wanted.offset) if wanted else None,
            leaving=leaving,
        )

    def _obey(self, reply: Reply) -> None:
        """Take up the assignment in a reply."""
        if isinstance(reply, Assignment):
            if reply.identity:
                self._agents.allow_subscribers(reply.slots)
            if self._agents.assign({self._name: reply}):
                self._tell_soon()

    def _launch(self, slot: HeldSlot) -> Launch:
        """How to start the agent that a slot has been assigned."""
        barrier = Address(self._coordinator_ip, slot.assignment.port)
        return Launch(slot.assignment.identity, self._transport(slot, barrier))

    def _forget(self, identity: bytes) -> None:
        """Release what `_launch` set up for an agent that has now ended."""

    def _transport(self, slot: HeldSlot, barrier: Address | str) -> CurveTransport:
        """Each slot publishes on the port after that of the slot before it, unless any port will do."""
        bind = Address("0.0.0.0" if self._advertise else self._own_ip, self._port and self._port + slot.index)
        host, port = self._advertise or (self._own_ip, 0)
        advertise = Address(host, port and port + slot.index)
        subscribers = self._agents.subscribers
        return CurveTransport(slot.key, subscribers, barrier, bind, advertise, slot.assignment.timeout)

    def _tell_soon(self) -> None:
        pause = _GATHER_SECONDS + _GATHER_SECONDS_PER_SLOT * len(self._slots)
        self._heartbeat_at = min(self._heartbeat_at, time.monotonic() + pause)

    def _reload_keys(self) -> None:
        """Read the keys again. A container's are issued anew when the coordinator's has been lost."""
        _, slots = read_slots(self._key_files)
        if slots.keys() == self._slots.keys():
            for name, slot in slots.items():
                self._slots[name].key = slot.key

    def _poll_once(self) -> bool:
        """Wait for the next thing to happen, and see to it. False when the run is over."""
        now = time.monotonic()
        if now - self._polled > _STALL_SECONDS and self._answered:
            # The silence was this process's own. A new connection would lose the replies that wait unread,
            # and the coordinator says only once that the run is over.
            self._reconnect_at = max(self._reconnect_at, now + _STALL_SECONDS)
        self._polled = now
        if time.monotonic() >= self._reconnect_at and not (self._socket and self._socket.poll(0)):
            self._connect()
        if time.monotonic() >= self._heartbeat_at:
            self._send_heartbeat()
        sources = [*filter(None, (self._socket, self._monitor)), *self._sources()]
        pause = max(self._next_due() - time.monotonic(), 0)
        # The wait is cut to whole milliseconds, and must not end early.
        ready, _, _ = zmq.select(sources, [], [], pause + 0.001)
        self._tend(ready)
        if self._socket and self._socket in ready:
            return self._handle_reply(self._socket.recv())
        if self._monitor and self._monitor in ready:
            # pyzmq's parser of events would load asyncio.
            self._handle_event(int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder))
        return True

    def _connect(self) -> None:
        """A new socket finds a coordinator that has moved, and does not wait out TCP's back-off."""
        self._stop_monitor()
        if self._socket:
            self._socket.close(0)
        self._socket = None
        self._answered = False
        self._reconnect_at = time.monotonic() + messages.HEARTBEAT_SECONDS
        with contextlib.suppress(InputError):
            self._reload_keys()
        host, port = self._coordinator
        try:
            self._coordinator_ip = sockets.gethostbyname(host)
            with sockets.socket(type=sockets.SOCK_DGRAM) as probe:
                # It only picks a route, and sends nothing.
                probe.connect((self._coordinator_ip, port))
                self._own_ip = probe.getsockname()[0]
        except OSError as error:
            self._trouble = str(error.strerror)
            return
        socket = self._socket = self._context.socket(zmq.DEALER)
        socket.sndhwm = 2
        socket.reconnect_ivl = 250
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        self._monitor = socket.get_monitor_socket(events, f"inproc://{secrets.token_hex(8)}")
        key = self._first.key
        curve.connect(socket, key.secret, key.coordinator, self._coordinator_ip, port)
        self._trouble = ""
        self._reconnect_at = time.monotonic() + _RECONNECT_SECONDS
        self._send_heartbeat()

    def _stop_monitor(self) -> None:
        """In this order, since ZeroMQ's one I/O thread blocks on an event that nobody can receive."""
        if self._socket and self._monitor:
            self._socket.disable_monitor()
            self._monitor.close(0)
        self._monitor = None

    def _handle_event(self, event: int) -> None:
        """React to a refused handshake, or to a broken connection."""
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise InputError("the coordinator refused this key", file=self._first.key_file)
        if self._answered:
            self._log("the coordinator has gone; waiting for it to come back")
            self._agents.abandon("its link to the coordinator broke")
            self._answered = False
            self._reconnect_at = 0.0
        else:
            self._trouble = f"it hangs up at once, so {self._first.key_file} may be another cluster's"

    def _send_heartbeat(self, leaving: bool = False) -> None:
        """Say how things stand. A heartbeat that cannot be sent is dropped, since another follows."""
        self._heartbeat_at = time.monotonic() + messages.HEARTBEAT_SECONDS
        if self._socket:
            with contextlib.suppress(zmq.Again):
                self._socket.send(messages.encode(self._heartbeat(leaving)), zmq.NOBLOCK)

    def _handle_reply(self, body: bytes) -> bool:
        """False when the run is over."""
        try:
            reply = messages.REPLIES.decode(body)
        except msgspec.DecodeError as error:
            raise RunError(f"the coordinator may be of another version: {error}") from None
        self._answered = True
        self._quiet = 0.0
        self._reconnect_at = time.monotonic() + _RECONNECT_SECONDS
        if isinstance(reply, Dismissed):
            if reply.cause:
                raise RunError(reply.cause)
            return False
        if isinstance(reply, FileChunk) and self._agents.store(reply):
            # At once, since it asks for the next chunk.
            self._send_heartbeat()
        self._obey(reply)
        return True


def _resolve(host: str) -> str:
    """The IP address of the host given to --advertise."""
    try:
        return sockets.gethostbyname(host)
    except OSError as error:
        raise InputError(f"{host}: {error.strerror}", key="--advertise") from None
