"""A cluster's CURVE keys: one file for the coordinator, and one for each slot.

A *slot* is the place of one agent. Its name is safe as a file, service or host name. A node of the
scenario has a slot of its own, and a spare slot goes to a node that joins unforeseen. A *host* is one
`byzopt node` that holds many slots. Their keys may come in one file.
"""

import hashlib
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, TypeAlias, TypeVar

import msgspec
import zmq

from byzopt.core.errors import InputError
from byzopt.core.files.whole_file import replacing
from byzopt.core.text import read_text

SPARE = "spare-"
# The format of the key files. One that states no version is of version 1.
VERSION = 1
# A file that speaks of hosts. Any other is still written as version 1.
HOSTS_VERSION = 2
# The most slots that one host holds, and that a cluster of hosts has.
MAX_SLOTS_PER_HOST = 2_500
MAX_SLOTS = 20_000
_MAX_BYTES = 2**22
HOST_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9 _.-]{0,79}\Z"
# Forty characters of Z85.
KEY_PATTERN = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
_Key: TypeAlias = Annotated[str, msgspec.Meta(pattern=rf"^{KEY_PATTERN}\Z")]


class NodeKey(msgspec.Struct, tag="node", tag_field="kind", frozen=True):
    """A slot's key file. A field's `name` is its name in the file."""

    slot: str = msgspec.field(name="seat")
    secret: _Key
    # The coordinator's public key.
    coordinator: _Key
    version: int = VERSION


class HostKey(msgspec.Struct, tag="host", tag_field="kind", frozen=True):
    """A host's key file: the keys of all its slots."""

    name: Annotated[str, msgspec.Meta(pattern=HOST_PATTERN)]
    # Each slot's secret key.
    secrets: Annotated[dict[str, _Key], msgspec.Meta(min_length=1)]
    coordinator: _Key
    version: int = HOSTS_VERSION

    def node_keys(self) -> list[NodeKey]:
        """The key of each slot."""
        return [NodeKey(slot, secret, self.coordinator) for slot, secret in self.secrets.items()]


class CoordinatorKey(msgspec.Struct, tag="coordinator", tag_field="kind", frozen=True):
    """The coordinator's key file."""

    secret: _Key
    # Each slot's public key.
    slots: dict[str, _Key] = msgspec.field(name="seats")
    version: int = VERSION
    # For each slot whose key is in a host's file, that host. It serves only to word messages.
    hosts: dict[str, str] | msgspec.UnsetType = msgspec.UNSET

    def holder(self, slot: str) -> str:
        """The name of the key file, and of the service, that a slot belongs to."""
        return slot if self.hosts is msgspec.UNSET else self.hosts.get(slot, slot)


K = TypeVar("K", NodeKey, HostKey, CoordinatorKey)
_WHOSE = {NodeKey: "a node's", HostKey: "a host's", CoordinatorKey: "the coordinator's"}


def slot_of(name: str) -> str:
    """The slot of a node. A name that is not short and plain gets a hash, so that no two are alike."""
    if re.fullmatch(r"[a-z0-9]{1,24}", name):
        return f"node-{name}"
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:10]
    return f"node-{re.sub(r'[^a-z0-9]+', '-', letters)[:16].strip('-') or 'x'}-{digest}"


def slots_for(names: Iterable[str], spares: int) -> list[str]:
    """The slots of these nodes, and then of so many spares."""
    return [*map(slot_of, names), *(f"{SPARE}{count + 1}" for count in range(spares))]


def spread(slots: Sequence[str], count: int) -> dict[str, list[str]]:
    """Share slots among so many hosts, by the hosts' names.

    Each host gets a stretch of the nodes, since neighbours are often listed together. The spares are dealt
    out in turn, from the last host, which has the fewest nodes.
    """
    nodes = [slot for slot in slots if not slot.startswith(SPARE)]
    spares = [slot for slot in slots if slot.startswith(SPARE)]
    if count > len(nodes):
        raise InputError(f"{count:,} hosts is more than the {len(nodes):,} nodes", key="--hosts")
    if len(slots) > MAX_SLOTS:
        raise InputError(f"{len(slots):,} nodes and spares is over the limit of {MAX_SLOTS:,}", key="--hosts")
    size, larger = divmod(len(nodes), count)
    starts = [index * size + min(index, larger) for index in range(count + 1)]
    shares = [nodes[starts[i] : starts[i + 1]] + spares[count - 1 - i :: count] for i in range(count)]
    if max(map(len, shares)) > MAX_SLOTS_PER_HOST:
        needed = math.ceil(len(slots) / MAX_SLOTS_PER_HOST)
        cause = f"a host holds at most {MAX_SLOTS_PER_HOST:,} nodes and spares, so this needs {needed} hosts"
        raise InputError(cause, key="--hosts")
    return {f"host-{index + 1}": share for index, share in enumerate(shares)}


