"""The receiving end of an arc: from whatever bytes came in a tick to the one value that counts. No I/O."""

import math
from typing import Literal

from byzopt.core import randomness
from byzopt.core.kinds import Context, Kind, param
from byzopt.faults.links import LinkFault, Loss, MessageInFlight, link_fault
from byzopt.node import wire
from byzopt.node.codec import Codec
from byzopt.node.protocol import Arc, Fate

# Looking a member up on its enum is slow.
DELIVERED = Fate.DELIVERED


class Network(Kind):
    """How time passes on the links, and what is done about a value that does not arrive."""

    deadline: float = param(
        100.0, doc="A tick's length in emulated milliseconds. A slower message is late.", gt=0, le=1e6
    )
    max_age: int = param(
        0,
        doc="A missing value is replaced by the last one heard, if it was sent at most this many ticks ago. "
        "Otherwise `missing` decides.",
        ge=0,
        le=10_000,
    )
    missing: Literal["own", "drop"] = param(
        "own",
        doc="Whether the receiver's own state stands in for a missing value, or the value is left out. "
        "An agent that is left with fewer values than its rule needs does not mix in that tick.",
        omit_default=True,
    )
    realtime: bool = param(False, doc="Really wait out delays and deadlines. The results are the same.")
    timeout: float = param(
        3.0, doc="The real seconds after which a silent process counts as crashed.", ge=1, le=86_400
    )


class Link:
    """However much arrives on it, a link is one neighbour: the first valid message of a tick counts."""

    def __init__(
        self, arc: Arc, receiver: str, network: Network, context: Context, codec: Codec | None = None
    ) -> None:
        """The context's dimension is the count of numbers in a message. With no `codec`, they are plain."""
        self.arc = arc
        self._codec = codec
        # Set for abuse, until another process takes the sender's place.
        self.closed = False
        self.timed_out = False
        # The emulated milliseconds for which the last tick had to wait on this link.
        self.waited = 0.0
        self._receiver = receiver
        self._network = network
        self._context = context
        self._longest = wire.longest(codec.room if codec else context.dimension)
        self._faults: dict[str, tuple[LinkFault, bytes]] = {}
        self._count = 0
        self._size = 0
        self._value: bytes | None = None
        # (tick of arrival, tick sent, value, whether it was corrupted) for values that may stand in later.
        self._heard: list[tuple[int, int, bytes, bool]] = []
        self.update(arc)

    def update(self, arc: Arc) -> None:
        """Take up new settings for the arc. Faults that go on keep their state."""
        if arc.epoch != self.arc.epoch:
            self.closed = False
        self.arc = arc
        faults = {}
        for name, spec in arc.faults:
            faults[name] = self._faults.get(name) or (
                link_fault(spec, self._context),
                randomness.key(self._context.seed, "link", name, arc.name, self._receiver),
            )
        self._faults = dict(sorted(faults.items(), key=lambda item: (item[1][0].stage, item[0])))
        # Independent losses need no `MessageInFlight`, which would cost a fifth of the tick rate.
        self._losses = [
            (fault.rate, stream) for fault, stream in faults.values() if type(fault) is Loss and not fault.off
        ]
        self._plain = len(self._losses) == len(faults) and not (arc.mute or self._network.max_age)

    @property
    def is_clear(self) -> bool:
        """Whether one valid message in a tick is simply delivered."""
        return self._plain and not (self._losses or self.closed)

    def take(self, message: bytes, tick: int) -> None:
        """One message came in during `tick`."""
        self._count += 1
        if self._count > wire.MAX_MESSAGES or len(message) > self._longest:
            self.closed = True
        elif self._value is None:
            codec = self._codec
            self._value = (
                codec.decode(message, tick) if codec else wire.decode(message, tick, self._context.dimension)
            )
            self._size = len(message)

    def forget(self) -> None:
        """End a tick without using what came."""
        self._count, self._value, self.timed_out = 0, None, False

    def settle(self, tick: int) -> tuple[bytes | None, Fate, int, int]:
        """End a tick: the value to use, or None if it is missing, then the fate, age and surplus."""
        value = self._value
        if self._plain and value and self._count == 1 and not (self.closed or self.timed_out):
            # The usual case, kept short.
            self._count, self._value, self.waited = 0, None, 0.0
            for rate, stream in self._losses:
                if randomness.draws(stream, tick)[0] < rate:
                    self.waited = self._network.deadline
                    return None, Fate.DROPPED, 0, 0
            return value, DELIVERED, 0, 0
        fate = self._fate()
        surplus = self._count - 1 if self._count and not self.closed and not self.timed_out else 0
        self.forget()
        network, delay = self._network, 0.0
        if self._faults:
            message = self._apply_faults(
                MessageInFlight(tick, network.deadline, self._size, value or b"", fate)
            )
            value, fate, delay = message.value, message.fate, message.delay
            surplus += message.copies - 1 if message.moving else 0
        arrives = fate is DELIVERED or fate is Fate.CORRUPTED
        on_time = arrives and delay <= network.deadline
        self.waited = delay if on_time else network.deadline
        if on_time:
            if network.max_age and value:
                self._heard = [(tick, tick, value, fate is Fate.CORRUPTED)]
            return value, fate, 0, surplus
        if arrives and value and delay <= (network.max_age + 1) * network.deadline:
            arrival = tick + math.ceil(delay / network.deadline) - 1
            self._heard.append((arrival, tick, value, fate is Fate.CORRUPTED))
        return self._stand_in(tick, Fate.LATE if arrives else fate, surplus)

    def _fate(self) -> Fate:
        if self.arc.mute or self.arc.epoch is None:
            return Fate.SILENT
        if self.closed:
            return Fate.REJECTED
        if self.timed_out:
            return Fate.TIMED_OUT
        if self._value is None:
            return Fate.REJECTED if self._count else Fate.SILENT
        return Fate.DELIVERED

    def _apply_faults(self, message: MessageInFlight) -> MessageInFlight:
        tick = message.tick
        message.sender, message.receiver = self.arc.name, self._receiver
        for fault, stream in self._faults.values():
            if (tick - fault.at) % (fault.on + fault.off) < fault.on:
                fault.affect(message, randomness.draws(stream, tick))
        if message.fate is Fate.CORRUPTED and not wire.is_finite(message.value):
            message.fate = Fate.REJECTED
        return message

    def _stand_in(self, tick: int, fate: Fate, surplus: int) -> tuple[bytes | None, Fate, int, int]:
        """The newest value that has arrived and is young enough. A negative age marks a corrupted one."""
        self._heard = [entry for entry in self._heard if tick - entry[1] <= self._network.max_age]
        for arrival, sent, value, corrupted in reversed(self._heard):
            if arrival <= tick:
                return value, fate, (sent - tick if corrupted else tick - sent), surplus
        return None, fate, 0, surplus
