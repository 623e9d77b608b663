"""The coordinator's end of the link with the supervisors: a thread that always answers them."""

import contextlib
import socket as sockets
import threading
import time
from collections.abc import Callable

import msgspec
import zmq

from byzopt.core.errors import InputError
from byzopt.core.processes import raise_open_file_limit
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.keys import CoordinatorKey
from byzopt.deploy.remote.messages import Claim, Heartbeat
from byzopt.deploy.remote.slots import Hosts, Slot
from byzopt.node.transport import Socket

_MAX_WARNINGS = 1000
# Descriptors for the run's own files, and for old connections that have not timed out yet.
_SPARE_FILES = 2048
# The limit on a heartbeat. That of a host grows with its slots.
_HEARTBEAT_BYTES = 4096
_BYTES_PER_SLOT = 400
# The seconds that supervisors get to confirm that they are leaving.
_DISMISSAL_SECONDS = 5.0


class Registry:
    """A supervisor's key decides its slot. Other threads hold `changed` while they use the slots."""

    def __init__(self, key: CoordinatorKey, host: str, port: int, log: Callable[[str], None]) -> None:
        # Each slot may have a connection here and one to the barrier.
        raise_open_file_limit(2 * len(key.slots) + _SPARE_FILES)
        self.key = key
        self.log = log
        # The agents that have ended, by identity, each with the cause.
        self.deaths: dict[bytes, str] = {}
        self.slots = {name: Slot(name, log, self.deaths) for name in key.slots}
        self.hosts = Hosts(self.slots, key.slots, log)
        self.changed = threading.Condition()
        # The seconds without a heartbeat after which a slot counts as away.
        self.timeout = 3.0
        self._software = messages.software()
        self._warned: set[str] = set()
        self._over = self._closing = False
        self._context: zmq.Context[Socket] = zmq.Context()
        self._authenticator = curve.Authenticator(self._context, key.slots, self.refused)
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 200
        self._socket.backlog = 4096
        self._socket.maxmsgsize = _HEARTBEAT_BYTES + _BYTES_PER_SLOT * len(key.slots)
        self._socket.rcvhwm = self._socket.sndhwm = 16
        try:
            self.host, self.port = host, curve.bind(self._socket, key.secret, host, port)
        except InputError:
            self._release()
            raise
        self._wake, self._woken = sockets.socketpair()
        self._thread = threading.Thread(target=self._serve, name="byzopt registry", daemon=True)
        self._thread.start()

    def present(self, slot: Slot, within: float | None = None) -> bool:
        """Whether a slot's supervisor has sent a heartbeat lately, or `within` so many seconds."""
        return time.monotonic() - slot.heard < (within or max(self.timeout, 4 * messages.HEARTBEAT_SECONDS))

    def wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Announce the new assignments, then wait until the condition holds or the time is up."""
        self.announce()
        deadline = time.monotonic() + seconds
        with self.changed:
            while not (met := condition()) and time.monotonic() < deadline:
                self.changed.wait(0.1)
        return met

    def announce(self) -> None:
        """Send the assignments that have changed, without waiting for the next heartbeats."""
        self._wake.send(b".")

    def refused(self, address: str) -> None:
        """Warn that a client with an unknown key tried to connect."""
        self._warn(f"refused a connection from {address}: its key is not one of this cluster's")

    def close(self, *, dismiss: bool) -> None:
        """Stop listening. Closing again does nothing.

        With `dismiss`, the supervisors are told that the run is over. Otherwise they wait for another
        coordinator, as they should when this one could not start.
        """
        if self._closing:
            return
        if dismiss:
            self._over = True
            self.wait(lambda: not any(map(self.present, self.slots.values())), _DISMISSAL_SECONDS)
        self._closing = True
        self.announce()
        self._thread.join(5)
        self._wake.close()
        self._woken.close()
        self._release()

    def _release(self) -> None:
        self._socket.close()
        self._authenticator.close()
        self._context.term()

    def _warn(self, text: str) -> None:
        """Give each warning once."""
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            self.log(f"warning: {text}")

    def _serve(self) -> None:
        """The thread: answer heartbeats, and send changed assignments when `announce` wakes it."""
        announced: dict[str, int] = {}
        while not self._closing:
            ready, _, _ = zmq.select([self._socket, self._woken.fileno()], [], [])
            with self.changed:
                if self._socket in ready:
                    self._answer()
                if self._woken.fileno() in ready:
                    self._woken.recv(4096)
                    self._send_changed(announced)

    def _send_changed(self, announced: dict[str, int]) -> None:
        """Send the assignments whose serials are not those in `announced`, a host's all together."""
        by_route: dict[bytes, list[Slot]] = {}
        for name, slot in self.slots.items():
            if slot.route and (self._over or announced.get(name) != slot.assignment.serial):
                announced[name] = slot.assignment.serial
                by_route.setdefault(slot.route, []).append(slot)
        for route, slots in by_route.items():
            self._send(route, self.hosts.duties(slots) if slots[0].host else slots[0].assignment)

    def _answer(self) -> None:
        """Answer one heartbeat, or note one claim. Anything else is ignored."""
        route, body, *_ = self._socket.recv_multipart(copy=False)
        if (slot := self.slots.get(str(body.get("User-Id")))) is None:
            return
        # Shorter than the time-out, so that a node which was given up on always counts as away.
        silence = max(self.timeout * 2 / 3, 3 * messages.HEARTBEAT_SECONDS)
        with contextlib.suppress(msgspec.DecodeError, ValueError, RecursionError):
            call = messages.HEARTBEATS.decode(body.bytes)
            if isinstance(call, Claim):
                self.hosts.note_claim(slot, call)
                return
            before = (slot.heartbeat, slot.arrivals)
            if isinstance(call, Heartbeat):
                name = slot.name
                reply = slot.answer(call, route.bytes, time.monotonic(), silence)
            else:
                name = call.name
                reply = self.hosts.answer(slot, call, route.bytes, time.monotonic(), silence)
            self._send(route.bytes, reply)
            if call.software != self._software:
                ours = f"the coordinator {self._software}, so a replay may differ in the last bits"
                self._warn(f"{name} has {call.software} and {ours}")
            # A host's heartbeats are few. Those of single slots are many, and mostly say nothing new.
            if not isinstance(call, Heartbeat) or before != (slot.heartbeat, slot.arrivals):
                self.changed.notify_all()

    def _send(self, route: bytes, reply: messages.Reply) -> None:
        self._socket.send_multipart((route, messages.encode(messages.Dismissed() if self._over else reply)))
