"""Link faults, which the receiver applies to each message in emulated time. Times are in milliseconds."""

import bisect
import copy
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from byzopt.core import randomness
from byzopt.core.arrays import Array, real
from byzopt.core.catalog import find_plug_in
from byzopt.core.codes import Fate
from byzopt.core.errors import InputError, RunError
from byzopt.core.kinds import Context, Node, param
from byzopt.core.specs import fill
from byzopt.faults import Fault as Fault
from byzopt.faults import TimedFault

SERIES = "series"


@dataclass(slots=True)
class MessageInFlight:
    """One tick's message on its way along one arc."""

    tick: int
    deadline: float
    size: int
    value: bytes
    # DELIVERED or CORRUPTED for as long as it is on its way.
    fate: Fate
    delay: float = 0.0
    copies: int = 1
    sender: str = ""
    receiver: str = ""
    # On its sender's own clock: when it was sent. Its `value` is then zero, as what it says is not known yet,
    # and the bits that faults flip there are flipped in the real one.
    sent: float | None = None

    @property
    def time(self) -> float:
        """When it was sent. In lockstep, that is as its tick begins."""
        return self.tick * self.deadline if self.sent is None else self.sent

    @property
    def moving(self) -> bool:
        return self.fate is Fate.DELIVERED or self.fate is Fate.CORRUPTED

    def end(self, fate: Fate) -> None:
        if self.moving:
            self.fate = fate


class Message:
    """One tick's message on one arc, as a plug-in link fault sees it."""

    __slots__ = ("_draws", "_in_flight")

    def __init__(self, in_flight: MessageInFlight, draws: list[float]) -> None:
        self._in_flight = in_flight
        self._draws = draws

    @property
    def tick(self) -> int:
        """The tick in which it was sent."""
        return self._in_flight.tick

    @property
    def sender(self) -> str:
        """The name of the node that sent it."""
        return self._in_flight.sender

    @property
    def receiver(self) -> str:
        """The name of the node that it is for."""
        return self._in_flight.receiver

    @property
    def value(self) -> Array:
        """The numbers that it carries, read-only. With `[clock]`, they can be neither read nor replaced."""
        if self._in_flight.sent is not None:
            raise RunError(
                "with [clock] or a shared bandwidth, a link fault can drop or delay a message, but not read "
                "or replace its value, since the timetable is settled before the values are"
            )
        return np.frombuffer(self._in_flight.value)

    def rng(self, *purpose: object) -> "np.random.Generator":
        """A generator fixed by the seed, the fault, the arc, the tick and `purpose`."""
        return randomness.generator("message", *self._draws, *purpose)

    def drop(self) -> None:
        """Lose it."""
        self._in_flight.end(Fate.DROPPED)

    def delay(self, ms: float) -> None:
        """Hold it up for this many more emulated milliseconds."""
        if not 0 <= real(ms, "delay() was given") < math.inf:
            raise ValueError(f"delay() takes a finite number of milliseconds, at least 0, not {ms!r}")
        self._in_flight.delay += float(ms)

    def replace(self, value: ArrayLike) -> None:
        """Have it carry other numbers. If any is not finite, the receiver rejects it."""
        numbers = np.asarray(real(value, "replace() was given"), dtype=np.float64)
        if numbers.shape != self.value.shape:
            raise ValueError(f"replace() takes shape {self.value.shape}, not {numbers.shape}")
        if self._in_flight.moving and numbers.tobytes() != self._in_flight.value:
            self._in_flight.value = numbers.tobytes()
            self._in_flight.fate = Fate.CORRUPTED


class ArcChoice(Fault):
    """Picks arcs: those listed, those of one node, or all."""

    links: list[tuple[Node, Node]] | None = param(None, doc="Only these arcs, each as [sender, receiver].")
    node: Node | None = param(None, doc="Only the arcs to and from this node.")
    direction: Literal["both", "in", "out"] = param("both", doc="Which of that node's arcs.")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.node is None and self.direction != "both":
            raise InputError("needs a node", key="direction")
        self._listed = None if self.links is None else set(self.links)

    def named_ends(self) -> Collection[str]:
        """Nodes of which every covered arc has one as an end, if known. Other arcs are then not looked at."""
        return ()

    def covers(self, sender: str, receiver: str) -> bool:
        """Whether it acts on this arc."""
        if self._listed is not None and (sender, receiver) not in self._listed:
            return False
        ends = {"in": (receiver,), "out": (sender,), "both": (sender, receiver)}[self.direction]
        return self.node is None or self.node in ends


