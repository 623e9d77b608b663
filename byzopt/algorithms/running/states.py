"""An algorithm's state as one string of bytes, which is how it is reported, logged and handed on.

First comes x, then the other vectors that are sent, in alphabetical order, each as d little-endian doubles.
Then comes a msgpack array of `[name, type, shape, bytes]` for the entries that are not sent. A state that is
x alone has either not been started yet, or belongs to an agent that runs the plain default.

Where messages are *addressed*, they may differ by receiver, and have parts of any length. Then x is followed
by the message for the agent's first receiver, which is what liars see of it, and all other entries are in the
array. An entry that is a dict has an item with its name and a NUL, and one more with each key after that.

A batched algorithm's entry with a row for each neighbour is followed by one with its name and `OWNERS`, which
has the `neighbour_id` of each row.
"""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from byzopt.core import randomness
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, RunError

MAX_SENT, MAX_LENGTH = 8, 10**6
# A state may take this many bytes, and this many more for each dimension. It must fit in an agent's report.
_MAX_BYTES = 2**19
_MAX_BYTES_PER_DIMENSION = 2**13
_NAME = re.compile(r"[^\W\d]\w{0,39}")

_KEYED, OWNERS = "\0", "\1"

# The names of a message's parts, each of length d, or each part's length by its name.
Sends: TypeAlias = Sequence[str] | Mapping[str, int | str]
_TypeCode = Literal["<f8", "<i8", "|b1"]
_TYPES: dict[str, _TypeCode] = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


class _Entry(NamedTuple):
    name: str
    type: _TypeCode
    shape: tuple[int, ...]
    data: bytes


_DOUBLE = np.dtype("<f8")
_encode = msgspec.msgpack.Encoder().encode
_NO_ENTRIES = _encode([])
_decode = msgspec.msgpack.Decoder(list[_Entry]).decode


def checked_sends(sends: object) -> tuple[str, ...]:
    """An algorithm's `sends` in the order in which they travel: x, and then alphabetically."""
    if isinstance(sends, str):
        raise InputError(f'must be a tuple of names: write ("{sends}",), with the comma', key="sends")
    for name, length in sends.items() if isinstance(sends, Mapping) else ():
        if length != "d" and not (type(length) is int and 0 < length <= MAX_LENGTH):
            raise InputError(
                f'the length of {name!r} must be "d" or from 1 to {MAX_LENGTH:,}, not {length!r}', key="sends"
            )
    sends = tuple(sends) if isinstance(sends, Mapping) else sends
    if not isinstance(sends, tuple | list) or not 0 < len(sends) <= MAX_SENT:
        raise InputError(f"must be a tuple of 1 to {MAX_SENT} names, not {sends!r}", key="sends")
    for name in sends:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(f"{name!r} is not a name of up to 40 letters, digits and _", key="sends")
        if sends.count(name) > 1:
            raise InputError(f"names {name!r} twice", key="sends")
    return tuple(sorted(sends, key=lambda name: (name != "x", name)))


@functools.lru_cache(maxsize=2**17)
def neighbour_id(name: str) -> int:
    """Stands for a node's name in an array. Among 100,000 names, two share one with a chance under 1e-9."""
    return int.from_bytes(randomness.key("neighbour", name)[:8], "little", signed=True)


def with_names(state: dict[str, Any], nodes: Iterable[str]) -> dict[str, Any]:
    """An unpacked state, in which each entry with a row for each neighbour is a dict by their names."""
    names = {neighbour_id(name): name for name in nodes}
    named = {name: value for name, value in state.items() if not name.endswith(OWNERS)}
    for name in [name for name in named if name + OWNERS in state]:
        rows = zip(np.ravel(state[name + OWNERS]).tolist(), np.atleast_1d(state[name]), strict=False)
        named[name] = {names.get(owner, str(owner)): row for owner, row in rows}
    return named