def describe(slots: Sequence[str]) -> str:
    """A host's share of the slots, in a few words."""
    nodes = [slot for slot in slots if not slot.startswith(SPARE)]
    spares = [slot for slot in slots if slot.startswith(SPARE)]
    stretch = nodes if len(nodes) < 3 else [f"{nodes[0]} to {nodes[-1]}"]
    return ", ".join([*stretch, *(spares if len(spares) < 3 else [f"{len(spares):,} spares"])])


def public(secret: str) -> str:
    """The public key that belongs to a secret key."""
    return zmq.curve_public(secret.encode()).decode()


def _read_any_key(path: Path) -> NodeKey | HostKey | CoordinatorKey:
    """Read a key file of any kind."""
    text = read_text(path, limit=_MAX_BYTES)
    try:
        key: NodeKey | HostKey | CoordinatorKey
        key = msgspec.json.decode(text, type=NodeKey | HostKey | CoordinatorKey)
        for secret in key.secrets.values() if isinstance(key, HostKey) else [key.secret]:
            public(secret)
    except (msgspec.DecodeError, zmq.ZMQError, RecursionError) as error:
        raise InputError(f"is not a key that `byzopt keys` wrote: {error}", file=path) from None
    newest = VERSION if isinstance(key, NodeKey) else HOSTS_VERSION
    if not VERSION <= key.version <= newest:
        raise InputError(f"is a key of version {key.version}, and this byzopt reads {newest}", file=path)
    return key


def read_key(path: Path, kind: type[K]) -> K:
    """Read a key file, which must be of this kind."""
    key = _read_any_key(path)
    if not isinstance(key, kind):
        raise InputError(f"is {_WHOSE[type(key)]} key, not {_WHOSE[kind]}", file=path)
    return key


def issue(
    coordinator: Path,
    files: Mapping[str, Path],
    owner: int | None = None,
    hosts: Mapping[str, Sequence[str]] | None = None,
) -> list[str]:
    """Write the keys that are missing or belong to another coordinator, and return their slots.

    `files` has the file of each slot. With `hosts`, which gives each host's slots, it has that of each
    host. The coordinator will admit these keys and no others. `owner` is the user id for the files.
    """
    secret = read_key(coordinator, CoordinatorKey).secret if coordinator.exists() else _new_secret()
    ours = public(secret)
    admitted: dict[str, str] = {}
    issued: list[str] = []
    for name, path in files.items():
        slots = hosts[name] if hosts else [name]
        kept = _secrets_in(path, ours)
        held = {slot: kept.get(slot) or _new_secret() for slot in slots}
        if held != kept:
            _write(path, HostKey(name, held, ours) if hosts else NodeKey(name, held[name], ours), owner)
        issued += [slot for slot in slots if slot not in kept]
        admitted |= {slot: public(own) for slot, own in held.items()}
    if hosts:
        holders = {slot: name for name, slots in hosts.items() for slot in slots}
        _write(coordinator, CoordinatorKey(secret, admitted, HOSTS_VERSION, holders), None)
    else:
        _write(coordinator, CoordinatorKey(secret, admitted), None)
    return issued


def issue_in(
    folder: Path, slots: Iterable[str], hosts: Mapping[str, Sequence[str]] | None = None
) -> list[str]:
    """As `issue`, with every file in one folder that only its owner can open."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    files = {name: folder / f"{name}.key" for name in hosts or slots}
    return issue(folder / "coordinator.key", files, hosts=hosts)


def read_node_keys(path: Path) -> NodeKey | HostKey:
    """Read a file that `byzopt node` can use."""
    key = _read_any_key(path)
    if isinstance(key, CoordinatorKey):
        raise InputError("is the coordinator's key, not a node's", file=path)
    return key


def _secrets_in(path: Path, coordinator: str) -> dict[str, str]:
    """The secret keys in a file, by slot, if it is there and was made for this coordinator."""
    key = read_node_keys(path) if path.exists() else None
    if key is None or key.coordinator != coordinator:
        return {}
    return key.secrets if isinstance(key, HostKey) else {key.slot: key.secret}


def _new_secret() -> str:
    return zmq.curve_keypair()[1].decode()


def _write(path: Path, key: NodeKey | HostKey | CoordinatorKey, owner: int | None) -> None:
    with replacing(path, private=True) as stream:
        stream.write(msgspec.json.format(msgspec.json.encode(key)) + b"\n")
        if owner is not None:
            os.fchown(stream.fileno(), owner, owner)