class LinkFault(ArcChoice, TimedFault):
    """A fault of arcs. The receiver applies it, and each arc has its own state and its own random numbers."""

    # Faults act in order of stage, so that the order in which they were given does not matter.
    stage: ClassVar[int] = 1
    # Whether its effect depends on earlier ticks.
    remembers: ClassVar[bool] = False

    on: int = param(1, doc="With `off`, the fault flaps: it lasts this many ticks at a time.", ge=1)
    off: int = param(0, doc="The ticks between those periods.", ge=0)

    def on_arc(self, sender: str, receiver: str, attributes: Mapping[str, Any]) -> "Sequence[LinkFault]":
        """The faults that this one puts on an arc that it covers."""
        return [self]

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        """Act on one tick's message, given three uniform numbers. The built-in kinds define this."""
        if message.moving:
            self.act(Message(message, draws))

    def act(self, message: Message) -> None:
        """Drop, delay or change a message that is still on its way. A plug-in defines this."""
        raise NotImplementedError(f"{type(self).__name__} must define act(message)")


class Timeout(LinkFault):
    """Messages miss a real deadline. `replay` records real time-outs with it, and `heal` leaves it alone."""

    kind = "timeout"
    stage = 0

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if message.fate is not Fate.SILENT:
            message.fate = Fate.TIMED_OUT


class Loss(LinkFault):
    """Each message is lost with the same probability."""

    kind = "loss"
    rate: float = param(doc="The probability of loss.", ge=0, le=1)

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if draws[0] < self.rate:
            message.end(Fate.DROPPED)


class Burst(LinkFault):
    """Loss in bursts: the Gilbert-Elliott chain, with a good and a bad state.

    Each arc starts in the chain's stationary distribution and moves once a tick. It is bad for a share
    enter / (enter + leave) of the time, in bursts of 1 / leave ticks on average.
    """

    kind = "burst"
    remembers = True
    enter: float = param(0.05, doc="The probability of going from good to bad.", gt=0, le=1)
    leave: float = param(0.25, doc="The probability of going from bad to good.", gt=0, le=1)
    bad_rate: float = param(1.0, doc="The probability of loss in the bad state.", ge=0, le=1)
    good_rate: float = param(0.0, doc="The probability of loss in the good state.", ge=0, le=1)
    _bad: bool | None = None

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if self._bad is None:
            self._bad = draws[0] < self.enter / (self.enter + self.leave)
        else:
            self._bad = draws[0] >= self.leave if self._bad else draws[0] < self.enter
        if draws[1] < (self.bad_rate if self._bad else self.good_rate):
            message.end(Fate.DROPPED)


class Delay(LinkFault):
    """Messages take `ms` plus jitter to arrive, and are late if that passes the network's deadline.

    The jitter is normal with deviation `jitter`, uniform on ±`jitter`, or exponential or Pareto
    (Lomax, shape 2) with mean `jitter`. A delay is never below zero.
    """

    kind = "delay"
    ms: float = param(doc="The delay in milliseconds.", ge=0, le=1e9)
    jitter: float = param(0.0, doc="The scale of the jitter in milliseconds.", ge=0, le=1e9)
    distribution: Literal["normal", "uniform", "exponential", "pareto"] = param(
        "normal", doc="The distribution that jitter is drawn from."
    )

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        # Box-Muller for the normal, and the inverse distribution function for the others.
        u = draws[0]
        if self.distribution == "normal":
            spread = math.sqrt(-2 * math.log(u)) * math.cos(math.tau * draws[1])
        elif self.distribution == "uniform":
            spread = 2 * u - 1
        else:
            spread = -math.log(u) if self.distribution == "exponential" else 1 / math.sqrt(u) - 1
        message.delay += max(0.0, self.ms + self.jitter * spread)


