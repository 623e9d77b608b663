"""A cluster's CURVE keys: one file for the coordinator, and one for each slot.

A *slot* is the place of one `byzopt node`. Its name is safe as a file, service or host name. A node of the
scenario has a slot of its own, and a spare slot goes to a node that joins unforeseen.
"""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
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


class CoordinatorKey(msgspec.Struct, tag="coordinator", tag_field="kind", frozen=True):
    """The coordinator's key file."""

    secret: _Key
    # Each slot's public key.
    slots: dict[str, _Key] = msgspec.field(name="seats")
    version: int = VERSION


K = TypeVar("K", NodeKey, CoordinatorKey)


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


def public(secret: str) -> str:
    """The public key that belongs to a secret key."""
    return zmq.curve_public(secret.encode()).decode()


def read_key(path: Path, kind: type[K]) -> K:
    """Read a key file, which must be of this kind."""
    text = read_text(path, limit=2**20)
    try:
        key = msgspec.json.decode(text, type=NodeKey | CoordinatorKey)
        public(key.secret)
    except (msgspec.DecodeError, zmq.ZMQError, RecursionError) as error:
        raise InputError(f"is not a key that `byzopt keys` wrote: {error}", file=path) from None
    if key.version != VERSION:
        raise InputError(f"is a key of version {key.version}, and this byzopt reads {VERSION}", file=path)
    if not isinstance(key, kind):
        if kind is NodeKey:
            raise InputError("is the coordinator's key, not a node's", file=path)
        raise InputError("is a node's key, not the coordinator's", file=path)
    return key


def issue(coordinator: Path, slots: Mapping[str, Path], owner: int | None = None) -> list[str]:
    """Write the keys that are missing or belong to another coordinator, and return their slots.

    The coordinator will admit these slots and no others. `owner` is the user id for the slots' files.
    """
    secret = read_key(coordinator, CoordinatorKey).secret if coordinator.exists() else _new_secret()
    admitted, issued, ours = {}, [], public(secret)
    for slot, path in slots.items():
        key = read_key(path, NodeKey) if path.exists() else None
        if key is None or (key.slot, key.coordinator) != (slot, ours):
            key = NodeKey(slot, _new_secret(), ours)
            _write(path, key, owner)
            issued.append(slot)
        admitted[slot] = public(key.secret)
    _write(coordinator, CoordinatorKey(secret, admitted), None)
    return issued


def issue_in(folder: Path, slots: Iterable[str]) -> list[str]:
    """As `issue`, with every file in one folder that only its owner can open."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    return issue(folder / "coordinator.key", {slot: folder / f"{slot}.key" for slot in slots})


def _new_secret() -> str:
    return zmq.curve_keypair()[1].decode()


def _write(path: Path, key: NodeKey | CoordinatorKey, owner: int | None) -> None:
    with replacing(path, private=True) as stream:
        stream.write(msgspec.json.format(msgspec.json.encode(key)) + b"\n")
        if owner is not None:
            os.fchown(stream.fileno(), owner, owner)
