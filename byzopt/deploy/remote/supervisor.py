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

from byzopt.core.errors import InputError, RunError
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.agent_process import AgentProcess, LaunchSpec
from byzopt.deploy.remote.curve import Address, Socket
from byzopt.deploy.remote.keys import NodeKey, read_key
from byzopt.deploy.remote.messages import Assignment, Dismissed, FileChunk, Heartbeat
from byzopt.node import activity

# The seconds of silence after which the coordinator is looked up again, and a new connection is made.
_RECONNECT_SECONDS = 4.0


class Supervisor:
    """Holds one slot. It sends heartbeats, fetches the files of its assignment, and runs that agent."""

    def __init__(
        self,
        key: Path,
        coordinator: Address,
        port: int,
        advertise: Address | None,
        log: Callable[[str], None],
    ) -> None:
        """Its agents publish on `port`, or any if it is 0. Behind a NAT, others reach them at `advertise`."""
        self._key_file = key
        self._key = read_key(key, NodeKey)
        self._coordinator = coordinator
        self._port = port
        self._log = log
        self._advertise = advertise and Address(_resolve(advertise.host), advertise.port)
        self._instance = secrets.token_hex(8)
        self._software = messages.software()
        self._assignment = Assignment(0)
        # How the agent of this assignment ended, if it has.
        self._ended = ""
        self._missing_files: list[str] = []
        self._agent: AgentProcess | None = None
        self._context: zmq.Context[Socket] = zmq.Context()
        self._socket: Socket | None = None
        self._monitor: Socket | None = None
        # The coordinator's IP address, and this host's on the way to it.
        self._coordinator_ip = self._own_ip = ""
        # The best guess at why the coordinator is silent.
        self._trouble = ""
        # Whether the coordinator has answered on this connection.
        self._answered = False
        self._last_heartbeat = self._reconnect_at = 0.0
        # The seconds since the coordinator last answered.
        self._quiet = 0.0

    def serve(self, wait: float) -> None:
        """Return when the run is over. Give up when the coordinator has been silent for `wait` seconds."""
        where = "{}:{}".format(*self._coordinator)
        self._log(f"{self._key.slot} is connecting to the coordinator at {where}")
        with tempfile.TemporaryDirectory(prefix="byzopt-node-") as folder:
            self._folder = Path(folder)
            try:
                last = time.monotonic()
                while self._poll_once():
                    # The time for which this process was suspended does not count.
                    now = time.monotonic()
                    self._quiet, last = self._quiet + min(now - last, 2 * _RECONNECT_SECONDS), now
                    if self._quiet > wait:
                        cause = self._trouble or "is it running, and is its port open?"
                        raise RunError(f"no word from the coordinator at {where} for {wait:g} s: {cause}")
            finally:
                self._end_agent()
                self._send_heartbeat(leaving=True)
                self._context.destroy(linger=500)

    def _poll_once(self) -> bool:
        """Wait for the next thing to happen, and see to it. False when the run is over."""
        if time.monotonic() >= self._reconnect_at:
            self._connect()
        if time.monotonic() - self._last_heartbeat >= messages.HEARTBEAT_SECONDS:
            self._send_heartbeat()
        agent = self._agent
        poller = curve.reading(*filter(None, (self._socket, self._monitor)), *([agent.pipe] if agent else []))
        pause = max(self._last_heartbeat + messages.HEARTBEAT_SECONDS - time.monotonic(), 0)
        if not poller.sockets:
            time.sleep(pause)
        ready = dict(poller.poll(int(1000 * pause) + 1))
        if agent and agent.pipe in ready:
            agent.loaded = bool(os.read(agent.pipe, 1))
            if not agent.loaded:
                # Its end of the pipe closes an instant before it has an exit code.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    agent.process.wait(1)
                self._ended = self._end_agent()
                self._log(self._ended)
            self._send_heartbeat()
        if self._socket and self._socket in ready:
            return self._handle_reply(self._socket.recv())
        if self._monitor and self._monitor in ready:
            # pyzmq's parser of events would load asyncio.
            self._handle_event(int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder))
        return True

    def _connect(self) -> None:
        """A new socket finds a coordinator that has moved, and does not wait out TCP's back-off."""
        if self._socket and self._monitor:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
        self._socket = self._monitor = None
        self._answered, self._reconnect_at = False, time.monotonic() + messages.HEARTBEAT_SECONDS
        # A container's key is issued anew when the coordinator's has been lost.
        with contextlib.suppress(InputError):
            self._key = read_key(self._key_file, NodeKey)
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
        socket.sndhwm, socket.reconnect_ivl = 2, 250
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        self._monitor = socket.get_monitor_socket(events, f"inproc://{secrets.token_hex(8)}")
        curve.connect(socket, self._key.secret, self._key.coordinator, self._coordinator_ip, port)
        self._trouble, self._reconnect_at = "", time.monotonic() + _RECONNECT_SECONDS
        self._send_heartbeat()

    def _handle_event(self, event: int) -> None:
        """React to a refused handshake, or to a broken connection."""
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise InputError("the coordinator refused this key", file=self._key_file)
        if self._answered:
            self._log("the coordinator has gone; waiting for it to come back")
            if self._end_agent():
                self._ended = "its link to the coordinator broke"
            self._reconnect_at = 0.0
        else:
            self._trouble = f"it hangs up at once, so {self._key_file} may be another cluster's"

    def _send_heartbeat(self, leaving: bool = False) -> None:
        """Say how things stand. A heartbeat that cannot be sent is dropped, since another follows."""
        self._last_heartbeat, agent = time.monotonic(), self._agent
        heartbeat = Heartbeat(
            version=messages.VERSION,
            instance=self._instance,
            software=self._software,
            serial=self._assignment.serial,
            ready=bool(agent and agent.loaded and not self._missing_files),
            ended=self._ended,
            busy=activity.busy(agent.process.pid) if agent else None,
            wants=self._wants(),
            leaving=leaving,
        )
        if self._socket:
            with contextlib.suppress(zmq.Again):
                self._socket.send(messages.encode(heartbeat), zmq.NOBLOCK)

    def _handle_reply(self, body: bytes) -> bool:
        """Do as the coordinator says. False when the run is over."""
        try:
            reply = messages.REPLIES.decode(body)
        except msgspec.DecodeError as error:
            raise RunError(f"the coordinator may be of another version: {error}") from None
        self._answered, self._quiet, self._reconnect_at = True, 0.0, time.monotonic() + _RECONNECT_SECONDS
        if isinstance(reply, Dismissed):
            if reply.cause:
                raise RunError(reply.cause)
            return False
        if isinstance(reply, Assignment) and reply.serial != self._assignment.serial:
            if reply.identity != self._assignment.identity:
                self._end_agent()
                self._ended = ""
            self._assignment = reply
            self._fetch_or_start()
        elif isinstance(reply, FileChunk) and (reply.file, reply.offset) == self._wants():
            with (self._folder / reply.file).open("ab") as stream:
                stream.write(reply.content)
            self._fetch_or_start()
        return True

    def _fetch_or_start(self) -> None:
        """Ask for the next chunk of a file, or start the agent once they are all here."""
        assignment = self._assignment
        self._missing_files = [file for file, size in assignment.files.items() if self._size(file) < size]
        if assignment.identity and not (self._missing_files or self._agent or self._ended):
            listen = Address("0.0.0.0" if self._advertise else self._own_ip, self._port)
            advertise = self._advertise or Address(self._own_ip, 0)
            self._agent = AgentProcess(
                LaunchSpec(assignment, self._key, self._coordinator_ip, listen, advertise, str(self._folder))
            )
        self._send_heartbeat()

    def _wants(self) -> tuple[str, int] | None:
        """The first file that is not whole, and the offset of its next chunk."""
        return (self._missing_files[0], self._size(self._missing_files[0])) if self._missing_files else None

    def _size(self, file: str) -> int:
        """The bytes of a file that have arrived. It is made, empty, if it is not there."""
        path = self._folder / file
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        return path.stat().st_size

    def _end_agent(self) -> str:
        """Kill the agent, and say how it ended. Empty if there was none."""
        agent, self._agent = self._agent, None
        return agent.end() if agent else ""


def _resolve(host: str) -> str:
    """The IP address of the host given to --advertise."""
    try:
        return sockets.gethostbyname(host)
    except OSError as error:
        raise InputError(f"{host}: {error.strerror}", key="--advertise") from None
