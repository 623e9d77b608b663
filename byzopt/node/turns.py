"""An agent on its own clock, which does as the coordinator's timetable says. No I/O.

The timetable knows when each message is sent and when it arrives, but not what it says. It names messages by
number, and an agent takes their values from what its neighbours sent it.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from byzopt.algorithms.running.agent_view import Moment
from byzopt.node import wire
from byzopt.node.agent import Agent
from byzopt.node.liar import Liar
from byzopt.node.protocol import Arc, SentLie, Turn, Turned, Turns

# Is told of each update: the agent's state before it, each sender's value or None, and the mixed value.
Witness: TypeAlias = Callable[[bytes, dict[int, bytes | None], bytes], None]

# Stands for a lie that has too many or too long messages. No msgpack begins with this byte.
_ABUSE = b"\xc1"
_NOTHING = None, 0.0, None


class Corrupted(bytes):
    """A value that was changed on the way, as a `Witness` is told of it."""


class TurnTaker:
    """Holds the messages that have come for an agent, and the newest value that it has from each sender."""

    def __init__(self, agent: Agent, witness: Witness | None = None) -> None:
        self.agent = agent
        self._witness = witness
        # By sender, and then by the message's number.
        self.mail: dict[int, dict[int, bytes]] = {}
        # By sender: the generation of its arc, when the message was sent, and its value.
        self._held: dict[int, tuple[int, float, bytes]] = {}
        self._offered: dict[int, int] = {}
        # The sender, generation and epoch of each link that it has closed, for a liar's abuse.
        self._closed: set[tuple[int, int, int | None]] = set()
        self._attempt = self._tick = -1

    def begin(self, order: Turns) -> None:
        """If the order begins a tick again, forget the attempt before."""
        if order.tick != self._tick:
            for sender, last in self._offered.items():
                mail = self.mail[sender]
                del mail[last]
                if mail:
                    self.mail[sender] = {n: each for n, each in mail.items() if n > last}
            self._offered = {}
            self._saved = self.agent.state, self._held.copy(), self._closed.copy()
        elif order.attempt != self._attempt:
            self.agent.state, self._held, self._closed = (
                self._saved[0],
                self._saved[1].copy(),
                self._saved[2].copy(),
            )
            self._offered = {}
        if (order.tick, order.attempt) != (self._tick, self._attempt):
            self._age_sum, self._age_count, self._oldest = 0.0, 0, 0.0
        self._tick, self._attempt = order.tick, order.attempt
        self._mixed: bytes | None = None
        self._lies: list[SentLie] = []
        self._bits: list[int] = []

    def lies(self, order: Turns) -> Iterator[tuple[int, int, bytes]]:
        """A liar's messages, each after its receiver and its number. An empty one is silence."""
        liar = self.agent
        for update, numbers in order.speeches:
            assert isinstance(liar, Liar)
            said = liar.speak(update, order.states, during=order.tick, only=numbers)
            sent = {lie.receiver: lie for lie in liar.sent}
            self._lies += liar.sent
            for receiver, number in numbers.items():
                lie = sent.get(receiver)
                if lie and (lie.messages > wire.MAX_MESSAGES or lie.longest > wire.longest(liar.layout.room)):
                    yield receiver, number, _ABUSE
                else:
                    valid = (each for each in said[receiver] if liar.codec.decode(each, update))
                    yield receiver, number, next(valid, b"")

    def lacks(self, turn: Turn) -> set[int]:
        """The senders of messages that the turn needs, and that have not come yet."""
        return {sender for sender, number, *_ in turn.offers if number not in self.mail.get(sender, ())}

    def take(self, turn: Turn) -> dict[int, bytes]:
        """Update, unless the turn is only to send. Returns a message for each receiver. A liar has none."""
        agent = self.agent
        if turn.updates:
            values, ages = self._values(turn)
            before = agent.state
            self._mixed = agent.update(
                turn.count - 1, values, Moment(turn.time, ages) if agent.execution else None
            )
            if self._witness:
                self._witness(before, dict(zip(agent.links, values, strict=True)), self._mixed)
        if isinstance(agent, Liar):
            return {}
        messages = dict.fromkeys(agent.link_config.receivers, b"") | agent.messages(turn.count)
        self._bits.append(agent.bits)
        return messages

    def answer(self, timed_out: list[int]) -> Turned:
        """What came of the order."""
        ages = self._age_sum, self._age_count, self._oldest
        return Turned(self._tick, self.agent.state, self._mixed, self._lies, *ages, timed_out, self._bits)

    def _values(self, turn: Turn) -> tuple[list[bytes | None], list[float]]:
        """Read the messages that are offered. Returns each link's value or None, and its age or infinity."""
        links, held, fresh, decode = self.agent.links, self._held, set(), self.agent.codec.decode
        for sender, number, update, sent, flipped in turn.offers:
            self._offered[sender], message = number, self.mail[sender][number]
            value = decode(message, update) if update >= 0 else None
            if flipped or self._closed or not value:
                value = self._after_mishaps(links[sender].arc, message, value, flipped)
            if value:
                held[sender] = links[sender].arc.generation, sent, value
                fresh.add(sender)
        values: list[bytes | None] = []
        ages, time, expiry, age_sum = [], turn.time, turn.expiry, self._age_sum
        for sender, link in links.items():
            generation, sent, value = held.get(sender, _NOTHING)
            if generation == link.arc.generation and (
                sender in fresh if expiry is None else time - sent <= expiry
            ):
                values.append(value)
                ages.append(time - sent)
                age_sum += time - sent
            else:
                values.append(None)
                ages.append(math.inf)
        missing = values.count(None)
        self._age_sum, self._age_count = age_sum, self._age_count + len(values) - missing
        self._oldest = max(self._oldest, 0.0, *(filter(math.isfinite, ages) if missing else ages))
        return values, ages

    def _after_mishaps(self, arc: Arc, message: bytes, value: bytes | None, flipped: bytes) -> bytes | None:
        """What is left of a message's value on a link that may be closed, or that has corrupted it."""
        link = arc.sender, arc.generation, arc.epoch
        if message == _ABUSE:
            self._closed.add(link)
        if value and flipped:
            value = Corrupted(np.frombuffer(value, np.uint8) ^ np.frombuffer(flipped, np.uint8))
        return value if value and link not in self._closed and wire.is_finite(value) else None