class StateLayout:
    """Where things lie in the states of a run. All of its agents send the same vectors."""

    def __init__(self, dimension: int, sends: Sends = ("x",), *, addressed: bool = False) -> None:
        """Giving the parts' lengths makes messages `addressed` too."""
        self.dimension = dimension
        self.sends = checked_sends(sends)
        self.addressed = addressed or isinstance(sends, Mapping)
        given = [sends[name] if isinstance(sends, Mapping) else "d" for name in self.sends]
        self.lengths = tuple(dimension if length == "d" else int(length) for length in given)
        # The doubles in a message, and where each part lies among them.
        self.width, ends = (
            sum(self.lengths),
            itertools.pairwise(itertools.accumulate(self.lengths, initial=0)),
        )
        self.parts = {name: slice(*end) for name, end in zip(self.sends, ends, strict=True)}
        # A link takes messages as long as those of so many numbers. A compressor may also lengthen them.
        self.room = 2 * self.width + 80 if self.addressed else self.width
        # The entries at the front of a state.
        self.vectors = (
            ("x",) if self.addressed else self.sends if self.sends[0] == "x" else ("x", *self.sends)
        )
        # The bytes of one vector, and of the front. The message is its end.
        self.row = 8 * dimension
        self.front = self.row * len(self.vectors) + 8 * self.width * self.addressed
        self.sent = slice(self.front - 8 * self.width, self.front)
        self.max_bytes = _MAX_BYTES + _MAX_BYTES_PER_DIMENSION * max(dimension, max(self.lengths))

    def split(self, messages: Array) -> dict[str, Array]:
        """Each part of messages that lie along the last axis."""
        return {name: messages[..., part] for name, part in self.parts.items()}

    def join(self, parts: object, source: str) -> bytes:
        """One message, from what the method named `source` returned."""
        return b"".join([array.tobytes() for array in self.checked_parts(parts, source, ())])

    def checked_parts(self, parts: object, source: str, *leading: tuple[int, ...]) -> list[Array]:
        """The parts of messages, as contiguous doubles. Before its length, each has one of these shapes."""
        if not isinstance(parts, Mapping) or not all(name in parts for name in self.sends):
            got = list(parts) if isinstance(parts, Mapping) else type(parts).__name__
            raise RunError(
                f"{source} must give each of {', '.join(self.sends)}, which `sends` names, not {got}"
            )
        arrays = []
        for name, length in zip(self.sends, self.lengths, strict=True):
            array, shapes = _numbers(parts[name], name, source), [(*each, length) for each in leading]
            if length == 1 and array.shape == leading[0]:
                array = array[..., None]
            if array.shape not in shapes:
                allowed = " or ".join(map(str, shapes))
                raise RunError(f"{source} gave {name!r} with shape {array.shape}, but it must be {allowed}")
            arrays.append(np.ascontiguousarray(array, _DOUBLE))
        return arrays

    def points(self, states: list[bytes]) -> bytes:
        """Every node's x, joined."""
        joined = b"".join(states)
        if len(joined) == self.row * len(states):
            return joined
        return b"".join([state[: self.row] for state in states])

    def fronts(self, states: list[bytes]) -> bytes:
        """Every node's x and sent vectors, joined. They are zero where a node never started."""
        if self.front == self.row:
            return self.points(states)
        return b"".join([state[: self.front].ljust(self.front, b"\0") for state in states])

    def arrays(self, state: object, source: str, agents: tuple[int, ...] = ()) -> dict[str, NDArray[Any]]:
        """Check what the method named `source` returned, and give its entries in the order of packing.

        For a batch, `agents` holds its size. A single number then stands for one in each agent.
        """
        if type(state) is not dict and not isinstance(state, Mapping):
            got = "None" if state is None else type(state).__name__
            raise RunError(f'{source} must return a dict such as {{"x": x}}, not {got}')
        found, shape = {}, (*agents, self.dimension)
        for name in self.vectors:
            if name not in state:
                reason = "which is scored" if name == "x" else "which `sends` names"
                raise RunError(f"{source} returned no {name!r}, {reason}; it returned {list(state)}")
            vector = state[name]
            if type(vector) is not np.ndarray or vector.dtype is not _DOUBLE:
                vector = _numbers(vector, name, source).astype(_DOUBLE)
            if vector.shape != shape:
                raise RunError(
                    f"{source} returned {name!r} with shape {vector.shape}, but it must be {shape}"
                )
            found[name] = vector
        for name in state if len(state) > len(found) else ():
            if not isinstance(name, str):
                raise RunError(f"{source} returned the key {name!r}, but a state's keys are strings")
            if not agents and name not in found and isinstance(state[name], Mapping):
                found[name + _KEYED] = np.zeros(0)
                for key, value in state[name].items():
                    if not isinstance(key, str) or not key:
                        raise RunError(
                            f"{source} returned {name!r} with the key {key!r}, which is no neighbour's name"
                        )
                    array = _numbers(value, name, source)
                    found[name + _KEYED + key] = array.astype(_TYPES[array.dtype.kind], copy=False)
            elif name not in found:
                array = _numbers(state[name], name, source)
                if agents and array.shape[:1] != agents:
                    if array.ndim:
                        cause = (
                            f"with shape {array.shape}, but it must have a row for each of {agents[0]} agents"
                        )
                        raise RunError(f"{source} returned {name!r} {cause}")
                    array = np.full(agents, array)
                found[str(name)] = array.astype(_TYPES[array.dtype.kind], copy=False)
        return found

    def pack(self, state: object, source: str) -> bytes:
        """Check and pack one agent's state."""
        # Most states are x alone, which is worth a short cut.
        x = state.get("x") if type(state) is dict and len(state) == 1 and self.front == self.row else None
        if type(x) is np.ndarray and x.dtype is _DOUBLE and x.shape == (self.dimension,):
            return x.tobytes() + _NO_ENTRIES
        arrays = self.arrays(state, source)
        parts = [arrays.pop(name).tobytes() for name in self.vectors]
        entries = [(name, array.dtype.str, array.shape, array.tobytes()) for name, array in arrays.items()]
        packed = b"".join([*parts, bytes(8 * self.width * self.addressed), _encode(entries)])
        if len(packed) > self.max_bytes:
            raise RunError(f"{source} returned {len(packed):,} bytes, over the limit of {self.max_bytes:,}")
        return packed

    def offsets(self, packed: bytes) -> list[int]:
        """Where each entry's numbers begin in a packed state."""
        offsets = list(range(0, min(self.row * len(self.vectors), len(packed)), self.row))
        entries = _decode(packed[self.front :]) if len(packed) > self.row else []
        end = len(packed) - sum(len(_encode(entry)) for entry in entries)
        for entry in entries:
            end += len(_encode(entry))
            offsets.append(end - len(entry.data))
        return offsets

    def unpack(self, packed: bytes) -> dict[str, Any]:
        """A state's entries, as new arrays and plain numbers. Raises ValueError if the bytes are not one."""
        if len(packed) == self.row or (self.front == self.row and packed[self.row :] == _NO_ENTRIES):
            return {"x": np.frombuffer(bytearray(packed[: self.row]))}
        if len(packed) <= self.front:
            raise ValueError("a state lacks some of its vectors")
        state: dict[str, Any] = {
            name: np.frombuffer(packed, count=self.dimension, offset=index * self.row).copy()
            for index, name in enumerate(self.vectors)
        }
        for name, code, shape, data in _decode(packed[self.front :]):
            array = np.frombuffer(data, code)
            if name in state or len(array) != math.prod(shape):
                raise ValueError(f"a state's {name!r} is repeated, or does not fit its shape")
            value, (entry, keyed, key) = (
                array.reshape(shape).copy() if shape else array.item(),
                name.partition(_KEYED),
            )
            if key and not isinstance(state.get(entry), dict):
                raise ValueError(f"a state's {entry!r} is not a dict")
            (state[entry] if key else state)[key or entry] = {} if keyed and not key else value
        return state

    def is_started(self, packed: bytes) -> bool:
        """Whether some bytes are a whole state, as an algorithm leaves it."""
        if not self.front < len(packed) <= self.max_bytes:
            return False
        try:
            self.unpack(packed)
        except ValueError:
            return False
        return True


def _numbers(value: object, name: str, source: str) -> np.ndarray[Any, Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        raise RunError(f"{source} returned {name!r} with rows of different lengths") from None
    if array.dtype.kind not in _TYPES:
        got = f"an array of {array.dtype}" if isinstance(value, np.ndarray) else type(value).__name__
        got = "None" if value is None else got
        raise RunError(
            f"{source} returned {name!r} as {got}, but a state holds real numbers and their arrays"
        )
    return array