class Duplicate(LinkFault):
    """A message arrives twice. The receiver uses one copy, but both take bandwidth."""

    kind = "duplicate"
    rate: float = param(doc="The probability of a second copy.", ge=0, le=1)

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if draws[0] < self.rate:
            message.copies += 1


class Reorder(LinkFault):
    """A message is held back, so that later ones overtake it. It is late, and never displaces a newer one."""

    kind = "reorder"
    rate: float = param(doc="The probability of being held back.", ge=0, le=1)
    depth: int = param(1, doc="It is overtaken by up to this many messages.", ge=1, le=10_000)

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if draws[0] < self.rate:
            message.delay += (1.5 + int(draws[1] * self.depth)) * message.deadline


class Corrupt(LinkFault):
    """One bit of the value flips. Unless a checksum catches it, the arc counts against β like a liar."""

    kind = "corrupt"
    stage = 2
    rate: float = param(doc="The probability of a flipped bit.", ge=0, le=1)
    checksum: bool = param(False, doc="Whether the receiver notices, and rejects the message.")

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if draws[0] < self.rate and message.moving:
            value = bytearray(message.value)
            value[int(draws[1] * len(value))] ^= 1 << int(draws[2] * 8)
            message.value = bytes(value)
            message.fate = Fate.REJECTED if self.checksum else Fate.CORRUPTED


class Bandwidth(LinkFault):
    """Messages queue for a link of so many bits a second, and are dropped if the queue is full.

    By default each arc has a link of its own, at the whole rate. With `shared`, all the arcs that the fault
    covers have one: with `node` and `direction = "out"`, that is the node's uplink. Messages that are sent at
    one instant then queue in the graph's order.
    """

    kind = "bandwidth"
    stage = 3
    remembers = True
    kbps: float = param(doc="Kilobits a second.", gt=0)
    queue: int = param(8, doc="How many messages may wait.", ge=0)
    shared: bool = param(False, doc="Whether its arcs share one queue.", omit_default=True)
    _free_at: float = 0.0

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        now, each = message.time, 8 * message.size / self.kbps
        for number in range(message.copies if message.moving else 0):
            wait = max(0.0, self._free_at - now)
            if wait > self.queue * each:
                if number == 0:
                    message.end(Fate.DROPPED)
                return
            self._free_at = now + wait + each
            if number == 0:
                message.delay += wait + each


class TraceSeries(LinkFault):
    """What a `trace` puts on one arc: a rate of loss or a delay, which changes at the given times."""

    times: tuple[float, ...] = param(doc="In rising order.")
    values: tuple[float, ...] = param(doc="One for each time.")
    delays: bool = param(doc="Whether the values are delays.")

    def affect(self, message: MessageInFlight, draws: list[float]) -> None:
        if place := bisect.bisect_right(self.times, message.time):
            if self.delays:
                message.delay += self.values[place - 1]
            elif draws[0] < self.values[place - 1]:
                message.end(Fate.DROPPED)


# The built-in kinds that a receiver can be sent: all that this module declares.
# No scenario can name a `TraceSeries`, so it has no `kind` of its own.
BUILT_IN = {SERIES if cls is TraceSeries else cls.kind: cls for cls in LinkFault.__subclasses__()}


def link_fault(spec: Mapping[str, Any], context: Context) -> LinkFault:
    """Build the table that a receiver is sent, without loading the other faults' modules."""
    given = dict(spec)
    kind = given.pop("kind")
    if kind not in BUILT_IN:
        return fill(find_plug_in(LinkFault, kind, context), given, context)
    shared = _built_in(kind, **{key: tuple(v) if isinstance(v, list) else v for key, v in given.items()})
    return copy.copy(shared) if shared.remembers else shared


@functools.lru_cache(maxsize=4096, typed=True)
def _built_in(kind: str, /, **given: Any) -> LinkFault:
    """A fault is sent to every arc that it covers, and is checked only once for all of them."""
    return fill(BUILT_IN[kind], given, Context())
