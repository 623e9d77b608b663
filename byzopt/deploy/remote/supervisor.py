"""`byzopt node`: keeps in touch with the coordinator, and starts and kills the agent that it asks for.

The agent is a process of its own, so a crash is a real kill, and a plug-in that hangs can be ended.
This one stays small: it loads neither NumPy nor any plug-in.
"""

import contextlib
import os
import secrets
import socket as sockets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
import zmq

import byzopt
from byzopt.core.errors import InputError, RunError
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.curve import Socket
from byzopt.deploy.remote.keys import NodeKey, read_key
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat
from byzopt.node import activity

# The seconds of silence after which the coordinator is looked up and called afresh.
_REDIAL = 4.0
_BOOT = """
import sys
root, ready = sys.argv[1:]
sys.path = [root] * (root not in sys.path) + sys.path
from byzopt.deploy.remote.agent import main
main(int(ready))
"""


class LaunchSpec(msgspec.Struct, frozen=True):
    """All that an agent's process is told by its supervisor."""

    duty: Assignment
    key: NodeKey
    coordinator: str
    listen: tuple[str, int]
    advertise: tuple[str, int]
    folder: str


class _Child:
    """An agent's process."""

    def __init__(self, posting: LaunchSpec) -> None:
        self.loaded = False
        self.pipe, other = os.pipe()
        root = Path(byzopt.__file__).absolute().parents[1]
        with tempfile.TemporaryFile() as stream:
            stream.write(msgspec.msgpack.encode(posting))
            stream.seek(0)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _BOOT, root, str(other)],
                stdin=stream,
                pass_fds=[other],
                env=os.environ | activity.ONE_THREAD,
                # Ctrl-C reaches only the supervisor.
                start_new_session=True,
            )
        os.close(other)

    def end(self) -> str:
        """Kill it unless it is dead, and say how it ended."""
        self.process.kill()
        code = self.process.wait()
        os.close(self.pipe)
        return "its process " + (f"was killed by signal {-code}" if code < 0 else f"exited with code {code}")


