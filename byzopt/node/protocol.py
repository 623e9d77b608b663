"""What the coordinator and a node tell each other, as msgpack arrays led by the type's name.

    node: Hello          coordinator: AgentConfig, once
    coordinator: Wiring  node: Wired        before the first tick, and whenever its arcs change
    coordinator: Start   node: Started      once, and only if its algorithm has no state yet
    coordinator: Go      node: Report       each tick
    coordinator: Turns   node: Turned       in place of those two, where agents have their own clocks
    coordinator: Ping    node: Pong         while the run is held

A node that waits for peers says `Waiting` now and then, and only the coordinator's `Skip` ends the wait.
Nodes are numbered in the order in which they entered the run.

Version 2 is for agents that run anything but the plain default. It adds `Start`, `Started`, and fields at the
end of three messages. `encode` leaves those out while they are unused, so any other agent speaks version 1.
Version 3 adds `Turns` and `Turned` for clocks, and three more such fields for addressed messages.
"""

from typing import Any, TypeAlias

import msgspec

from byzopt.core.codes import Fate as Fate
from byzopt.core.codes import Role as Role

VERSION = 1
WITH_ALGORITHMS = 2


class _Message(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Each message spells out its tag, which is part of the released protocol."""


class AgentConfig(_Message, tag="Part", frozen=True):
    """What a process is for all its life. Kinds are tables, as in a scenario."""

    name: str
    seed: int
    dimension: int
    beta: int
    ticks: int
    rule: dict[str, Any]
    step: dict[str, Any]
    network: dict[str, Any]
    objective: dict[str, Any]
    attack: dict[str, Any] | None
    state: bytes
    # None for the plain default: the paper's update, with equal weights and no constraint.
    algorithm: dict[str, Any] | None = None
    constraint: dict[str, Any] | None = None
    compression: dict[str, Any] | None = None


class Arc(msgspec.Struct, array_like=True, frozen=True):
    """An in-arc, as its receiver knows it."""

    sender: int
    name: str
    # Changes when the arc is removed and made again.
    generation: int
    # Changes when another process takes the sender's place. None while it has none.
    epoch: int | None
    # Whether the sender is paused, so that what it sends does not count.
    mute: bool
    # The link faults in force, each with a name that seeds it.
    faults: list[tuple[str, dict[str, Any]]]


class GlobalView(msgspec.Struct, array_like=True, frozen=True):
    """The whole network, which only liars see. Each list has an item for each node."""

    names: list[str]
    roles: list[Role]
    in_neighbours: list[list[int]]
    objectives: list[dict[str, Any]]


class LinkConfig(msgspec.Struct, array_like=True, frozen=True):
    """What may change in a process's life."""

    arcs: list[Arc]
    # The out-neighbours that listen.
    receivers: list[int]
    # It updates on ticks that are multiples of this, or never if it is 0.
    every: int
    mute: bool
    global_view: GlobalView | None
    # One for each in-neighbour, in the order of their numbers. None for equal weights.
    weights: list[float] | None = None
    # Every out-neighbour's number and name, for an algorithm that may ask for them.
    named: list[tuple[int, str]] | None = None


class Wiring(_Message, tag="Wiring", frozen=True):
    tick: int
    link_config: LinkConfig
    # Each live sender's address and private topic, and each receiver's topic.
    sources: dict[int, tuple[str, bytes]]
    topics: dict[int, bytes]


class Start(_Message, tag="Start", frozen=True):
    """Make the algorithm's first state, and publish it for this tick."""

    tick: int


class Go(_Message, tag="Go", frozen=True):
    tick: int
    # For liars: every node's x, and the other vectors that it sends.
    states: bytes = b""


# A message that has arrived, in emulated time, for an update: its sender, its number, the count that it
# must bear, when it was sent, and the bits of its value that were flipped on the way, if any.
Offer: TypeAlias = tuple[int, int, int, float, bytes]


class Turn(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """On its own clock: an agent updates, if it `updates`, and then sends its state."""

    # How many updates its clock has then counted, and the emulated time.
    count: int
    time: float
    # That of the message which it sends.
    number: int
    updates: bool
    offers: list[Offer]
    # How old a value that it holds may be. With None, it uses only the `offers`.
    expiry: float | None


class Turns(_Message, tag="Turns", frozen=True):
    """Version 3, in place of `Go`. A tick may have several, and has another attempt after a real accident."""

    tick: int
    attempt: int
    turns: list[Turn]
    # For liars: by the receivers' update, the number of the message to each. Then as `Go.states`.
    speeches: list[tuple[int, dict[int, int]]]
    states: bytes
    # Whether to read all that has come, lest the messages that no turn has needed yet overflow a socket.
    collects: bool


class Skip(_Message, tag="Skip", frozen=True):
    """Stop waiting for these peers."""

    peers: list[int]


class Close(_Message, tag="Close", frozen=True):
    """This sender's oversized message made ZeroMQ drop the connection, which it does without a word."""

    sender: int


class Ping(_Message, tag="Ping", frozen=True):
    pass


class Stop(_Message, tag="Stop", frozen=True):
    """A node obeys this, but is never sent it: the coordinator ends a node by ending its process."""


class Hello(_Message, tag="Hello", frozen=True):
    version: int
    # Where it publishes.
    address: str
    pid: int


class Wired(_Message, tag="Wired", frozen=True):
    # An older node might ignore what version 2 adds, so one that has used it says so.
    version: int = VERSION


class Started(_Message, tag="Started", frozen=True):
    state: bytes


class Pong(_Message, tag="Pong", frozen=True):
    pass


class Waiting(_Message, tag="Waiting", frozen=True):
    peers: list[int]


class SentLie(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What a liar sent one receiver."""

    receiver: int
    # The value, which need not be finite. None for silence, or for bytes that hold no valid value.
    value: bytes | None
    messages: int = 1
    # Where it sent raw bytes: the start of them, and the length of the longest message.
    head: bytes = b""
    longest: int = 0


class Report(_Message, tag="Report", frozen=True, omit_defaults=True):
    tick: int
    state: bytes
    # None where it did not update.
    mixed: bytes | None
    # (sender, fate, age, surplus) for each in-arc that did not simply deliver one message. `age` says
    # how many ticks old the value used in its place was, and 0 means the receiver's own state.
    # It is negative if that value was corrupted. `surplus` counts further messages, which were ignored.
    notes: list[tuple[int, Fate, int, int]]
    lies: list[SentLie]
    # Where messages are addressed: those of its messages in this tick.
    bits: int = 0


class Turned(_Message, tag="Turned", frozen=True):
    """The answer to `Turns`."""

    tick: int
    state: bytes
    # That of its last update, if it made any.
    mixed: bytes | None
    lies: list[SentLie]
    # The ages of the values that it has used in the tick: their sum, their number and the greatest.
    age_sum: float
    age_count: int
    oldest: float
    # The senders whose message it gave up waiting for. It then went no further.
    timed_out: list[int]
    # Those of its messages, in each turn.
    bits: list[int]


class Failed(_Message, tag="Failed", frozen=True):
    """A rule, objective or attack raised."""

    cause: str


Order: TypeAlias = AgentConfig | Wiring | Start | Go | Turns | Skip | Close | Ping | Stop
Answer: TypeAlias = Hello | Wired | Started | Report | Turned | Pong | Waiting | Failed

ORDERS: "msgspec.msgpack.Decoder[Order]" = msgspec.msgpack.Decoder(Order)
ANSWERS: "msgspec.msgpack.Decoder[Answer]" = msgspec.msgpack.Decoder(Answer)

_pack = msgspec.msgpack.encode
_fields = msgspec.structs.astuple


def encode(message: Order | Answer) -> bytes:
    """A message's bytes, which are those of the earliest version that can hold it."""
    if type(message) is AgentConfig and message.compression is None:
        return _pack(("Part", *_fields(message)[: -1 if message.algorithm else -3]))
    if type(message) is Wiring and message.link_config.named is None:
        links = _fields(message.link_config)[: -2 if message.link_config.weights is None else -1]
        return _pack(("Wiring", message.tick, links, message.sources, message.topics))
    if type(message) is Wired and message.version == VERSION:
        return _pack(("Wired",))
    return _pack(message)
