"""An agent's data sockets: one XPUB, and a SUB for each in-arc, so that the link tells who sent a message."""

import contextlib
import time
from collections.abc import Mapping, Sequence

import zmq

from byzopt.node import wire
from byzopt.node.links import Link
from byzopt.node.transport import Socket, Transport

_NOBLOCK = int(zmq.NOBLOCK)
# The most frames read from one socket before the others, and the coordinator, get a turn.
_TURN = 256
_BLOCK_MS = 50
# The most numbered messages that are kept from one sender, and that are read from it at once.
_MOST_MAIL, _MOST_COLLECTED = 10**6, 1024
_HEAD, _TOPIC = wire.ENVELOPE.size, len(wire.EVERYONE)
_NUMBERED, _number_in = _HEAD + wire.NUMBER.size, wire.NUMBER.unpack_from


class Source:
    """The socket of one in-arc."""

    def __init__(self, socket: Socket, topic: bytes) -> None:
        self.socket = socket
        self.topic = topic
        # After a time-out, it is not waited for until it shows life and `_pardon` has passed.
        self.suspect = False
        self._pardon = 0.0
        self._timeouts = 0
        # A frame that has been read from the socket, but not yet dealt with.
        self.ahead: bytes | None = None

    def drain(self, link: Link, tick: int, block: bool = False) -> bool:
        """Give the link what has come for this tick. True if no more is to come."""
        flags = 0 if block else _NOBLOCK
        for _ in range(_TURN):
            frame, self.ahead = self.ahead, None
            if frame is None:
                try:
                    frame = self.socket.recv(flags)
                except zmq.Again:
                    return False
                flags = _NOBLOCK
            if self.suspect and time.monotonic() >= self._pardon:
                self.suspect = False
            sent, last, message = tick, False, frame
            if len(frame) >= _HEAD:
                _, sent, last = wire.ENVELOPE.unpack_from(frame)
                message = frame[_HEAD:]
            if sent > tick:
                self.ahead, link.timed_out = frame, True
                return True
            if sent == tick:
                if message:
                    link.take(message, tick)
                if last or link.closed:
                    return True
        return False

    def collect(self, mail: dict[int, bytes], awaited: int | None = None) -> None:
        """On the agents' own clocks: put what has come into `mail`, by its number.

        With a number that is `awaited`, it blocks briefly for that message, and reads no further.
        """
        for _ in range(_MOST_COLLECTED):
            try:
                frame = self.socket.recv(_NOBLOCK if awaited is None else 0)
            except zmq.Again:
                return
            if self.suspect and time.monotonic() >= self._pardon:
                self.suspect = False
            if len(frame) >= _NUMBERED and not frame[_HEAD - 1] and len(mail) < _MOST_MAIL:
                mail[_number_in(frame, _HEAD)[0]] = frame[_NUMBERED:]
                if awaited in mail:
                    return

    def give_up(self) -> None:
        """Stop waiting for it: briefly the first time, then for ever longer."""
        self.suspect = True
        self._pardon = time.monotonic() + min(4.0**self._timeouts - 1, 300)
        self._timeouts = min(self._timeouts + 1, 10)


class UsualTick:
    """Reads a tick in which every in-arc brings just the message that an honest sender would make.

    Nearly all ticks are such, and looking at all their frames at once takes a fraction of the time.
    """

    def __init__(self, sources: Sequence[Source], names: Sequence[str], width: int) -> None:
        self._sources, self._size = sources, 8 * width
        # What lies between the tick and the value in each sender's message.
        self._middles = [
            wire.encode(0, name, bytes(self._size))[len(wire.opening(0)) : -self._size] for name in names
        ]

    def values(self, tick: int) -> list[bytes] | None:
        """Each arc's value. With None, what it has read is left for `Source.drain`."""
        frames, size = [], self._size
        with contextlib.suppress(zmq.Again):
            for source in self._sources:
                if source.ahead is not None or source.suspect:
                    break
                frames.append(source.socket.recv())
        head = wire.ENVELOPE.pack(wire.EVERYONE, tick, True)[_TOPIC:] + wire.opening(tick)
        if [frame[_TOPIC:-size] for frame in frames] == [head + middle for middle in self._middles]:
            values = [frame[-size:] for frame in frames]
            if wire.is_finite(b"".join(values)):
                return values
        for source, frame in zip(self._sources, frames, strict=False):
            source.ahead = frame
        return None


class DataSockets:
    """Sends and receives along the arcs."""

    def __init__(self, context: "zmq.Context[Socket]", transport: Transport) -> None:
        self._context = context
        self._transport = transport
        self.publisher = context.socket(zmq.XPUB)
        self.publisher.backlog = 4096
        # Subscriptions are all that it receives.
        self.publisher.maxmsgsize = 1024
        self.address = transport.listen(self.publisher)
        self.sources: dict[int, Source] = {}
        self.topics: Mapping[int, bytes] = {}
        self._subscribed: set[bytes] = set()

    def rewire(
        self, sources: Mapping[int, tuple[str, bytes]], topics: Mapping[int, bytes], dimension: int
    ) -> list[int]:
        """Open and close sockets to match. Returns the receivers that are new."""
        for sender, source in list(self.sources.items()):
            if sender not in sources or sources[sender][1] != source.topic:
                self.sources.pop(sender).socket.close()
        for sender, (address, topic) in sources.items():
            if sender not in self.sources:
                socket = self._context.socket(zmq.SUB)
                socket.maxmsgsize = _HEAD + wire.longest(dimension)
                socket.rcvtimeo = _BLOCK_MS
                socket.rcvhwm = 2 * wire.MAX_MESSAGES
                # Subscriptions travel in this order, so the private one proves that both have arrived.
                socket.subscribe(wire.EVERYONE)
                socket.subscribe(topic)
                self._transport.reach(socket, address)
                self.sources[sender] = Source(socket, topic)
        new = [receiver for receiver, topic in topics.items() if self.topics.get(receiver) != topic]
        self.topics = topics
        self._subscribed &= set(topics.values())
        return new

    def unsubscribed(self, receivers: set[int]) -> set[int]:
        """Those whose subscription has not come. What is published before it comes is lost."""
        expected = set(self.topics.values())
        for _ in range(_TURN):
            try:
                notice = self.publisher.recv(_NOBLOCK)
            except zmq.Again:
                break
            if notice[:1] == b"\x01" and notice[1:] in expected:
                self._subscribed.add(notice[1:])
        return {receiver for receiver in receivers if self.topics[receiver] not in self._subscribed}

    def publish(self, tick: int, message: bytes) -> None:
        self.publisher.send(wire.ENVELOPE.pack(wire.EVERYONE, tick, True) + message)

    def post(self, receiver: int | None, number: int, message: bytes) -> None:
        """On the agents' own clocks: a numbered message, to one receiver or to all."""
        topic = wire.EVERYONE if receiver is None else self.topics[receiver]
        self.publisher.send(wire.ENVELOPE.pack(topic, 0, False) + wire.NUMBER.pack(number) + message)

    def send(self, receiver: int, tick: int, messages: list[bytes]) -> None:
        """All that one receiver gets this tick."""
        topic = self.topics[receiver]
        *earlier, last = messages or [b""]
        for message in earlier:
            self.publisher.send(wire.ENVELOPE.pack(topic, tick, False) + message)
        self.publisher.send(wire.ENVELOPE.pack(topic, tick, True) + last)
