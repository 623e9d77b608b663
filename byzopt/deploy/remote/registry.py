"""The coordinator's end of the link with the supervisors: a thread that always answers them."""

import contextlib
import socket as sockets
import threading
import time
from collections.abc import Callable

import msgspec
import zmq

from byzopt.core.errors import InputError
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.curve import Socket
from byzopt.deploy.remote.keys import CoordinatorKey
from byzopt.deploy.remote.slots import Seat

_MAX_WARNINGS = 1000
# The seconds that supervisors get to confirm that they are leaving.
_FAREWELL = 5.0


class Registry:
    """A caller's key decides its seat. Other threads hold `changed` while they use the seats."""

    def __init__(self, key: CoordinatorKey, host: str, port: int, tell: Callable[[str], None]) -> None:
        self.key = key
        self.tell = tell
        self.seats = {name: Seat(name, tell) for name in key.seats}
        self.changed = threading.Condition()
        # The seconds without a call after which a seat counts as away.
        self.timeout = 3.0
        self._software = messages.software()
        self._warned: set[str] = set()
        self._over = self._closing = False
        self._context: zmq.Context[Socket] = zmq.Context()
        self._gate = curve.Gate(self._context, key.seats, self.refused)
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger, self._socket.backlog, self._socket.maxmsgsize = 200, 4096, 4096
        self._socket.rcvhwm = self._socket.sndhwm = 16
        try:
            self.host, self.port = host, curve.bind(self._socket, key.secret, host, port)
        except InputError:
            self._release()
            raise
        self._wake, self._woken = sockets.socketpair()
        self._thread = threading.Thread(target=self._serve, name="byzopt registry", daemon=True)
        self._thread.start()

    def present(self, seat: Seat, within: float | None = None) -> bool:
        """Whether it has called lately."""
        return time.monotonic() - seat.heard < (within or max(self.timeout, 4 * messages.PERIOD))

    def wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Announce the new duties, then wait until the condition holds or the time is up."""
        self.announce()
        deadline = time.monotonic() + seconds
        with self.changed:
            while not (met := condition()) and time.monotonic() < deadline:
                self.changed.wait(0.1)
        return met

    def announce(self) -> None:
        self._wake.send(b".")

    def refused(self, address: str) -> None:
        self._warn(f"refused a caller from {address}: its key is not one of this cluster's")

    def close(self) -> None:
        """Dismiss the supervisors. Closing again does nothing."""
        if self._over:
            return
        self._over = True
        self.wait(lambda: not any(map(self.present, self.seats.values())), _FAREWELL)
        self._closing = True
        self.announce()
        self._thread.join(5)
        self._wake.close()
        self._woken.close()
        self._release()

    def _release(self) -> None:
        self._socket.close()
        self._gate.close()
        self._context.term()

    def _warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            self.tell(f"warning: {text}")

    def _serve(self) -> None:
        announced: dict[str, int] = {}
        poller = curve.reading(self._socket, self._woken.fileno())
        while not self._closing:
            ready = dict(poller.poll())
            with self.changed:
                if self._socket in ready:
                    self._answer()
                if self._woken.fileno() in ready:
                    self._woken.recv(4096)
                    for name, seat in self.seats.items():
                        if seat.route and (self._over or announced.get(name) != seat.duty.serial):
                            announced[name] = seat.duty.serial
                            self._send(seat.route, seat.duty)

    def _answer(self) -> None:
        route, body, *_ = self._socket.recv_multipart(copy=False)
        seat = self.seats.get(str(body.get("User-Id")))
        with contextlib.suppress(msgspec.DecodeError, ValueError, RecursionError):
            if seat:
                call, before = messages.CALLS.decode(body.bytes), (seat.call, seat.arrivals)
                silence = max(self.timeout * 2 / 3, 3 * messages.PERIOD)
                self._send(route.bytes, seat.answer(call, route.bytes, time.monotonic(), silence))
                if call.software != self._software:
                    ours = f"the coordinator {self._software}, so a replay may differ in the last bits"
                    self._warn(f"{seat.name} has {call.software} and {ours}")
                if before != (seat.call, seat.arrivals):
                    self.changed.notify_all()

    def _send(self, route: bytes, reply: messages.Reply) -> None:
        self._socket.send_multipart((route, messages.encode(messages.Dismissed() if self._over else reply)))
