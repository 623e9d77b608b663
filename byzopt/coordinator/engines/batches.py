"""What the barrier and the relay of a host tell each other: many agents' messages at once.

Each order and answer is a message of `node/protocol.py`, left encoded. So a relay need not understand them,
and one agent's hostile bytes spoil no other's answer.
"""

import msgspec

from byzopt.node import protocol


class Delivery(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """One order, for some of a host's agents."""

    order: bytes
    # Whether each of them owes an answer.
    answered: bool
    identities: list[bytes]


class Orders(msgspec.Struct, tag="Orders", array_like=True, frozen=True, gc=False):
    """To be passed on, in this order."""

    deliveries: list[Delivery]


class Answers(msgspec.Struct, tag="Answers", array_like=True, frozen=True, gc=False):
    """What agents have said since the last batch, each message with its agent's identity."""

    messages: list[tuple[bytes, bytes]]


ORDERS = msgspec.msgpack.Decoder(Orders)
ANSWERS = msgspec.msgpack.Decoder(Answers)


def is_answered(order: protocol.Order) -> bool:
    """Whether an agent answers this order."""
    return not isinstance(order, protocol.AgentConfig | protocol.Skip | protocol.Close | protocol.Stop)


def longest_answer(dimension: int) -> int:
    """The most bytes in one message to the barrier, be it one agent's or a batch."""
    return min(2**30, 2**20 + 16_384 * dimension)
