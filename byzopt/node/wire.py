"""What agents put on their sockets: an envelope, then a message.

The *envelope* has a topic, the tick in which it was sent, and whether it
is the last one of that tick. The envelope stands in for the passing of time. A sender with nothing
to say sends one with no message, so that silence costs no time-out.
"""

import struct

from byzopt.core.message import MAX_MESSAGES, MAX_NAME, VERSION, decode, encode, is_finite, longest, opening

__all__ = [
    "ENVELOPE",
    "EVERYONE",
    "MAX_MESSAGES",
    "MAX_NAME",
    "NUMBER",
    "VERSION",
    "decode",
    "encode",
    "is_finite",
    "longest",
    "opening",
]

ENVELOPE = struct.Struct("<8sI?")
# On their own clocks, agents send a message's number after an envelope that is not marked as the last.
NUMBER = struct.Struct("<Q")
# The topic that every out-neighbour hears. Each arc also has a private one, which starts with "@".
EVERYONE = b"********"
