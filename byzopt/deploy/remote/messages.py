"""What a node's supervisor and the coordinator's registry tell each other, as msgpack arrays led by a name.

The supervisor sends a `Heartbeat` twice a second, and whenever something changes. Each gets an answer.
Both state how things stand, not what has happened, so a lost message or connection does no harm.

A host that holds many slots speaks version 2. It sends one `HostHeartbeat` for all of them, and gets `Duties`
in place of assignments. It is heard only once it has sent a `Claim` under the key of each slot.
"""

import platform
from importlib import metadata
from typing import Annotated, TypeAlias

import msgspec

from byzopt import __version__
from byzopt.core.files.store import NAME_PATTERN
from byzopt.deploy.remote.keys import HOST_PATTERN

VERSION = 1
HOST_VERSION = 2
# The seconds between heartbeats, and the size of the chunks in which files travel.
HEARTBEAT_SECONDS = 0.5
CHUNK_BYTES = 2**18

_Text: TypeAlias = Annotated[str, msgspec.Meta(max_length=200)]
_Name: TypeAlias = Annotated[str, msgspec.Meta(pattern=HOST_PATTERN)]
_Offset: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]
_Place: TypeAlias = Annotated[str, msgspec.Meta(pattern=NAME_PATTERN)]


class _RegistryMessage(msgspec.Struct, array_like=True, frozen=True):
    """Each message spells out its tag, which is part of the released protocol."""


class Heartbeat(_RegistryMessage, tag="Call", frozen=True):
    """How things stand with a supervisor and its agent."""

    version: int
    # Random, and the same for as long as the supervisor runs.
    instance: _Text
    software: _Text
    # The serial of the assignment that it holds, which the fields below describe. At first 0.
    serial: int = 0
    # Whether it has the assignment's files, and its agent has loaded them.
    ready: bool = False
    # How its agent's process ended, if it did.
    ended: _Text = ""
    # The agent's CPU seconds, if it is running or waiting its turn to.
    busy: float | None = None
    # The file that it lacks, and how many bytes of it it has.
    wants: tuple[str, _Offset] | None = None
    # True in its last heartbeat.
    leaving: bool = False


class Assignment(_RegistryMessage, tag="Duty", frozen=True):
    """The agent that is to run on a slot. Any other is to be killed."""

    # Random, and new whenever any other field changes.
    serial: int
    # The secret identity of the agent's control socket. Empty for no agent.
    identity: bytes = b""
    # The coordinator's port for agents.
    port: int = 0
    # The scenario's `[network] timeout`, in seconds.
    timeout: float = 0.0
    # The public key of every slot.
    slots: dict[str, str] = {}
    # The size of each file that the agent needs.
    files: dict[_Place, int] = {}
    # The file that holds its `AgentConfig`, and its in-degree, so that it can load before it is timed.
    config_file: str = ""
    degree: int = 0


class FileChunk(_RegistryMessage, tag="Piece", frozen=True):
    """The bytes of a file that a heartbeat asked for."""

    file: str
    offset: int
    content: bytes


class Noted(_RegistryMessage, tag="Noted", frozen=True):
    """There is nothing new."""


class Dismissed(_RegistryMessage, tag="Dismissed", frozen=True):
    """The supervisor is to exit."""

    # Empty when the run is over.
    cause: str = ""


class Claim(_RegistryMessage, tag="Claim", frozen=True):
    """Sent under a slot's key: the host that this names holds that key, and may speak for the slot."""

    version: int
    # The slot under whose key the host sends its heartbeats, and its `instance` in them.
    sender: _Text
    instance: _Text


class SlotStatus(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """How things stand with one slot of a host. The fields are those of a `Heartbeat`."""

    serial: int = 0
    ready: bool = False
    ended: _Text = ""


class HostHeartbeat(_RegistryMessage, tag="Host", frozen=True):
    """How things stand with a host and all its agents."""

    version: int
    instance: _Text
    software: _Text
    # For the coordinator's messages.
    name: _Name
    # A `SlotStatus` by the name of each slot. It is decoded only when it has changed.
    slots: msgspec.Raw
    # By slot, for each agent that is overdue but running or waiting its turn to, its CPU seconds since then.
    busy: dict[str, float] = {}
    # A slot, the file that it lacks, and how many bytes of it it has.
    wants: tuple[str, str, _Offset] | None = None
    leaving: bool = False


class Challenge(_RegistryMessage, tag="Prove", frozen=True):
    """The host is not heard until it has sent a `Claim` for each of these slots."""

    unproven: list[str]
    # The public key of every slot.
    keys: dict[str, str]


class HostedAssignment(msgspec.Struct, array_like=True, frozen=True):
    """The agent that is to run on one slot of a host. It is an `Assignment`, but for these fields."""

    serial: int
    identity: bytes = b""
    port: int = 0
    timeout: float = 0.0
    files: dict[_Place, int] = {}
    degree: int = 0
    # Its `AgentConfig` itself, which saves fetching a file for each agent.
    config: bytes = b""
    # The secret identity with which the host's relay speaks for it, and the barrier's limit on a message.
    relay: bytes = b""
    longest: int = 0


class Duties(_RegistryMessage, tag="Duties", frozen=True):
    """The assignments that a host does not hold yet, by slot."""

    assignments: dict[str, HostedAssignment]


Call: TypeAlias = Heartbeat | HostHeartbeat | Claim
Reply: TypeAlias = Assignment | FileChunk | Noted | Dismissed | Challenge | Duties

encode = msgspec.msgpack.encode
HEARTBEATS: "msgspec.msgpack.Decoder[Call]" = msgspec.msgpack.Decoder(Call)
STATUSES = msgspec.msgpack.Decoder(dict[str, SlotStatus])
REPLIES: "msgspec.msgpack.Decoder[Reply]" = msgspec.msgpack.Decoder(Reply)


def software() -> str:
    """What must be the same on two hosts for them to compute the same bits."""
    return f"byzopt {__version__}, NumPy {metadata.version('numpy')}, {platform.machine()}"
