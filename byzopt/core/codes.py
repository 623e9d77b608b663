"""The codes for a node's role and a message's fate. Their numbers are on the wire and in stored logs."""

from enum import IntEnum


class Role(IntEnum):
    HONEST = 0
    BYZANTINE = 1
    CRASHED = 2
    ABSENT = 3  # not yet joined, or left


class Fate(IntEnum):
    """What became of one tick's message on one arc."""

    DELIVERED = 0
    SILENT = 1  # nothing was sent
    DROPPED = 2
    LATE = 3
    REJECTED = 4  # malformed, not finite, or on a closed link
    CORRUPTED = 5  # delivered, but changed on the way
    TIMED_OUT = 6  # missed a real deadline


# What messages, tables and pages call each code.
ROLE_NAMES = [role.name.lower() for role in Role]
FATE_NAMES = [fate.name.lower().replace("_", " ") for fate in Fate]
