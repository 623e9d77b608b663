from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

from numpy.typing import NDArray

Buffer: TypeAlias = bytes | bytearray | memoryview | NDArray[Any]
Totals: TypeAlias = tuple[bytes | None, int]

@final
class Mixer:
    def __new__(cls, name: str, neighbours: int, dimension: int, beta: int, plan: bytes, /) -> Mixer: ...
    def __call__(self, own: Buffer, received: Buffer, /) -> bytes | None: ...
    def batch(self, own: Buffer, received: Buffer, weights: Buffer, mixed: Buffer, /) -> list[int]: ...
    def nested(self) -> bytes: ...

@final
class Network:
    """Every agent and link, for as long as no fault begins or ends. `network/network.h` has the tables."""

    def __new__(
        cls,
        *,
        dimension: int,
        # The doubles in each part of a message, and at the front of a state.
        parts: Buffer,
        front: int,
        # Whether messages are posted for each receiver. `python.send` is called for those not yet posted.
        addressed: bool,
        beta: int,
        needs: int,
        deadline: float,
        max_age: int,
        drops_missing: bool,
        states: list[bytes],
        nodes: Buffer,
        first: Buffer,
        senders: Buffer,
        # One for each arc, or None if they are equal.
        weights: Buffer | None,
        # With clocks or addresses: each node's arc to each of its receivers, or −1 if that does not listen.
        out_arcs: Buffer,
        # Each kernel's name, the plans of its objectives end to end, and how many those are.
        objectives: list[tuple[str, Buffer, int]],
        # The name and plan of the projection, unless it is left to Python.
        constraint: tuple[str, Buffer] | None,
        # The fields of a `TracedUpdate`. With no operations, `python.update` is called at each tick.
        operations: bytes,
        tail: int,
        # Each liar's number, at, until, on and off, then its kernel's name and a plan for each part.
        liars: Sequence[tuple[int, int, int, int, int, str | None, Sequence[Buffer]]],
        # In the order of their arcs, and on each arc in the order in which they act.
        faults: Buffer,
        # A `Timing` of clocks.h for each node, or None in lockstep.
        timings: Buffer | None,
        # The links that take over what those of `previous` remember, which must then not run again.
        carried: Buffer,
        previous: Network | None,
    ) -> Network: ...
    def run(
        self,
        tick: int,
        end: int,
        seconds: float,
        python: object,
        step_size: Callable[[int], float],
        hypot: Callable[..., float],
        records: list[tuple[int, bytes, bytes, bytes, bytes, bytes, bytes | None, Totals]] | None,
        /,
    ) -> int:
        """Run from `tick` until `end`, or until a tick ends after `seconds`. Returns the tick reached.

        `python` does what is not compiled. Each whole tick adds its tick, roles, states, mixed values,
        notes, lies and rest as msgpack, and `totals` to `records`, so they are there even if a later tick
        raises.
        """

    def totals(self) -> Totals:
        """`Record.times` as msgpack, and how many messages honest agents have sent, if they are counted."""

    def points(self) -> bytes: ...
    def state(self, number: int, /) -> bytes: ...
    def put(self, number: int, state: bytes, mixed: bytes, /) -> None: ...
    def load(self, numbers: Buffer, offsets: list[int], arrays: list[NDArray[Any]], /) -> None:
        """Fill each array, which has a row for each node, from that offset in the nodes' packed states."""

    def store(
        self,
        numbers: Buffer,
        example: bytes,
        offsets: list[int],
        arrays: list[NDArray[Any]],
        mixed: Buffer,
        /,
    ) -> None:
        """Set each node's packed state to `example`, if any, and put in its rows of the arrays."""

    def heard(self, numbers: Buffer, heard: list[NDArray[Any]], came: Buffer, /) -> bool:
        """Fill heard[part][node, row, :]. Returns whether all came, and if not, fills came[node, arc]."""

    def moments(self, numbers: Buffer, found: Buffer, /) -> None:
        """With clocks: fill each node's row with its update's number, time and step, and then any ages."""

    def post(
        self, numbers: Buffer, tick: int, parts: list[NDArray[Any]], extras: Buffer, kept: bool, /
    ) -> None:
        """Put these nodes' messages for a tick on their arcs. If `kept`, the first goes into the state too.

        A part is [node, :] or [node, receiver, :]. `extras` is empty, or has an int32 for each message: how
        many bytes it has beyond a plain one, or the least int32 for silence.
        """

def descend(
    name: str, plan: bytes, hypot: Callable[..., float], mixed: bytes, step: float, /
) -> bytes | None: ...
def subgradients(
    name: str,
    # One of `size` numbers for each point, or one for all.
    plans: Buffer,
    size: int,
    hypot: Callable[..., float],
    dimension: int,
    points: Buffer,
    slopes: Buffer,
    /,
) -> list[int]: ...
def distances(rows: Buffer, centres: Buffer, count: int, dimension: int, found: Buffer, /) -> None: ...
def with_same_crc(message: bytes | memoryview, /) -> bytes | memoryview: ...