class Supervisor:
    def __init__(
        self,
        key: Path,
        coordinator: tuple[str, int],
        port: int,
        advertise: tuple[str, int] | None,
        tell: Callable[[str], None],
    ) -> None:
        """Its agents publish on `port`, or any if it is 0. Behind a NAT, others call them at `advertise`."""
        self._key_file, self._key = key, read_key(key, NodeKey)
        self._coordinator, self._port, self._tell = coordinator, port, tell
        self._advertise = advertise and (_resolve(advertise[0]), advertise[1])
        self._life, self._software = secrets.token_hex(8), messages.software()
        self._duty, self._ended = Assignment(0), ""
        self._lacking: list[str] = []
        self._child: _Child | None = None
        self._context: zmq.Context[Socket] = zmq.Context()
        self._socket: Socket | None = None
        self._monitor: Socket | None = None
        # The coordinator's IP address, and this host's on the way to it.
        self._theirs = self._ours = ""
        self._trouble = ""
        self._answered = False
        self._called = self._redial = self._quiet = 0.0

    def serve(self, wait: float) -> None:
        """Return when the run is over. Give up when the coordinator has been silent for `wait` seconds."""
        where = "{}:{}".format(*self._coordinator)
        self._tell(f"{self._key.seat} is calling the coordinator at {where}")
        with tempfile.TemporaryDirectory(prefix="byzopt-node-") as folder:
            self._folder = Path(folder)
            try:
                last = time.monotonic()
                while self._turn():
                    # The time for which this process was suspended does not count.
                    now = time.monotonic()
                    self._quiet, last = self._quiet + min(now - last, 2 * _REDIAL), now
                    if self._quiet > wait:
                        cause = self._trouble or "is it running, and is its port open?"
                        raise RunError(f"no word from the coordinator at {where} for {wait:g} s: {cause}")
            finally:
                self._end_child()
                self._call(leaving=True)
                self._context.destroy(linger=500)

    def _turn(self) -> bool:
        """Wait for the next thing to happen, and see to it. False when the run is over."""
        if time.monotonic() >= self._redial:
            self._dial()
        if time.monotonic() - self._called >= messages.PERIOD:
            self._call()
        child = self._child
        poller = curve.reading(*filter(None, (self._socket, self._monitor)), *([child.pipe] if child else []))
        pause = max(self._called + messages.PERIOD - time.monotonic(), 0)
        if not poller.sockets:
            time.sleep(pause)
        ready = dict(poller.poll(int(1000 * pause) + 1))
        if child and child.pipe in ready:
            child.loaded = bool(os.read(child.pipe, 1))
            if not child.loaded:
                # Its end of the pipe closes an instant before it has an exit code.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.process.wait(1)
                self._ended = self._end_child()
                self._tell(self._ended)
            self._call()
        if self._socket and self._socket in ready:
            return self._obey(self._socket.recv())
        if self._monitor and self._monitor in ready:
            # pyzmq's parser of events would load asyncio.
            self._notice(int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder))
        return True

    def _dial(self) -> None:
        """A new socket finds a coordinator that has moved, and does not wait out TCP's back-off."""
        if self._socket and self._monitor:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
        self._socket = self._monitor = None
        self._answered, self._redial = False, time.monotonic() + messages.PERIOD
        # A container's key is issued anew when the coordinator's has been lost.
        with contextlib.suppress(InputError):
            self._key = read_key(self._key_file, NodeKey)
        host, port = self._coordinator
        try:
            self._theirs = sockets.gethostbyname(host)
            with sockets.socket(type=sockets.SOCK_DGRAM) as probe:
                # It only picks a route, and sends nothing.
                probe.connect((self._theirs, port))
                self._ours = probe.getsockname()[0]
        except OSError as error:
            self._trouble = str(error.strerror)
            return
        socket = self._socket = self._context.socket(zmq.DEALER)
        socket.sndhwm, socket.reconnect_ivl = 2, 250
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        self._monitor = socket.get_monitor_socket(events, f"inproc://{secrets.token_hex(8)}")
        curve.connect(socket, self._key.secret, self._key.coordinator, self._theirs, port)
        self._trouble, self._redial = "", time.monotonic() + _REDIAL
        self._call()

    def _notice(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise InputError("the coordinator refused this key", file=self._key_file)
        if self._answered:
            self._tell("the coordinator has gone; waiting for it to come back")
            if self._end_child():
                self._ended = "its link to the coordinator broke"
            self._redial = 0.0
        else:
            self._trouble = f"it hangs up at once, so {self._key_file} may be another cluster's"

    def _call(self, leaving: bool = False) -> None:
        self._called, child = time.monotonic(), self._child
        call = Heartbeat(
            version=messages.VERSION,
            life=self._life,
            software=self._software,
            serial=self._duty.serial,
            ready=bool(child and child.loaded and not self._lacking),
            ended=self._ended,
            busy=activity.busy(child.process.pid) if child else None,
            wants=self._wants(),
            leaving=leaving,
        )
        if self._socket:
            with contextlib.suppress(zmq.Again):
                self._socket.send(messages.encode(call), zmq.NOBLOCK)

    def _obey(self, body: bytes) -> bool:
        try:
            reply = messages.REPLIES.decode(body)
        except msgspec.DecodeError as error:
            raise RunError(f"the coordinator may be of another version: {error}") from None
        self._answered, self._quiet, self._redial = True, 0.0, time.monotonic() + _REDIAL
        if isinstance(reply, Dismissed):
            if reply.cause:
                raise RunError(reply.cause)
            return False
        if isinstance(reply, Assignment) and reply.serial != self._duty.serial:
            if reply.identity != self._duty.identity:
                self._end_child()
                self._ended = ""
            self._duty = reply
            self._proceed()
        elif isinstance(reply, FileChunk) and (reply.file, reply.offset) == self._wants():
            with (self._folder / reply.file).open("ab") as stream:
                stream.write(reply.content)
            self._proceed()
        return True

    def _proceed(self) -> None:
        """Ask for the next piece of a file, or start the agent once they are all here."""
        duty = self._duty
        self._lacking = [file for file, size in duty.files.items() if self._size(file) < size]
        if duty.identity and not (self._lacking or self._child or self._ended):
            listen = ("0.0.0.0" if self._advertise else self._ours, self._port)
            advertise = self._advertise or (self._ours, 0)
            self._child = _Child(
                LaunchSpec(duty, self._key, self._theirs, listen, advertise, str(self._folder))
            )
        self._call()

    def _wants(self) -> tuple[str, int] | None:
        return (self._lacking[0], self._size(self._lacking[0])) if self._lacking else None

    def _size(self, file: str) -> int:
        path = self._folder / file
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        return path.stat().st_size

    def _end_child(self) -> str:
        child, self._child = self._child, None
        return child.end() if child else ""


def _resolve(host: str) -> str:
    try:
        return sockets.gethostbyname(host)
    except OSError as error:
        raise InputError(f"{host}: {error.strerror}", key="--advertise") from None
